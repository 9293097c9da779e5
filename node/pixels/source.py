"""Where the bytes of a data set come from: a file, a caller's stream or memory, deflated or not."""

import io
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from node.pixels.errors import PastLimit, PixelError, Truncated

CHUNK = 1 << 20
_BUFFER = 8 << 10
_CHECKPOINT_SPACING = 8 << 20


@dataclass(frozen=True, slots=True)
class Deflation:
    """A deflated data set (PS3.5 A.5), with the places found so far from which inflating can resume."""

    start: int
    limit: int
    checkpoints: dict[int, tuple[int, Any]] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Source:
    origin: Path | BinaryIO | bytes
    deflation: Deflation | None = None

    def open(self) -> AbstractContextManager[BinaryIO]:
        """A caller's stream is left open."""
        opened: AbstractContextManager[BinaryIO]
        if isinstance(self.origin, Path):
            opened = self.origin.open("rb", _BUFFER)
        else:
            opened = nullcontext(io.BytesIO(self.origin) if isinstance(self.origin, bytes) else self.origin)
        return _inflating(opened, self.deflation) if self.deflation else opened

    def __deepcopy__(self, memo: dict[int, Any]) -> "Source":
        return self


def read_exactly(stream: BinaryIO, start: int, length: int, what: str) -> bytes:
    stream.seek(start)
    data = stream.read(length)
    if len(data) < length:
        raise Truncated(f"{what} is truncated: {len(data)} of {length} bytes are there")
    return data


def read_chunks(stream: BinaryIO, start: int, length: int, what: str) -> Iterator[bytes]:
    for done in range(0, length, CHUNK):
        yield read_exactly(stream, start + done, min(CHUNK, length - done), what)


def reaches(stream: BinaryIO, end: int) -> bool:
    """Moves to `end`, and tells whether the stream is that long: a seek alone never fails."""
    stream.seek(end - 1)
    return bool(stream.read(1))


@contextmanager
def _inflating(opened: AbstractContextManager[BinaryIO], deflation: Deflation) -> Iterator[BinaryIO]:
    with opened as stream:
        yield io.BufferedReader(_Inflated(stream, deflation), CHUNK)


class _Inflated(io.RawIOBase):
    """A seekable view of deflated bytes that holds one chunk of them at a time."""

    def __init__(self, stream: BinaryIO, deflation: Deflation) -> None:
        self._stream, self._deflation = stream, deflation
        self._position = 0
        self._resume(0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("the end of deflated data is unknown until it is read")
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        nearest = max((at for at in list(self._deflation.checkpoints) if at <= self._position), default=0)
        if not nearest <= self._inflated <= self._position:
            self._resume(nearest)
        while self._inflated < self._position:
            if not self._inflate(min(CHUNK, self._position - self._inflated)):
                return 0
        data = self._inflate(min(CHUNK, len(buffer)))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def _resume(self, at: int) -> None:
        start = (self._deflation.start, zlib.decompressobj(-zlib.MAX_WBITS))
        self._consumed, inflater = self._deflation.checkpoints.get(at, start)
        self._inflater, self._inflated = inflater.copy(), at

    def _inflate(self, most: int) -> bytes:
        data = b""
        while not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail
            if not packed:
                self._stream.seek(self._consumed)
                packed = self._stream.read(1 << 15)
                self._consumed += len(packed)
            try:
                data = self._inflater.decompress(packed, most)
            except zlib.error as error:
                raise PixelError(f"the deflated data set is damaged: {error}") from error
            if not data and not packed:
                break
        self._inflated += len(data)
        if self._inflated > self._deflation.limit:
            raise PastLimit(f"the data set inflates to more than the limit of {self._deflation.limit} bytes")
        if self._inflated // _CHECKPOINT_SPACING > len(self._deflation.checkpoints):
            self._deflation.checkpoints[self._inflated] = (self._consumed, self._inflater.copy())
        return data

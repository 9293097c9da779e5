"""A quick walk over an encoded data set: is it whole, within the limits, and what it was said to be?

It decodes no value but two UIDs, and forgives whatever leaves the rest of the data set readable.
"""

import struct
import zlib
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from pydicom.uid import UID

from node.dimse import Status
from node.settings import Limits

_SOP_CLASS_UID, _SOP_INSTANCE_UID = _UIDS = 0x0008_0016, 0x0008_0018
_PIXEL_DATA = 0x7FE0_0010
_ITEM, _ITEM_END, _SEQUENCE_END = 0xFFFE_E000, 0xFFFE_E00D, 0xFFFE_E0DD
_UNDEFINED = 0xFFFF_FFFF
_LONG_VRS = frozenset(b"OB OD OF OL OV OW SQ SV UC UN UR UT UV".split())
_SHORT_VRS = frozenset(b"AE AS AT CS DA DS DT FD FL IS LO LT PN SH SL SS ST TM UI UL US".split())
_ITEM_BYTES = b"\xfe\xff\x00\xe0"
_DEFLATED = ("1.2.840.10008.1.2.1.99", "1.2.840.10008.1.2.4.95", "1.2.840.10008.1.2.4.205")
_IMPLICIT, _BIG_ENDIAN = "1.2.840.10008.1.2", "1.2.840.10008.1.2.2"
_BLOCK = 1 << 14

Read = Callable[[int, int], bytes]
"""Gives up to so many bytes of the data set, from a position in it."""


class Refused(Exception):
    """The text becomes an Error Comment, so its first 64 characters must tell the cause."""

    def __init__(self, status: Status, comment: str) -> None:
        super().__init__(comment)
        self.status = status


class _Malformed(Exception):
    pass


class Identity(NamedTuple):
    sop_class_uid: str
    sop_instance_uid: str


class _Encoding(NamedTuple):
    explicit: bool
    header: struct.Struct
    long: struct.Struct

    @classmethod
    def of(cls, order: str, *, explicit: bool) -> "_Encoding":
        return cls(explicit, *(struct.Struct(order + fields) for fields in ("HH2sH", "I")))


_IMPLICIT_LITTLE = _Encoding.of("<", explicit=False)
_EXPLICIT_LITTLE = _Encoding.of("<", explicit=True)
_EXPLICIT_BIG = _Encoding.of(">", explicit=True)


def identify(read: Read, size: int, transfer_syntax_uid: str, limits: Limits) -> Identity | None:
    """None if a private syntax hides the structure."""
    is_deflated = transfer_syntax_uid in _DEFLATED
    source = _Inflating(read, limits.inflated_size) if is_deflated else _Plain(read, size)
    encodings = {_IMPLICIT: _IMPLICIT_LITTLE, _BIG_ENDIAN: _EXPLICIT_BIG}
    walk = _Walk(source, limits.sequence_depth)
    try:
        walk.data_set(encodings.get(transfer_syntax_uid, _EXPLICIT_LITTLE), depth=0, end=None)
    except _Malformed as fault:
        if UID(transfer_syntax_uid, validation_mode=0).is_private:
            return None
        raise Refused(Status.CANNOT_UNDERSTAND, str(fault)) from None
    return Identity(walk.uids.get(_SOP_CLASS_UID, ""), walk.uids.get(_SOP_INSTANCE_UID, ""))


class _Plain:
    def __init__(self, read: Read, size: int) -> None:
        self._read, self._size = read, size

    def block(self, at: int) -> bytes:
        return self._read(at, _BLOCK) if at < self._size else b""

    def reaches(self, at: int) -> bool:
        return at <= self._size


class _Inflating:
    """Reads only forwards, and holds one block however far the data inflates."""

    def __init__(self, read: Read, limit: int) -> None:
        self._read, self._limit, self._taken = read, limit, 0
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        self._held, self._size = b"", 0

    def block(self, at: int) -> bytes:
        self.reaches(at + _BLOCK)
        start = at - (self._size - len(self._held))
        if start < 0:
            raise _Malformed("a sequence runs past its own end")
        return self._held[start : start + _BLOCK]

    def reaches(self, at: int) -> bool:
        while self._size < at and not self._inflater.eof:
            if not (deflated := self._inflater.unconsumed_tail):
                deflated = self._read(self._taken, 1 << 16)
                self._taken += len(deflated)
            try:
                inflated = self._inflater.decompress(deflated, 1 << 20)
            except zlib.error:
                raise _Malformed("the deflated data set is corrupt") from None
            if not (deflated or inflated):
                raise _Malformed("the deflated data set is cut short")
            self._held = self._held[-2 * _BLOCK :] + inflated
            self._size += len(inflated)
            if self._size > self._limit:
                raise Refused(Status.OUT_OF_RESOURCES, f"inflates past limits.inflated_size of {self._limit}")
        return at <= self._size


class _Walk:
    def __init__(self, source: _Plain | _Inflating, deepest: int) -> None:
        self.uids: dict[int, str] = {}
        self._source, self._deepest = source, deepest
        self._at = 0
        self._block, self._block_at = b"", 0

    def _peek(self, size: int) -> bytes:
        start = self._at - self._block_at
        if start < 0 or start + size > len(self._block):
            self._block, self._block_at, start = self._source.block(self._at), self._at, 0
        return self._block[start : start + size]

    def _header(self, encoding: _Encoding) -> tuple[int, bytes, int] | None:
        """Tag, VR and length; None at the end of the data."""
        raw = self._peek(12)
        if len(raw) < 8:
            return None
        group, element, vr, length = encoding.header.unpack_from(raw)
        self._at += 8
        # Some writers slip into implicit VR, most often inside private sequences.
        if not encoding.explicit or group == 0xFFFE or not (vr.isalpha() and vr.isupper()):
            return group << 16 | element, b"", encoding.long.unpack_from(raw, 4)[0]
        if vr in _LONG_VRS:
            if len(raw) < 12:
                raise _Malformed(f"the data set ends inside {_name(group << 16 | element)}")
            self._at += 4
            (length,) = encoding.long.unpack_from(raw, 8)
        return group << 16 | element, vr, length

    def _hurry(self, encoding: _Encoding, end: int | None) -> None:
        """Passes the elements that need no look, as most are, while they lie well within the block."""
        block, at, (explicit, header, long) = self._block, self._at - self._block_at, encoding
        last = (len(block) if end is None else min(len(block), end - self._block_at)) - 12
        while 0 <= at <= last:
            group, element, vr, length = header.unpack_from(block, at)
            if explicit:
                is_plain = vr in _SHORT_VRS
            else:
                (length,), is_plain = (
                    long.unpack_from(block, at + 4),
                    not block.startswith(_ITEM_BYTES, at + 8),
                )
            if not is_plain or at + 8 + length > last or group == 0xFFFE or group << 16 | element in _UIDS:
                break
            at += 8 + length
        self._at = self._block_at + at

    def data_set(self, encoding: _Encoding, depth: int, end: int | None) -> None:
        while end is None or self._at < end:
            self._hurry(encoding, end)
            header = self._header(encoding)
            if header is None:
                if depth or any(self._peek(8)):
                    raise _Malformed("the data set is cut short")
                return
            tag, vr, length = header
            if tag == _ITEM_END and depth:
                return
            nested = _IMPLICIT_LITTLE if vr == b"UN" else encoding
            if length == _UNDEFINED:
                self._items(tag, nested, depth + 1, None)
                continue
            after = self._at + length
            if not depth and tag in _UIDS:
                self.uids.setdefault(tag, self._peek(min(length, _BLOCK)).decode("latin-1").strip("\0 "))
            elif vr == b"SQ" or (vr in (b"", b"UN") and length >= 8 and self._peek(4) == _ITEM_BYTES):
                with suppress(_Malformed):  # its length still tells where the next element is
                    self._items(tag, nested, depth + 1, after)
            if not self._source.reaches(after):
                raise _Malformed(f"the data set ends inside {_name(tag)}")
            self._at = after

    def _items(self, parent: int, encoding: _Encoding, depth: int, end: int | None) -> None:
        if depth > self._deepest and parent != _PIXEL_DATA:
            raise Refused(
                Status.CANNOT_UNDERSTAND, f"nested deeper than limits.sequence_depth of {self._deepest}"
            )
        while end is None or self._at < end:
            header = self._header(encoding)
            if header is None:
                raise _Malformed(f"the data set ends inside {_name(parent)}")
            tag, _, length = header
            if tag == _SEQUENCE_END:
                return
            if tag != _ITEM or (parent == _PIXEL_DATA and length == _UNDEFINED):
                raise _Malformed(f"{_name(parent)} holds {_name(tag)} in place of an item")
            if length == _UNDEFINED:
                self.data_set(encoding, depth, None)
                continue
            after = self._at + length
            if parent != _PIXEL_DATA:
                with suppress(_Malformed):
                    self.data_set(encoding, depth, after)
            self._at = after


def _name(tag: int) -> str:
    return f"({tag >> 16:04X},{tag & 0xFFFF:04X})"

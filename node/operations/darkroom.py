"""A process that draws on request, so that a decoder that crashes or hangs costs only that picture."""

import os
import signal
import socket
import subprocess
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from node import render
from node.pixels import Frame, Image, PixelError

_IDLE = 600.0  # then the process gives its memory back


@dataclass(frozen=True, slots=True)
class Drawing:
    data: bytes  # a PNG or JPEG file
    facts: render.PictureFacts
    views: list[render.View]  # that the frame offers


@dataclass(frozen=True, slots=True, kw_only=True)
class Order:
    path: Path
    options: render.Options | None  # None asks for the order of the frames, and no picture
    format: str = "png"
    limits: tuple[int, int]  # sequence depth and inflated size
    timeout: float


@dataclass(frozen=True, slots=True)
class Failure:
    cause: str
    is_fatal: bool = False  # it ended the process


@dataclass(frozen=True, slots=True)
class _Wanted:
    uid: str


Result = Drawing | list[render.OrderedFrame] | Failure


class Darkroom:
    """For one thread at a time. Its process is started afresh, since a threaded one cannot safely fork."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._pipe: Connection[Any, Any]

    def develop(self, order: Order, find: Callable[[str], Path | None]) -> Result:
        """`find` gives the files that a presentation state refers to."""
        was_running = self._process is not None
        if not was_running:
            self._start()
        try:
            self._pipe.send(order)
            while isinstance(answer := self._pipe.recv(), _Wanted):
                self._pipe.send(find(answer.uid))
        except (EOFError, OSError):
            code = self.close()
        except BaseException:
            self.close()  # it would take the next order for the answer to its question
            raise
        else:
            result: Result = answer
            return result
        if code == -signal.SIGALRM:
            return Failure(f"drawing took longer than previews.timeout ({order.timeout:g}s) allows", True)
        if was_running:  # it may have ended before this order
            return self.develop(order, find)
        how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return Failure(f"drawing it ended the decoder's process ({how})", True)

    def close(self) -> int:
        """Returns the process's exit code."""
        process, self._process = self._process, None
        assert process
        self._pipe.close()
        process.kill()
        return process.wait()

    def _start(self) -> None:
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,  # what codecs print can quote the file
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            )
            self._pipe = Connection(ours.detach())


class _Remembering(Image):
    """Dragging the contrast draws one frame again and again, and decoding is most of the cost."""

    def frame(self, index: int) -> Frame:
        return _decoded(self, index)


@lru_cache(maxsize=1)
def _decoded(image: Image, index: int) -> Frame:
    return Image.frame(image, index)


@lru_cache(maxsize=4)
def _opened(path: Path, limits: tuple[int, int]) -> Image:
    return _Remembering.open(path, sequence_depth=limits[0], inflated_size=limits[1])


def serve() -> None:
    warnings.simplefilter("ignore")
    # The alarm's default action ends the process even inside a codec's C code.
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    pipe: Connection[Any, Any] = Connection(0)
    while pipe.poll(_IDLE):
        order: Order = pipe.recv()
        signal.setitimer(signal.ITIMER_REAL, order.timeout)
        try:
            result = _fulfil(order, pipe)
        except (render.RenderError, PixelError) as error:
            result = Failure(str(error))
        except FileNotFoundError:
            result = Failure("a file that it needs is missing from the store")
        except Exception as error:  # codecs throw all kinds
            result = Failure(f"drawing failed: {type(error).__name__}: {error}")
        signal.setitimer(signal.ITIMER_REAL, 0)
        pipe.send(result)


def _fulfil(order: Order, pipe: "Connection[Any, Any]") -> Result:
    def find(uid: str) -> Image | None:
        pipe.send(_Wanted(uid))
        path = pipe.recv()
        return _opened(path, order.limits) if path else None

    image = _opened(order.path, order.limits)
    if order.options is None:
        return render.frame_order(image)
    picture = render.render(image, order.options, find)
    views = render.views(image, picture.facts.frame or 1)
    return Drawing(picture.encode(order.format), picture.facts, views)

"""A process that draws, so that a decoder that crashes or hangs takes nothing else with it."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeAlias, TypeVar

from node.previews.failures import Failure

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_Pipe: TypeAlias = "Connection[Any, Any]"
Ask: TypeAlias = Callable[[Any], Any]
"""Lets a job put a question to the process that gave it."""

_NICENESS = 10
_ALARMS = (signal.SIGPROF, signal.SIGALRM)
_WAITING = 30  # times its processor time, for which a job may be on the clock
_IDLE = 600.0  # then the process ends, to give its memory back


@dataclass(frozen=True, slots=True)
class _Question:
    subject: object


class Easel(Generic[_Job, _Result]):
    """Runs `work` on one job at a time, in a forked process of low priority."""

    _ATTEMPTS = 5  # a process can also be killed from outside, through no fault of its job

    def __init__(self, work: Callable[[_Job, Ask], _Result]) -> None:
        self._work = work
        self._end: Callable[[], int] | None = None
        self._pipe: _Pipe
        self._order: tuple[_Job, float]
        self._timeout = 0.0
        self._deaths = 0

    def fileno(self) -> int:
        return self._pipe.fileno()

    def start(self, job: _Job, timeout: float, patience: int = 1) -> None:
        """The job may take `patience` times `timeout` seconds of processor time."""
        self._order, self._timeout, self._deaths = (job, patience * timeout), timeout, 0
        self._send()

    def collect(self, answer: Ask = lambda _: None) -> _Result | Failure | OSError | None:
        """Waits, unless `fileno` is ready to read. None if the job had to be started again.

        An OSError that the work raised is returned.
        """
        while True:
            try:
                result: _Result | OSError | _Question = self._pipe.recv()
            except (EOFError, OSError):
                return self._after_death()
            if not isinstance(result, _Question):
                return result
            try:
                reply = answer(result.subject)
            except BaseException:
                self.close()  # it would take the next job for the answer
                raise
            self._tell(reply)

    def close(self) -> int:
        """Returns the process's exit code."""
        end, self._end = self._end, None
        if end is None:
            return 0
        code = end()
        self._pipe.close()
        return code

    def _launch(self, theirs: _Pipe) -> Callable[[], int]:
        """Returns what ends the process and gives its exit code."""
        process = multiprocessing.get_context("fork").Process(
            target=_serve_forked, args=(theirs, self._work), name="easel"
        )
        process.start()

        def end() -> int:
            process.kill()
            process.join()
            return process.exitcode or 0

        return end

    def _send(self) -> None:
        # Between jobs there is nothing to read but the end of a process that has gone.
        if self._end is None or self._pipe.poll():
            self.close()
            self._pipe, theirs = multiprocessing.Pipe()
            with theirs:
                self._end = self._launch(theirs)
        self._tell(self._order)

    def _tell(self, message: object) -> None:
        with suppress(OSError):  # it has just died, which `collect` will find
            self._pipe.send(message)

    def _after_death(self) -> Failure | None:
        code = self.close()
        if -code in _ALARMS:
            return Failure.timed_out(self._timeout)
        self._deaths += 1
        if self._deaths == self._ATTEMPTS:
            return Failure.crashed(self._deaths, code)
        self._send()
        return None


class SpawnedEasel(Easel[_Job, _Result]):
    """For a process with threads, which cannot safely fork. `work` must be a function of a module.

    Somebody is waiting for these pictures, so it keeps its priority and gives up sooner.
    """

    _ATTEMPTS = 2

    def _launch(self, theirs: _Pipe) -> Callable[[], int]:
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve_spawned; _serve_spawned()"],
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # what codecs print can quote the file
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        self._tell(self._work)

        def end() -> int:
            process.kill()
            return process.wait()

        return end


def _serve_forked(pipe: _Pipe, work: Callable[[Any, Ask], object]) -> None:
    # It holds a copy of its parent's end of the pipe, so the pipe would not tell it.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(_NICENESS)
    _serve(pipe, work)


def _serve_spawned() -> None:
    warnings.simplefilter("ignore")
    pipe: _Pipe = Connection(0)
    _serve(pipe, pipe.recv())


def _serve(pipe: _Pipe, work: Callable[[Any, Ask], object]) -> None:
    def ask(subject: object) -> object:
        pipe.send(_Question(subject))
        return pipe.recv()

    # The alarm's default action ends the process even inside a codec's C code.
    for alarm in _ALARMS:
        signal.signal(alarm, signal.SIG_DFL)
    while pipe.poll(_IDLE):
        job, seconds = pipe.recv()
        _limit(seconds)
        try:
            result = work(job, ask)
        except OSError as error:
            result = error
        _limit(0)
        pipe.send(result)


def _limit(seconds: float) -> None:
    """Of processor time, since an easel may be kept waiting by all other work. The clock is a backstop."""
    signal.setitimer(signal.ITIMER_PROF, seconds)
    signal.setitimer(signal.ITIMER_REAL, _WAITING * seconds)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)

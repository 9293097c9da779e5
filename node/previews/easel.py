"""A process that draws, so that a decoder that crashes or hangs takes nothing else with it."""

import multiprocessing
import os
import signal
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from node.catalog.previews import Drawn
from node.catalog.tables import PreviewState
from node.previews.draw import Job, SeriesJob, draw
from node.settings import Settings
from node.store import Store

_NICENESS = 10
_ALARMS = (signal.SIGPROF, signal.SIGALRM)
_WAITING = 30  # times its processor time, for which a job may be on the clock
_DEATHS = 5  # a process can also be killed from outside, through no fault of its job
_SERIES_PATIENCE = 5  # times previews.timeout


class Easel:
    """Takes one job at a time. `collect` is due when `fileno` is ready to read."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._process: multiprocessing.process.BaseProcess | None = None
        self._pipe: Connection[Any, Any]
        self._order: tuple[Job, Settings]
        self._deaths = 0

    def fileno(self) -> int:
        return self._pipe.fileno()

    def start(self, job: Job, settings: Settings) -> None:
        self._order, self._deaths = (job, settings), 0
        self._send()

    def collect(self) -> Drawn | OSError | None:
        """None if the job had to be started again."""
        try:
            result: Drawn | OSError = self._pipe.recv()
        except (EOFError, OSError):
            return self._after_death()
        return result

    def close(self) -> int:
        """Returns the process's exit code."""
        process, self._process = self._process, None
        if process is None:
            return 0
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode or 0

    def _send(self) -> None:
        if self._process is None or not self._process.is_alive():
            self.close()
            context = multiprocessing.get_context("fork")
            self._pipe, theirs = context.Pipe()
            process = context.Process(target=_serve, args=(theirs, self._store), name="easel")
            process.start()
            self._process = process
            theirs.close()
        job, settings = self._order
        with suppress(OSError):  # it has just died, which `collect` will find
            self._pipe.send((job, settings.previews, settings.limits))

    def _after_death(self) -> Drawn | None:
        code = self.close()
        if -code in _ALARMS:
            timeout = self._order[1].previews.timeout
            return Drawn(
                PreviewState.FAILED, f"drawing took longer than previews.timeout ({timeout:g}s) allows"
            )
        self._deaths += 1
        if self._deaths < _DEATHS:
            self._send()
            return None
        how = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return Drawn(PreviewState.FAILED, f"drawing it ended the decoder's process {_DEATHS} times ({how})")


def _serve(pipe: "Connection[Any, Any]", store: Store) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(_NICENESS)
    # The alarm's default action ends the process even inside a codec's C code.
    for alarm in _ALARMS:
        signal.signal(alarm, signal.SIG_DFL)
    while True:
        job, settings, limits = pipe.recv()
        patience = _SERIES_PATIENCE if isinstance(job, SeriesJob) else 1
        _limit(settings.timeout * patience)
        result: Drawn | OSError
        try:
            result = draw(job, store, settings, limits)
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

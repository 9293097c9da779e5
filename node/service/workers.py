"""A worker process, as the supervisor holds it and as it sees itself."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

import structlog

from node.operations import Site
from node.service.logs import set_up_logs
from node.settings import Settings

_log = structlog.get_logger()

_LONGEST_PAUSE = 5.0
_NICENESS = 8


class Shift:
    """A worker's own side: its site, whose settings a reload replaces, and the order to stop."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.stopping = threading.Event()
        self.on_change: Callable[[], None] = lambda: None  # called from another thread

    def persist(self, step: Callable[[], None], what: str) -> None:
        """Repeats a step until the shift ends. A failing database or disk only makes it wait."""
        from node.catalog import CatalogError  # the receiver starts without the database's code

        failures = 0
        while not self.stopping.is_set():
            try:
                step()
                failures = 0
            except (CatalogError, OSError) as error:
                failures += 1
                if failures & (failures - 1) == 0:  # ever more seldom
                    _log.error(f"{what} is held up, and will go on by itself", cause=str(error))
                self.stopping.wait(min(0.25 * failures, _LONGEST_PAUSE))

    def follow(self, orders: "Connection[Any, Any]") -> None:
        parent = multiprocessing.parent_process()
        assert parent
        with suppress(EOFError, OSError):
            while parent.sentinel not in wait([orders, parent.sentinel]):
                settings: Settings | None = orders.recv()
                if settings is None:
                    self.stopping.set()
                else:
                    self.site.settings = settings
                    set_up_logs(settings.log)
                self.on_change()
        os._exit(1)  # the supervisor is gone, and no worker may outlive it


Role = Callable[[Shift], None]


class Worker:
    """Forked from a supervisor that has no threads and no open database connection."""

    def __init__(self, name: str, role: Role, site: Site) -> None:
        self.name, self.role = name, role
        self.started_at = time.monotonic()
        context = multiprocessing.get_context("fork")
        theirs, self._orders = context.Pipe(duplex=False)
        self.process = context.Process(target=_work, args=(name, role, site, theirs), name=name)
        self.process.start()
        theirs.close()

    def tell(self, settings: Settings | None) -> None:
        """New settings, or None to stop."""
        with suppress(OSError):
            self._orders.send(settings)

    def finish(self, deadline: float) -> None:
        self.process.join(max(deadline - time.monotonic(), 0))
        self.process.kill()
        self.process.join()
        self._orders.close()


def _give_way() -> None:
    """A sender waits for the receiver, whereas nobody waits for the other workers."""
    os.nice(_NICENESS)
    with suppress(AttributeError, OSError):  # Linux: on waking, do not push another process aside
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _work(name: str, role: Role, site: Site, orders: "Connection[Any, Any]") -> None:
    # A terminal and systemd signal every process, but only the supervisor knows the order of stopping.
    signal.set_wakeup_fd(-1)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # what was imported stays shared with the supervisor
    gc.set_threshold(10_000)
    if name != "receive":
        _give_way()
    shift = Shift(site)
    threading.Thread(target=shift.follow, args=(orders,), daemon=True).start()
    try:
        role(shift)
    except Exception:
        _log.exception("a worker has failed", worker=name)
        os._exit(1)
    if name != "receive":
        site.catalog.close()
    os._exit(0)

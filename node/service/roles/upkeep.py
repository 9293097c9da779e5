"""Storage Commitment and retention, with a thread for each chore, so that none waits for another."""

import threading
import time
from datetime import UTC, datetime

import structlog

from node.operations import Work
from node.operations.bells import Bell
from node.operations.upkeep import Chore, Task, chores
from node.service.roles import POLL
from node.service.workers import Shift

_log = structlog.get_logger()

_GATHER = 0.1  # seconds between two wakings
_GRACE = 2.0  # any step can be repeated, so none is waited for long


class _ChoreThread(threading.Thread):
    def __init__(self, shift: Shift, chore: Chore) -> None:
        super().__init__(name=f"upkeep: {chore}", daemon=True)
        self.news = threading.Event()
        self.shift = Shift(shift.site)
        self._chore = chore

    def run(self) -> None:
        while not self.shift.stopping.is_set():
            try:
                self.shift.persist(self._step, self.name)
            except Exception:  # a fault of ours with one peer's message must not stop the other chores
                _log.exception("a chore went wrong, and will be tried again", chore=str(self._chore))
                self.shift.stopping.wait(POLL)

    def retire(self) -> None:
        self.shift.stopping.set()
        self.news.set()

    def _step(self) -> None:
        self.news.clear()
        due_at = self._chore.step(self.shift.site, self.shift.stopping.is_set)
        if not self.shift.stopping.is_set():
            self.news.wait(max((due_at - datetime.now(UTC)).total_seconds(), 0) if due_at else None)


def keep_up(shift: Shift) -> None:
    site, bell = shift.site, Bell(shift.site.run_dir, Work.UPKEEP)
    threads: dict[Chore, _ChoreThread] = {}
    known = site.settings

    def step() -> None:
        nonlocal known
        is_reloaded, known = known is not site.settings, site.settings
        wanted = chores(site)
        for chore in threads.keys() - wanted:
            threads.pop(chore).retire()
        for chore in wanted:
            if chore not in threads:
                threads[chore] = _ChoreThread(shift, chore)
                threads[chore].start()
            elif is_reloaded or chore.task is not Task.RETAIN:  # retention keeps its own pace
                threads[chore].news.set()
        shift.stopping.wait(_GATHER)
        bell.wait(POLL)

    bell.listen()
    shift.on_change = bell.ring
    shift.persist(step, "upkeep")
    deadline = time.monotonic() + _GRACE
    for thread in threads.values():
        thread.retire()
    for thread in threads.values():
        thread.join(max(deadline - time.monotonic(), 0))

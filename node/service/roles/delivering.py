"""Forwarding, with a thread for each lane, so that no destination waits for another."""

import os
import threading
import time
from datetime import UTC, datetime

import structlog

from node.catalog import destinations
from node.catalog.deliveries import Lane
from node.deliver import Courier
from node.operations import Work
from node.operations.bells import Bell
from node.service.roles import POLL, SENDING_GRACE
from node.service.workers import Shift
from node.settings import Settings

_log = structlog.get_logger()

_LINGER = 2.0  # seconds for which an idle association is kept


class _LaneThread(threading.Thread):
    def __init__(self, shift: Shift, lane: Lane) -> None:
        super().__init__(name=f"deliver {lane.destination}", daemon=True)
        self.news = threading.Event()
        self._shift, self._lane = shift, lane
        self._own = Shift(shift.site)
        self._courier = Courier(shift.site.catalog, shift.site.store, shift.site.audit, lane)
        self._busy_at = 0.0

    def run(self) -> None:
        try:
            self._own.persist(self._step, f"delivering to {self._lane.destination}")
            self._courier.hang_up()
        except Exception:
            _log.exception("a worker has failed", worker=self.name)
            os._exit(1)  # the supervisor starts a new one, whereas a dead thread would go unnoticed
        self._shift.on_change()

    def retire(self) -> None:
        self._own.stopping.set()
        self.news.set()

    def _step(self) -> None:
        self.news.clear()
        settings = self._shift.site.settings
        if self._lane not in lanes_of(settings):
            self.retire()
            return
        before = datetime.now(UTC)
        due_at = self._courier.work(settings, self._own.stopping.is_set)
        now = datetime.now(UTC)
        if due_at and before <= due_at <= now:
            self._busy_at = time.monotonic()
            if settings.destinations[self._lane.destination].commitment:
                self._shift.site.ring(Work.UPKEEP)
            return
        rest = min((due_at - now).total_seconds(), POLL) if due_at else POLL
        if (lingering := self._busy_at + _LINGER - time.monotonic()) > 0:
            rest = min(rest, lingering)
        else:
            self._courier.hang_up()
        if not self._own.stopping.is_set():
            self.news.wait(rest)


def lanes_of(settings: Settings) -> list[Lane]:
    return [
        Lane(name, number, destination.associations)
        for name, destination in settings.destinations.items()
        for number in range(destination.associations)
    ]


def deliver(shift: Shift) -> None:
    site, bell = shift.site, Bell(shift.site.run_dir, Work.DELIVER)
    threads: dict[Lane, _LaneThread] = {}
    tried: list[Settings] = []

    def step() -> None:
        settings = site.settings
        if not any(settings is one for one in tried):
            with site.catalog.write() as connection:
                destinations.end_back_off(connection)
            tried[:] = [settings]
        lanes = lanes_of(settings)
        for lane in [lane for lane, thread in threads.items() if not thread.is_alive()]:
            del threads[lane]
        # When the number of associations changes, the old lanes must end before the new ones share the queue.
        changing = {lane.destination for lane in threads if lane not in lanes}
        for lane in lanes:
            if lane not in threads and lane.destination not in changing:
                threads[lane] = _LaneThread(shift, lane)
                threads[lane].start()
        for thread in threads.values():
            thread.news.set()
        bell.wait(0.2 if changing else POLL)

    bell.listen()
    shift.on_change = bell.ring
    shift.persist(step, "delivering")
    deadline = time.monotonic() + SENDING_GRACE
    for thread in threads.values():
        thread.retire()
    for thread in threads.values():
        thread.join(max(deadline - time.monotonic(), 0))

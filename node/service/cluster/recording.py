"""Recording and routing. One job at a time does it, which keeps versions and protocols in order."""

import time
from collections.abc import Container, Iterator
from datetime import UTC, datetime

import structlog

from node.catalog import decisions, destinations, protocols
from node.operations import Site, Work
from node.receive.recording import Recorder, review
from node.service.cluster import board, upkeep
from node.service.cluster.board import Ticket
from node.service.cluster.runner import Duty
from node.settings import Settings

_log = structlog.get_logger()

_GATHER = 0.1  # seconds between batches
_RECORD = Ticket(Work.RECORD, "record")

RECOVER = Ticket(Work.RECORD, "recover", {"recover": True}, lock=_RECORD.name, priority=1)
"""Goes first, since the files that an earlier job moved and did not record are the older ones."""

_taken_up: list[Settings] = []


def needed(site: Site, present: Container[str]) -> Iterator[Ticket]:
    if _RECORD.name not in present:
        with site.catalog.read() as connection:
            is_due = decisions.due_for_review(connection, datetime.now(UTC), 1)
        if is_due or site.store.inbox():
            yield _RECORD


def take_up_settings(site: Site) -> None:
    """Once after this process's start, and once after each reload."""
    settings = site.settings
    if not any(settings is one for one in _taken_up):
        with site.catalog.write() as connection:
            protocols.record_site(connection, settings)
            destinations.end_back_off(connection)
        upkeep.retain_now(site)
        _taken_up[:] = [settings]


def record(duty: Duty, recover: bool = False) -> None:
    site = duty.site
    try:
        if recover:
            _recover(duty)
        while not duty.is_over() and _record_what_has_come(duty):
            pass
    except Exception:
        duty.insist(lambda: board.defer(site.catalog, [RECOVER]))
        raise


def _recover(duty: Duty) -> None:
    site = duty.site
    take_up_settings(site)
    site.store.sweep()
    for count in Recorder(site.catalog, site.store, site.settings).recover():
        if count:
            _log.info("recovered from their files", instances=count)
            site.ring(Work.DELIVER, Work.PREVIEW)


def _record_what_has_come(duty: Duty) -> bool:
    """Whether there was anything."""
    site, started, now, count = duty.site, time.monotonic(), datetime.now(UTC), 0
    take_up_settings(site)
    for size in Recorder(site.catalog, site.store, site.settings).record_inbox():
        count += size
        site.ring(Work.DELIVER, Work.PREVIEW)
        # Not at the end of its slice: a busy inbox would then never let a review through.
        if duty.must_stop():
            return False
    if review(site.catalog, site.store, site.settings, now):
        site.ring(Work.DELIVER, Work.PREVIEW)
        return True
    if count:
        time.sleep(max(started + _GATHER - time.monotonic(), 0))
    return count > 0

"""Recording and routing what has been received."""

from datetime import UTC, datetime

import structlog

from node.catalog import decisions, protocols
from node.operations import Work
from node.operations.bells import Bell
from node.receive.recording import Recorder, fail_over, review
from node.service.roles import POLL
from node.service.roles.burst import LULL, Burst
from node.service.workers import Shift
from node.settings import Settings

_log = structlog.get_logger()

_GATHER = 2.0  # seconds for which senders have the disk and the processor while instances pour in
_FAILOVER_POLL = 1.0


class Recording:
    def __init__(self, shift: Shift) -> None:
        self._shift, self._site = shift, shift.site
        self._bell = Bell(shift.site.run_dir, Work.RECORD)
        self._listed: Settings | None = None
        self._is_whole = False  # whether every kept file is known to be in the catalogue

    def run(self) -> None:
        self._bell.listen()
        self._shift.on_change = self._bell.ring
        self._shift.persist(self._step, "recording")
        if self._is_whole:
            # The receiver has stopped by now. What is left would be found at the next start too.
            sum(Recorder(self._site.catalog, self._site.store, self._site.settings).record_inbox())

    def _step(self) -> None:
        site, settings = self._site, self._site.settings
        if not self._is_whole:
            site.catalog.upgrade()  # the database may have been lost
        if self._listed is not settings:
            with site.catalog.write() as connection:
                protocols.record_site(connection, settings)
            self._listed = settings
        now = datetime.now(UTC)
        self._record(Recorder(site.catalog, site.store, settings))
        changed = review(site.catalog, site.store, settings, now)
        changed += fail_over(site.catalog, site.store, settings)
        if changed:
            site.ring(Work.DELIVER, Work.PREVIEW)
        if not changed:
            burst = Burst(site.store, _GATHER)
            while burst.holds() and not self._shift.stopping.wait(LULL):
                pass
            self._bell.wait(self._idle_time(settings))

    def _record(self, recorder: Recorder) -> None:
        was_whole, self._is_whole = self._is_whole, False
        for count in () if was_whole else recorder.recover():
            if count:
                _log.info("recovered from their files", instances=count)
                self._site.ring(Work.DELIVER, Work.PREVIEW)
            if self._shift.stopping.is_set():
                return
        for _ in recorder.record_inbox():
            self._site.ring(Work.DELIVER, Work.PREVIEW)
        self._is_whole = True

    def _idle_time(self, settings: Settings) -> float:
        longest = _FAILOVER_POLL if any(to.failover for to in settings.destinations.values()) else POLL
        with self._site.catalog.read() as connection:
            review_at = decisions.next_review(connection)
        return min(longest, (review_at - datetime.now(UTC)).total_seconds()) if review_at else longest


def record(shift: Shift) -> None:
    Recording(shift).run()

"""Handing pending previews to the easels, and recording what comes back."""

import os
import time
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import structlog

from node.catalog import Catalog, instances, previews
from node.catalog.instances import AnyRow
from node.catalog.previews import Drawn
from node.catalog.tables import PreviewState
from node.previews.draw import InstanceJob, Job, SeriesJob, draw
from node.previews.easel import Ask, Easel
from node.previews.failures import Failure
from node.settings import Limits, PreviewSettings, Settings
from node.store import Store

_log = structlog.get_logger()

_BATCH = 200
_SAVE_SECONDS = 0.5
_SERIES_PATIENCE = 5  # times previews.timeout

_Order = tuple[Job, PreviewSettings, Limits]
_Easel = Easel[_Order, Drawn]


def count_easels(workers: int | None) -> int:
    """Unless told, at least two, so that one slow image does not hold up the rest."""
    return workers or min(max(os.cpu_count() or 1, 2), 8)


def _load_encoders() -> None:
    """Before the easels are forked, so that they share them."""
    import PIL.Image  # noqa: F401
    from imagecodecs import jpeg8_encode  # noqa: F401


class Studio:
    """A runner calls `hand_out`, waits for one of `busy` or for news, and calls `collect`."""

    def __init__(self, catalog: Catalog, store: Store, workers: int | None) -> None:
        _load_encoders()
        self._catalog, self._store = catalog, store
        self._easels = [Easel(self._draw) for _ in range(count_easels(workers))]
        self._series_easel = Easel(self._draw)  # its own, for the same reason
        self.busy: dict[_Easel, tuple[AnyRow, Job]] = {}
        self._queue: deque[AnyRow] = deque()
        self._results: list[tuple[AnyRow, Drawn]] = []
        self._saved_at = 0.0
        self._has_news = True
        self._series_to_look_at = True
        self._series_due: datetime | None = None
        self._shard: int | None = None
        self._takes_more = True

    def turn_to(self, shard: int) -> None:
        """In a cluster: from now on it draws only that shard. The series belong to shard 0."""
        self._shard, self._takes_more, self._has_news = shard, True, True

    def wind_down(self) -> None:
        """Begins nothing more until `turn_to`."""
        self._takes_more = False
        self._queue.clear()

    def notify(self) -> None:
        """The catalogue has changed."""
        self._has_news = True

    def hand_out(self, settings: Settings) -> float | None:
        """Returns the seconds after which it must be called again, whatever happens."""
        idle = [easel for easel in self._easels if easel not in self.busy]
        if not self._queue and idle and self._has_news and self._takes_more:
            self._save()
            self._refill(settings)
        for easel in idle[: len(self._queue)]:
            row = self._queue.popleft()
            window = None if row.window_width is None else (row.window_center, row.window_width)
            self._start(easel, row, InstanceJob(row.key, window), settings)
        if not self.busy or time.monotonic() > self._saved_at + _SAVE_SECONDS:
            self._save()
        wait = self._hand_out_series(settings)
        return _SAVE_SECONDS if self._results else wait

    def collect(self, easel: _Easel, settings: Settings) -> None:
        """Raises OSError if the picture could not be saved; the preview then stays pending."""
        result = easel.collect()
        if result is None:
            return
        row, job = self.busy.pop(easel)
        if isinstance(result, OSError):
            raise result
        if isinstance(result, Failure):
            result = Drawn(PreviewState.FAILED, result.reason, is_fatal=result.is_fatal)
        if isinstance(job, SeriesJob):
            with self._catalog.write() as connection:
                previews.record_series(connection, row, result)
            self._remove_outdated(row, result)
            self.notify()
        elif result.state is PreviewState.WAITING:
            self._look_for_references(easel, row, job, result, settings)
        else:
            self._results.append((row, result))

    def close(self) -> None:
        for easel in (*self._easels, self._series_easel):
            easel.close()
        self._save()

    def _start(self, easel: _Easel, row: AnyRow, job: Job, settings: Settings) -> None:
        patience = _SERIES_PATIENCE if isinstance(job, SeriesJob) else 1
        easel.start((job, settings.previews, settings.limits), settings.previews.timeout, patience)
        self.busy[easel] = (row, job)

    def _draw(self, order: _Order, _: Ask) -> Drawn:
        """Runs on an easel."""
        job, settings, limits = order
        return draw(job, self._store, settings, limits)

    def _refill(self, settings: Settings) -> None:
        with self._catalog.read() as connection:
            satisfied = previews.satisfied(connection)
        if satisfied:
            with self._catalog.write() as connection:
                previews.request_again(connection, satisfied, datetime.now(UTC))
        with self._catalog.read() as connection:
            pending = previews.pending(connection, _BATCH, self._shard)
        started = {job.key for _, job in self.busy.values() if isinstance(job, InstanceJob)}
        self._queue.extend(row for row in pending if row.key not in started)
        # Look once more after these: one may have been requested again while it was drawn.
        self._has_news = bool(pending)
        self._series_to_look_at = True

    def _hand_out_series(self, settings: Settings) -> float | None:
        now = datetime.now(UTC)
        if self._series_easel in self.busy or self._shard or not self._takes_more:
            return None
        if self._series_to_look_at or (self._series_due and self._series_due <= now):
            with self._catalog.read() as connection:
                row = previews.next_series(connection)
                quiet = timedelta(seconds=settings.previews.three_plane_quiet)
                self._series_due = row.requested_at + quiet if row else None
                if row and row.requested_at + quiet <= now:
                    job = SeriesJob(previews.series_keys(connection, row.series_id))
                    self._start(self._series_easel, row, job, settings)
                    return None
            self._series_to_look_at = False
        return (self._series_due - now).total_seconds() if self._series_due else None

    def _look_for_references(
        self, easel: _Easel, row: AnyRow, job: InstanceJob, drawn: Drawn, settings: Settings
    ) -> None:
        """A presentation state says what it needs by failing without it."""
        with self._catalog.read() as connection:
            known = instances.current(connection, drawn.needs)
        found = {uid: instance.key for uid, instance in known.items() if not instance.deleted_at}
        if found.keys() - job.referenced.keys():
            self._start(easel, row, replace(job, referenced={**job.referenced, **found}), settings)
        elif len(found) == len(set(drawn.needs)):
            self._results.append((row, Drawn(PreviewState.FAILED, drawn.reason)))
        else:
            lacking = tuple(uid for uid in drawn.needs if uid not in found)
            self._results.append((row, replace(drawn, needs=lacking)))
            self.notify()  # what it needs may have come in the meantime

    def _save(self) -> None:
        if self._results:
            with self._catalog.write() as connection:
                previews.record(connection, self._results)
            for row, drawn in self._results:
                self._remove_outdated(row, drawn)
                if drawn.state is PreviewState.FAILED:
                    _log.warning("no preview; `dicom-node previews list` says why", key=row.key)
            self._results = []
        self._saved_at = time.monotonic()

    def _remove_outdated(self, row: AnyRow, drawn: Drawn) -> None:
        for name in {old["file"] for old in row.pictures} - {new["file"] for new in drawn.pictures}:
            self._store.remove_preview(name)

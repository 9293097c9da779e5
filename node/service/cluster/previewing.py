"""Drawing previews. A job holds one shard of them."""

import select
from collections.abc import Container, Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

from node.catalog import previews
from node.operations import Site, Work
from node.service.cluster.board import Ticket
from node.service.cluster.runner import Duty

if TYPE_CHECKING:
    from node.previews import Studio

_LOOK = 0.25


def needed(site: Site, present: Container[str]) -> Iterator[Ticket]:
    quiet_since = datetime.now(UTC) - timedelta(seconds=site.settings.previews.three_plane_quiet)
    with site.catalog.read() as connection:
        shards, series = previews.pending_shards(connection), previews.next_series(connection)
        if previews.satisfied(connection) or (series and series.requested_at <= quiet_since):
            shards.append(0)
    for shard in dict.fromkeys(shards):
        if (name := f"preview {shard}") not in present:
            yield Ticket(Work.PREVIEW, name, {"shard": shard})


class Studios:
    """One for each job that runs at once. They are kept, since a new easel costs more than a picture."""

    def __init__(self) -> None:
        from node.previews import Studio

        self._new = Studio
        self._idle: list[Studio] = []

    def draw(self, duty: Duty, shard: int) -> None:
        site = duty.site
        try:
            studio = self._idle.pop()
        except IndexError:
            studio = self._new(site.catalog, site.store, 1)
        is_done = False
        try:
            is_done = _work_off(duty, studio, shard)
        finally:
            if is_done:
                self._idle.append(studio)
            else:
                studio.close()


def _work_off(duty: Duty, studio: "Studio", shard: int) -> bool:
    """False if it leaves pictures half drawn."""
    studio.turn_to(shard)
    while not duty.must_stop():
        if duty.is_over():
            studio.wind_down()
        studio.hand_out(duty.site.settings)
        if not studio.busy:
            return True
        ready = select.select(list(studio.busy), [], [], _LOOK)[0]
        for easel in ready:
            studio.collect(easel, duty.site.settings)
        if not ready:
            studio.notify()
    return False

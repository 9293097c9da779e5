"""Deferring a job for each share of the work that is due and has none.

It is done when a bell rings on this machine, and by the periodic job for all that no bell tells of.
"""

import os
import select
from collections.abc import Callable, Container, Iterable, Iterator, Mapping

import structlog

from node.operations import Site, Work
from node.operations.bells import Bell
from node.service.cluster import board, delivering, previewing, recording, upkeep
from node.service.cluster.board import Ticket
from node.service.workers import Shift

_log = structlog.get_logger()

_GATHER = 0.1  # seconds between two looks

_NEEDED: Mapping[Work, Callable[[Site, Container[str]], Iterator[Ticket]]] = {
    Work.RECORD: recording.needed,
    Work.DELIVER: delivering.needed,
    Work.PREVIEW: previewing.needed,
    Work.UPKEEP: upkeep.needed,
}


def dispatch(site: Site, works: Iterable[Work]) -> None:
    present = {job.queueing_lock for job in board.jobs(site.catalog)}
    for work in works:
        board.defer(site.catalog, list(_NEEDED[work](site, present)))


def on_rings(shift: Shift) -> None:
    """The bells keep the database off the sender's path: ringing one can neither wait nor fail."""
    site = shift.site
    bells = {Bell(site.run_dir, work): work for work in Work}

    def step() -> None:
        dispatch(site, [bells[bell] for bell in select.select(list(bells), [], [])[0] if bell.wait(0)])
        shift.stopping.wait(_GATHER)

    try:
        for bell in bells:
            bell.listen()
    except OSError as error:
        _log.warning(
            "work is found only every few seconds, as the data folder has no pipes", cause=str(error)
        )
        return
    try:
        shift.persist(step, "handing out jobs")
    except Exception:
        _log.exception("a worker has failed", worker="dispatch")
        os._exit(1)

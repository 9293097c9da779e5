"""Keeping the easels busy."""

import select

from node.operations import Work
from node.operations.bells import Bell
from node.service.roles import POLL
from node.service.roles.burst import LULL, Burst
from node.service.workers import Shift

_LONGEST_WAIT = 10.0  # seconds for which previews stand back while instances pour in


def preview(shift: Shift) -> None:
    # Imported here, so that the node listens sooner.
    from node.previews import Studio

    site, bell = shift.site, Bell(shift.site.run_dir, Work.PREVIEW)
    studio = Studio(site.catalog, site.store, site.settings.previews.workers)
    burst = Burst(site.store, _LONGEST_WAIT)

    def step() -> None:
        rest = LULL if burst.holds() else studio.hand_out(site.settings)
        watched = [bell.fileno(), *(easel.fileno() for easel in studio.busy)]
        ready = select.select(watched, [], [], POLL if rest is None else min(rest, POLL))[0]
        for easel in [easel for easel in studio.busy if easel.fileno() in ready]:
            studio.collect(easel, site.settings)
        if bell.wait(0) or not ready:
            studio.notify()

    bell.listen()
    shift.on_change = bell.ring
    try:
        shift.persist(step, "drawing previews")
    finally:
        studio.close()

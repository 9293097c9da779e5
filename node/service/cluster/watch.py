"""The periodic job. It takes stalled jobs from their workers, and finds whatever has fallen due."""

import asyncio
import threading

import structlog
from procrastinate.jobs import Status

from node.operations import Work
from node.receive.recording import fail_over
from node.service.cluster import board
from node.service.cluster.dispatch import dispatch
from node.service.cluster.recording import RECOVER, take_up_settings
from node.service.cluster.runner import Duty

_log = structlog.get_logger()

_THOROUGH = 600  # seconds between two searches for what a killed receiver or command has left

_slow_part = threading.Lock()


def watch(duty: Duty, timestamp: int) -> None:
    site = duty.site
    _rescue(duty)
    if timestamp % _THOROUGH == 0:
        board.defer(site.catalog, [RECOVER])
    dispatch(site, [Work.DELIVER, Work.PREVIEW, Work.UPKEEP])
    # The rest can wait long for a writer or the store, and such jobs would pile up and take every slot.
    if _slow_part.acquire(blocking=False):
        try:
            take_up_settings(site)
            dispatch(site, [Work.RECORD])
            while fail_over(site.catalog, site.store, site.settings):
                site.ring(Work.DELIVER)
        finally:
            _slow_part.release()


def _rescue(duty: Duty) -> None:
    """A stalled job is replaced by a new one. Were it put back, its old worker could wake and finish it."""
    catalog, manager = duty.site.catalog, duty.manager
    search = manager.get_stalled_jobs(seconds_since_heartbeat=duty.site.settings.cluster.takeover)
    for job in asyncio.run_coroutine_threadsafe(search, manager.loop).result():
        _log.warning("a job has stalled, and is taken up again", job=job.queueing_lock)
        board.end_sessions(catalog, job.id)
        if job.task_name == Work.RECORD:
            board.defer(catalog, [RECOVER])
        asyncio.run_coroutine_threadsafe(manager.finish_job(job, Status.FAILED, True), manager.loop).result()

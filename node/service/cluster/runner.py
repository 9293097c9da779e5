"""A process that takes jobs from Procrastinate, and outlasts the database's absence."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import procrastinate
import psycopg
import structlog
from procrastinate.exceptions import ConnectorException
from procrastinate.jobs import Job, Status
from procrastinate.manager import JobManager

from node.catalog import CatalogError
from node.catalog.database import CONNECTION_OPTIONS, holder
from node.operations import Site, Work
from node.service.cluster import board
from node.service.workers import Shift

_log = structlog.get_logger()

_EVERY_TWO_SECONDS = "* * * * * */2"
_SLICE = 30.0  # seconds after which a job makes way, so that added workers get their share
_TRUST = 0.25  # seconds for which a job counts as its worker's without asking
_PAUSE = 1.0  # after a failure
_HEARTBEATS = 6  # in the time of a takeover


class Manager(JobManager):
    """Procrastinate's, which also tells us of the worker's id and of each job's end."""

    def __init__(self, app: procrastinate.App, site: Site) -> None:
        super().__init__(app.connector)
        self.loop = asyncio.get_running_loop()
        self.worker_id: int | None = None
        self.has_failed = False
        self._site = site

    async def register_worker(self) -> int:
        self.worker_id = await super().register_worker()
        return self.worker_id

    async def finish_job(self, job: Job, status: Status, delete_job: bool) -> None:
        try:
            await super().finish_job(job, status, delete_job)
        except ConnectorException as error:
            # Unless the job is gone already, it would keep its lock for as long as this worker lives.
            self.has_failed |= not isinstance(error.__cause__, psycopg.errors.RaiseException)
        if job.task_name in (Work.RECORD, Work.DELIVER, Work.PREVIEW):
            self._site.ring(Work(job.task_name))  # more may have come just as it ended


class Duty:
    """A job's own view. Its worker may have been frozen, and the job given to another in the meantime."""

    def __init__(self, shift: Shift, manager: Manager, context: procrastinate.JobContext) -> None:
        self.site, self.manager = shift.site, manager
        self.confirmed_at = datetime.now(UTC)  # when it was last known to be this worker's
        self._shift, self._context = shift, context
        self._ends_at = time.monotonic() + _SLICE

    def is_lost(self) -> bool:
        now = datetime.now(UTC)
        if abs((now - self.confirmed_at).total_seconds()) > _TRUST:
            # Without its worker's id it is as good as taken.
            if not any(
                job.id == self._context.job.id and job.worker_id for job in board.jobs(self.site.catalog)
            ):
                return True
            self.confirmed_at = now
        return False

    def must_stop(self) -> bool:
        """Its worker stops, or it is another's now, or the database cannot say."""
        try:
            return self._context.should_abort() or self.is_lost()
        except CatalogError:
            return True

    def is_over(self) -> bool:
        """It should begin nothing more."""
        return time.monotonic() > self._ends_at or self.must_stop()

    def insist(self, step: Callable[[], None]) -> None:
        """For what a job must not leave undone. Only the node's stop makes it give up."""
        while True:
            try:
                return step()
            except (CatalogError, OSError):
                if self._shift.stopping.wait(_PAUSE / 4):
                    raise


class Runner:
    def __init__(self, shift: Shift, jobs: Mapping[str, Callable[..., None]], at_once: int) -> None:
        self._shift, self._jobs, self._at_once = shift, jobs, at_once
        self._earlier_id: int | None = None
        self._failures: dict[str, int] = {}

    def run(self) -> None:
        # They would report each job, and each failure that is reported here once more.
        for library in ("procrastinate", "psycopg", "asyncio"):
            logging.getLogger(library).setLevel(logging.CRITICAL + 1)
        self._shift.persist(self._step, "taking jobs")

    def _step(self) -> None:
        catalog = self._shift.site.catalog
        board.jobs(catalog)  # names the cause, if the database is away
        with suppress(ConnectorException):
            asyncio.run(self._work())
        if not self._shift.stopping.is_set():
            raise CatalogError(f"the database {catalog} has lost track of this worker")

    async def _work(self) -> None:
        site = self._shift.site
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(self._at_once + 4))
        app = procrastinate.App(connector=_connector(site))
        app.job_manager = manager = Manager(app, site)
        for kind, job in self._jobs.items():
            task = app.task(name=kind, queue=kind, pass_context=True)(self._as_task(kind, job, manager))
            if kind == board.WATCH:
                # With no lock, since it is the job that frees locks.
                app.periodic(cron=_EVERY_TWO_SECONDS, queueing_lock=kind)(task)
        takeover = site.settings.cluster.takeover
        async with app.open_async():
            if self._earlier_id:  # so that the jobs which it could not close count as stalled at once
                await manager.unregister_worker(self._earlier_id)
            worker = asyncio.create_task(
                app.run_worker_async(
                    queues=list(self._jobs),
                    concurrency=self._at_once,
                    delete_jobs="always",
                    install_signal_handlers=False,
                    shutdown_graceful_timeout=0,
                    fetch_job_polling_interval=1,
                    update_heartbeat_interval=takeover / _HEARTBEATS,
                    stalled_worker_timeout=takeover,
                )
            )
            while not (worker.done() or manager.has_failed or self._shift.stopping.is_set()):
                await asyncio.wait([worker], timeout=0.25)
            self._earlier_id = manager.worker_id
            worker.cancel()
            with suppress(asyncio.CancelledError):
                await worker

    def _as_task(self, kind: str, job: Callable[..., None], manager: Manager) -> Callable[..., None]:
        def task(context: procrastinate.JobContext, **arguments: Any) -> None:
            name = context.job.queueing_lock or kind
            holder.set(board.holder_name(context.job.id))
            try:
                job(Duty(self._shift, manager, context), **arguments)
                self._failures.pop(name, None)
                return
            except (CatalogError, ConnectorException, OSError) as error:
                failures = self._failures[name] = self._failures.get(name, 0) + 1
                if failures & (failures - 1) == 0:  # ever more seldom
                    _log.error("a job is held up, and will go on by itself", job=name, cause=str(error))
            except Exception:
                _log.exception("a job has failed, and will be tried again", job=name)
            self._shift.stopping.wait(_PAUSE)

        return task


def _connector(site: Site) -> procrastinate.PsycopgConnector:
    url = site.catalog.engine.url.set(drivername="postgresql")
    return procrastinate.PsycopgConnector(
        conninfo=url.render_as_string(hide_password=False),
        kwargs={key: value for key, value in CONNECTION_OPTIONS.items() if key not in url.query},
        # A worker that froze between a statement and its commit would hold up all the others.
        configure=lambda connection: connection.set_autocommit(True),
        min_size=1,
        max_size=3,
        timeout=3,
    )

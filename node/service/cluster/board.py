"""The jobs that wait or run, in Procrastinate's tables."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import procrastinate
from procrastinate.exceptions import AlreadyEnqueued, ConnectorException
from procrastinate.schema import SchemaManager
from sqlalchemy import inspect, text

from node.catalog import Catalog, CatalogError
from node.catalog.instances import AnyRow

WATCH = "watch"
"""The periodic job. The other kinds are those of `Work`; each kind is a task with a queue of its own."""

# Never opened: it defers on the catalogue's connections.
_APP = procrastinate.App(connector=procrastinate.SyncPsycopgConnector())
_JOBS = text("SELECT id, task_name, queueing_lock, args, status, worker_id FROM procrastinate_jobs")


@dataclass(frozen=True, slots=True)
class Ticket:
    """A job to be deferred. Only one of a name waits, and only one of a name (or `lock`) runs."""

    kind: str
    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)
    lock: str | None = None
    priority: int = 0


def create(catalog: Catalog) -> None:
    """Nodes that start together take turns, and the first makes the tables."""
    # Not as a writer at first: a frozen one may be waiting for this very node to take its job away.
    with catalog.read() as connection:
        if inspect(connection).has_table("procrastinate_jobs"):
            return
    with catalog.write() as connection:
        if not inspect(connection).has_table("procrastinate_jobs"):
            connection.exec_driver_sql(SchemaManager.get_schema(), execution_options={"no_parameters": True})


def jobs(catalog: Catalog) -> list[AnyRow]:
    """They are few, since a job is deleted when it ends."""
    with catalog.read() as connection:
        return list(connection.execute(_JOBS))


def defer(catalog: Catalog, tickets: Iterable[Ticket], at: datetime | None = None) -> None:
    for ticket in tickets:
        with catalog.read() as connection, suppress(AlreadyEnqueued):
            try:
                with connection.begin():
                    _APP.configure_task(
                        ticket.kind,
                        queue=ticket.kind,
                        lock=ticket.lock or ticket.name,
                        queueing_lock=ticket.name,
                        priority=ticket.priority,
                        schedule_at=at,
                        connection=connection.connection.driver_connection,
                    ).defer(**ticket.arguments)
            except ConnectorException as error:
                raise CatalogError(f"the database {catalog} does not take a job") from error


def bring_forward(catalog: Catalog, ticket: Ticket) -> None:
    """Defers it for now, even if it is planned for later."""
    defer(catalog, [ticket])
    query = text(
        "UPDATE procrastinate_jobs SET scheduled_at = NULL WHERE queueing_lock = :name AND status = 'todo'"
    )
    with catalog.read() as connection, connection.begin():
        connection.execute(query, {"name": ticket.name})


def holder_name(job_id: int | None) -> str:
    return f"dicom-node job {job_id}"


def end_sessions(catalog: Catalog, job_id: int | None) -> None:
    """Frees the locks of a job that froze in a transaction, which is rolled back."""
    query = text(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
        "WHERE application_name = :name AND datname = current_database() AND usename = current_user"
    )
    with catalog.read() as connection:
        connection.execute(query, {"name": holder_name(job_id)})

"""Who is serving a PostgreSQL catalogue. Each holds a lock of its session, so no entry outlives its node."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, text

from node.catalog.database import Catalog, CatalogError, Lock

_NAMES = text(
    "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid) "
    "WHERE locktype = 'advisory' AND classid = 0 AND objid = :lock "
    "AND datname = current_database() ORDER BY 1"
)
_ON_OTHER_STORES = text(
    "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid) "
    "WHERE locktype = 'advisory' AND classid = :lock AND objid <> :store AND datname = current_database()"
)
_CHANNEL = "dicom_node"


def names(connection: Connection) -> list[str]:
    if connection.dialect.name == "sqlite":
        return []
    return list(connection.scalars(_NAMES, {"lock": Lock.SERVING.value}))


class Line:
    """A connection of its own, on which the nodes and the commands hear one another."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        connection.exec_driver_sql(f"LISTEN {_CHANNEL}")

    def join(self, name: str, *, alone: bool) -> bool:
        """False if a node serves alone, or if this one would and others serve."""
        lock = "pg_try_advisory_lock" if alone else "pg_try_advisory_lock_shared"
        query = text(f"SELECT {lock}(:lock), set_config('application_name', :name, false)")
        return bool(self.connection.scalar(query, {"lock": Lock.SERVING.value, "name": name}))

    def name_store(self, identity: str) -> list[str]:
        """Returns the nodes that have named another."""
        keys = {"lock": Lock.STORE.value, "store": zlib.crc32(identity.encode())}
        self.connection.execute(
            text("SELECT pg_advisory_lock_shared((CAST(:lock AS bigint) << 32) + :store)"), keys
        )
        return list(self.connection.scalars(_ON_OTHER_STORES, keys))

    def say(self, **message: object) -> None:
        query = text("SELECT pg_notify(:channel, :message)")
        self.connection.execute(query, {"channel": _CHANNEL, "message": json.dumps(message)})

    def hear(self, timeout: float) -> list[dict[str, Any]]:
        driver: Any = self.connection.connection.driver_connection
        try:
            return [json.loads(one.payload) for one in driver.notifies(timeout=timeout, stop_after=1)]
        except driver.Error as error:
            raise CatalogError("the connection to the database is lost") from error


@contextmanager
def line(catalog: Catalog) -> Iterator[Line]:
    with catalog.read() as connection:
        try:
            yield Line(connection.execution_options(isolation_level="AUTOCOMMIT"))
        finally:
            connection.invalidate()  # or its lock would go back to the pool with it

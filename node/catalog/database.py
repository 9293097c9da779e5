"""Connections and transactions, alike on SQLite and PostgreSQL."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url

from node.catalog import migrations
from node.settings import Settings

_WRITERS_LOCK = 0x4449434D  # any number that no other program on the database uses
_PATIENCE = 15  # seconds


class CatalogError(Exception):
    """The database cannot be used just now. Work that meets this is tried again."""


class Catalog:
    def __init__(self, url: str | URL) -> None:
        self.engine = _engine(url)

    @classmethod
    def of(cls, settings: Settings) -> "Catalog":
        if settings.database.url:
            return cls(settings.database.url.get_secret_value())
        return cls(URL.create("sqlite", database=str(settings.node.data_dir / "catalog.sqlite")))

    def __str__(self) -> str:
        url = self.engine.url
        return str(url.database) if self.is_sqlite else url.set(query={}).render_as_string(hide_password=True)

    @property
    def is_sqlite(self) -> bool:
        return self.engine.dialect.name == "sqlite"

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self._explained(), self.engine.connect() as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction. Writers take turns, so what one has read holds until it commits."""
        with self._explained(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_WRITERS_LOCK})")
            yield connection

    def upgrade(self) -> None:
        """Creates the schema, or brings it up to this release."""
        if self.is_sqlite:
            # SQLite would let everyone read it, and gives its journal the same mode.
            path = Path(str(self))
            if not path.exists():
                path.touch(mode=0o600)
        with self.read() as connection:
            revision = migrations.revision_of(connection)
        if revision == migrations.revisions()[-1]:
            return
        if revision is not None and revision not in migrations.revisions():
            raise CatalogError(f"the database {self} was written by a later release (schema {revision})")
        with self.write() as connection:
            migrations.upgrade(connection)

    def close(self) -> None:
        """Drops the open connections, which must not cross a fork. Later use opens new ones."""
        self.engine.dispose()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (exc.IntegrityError, exc.ProgrammingError, exc.DataError):
            raise
        except exc.DBAPIError as error:
            cause = str(error.orig).partition("\n")[0]
            raise CatalogError(f"the database {self} cannot be used: {cause}") from error


def _engine(text: str | URL) -> Engine:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        raise CatalogError("database.url is not a URL like postgresql://USER:PASSWORD@HOST/NAME") from None
    # Parameters stay out of error messages, since those go to the log and these hold patient data.
    if url.get_backend_name() == "sqlite":
        engine = create_engine(
            url, hide_parameters=True, max_overflow=-1, connect_args={"timeout": _PATIENCE}
        )
        event.listen(engine, "connect", _set_up_sqlite)
        return engine
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise CatalogError(f"database.url names {url.get_backend_name()}; use postgresql or sqlite")
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            hide_parameters=True,
            max_overflow=-1,
            pool_pre_ping=True,
            connect_args={"connect_timeout": _PATIENCE},
        )
    except ImportError:
        raise CatalogError("PostgreSQL needs psycopg: install dicom-node with its postgresql extra") from None


def _set_up_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # Catalog.write begins transactions itself
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")

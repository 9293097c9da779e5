"""Copying a SQLite catalogue into PostgreSQL, and checking the result."""

import xxhash
from sqlalchemy import Connection, Table, func, insert, inspect, literal, select, text

from node.catalog.database import Catalog, CatalogError
from node.catalog.tables import Base

_BATCH = 2000


def copy_catalog(source: Catalog, target: Catalog) -> dict[str, int]:
    """Returns each table's number of rows. It is one transaction, so a failure leaves the target empty."""
    tables = Base.metadata.sorted_tables
    # Writing, so that no command can change the source in between.
    with source.write() as old, target.write() as new:
        if used := [
            table.name for table in tables if new.scalar(select(literal(1)).select_from(table).limit(1))
        ]:
            raise CatalogError(f"the database {target} is not empty: it has rows in {', '.join(used)}")
        counts = {}
        for table in tables:
            for rows in old.execute(select(table)).mappings().partitions(_BATCH):
                new.execute(insert(table), [dict(row) for row in rows])
            _continue_numbering(old, new, table)
            counts[table.name], _ = expected = _summary(old, table)
            if _summary(new, table) != expected:
                raise CatalogError(f"the copy of {table.name} differs from the original, so nothing is kept")
        new.exec_driver_sql("ANALYZE")
    return counts


def _summary(connection: Connection, table: Table) -> tuple[int, int]:
    """The rows' number, and a checksum of all their values that does not depend on their order."""
    count = checksum = 0
    for row in connection.execute(select(table), execution_options={"yield_per": _BATCH}):
        count += 1
        checksum += xxhash.xxh3_128_intdigest(ascii(tuple(row)).encode())
    return count, checksum


def _continue_numbering(old: Connection, new: Connection, table: Table) -> None:
    """The next id follows the highest that was ever given, even if that row has been deleted."""
    if (column := table.autoincrement_column) is None:
        return
    last = old.scalar(select(func.max(column))) or 0
    if inspect(old).has_table("sqlite_sequence"):
        given = old.scalar(text("SELECT seq FROM sqlite_sequence WHERE name = :name"), {"name": table.name})
        last = max(last, given or 0)
    sequence = func.pg_get_serial_sequence(table.name, column.name)
    if new.scalar(select(func.setval(sequence, last + 1, False))) != last + 1:
        raise CatalogError(f"the ids of {table.name} cannot be continued, so nothing is kept")

"""Exact totals of the large tables, at a cost that does not grow with them.

The rows up to some id are counted once, and a reader counts only those that came since. Recording and
delivering keep no counter, because a row's kind says nothing of its progress. Only what deletes rows, or
adds one below the newest, has to be `adjusting`.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import (
    ColumnElement,
    Connection,
    SQLColumnExpression,
    case,
    func,
    insert,
    literal,
    select,
    update,
)

from node.catalog.tables import Delivery, Instance, Preview, Tally

EVERY = 5000  # instances
_HIGHEST_ID = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Tallied:
    name: str
    id: SQLColumnExpression[int]  # never reused, and rising in the order of commits
    instance_id: SQLColumnExpression[int]
    kind: SQLColumnExpression[str]

    @property
    def last_id(self) -> ColumnElement[int]:
        return func.coalesce(
            select(func.max(Tally.last_id)).where(Tally.of == self.name).scalar_subquery(), 0
        )

    @property
    def is_new(self) -> ColumnElement[bool]:
        # With only one end, PostgreSQL would expect a third of the table, and read all of it.
        return self.id.between(self.last_id + 1, _HIGHEST_ID)

    def total(self, kind: str) -> ColumnElement[int]:
        """An expression, so that one statement can set it against other counts of the same moment."""
        old = select(Tally.rows).where(Tally.of == self.name, Tally.kind == kind)
        new = select(func.count(self.id).filter(self.kind == kind)).where(self.is_new)
        return func.coalesce(old.scalar_subquery(), 0) + new.scalar_subquery()


INSTANCES = Tallied(
    "instances", Instance.id, Instance.id, case((Instance.deleted_at.is_(None), "here"), else_="deleted")
)
PREVIEWS = Tallied("previews", Preview.instance_id, Preview.instance_id, literal("any"))
DELIVERIES = Tallied("deliveries", Delivery.id, Delivery.instance_id, Delivery.destination)
_ALL = (INSTANCES, PREVIEWS, DELIVERIES)


def catch_up(connection: Connection) -> None:
    for table in _ALL:
        if new := _count(connection, table, table.is_new):
            _add(connection, table, new)
            last_id = select(func.max(table.id)).scalar_subquery()
            connection.execute(update(Tally).where(Tally.of == table.name).values(last_id=last_id))


@contextmanager
def adjusting(connection: Connection, instance_ids: Collection[int]) -> Iterator[None]:
    """Keeps the tallies right through any change to these instances, their previews and their deliveries."""

    def tallied(table: Tallied) -> Counter[str]:
        return _count(
            connection, table, table.instance_id.in_(instance_ids) & (table.id + 0 <= table.last_id)
        )

    before = [tallied(table) for table in _ALL]
    yield
    for table, old in zip(_ALL, before, strict=True):
        change = tallied(table)
        change.subtract(old)
        _add(connection, table, change)


def _count(connection: Connection, table: Tallied, which: ColumnElement[bool]) -> Counter[str]:
    rows = select(table.id, table.kind.label("kind")).where(which).subquery()
    return Counter(dict(connection.execute(select(rows.c.kind, func.count()).group_by(rows.c.kind)).all()))


def _add(connection: Connection, table: Tallied, change: Counter[str]) -> None:
    for kind, rows in change.items():
        known = update(Tally).where(Tally.of == table.name, Tally.kind == kind)
        if rows and not connection.execute(known.values(rows=Tally.rows + rows)).rowcount:
            connection.execute(
                insert(Tally).values(of=table.name, kind=kind, last_id=table.last_id, rows=rows)
            )

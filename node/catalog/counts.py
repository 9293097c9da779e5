"""Totals. Each is answered from an index alone."""

from collections import Counter
from collections.abc import Collection
from datetime import datetime
from enum import StrEnum
from typing import TypeVar

from sqlalchemy import ColumnElement, Connection, func, select
from sqlalchemy.orm import InstrumentedAttribute

from node.catalog.tables import Delivery, DeliveryState, Instance, Preview, PreviewState, Routing

_State = TypeVar("_State", bound=StrEnum)


def _by_state(
    connection: Connection,
    column: InstrumentedAttribute[_State],
    without: Collection[StrEnum],
    *conditions: ColumnElement[bool],
) -> Counter[_State]:
    """One range of an index for each state, which is quicker than grouping and can skip the large ones."""
    states = [state for state in column.type.python_type if state not in without]
    counted = (select(func.count()).where(column == state, *conditions).scalar_subquery() for state in states)
    return +Counter(dict(zip(states, connection.execute(select(*counted)).one(), strict=True)))


def instances(connection: Connection, without: Collection[StrEnum] = ()) -> Counter[Routing]:
    """Those whose files are here; the versions of one instance count once."""
    return _by_state(
        connection, Instance.routing, without, ~Instance.superseded, Instance.deleted_at.is_(None)
    )


def flagged(connection: Connection) -> int:
    query = select(func.count()).where(Instance.flagged, Instance.deleted_at.is_(None))
    return connection.execute(query).scalar_one()


def previews(connection: Connection, without: Collection[StrEnum] = ()) -> Counter[PreviewState]:
    return _by_state(connection, Preview.state, without)


def destinations(connection: Connection) -> list[str]:
    """Those that have deliveries, by one step in the index for each."""
    names, following = [""], select(func.min(Delivery.destination))
    while name := connection.scalar(following.where(Delivery.destination > names[-1])):
        names.append(name)
    return names[1:]


def deliveries(
    connection: Connection, without: Collection[StrEnum] = ()
) -> Counter[tuple[str, DeliveryState]]:
    return Counter(
        {
            (name, state): count
            for name in destinations(connection)
            for state, count in _by_state(
                connection, Delivery.state, without, Delivery.destination == name
            ).items()
        }
    )


def oldest_pending(connection: Connection, destination: str) -> datetime | None:
    first = select(func.min(Delivery.id)).where(
        Delivery.destination == destination, Delivery.state == DeliveryState.PENDING
    )
    return connection.scalar(select(Delivery.queued_at).where(Delivery.id == first.scalar_subquery()))


def last_failure(connection: Connection, destination: str) -> str | None:
    failed = (Delivery.destination == destination, Delivery.state == DeliveryState.FAILED)
    newest = select(Delivery.last_error).where(*failed).order_by(Delivery.due_at.desc())
    return connection.scalar(newest.limit(1))

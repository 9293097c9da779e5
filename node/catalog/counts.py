"""Totals. Each is answered from an index alone."""

from collections import Counter
from datetime import datetime

from sqlalchemy import Connection, func, select

from node.catalog.tables import Delivery, DeliveryState, Instance, Preview, PreviewState, Routing


def instances(connection: Connection) -> Counter[Routing]:
    """Those whose files are here; the versions of one instance count once."""
    query = select(Instance.routing, func.count()).where(~Instance.superseded, Instance.deleted_at.is_(None))
    return Counter(dict(connection.execute(query.group_by(Instance.routing)).all()))


def flagged(connection: Connection) -> int:
    query = select(func.count()).where(Instance.flagged, Instance.deleted_at.is_(None))
    return connection.execute(query).scalar_one()


def previews(connection: Connection) -> Counter[PreviewState]:
    query = select(Preview.state, func.count()).group_by(Preview.state)
    return Counter(dict(connection.execute(query).all()))


def deliveries(connection: Connection) -> Counter[tuple[str, DeliveryState]]:
    query = select(Delivery.destination, Delivery.state, func.count())
    rows = connection.execute(query.group_by(Delivery.destination, Delivery.state))
    return Counter({(destination, state): count for destination, state, count in rows})


def oldest_pending(connection: Connection, destination: str) -> datetime | None:
    first = select(func.min(Delivery.id)).where(
        Delivery.destination == destination, Delivery.state == DeliveryState.PENDING
    )
    return connection.scalar(select(Delivery.queued_at).where(Delivery.id == first.scalar_subquery()))

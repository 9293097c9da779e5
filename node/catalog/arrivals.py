"""How much has come in. An arrival's key begins with its time, so the primary key answers."""

from datetime import UTC, datetime

from sqlalchemy import Connection, func, select

from node.catalog.tables import Arrival


def count(connection: Connection, since: datetime | None = None) -> int:
    query = select(func.count()).select_from(Arrival)
    if since:
        query = query.where(Arrival.key >= f"{since.astimezone(UTC):%Y%m%dT%H%M%S}")
    return connection.execute(query).scalar_one()


def last(connection: Connection) -> datetime | None:
    return connection.scalar(select(Arrival.received_at).order_by(Arrival.key.desc()).limit(1))

"""How much has come in. An arrival's key begins with its time, so the primary key answers."""

from datetime import UTC, datetime

from sqlalchemy import Connection, func, select

from node.catalog.tables import Arrival


def count(connection: Connection, since: datetime | None = None, until: datetime | None = None) -> int:
    query = select(func.count()).select_from(Arrival)
    if since:
        query = query.where(Arrival.key >= _first_key(since))
    if until:
        query = query.where(Arrival.key < _first_key(until))
    return connection.execute(query).scalar_one()


def _first_key(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y%m%dT%H%M%S}"


def last(connection: Connection) -> datetime | None:
    return connection.scalar(select(Arrival.received_at).order_by(Arrival.key.desc()).limit(1))

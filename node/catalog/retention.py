"""Which files may go, marking them as deleted, and purging their records later."""

from collections.abc import Collection, Sequence
from datetime import datetime
from enum import StrEnum

from sqlalchemy import ColumnElement, Connection, case, delete, exists, func, insert, or_, select, update
from sqlalchemy.orm import aliased

from node.catalog import commitments, deliveries, previews, tallies
from node.catalog.instances import AnyRow
from node.catalog.tables import (
    Arrival,
    Instance,
    Preview,
    PreviewNeed,
    PreviewState,
    Removal,
    Routing,
    Series,
    SeriesPreview,
    Study,
)
from node.catalog.tables.protocols import Origin, Protocol
from node.protocols import STANDING_CLASSES
from node.settings import Settings


class Hold(StrEnum):
    """Why a file stays, however old it is and however full the disk."""

    PROTOCOL = "it is a Defined protocol or an approval"
    WAITING = "it waits for a protocol"
    UNROUTED = "it is unrouted"
    QUEUED = "a delivery is pending or has failed"
    UNCOMMITTED = "a destination has yet to commit to it"
    NO_ARCHIVE = "no destination is marked `archive: true`, so the node's copy is the one that counts"
    RECOVERED = "it was recovered from its file, with no record of where it went"
    NOT_ARCHIVED = "no archive has it"
    DRAWING = "its preview is yet to be drawn"


def _hold(settings: Settings) -> ColumnElement[str]:
    """Of an Instance: the first Hold that applies, or NULL."""
    not_handed_on = Hold.NOT_ARCHIVED if commitments.archives(settings) else Hold.NO_ARCHIVE
    holds = {
        Hold.PROTOCOL: Instance.sop_class_uid.in_(STANDING_CLASSES),
        Hold.WAITING: (Instance.routing == Routing.WAITING) | Instance.review_at.is_not(None),
        Hold.UNROUTED: Instance.routing == Routing.UNROUTED,
        Hold.QUEUED: ~deliveries.is_settled(),
        Hold.UNCOMMITTED: commitments.awaits_report_from(commitments.asked_destinations(settings)),
        Hold.RECOVERED: Instance.routing == Routing.HISTORY,
        not_handed_on: ~commitments.is_handed_on(settings),
    }
    if settings.previews.enabled:
        own = select(Preview.state).where(Preview.instance_id == Instance.id)
        planes = select(SeriesPreview.state).where(SeriesPreview.series_id == Instance.series_id)
        holds[Hold.DRAWING] = or_(*(one.scalar_subquery() == PreviewState.PENDING for one in (own, planes)))
    return case(*((condition, hold.value) for hold, condition in holds.items()))


def oldest(
    connection: Connection, settings: Settings, after: AnyRow | None, until: datetime, limit: int
) -> Sequence[AnyRow]:
    """The next files that were received by then, each with its `hold` and the time it `last_arrived_at`."""
    last_arrival = select(func.max(Arrival.received_at)).where(Arrival.instance_id == Instance.id)
    query = select(
        Instance.id,
        Instance.size,
        Instance.received_at,
        Instance.sop_instance_uid,
        last_arrival.scalar_subquery().label("last_arrived_at"),
        _hold(settings).label("hold"),
    ).where(Instance.deleted_at.is_(None), Instance.received_at <= until)
    if after:
        later = (Instance.received_at > after.received_at) | (Instance.id > after.id)
        query = query.where(Instance.received_at >= after.received_at, later)
    return connection.execute(query.order_by(Instance.received_at, Instance.id).limit(limit)).all()


def mark_deleted(
    connection: Connection, settings: Settings, causes: dict[int, str], now: datetime
) -> Collection[int]:
    """Takes instances' ids, and returns those that nothing has come to hold since they were chosen."""
    query = select(Instance.id, Instance.series_id, Instance.deleted_at, _hold(settings).label("hold"))
    rows = connection.execute(query.where(Instance.id.in_(causes)))
    series_of = {row.id: row.series_id for row in rows if not (row.hold or row.deleted_at)}
    if not (ids := list(series_of)):
        return ()
    drawn = previews.of(connection, ids)
    with tallies.adjusting(connection, ids):
        connection.execute(update(Instance).where(Instance.id.in_(ids)).values(deleted_at=now))
        connection.execute(delete(Preview).where(Preview.instance_id.in_(ids)))
    pictures = {one: [*drawn[one].pictures] if one in drawn else [] for one in ids}
    last_of = {series_id: one for one, series_id in series_of.items() if series_id}
    for series_id, planes in previews.of_series(connection, last_of).items():
        if not previews.series_keys(connection, series_id):
            pictures[last_of[series_id]] += planes.pictures
            connection.execute(delete(SeriesPreview).where(SeriesPreview.series_id == series_id))
    connection.execute(delete(PreviewNeed).where(PreviewNeed.instance_id.in_(ids)))
    removals = [{"instance_id": one, "cause": causes[one], "pictures": pictures[one]} for one in ids]
    connection.execute(insert(Removal), removals)
    return ids


def removals(connection: Connection, after: int, limit: int) -> Sequence[AnyRow]:
    query = select(Removal, Instance.key, Instance.sop_instance_uid).join(Instance)
    query = query.where(Removal.instance_id > after).order_by(Removal.instance_id)
    return connection.execute(query.limit(limit)).all()


def note_removed(connection: Connection, instance_ids: Collection[int]) -> None:
    connection.execute(delete(Removal).where(Removal.instance_id.in_(instance_ids)))


def _is_expired(before: datetime) -> ColumnElement[bool]:
    # A newer version's record is what keeps an older one from being sent or committed in its place.
    older = aliased(Instance)
    has_older = exists().where(
        older.sop_instance_uid == Instance.sop_instance_uid,
        older.id != Instance.id,
        older.superseded,
        ~Instance.superseded | (older.id < Instance.id),
    )
    return (Instance.deleted_at < before) & ~exists().where(Removal.instance_id == Instance.id) & ~has_older


def count_expired(connection: Connection, before: datetime) -> int:
    return connection.execute(select(func.count(Instance.id)).where(_is_expired(before))).scalar_one()


def expired(connection: Connection, before: datetime, limit: int) -> Sequence[AnyRow]:
    query = select(Instance.id, Instance.series_id).where(_is_expired(before))
    return connection.execute(query.order_by(Instance.deleted_at).limit(limit)).all()


def purge(connection: Connection, before: datetime, limit: int) -> int:
    """Forgets instances that were deleted by then, and the series and studies that they leave empty."""
    rows = expired(connection, before, limit)
    ids, series_ids = [row.id for row in rows], {row.series_id for row in rows if row.series_id}
    # A Performed protocol is about its patient, whereas a Defined one stays in force.
    performed = (Protocol.instance_id.in_(ids), Protocol.origin == Origin.PERFORMED)
    connection.execute(delete(Protocol).where(*performed))
    with tallies.adjusting(connection, ids):
        connection.execute(delete(Instance).where(Instance.id.in_(ids)))
    emptied = delete(Series).where(
        Series.id.in_(series_ids), ~exists().where(Instance.series_id == Series.id)
    )
    study_ids = set(connection.scalars(emptied.returning(Series.study_id)))
    connection.execute(
        delete(Study).where(Study.id.in_(study_ids), ~exists().where(Series.study_id == Study.id))
    )
    return len(ids)

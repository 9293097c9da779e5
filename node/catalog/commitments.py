"""Storage Commitment as user: inquiries about deliveries, and what it means to be safely handed on."""

from collections.abc import Collection, Sequence
from datetime import datetime

from sqlalchemy import ColumnElement, Connection, and_, case, delete, exists, func, insert, select, update

from node.catalog.instances import AnyRow, chunks
from node.catalog.tables import Commitment, Delivery, DeliveryState, Instance
from node.catalog.tables.commitments import Inquiry, InquiryTransaction
from node.settings import Settings


def archives(settings: Settings) -> list[str]:
    return [name for name, to in settings.destinations.items() if to.archive]


def asked_destinations(settings: Settings) -> list[str]:
    return [name for name, to in settings.destinations.items() if to.commitment]


def is_handed_on(settings: Settings) -> ColumnElement[bool]:
    """Of an Instance: an archive has it, and has committed to it if that archive is asked to."""
    is_asked = Delivery.destination.in_(asked_destinations(settings))
    return _has_delivery(
        Delivery.destination.in_(archives(settings)),
        Delivery.state == DeliveryState.DELIVERED,
        Delivery.commitment != Commitment.REVOKED,
        ~is_asked | (Delivery.commitment == Commitment.COMMITTED),
    )


def is_queued_for(destinations: Collection[str]) -> ColumnElement[bool]:
    """Of an Instance."""
    return _has_delivery(Delivery.destination.in_(destinations), Delivery.state == DeliveryState.PENDING)


def awaits_report_from(destinations: Collection[str]) -> ColumnElement[bool]:
    """Of an Instance."""
    return _has_delivery(
        Delivery.destination.in_(destinations),
        Delivery.state == DeliveryState.DELIVERED,
        Delivery.commitment.in_([Commitment.UNASKED, Commitment.ASKED]),
    )


def _has_delivery(*conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    # CASE hides the conditions from the planner, which would walk a whole queue for each instance.
    hidden = case((and_(*conditions), 1), else_=0) == 1
    return exists().where(Delivery.instance_id == Instance.id, hidden).correlate(Instance)


def unasked(connection: Connection, destination: str, limit: int) -> Sequence[AnyRow]:
    query = (
        select(Delivery.id, Delivery.finished_at, Instance.deleted_at)
        .join(Instance)
        .where(
            Delivery.commitment == Commitment.UNASKED,
            Delivery.destination == destination,
            Delivery.state == DeliveryState.DELIVERED,
        )
    )
    return connection.execute(query.order_by(Delivery.id).limit(limit)).all()


def open_inquiry(
    connection: Connection, destination: str, delivered: Sequence[AnyRow], now: datetime
) -> None:
    """Takes rows of `unasked`. What has been deleted here could not be sent again, so it is left out."""
    change_deliveries(
        connection, [one.id for one in delivered if one.deleted_at], commitment=Commitment.WAIVED
    )
    if ids := [one.id for one in delivered if not one.deleted_at]:
        added = insert(Inquiry).values(destination=destination, opened_at=now, due_at=now)
        inquiry_id = connection.scalar(added.returning(Inquiry.id))
        change_deliveries(connection, ids, commitment=Commitment.ASKED, inquiry_id=inquiry_id)


def halve_inquiry(connection: Connection, inquiry: AnyRow, due_at: datetime) -> None:
    if half := [one.id for one in unanswered(connection, inquiry.id)][1::2]:
        same = {
            name: getattr(inquiry, name) for name in ("destination", "opened_at", "attempts", "last_error")
        }
        new_id = connection.scalar(insert(Inquiry).values(due_at=due_at, **same).returning(Inquiry.id))
        change_deliveries(connection, half, inquiry_id=new_id)


def open_inquiries(connection: Connection, destination: str) -> Sequence[AnyRow]:
    """The one that is due first comes first."""
    query = select(Inquiry).where(Inquiry.due_at.is_not(None), Inquiry.destination == destination)
    return connection.execute(query.order_by(Inquiry.due_at)).all()


def unanswered(connection: Connection, inquiry_id: int) -> Sequence[AnyRow]:
    """Its deliveries, with the UIDs under which they were sent."""
    query = select(
        Delivery.id,
        Delivery.instance_id,
        Delivery.misses,
        Instance.deleted_at,
        func.coalesce(Delivery.edited_class_uid, Instance.sop_class_uid).label("sop_class_uid"),
        func.coalesce(Delivery.edited_instance_uid, Instance.sop_instance_uid).label("sop_instance_uid"),
    )
    return connection.execute(query.join(Instance).where(Delivery.inquiry_id == inquiry_id)).all()


def count_unanswered(connection: Connection, inquiry_id: int) -> int:
    return connection.execute(select(func.count()).where(Delivery.inquiry_id == inquiry_id)).scalar_one()


def add_transaction(connection: Connection, inquiry_id: int, uid: str) -> None:
    connection.execute(insert(InquiryTransaction), {"uid": uid, "inquiry_id": inquiry_id})
    change_inquiries(connection, [inquiry_id], transaction_uid=uid, attempts=Inquiry.attempts + 1)


def inquiry_of(connection: Connection, transaction_uid: str) -> AnyRow | None:
    query = select(Inquiry).join(InquiryTransaction).where(InquiryTransaction.uid == transaction_uid)
    return connection.execute(query).first()


def change_inquiries(connection: Connection, ids: Collection[int], **values: object) -> None:
    """One that has been answered in the meantime stays so."""
    connection.execute(update(Inquiry).where(Inquiry.id.in_(ids), Inquiry.due_at.is_not(None)).values(values))


def change_deliveries(connection: Connection, ids: Collection[int], **values: object) -> None:
    for chunk in chunks(ids):
        connection.execute(update(Delivery).where(Delivery.id.in_(chunk)).values(values))


def revoke(connection: Connection, destination: str, instance_ids: Collection[int]) -> None:
    """The destination lacks these, whatever it said after an earlier delivery."""
    for chunk in chunks(instance_ids):
        of_these = select(Delivery.id, Delivery.destination, Delivery.commitment)
        rows = connection.execute(of_these.where(Delivery.instance_id.in_(chunk)))
        ids = [
            one.id for one in rows if (one.destination, one.commitment) == (destination, Commitment.COMMITTED)
        ]
        change_deliveries(connection, ids, commitment=Commitment.REVOKED)


def forget_answered(connection: Connection, destination: str, before: datetime) -> None:
    old = (Inquiry.opened_at < before, Inquiry.destination == destination)
    connection.execute(delete(Inquiry).where(*old, Inquiry.due_at.is_(None)))

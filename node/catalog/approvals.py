"""Recording Protocol Approvals, and finding what they say of a protocol."""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import asdict

from pydantic import TypeAdapter
from sqlalchemy import Connection, delete, insert, select

from node.catalog.instances import chunks
from node.catalog.protocol_rows import add_rows
from node.catalog.tables.protocols import ApprovalAssertion, ApprovalSubject, ProtocolApproval
from node.protocols import Approval, Assertion, Fault

_ASSERTION = TypeAdapter(Assertion)


def record(connection: Connection, approval: Approval, instance_id: int | None) -> None:
    connection.execute(delete(ProtocolApproval).where(ProtocolApproval.uid == approval.uid))
    row = {"uid": approval.uid, "instance_id": instance_id, "faults": [asdict(f) for f in approval.faults]}
    own = {"approval_id": connection.scalar(insert(ProtocolApproval).returning(ProtocolApproval.id), row)}
    add_rows(connection, ApprovalSubject, ({**own, "protocol_uid": uid} for uid in approval.subjects))
    add_rows(connection, ApprovalAssertion, ({**own, **asdict(each)} for each in approval.assertions))


def faults_about(connection: Connection, protocol_uid: str) -> list[Fault]:
    """What is wrong with the approvals of a protocol."""
    query = select(ProtocolApproval).join(ApprovalSubject).where(ApprovalSubject.protocol_uid == protocol_uid)
    return [
        Fault(f"{fault['attribute']} of the approval {row.uid}", fault["problem"])
        for row in connection.execute(query)
        for fault in row.faults
    ]


def about(connection: Connection, protocol_uids: Collection[str]) -> defaultdict[str, list[Assertion]]:
    """The assertions about each protocol, in order of arrival."""
    query = (
        select(ApprovalSubject.protocol_uid, ApprovalAssertion)
        .join(ApprovalAssertion, ApprovalAssertion.approval_id == ApprovalSubject.approval_id)
        .order_by(ApprovalAssertion.id)
    )
    found = defaultdict(list)
    for chunk in chunks(protocol_uids):
        for row in connection.execute(query.where(ApprovalSubject.protocol_uid.in_(chunk))):
            found[row.protocol_uid].append(_ASSERTION.validate_python(row._asdict()))
    return found

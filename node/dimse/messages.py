"""The requests other than C-STORE, built by pynetdicom, and the values that Storage Commitment carries."""

from collections.abc import Callable
from dataclasses import dataclass
from io import BytesIO
from typing import Protocol, TypeVar

from pydicom import Dataset, config
from pydicom.dataelem import DataElement
from pydicom.uid import UID
from pynetdicom import dimse_messages, dimse_primitives, dsutils

from node.dimse.command import Command, Element
from node.dimse.negotiation import BIG_ENDIAN, IMPLICIT, STORAGE_COMMITMENT, VERIFICATION
from node.dimse.values import Answer, Sender, Status

COMMITMENT_INSTANCE = UID("1.2.840.10008.1.20.1.1")
MAX_REFERENCES = 100_000
_REQUEST_COMMITMENT = 1
_ALL_COMMITTED, _FAILURES_EXIST = 1, 2
_T = TypeVar("_T")


@dataclass(frozen=True, slots=True)
class Reference:
    sop_class_uid: str
    sop_instance_uid: str


@dataclass(frozen=True, slots=True)
class FailedReference:
    sop_class_uid: str
    sop_instance_uid: str
    reason: int = Status.PROCESSING_FAILURE
    """A Failure Reason (PS3.3 C.14.1.1). `Status` names them all."""


@dataclass(frozen=True, slots=True)
class CommitmentRequest:
    transaction_uid: str
    references: tuple[Reference, ...]


@dataclass(frozen=True, slots=True)
class CommitmentReport:
    transaction_uid: str
    committed: tuple[Reference, ...] = ()
    failed: tuple[FailedReference, ...] = ()


class CommitmentHandler(Protocol):
    """The server calls these from the thread of each association."""

    def requested(self, sender: Sender, request: CommitmentRequest) -> Answer:
        """Success promises a report."""

    def ready_report(self, sender: Sender, transaction_uid: str) -> CommitmentReport | None:
        """Asked now and then while the association that carried the request stays open and quiet."""

    def report_taken(self, sender: Sender, transaction_uid: str) -> None:
        """The requester confirmed a report from `ready_report`. Until then it is still owed one."""

    def reported(self, sender: Sender, report: CommitmentReport) -> Answer:
        """A destination reports on an association of its own."""


class Faulty(Exception):
    """A message that gets a failure status, on an association that goes on."""

    def __init__(self, status: Status, comment: str) -> None:
        super().__init__(comment)
        self.answer = Answer(status, comment)


def echo_request(message_id: int) -> bytes:
    primitive = dimse_primitives.C_ECHO()
    primitive.MessageID, primitive.AffectedSOPClassUID = message_id, UID(VERIFICATION)
    return _command_set(dimse_messages.C_ECHO_RQ(), primitive)


def action_request(message_id: int, request: CommitmentRequest, syntax: str) -> tuple[bytes, bytes]:
    dataset = _uids(TransactionUID=request.transaction_uid)
    dataset.ReferencedSOPSequence = [_item(each) for each in request.references]
    primitive = dimse_primitives.N_ACTION()
    primitive.MessageID, primitive.ActionTypeID = message_id, _REQUEST_COMMITMENT
    primitive.RequestedSOPClassUID = UID(STORAGE_COMMITMENT)
    primitive.RequestedSOPInstanceUID = COMMITMENT_INSTANCE
    primitive.ActionInformation = BytesIO(encoded := _encode(dataset, syntax))
    return _command_set(dimse_messages.N_ACTION_RQ(), primitive), encoded


def event_report_request(message_id: int, report: CommitmentReport, syntax: str) -> tuple[bytes, bytes]:
    dataset = _uids(TransactionUID=report.transaction_uid)
    if report.committed:
        dataset.ReferencedSOPSequence = [_item(each) for each in report.committed]
    if report.failed:
        dataset.FailedSOPSequence = [_item(each) for each in report.failed]
    primitive = dimse_primitives.N_EVENT_REPORT()
    primitive.MessageID = message_id
    primitive.EventTypeID = _FAILURES_EXIST if report.failed else _ALL_COMMITTED
    primitive.AffectedSOPClassUID = UID(STORAGE_COMMITMENT)
    primitive.AffectedSOPInstanceUID = COMMITMENT_INSTANCE
    primitive.EventInformation = BytesIO(encoded := _encode(dataset, syntax))
    return _command_set(dimse_messages.N_EVENT_REPORT_RQ(), primitive), encoded


def read_action(command: Command, data: bytes, syntax: str) -> CommitmentRequest:
    if (action := command.number(Element.ACTION_TYPE_ID)) != _REQUEST_COMMITMENT:
        raise Faulty(Status.NO_SUCH_ACTION, f"No action of type {action}")

    def read(dataset: Dataset) -> CommitmentRequest:
        if not (references := _references(dataset)):
            raise Faulty(Status.INVALID_ARGUMENT_VALUE, "ReferencedSOPSequence is missing or empty")
        return CommitmentRequest(_uid(dataset, "TransactionUID"), references)

    return _decode(data, syntax, read)


def read_event_report(command: Command, data: bytes, syntax: str) -> CommitmentReport:
    if (event := command.number(Element.EVENT_TYPE_ID)) not in (_ALL_COMMITTED, _FAILURES_EXIST):
        raise Faulty(Status.NO_SUCH_EVENT_TYPE, f"No event of type {event}")

    def read(dataset: Dataset) -> CommitmentReport:
        failed = tuple(
            FailedReference(*_referenced(item), int(item.get("FailureReason") or Status.PROCESSING_FAILURE))
            for item in dataset.get("FailedSOPSequence") or ()
        )
        return CommitmentReport(_uid(dataset, "TransactionUID"), _references(dataset), failed)

    return _decode(data, syntax, read)


def _command_set(
    message: dimse_messages.DIMSEMessage, primitive: dimse_primitives.DimsePrimitiveType
) -> bytes:
    message.primitive_to_message(primitive)
    return _encode(message.command_set, IMPLICIT)


def _encode(dataset: Dataset, syntax: str) -> bytes:
    encoded = dsutils.encode(dataset, syntax == IMPLICIT, syntax != BIG_ENDIAN)
    if encoded is None:
        raise ValueError("the message holds a value that cannot be encoded")
    return encoded


def _decode(data: bytes, syntax: str, read: Callable[[Dataset], _T]) -> _T:
    # Counted before parsing, since an item of eight bytes takes a hundred times that in memory.
    if data.count(b"\xff\xfe\xe0\x00" if syntax == BIG_ENDIAN else b"\xfe\xff\x00\xe0") > MAX_REFERENCES:
        raise Faulty(Status.RESOURCE_LIMITATION, f"More than {MAX_REFERENCES} instances")
    try:
        return read(dsutils.decode(BytesIO(data), syntax == IMPLICIT, syntax != BIG_ENDIAN))
    except Faulty:
        raise
    except Exception as error:  # pydicom parses lazily, and has no one error for bad data
        raise Faulty(Status.PROCESSING_FAILURE, "The data set cannot be decoded") from error


def _uids(**values: str) -> Dataset:
    dataset = Dataset()
    for keyword, value in values.items():
        dataset.add(DataElement(keyword, "UI", value, validation_mode=config.IGNORE))
    return dataset


def _item(reference: Reference | FailedReference) -> Dataset:
    item = _uids(
        ReferencedSOPClassUID=reference.sop_class_uid, ReferencedSOPInstanceUID=reference.sop_instance_uid
    )
    if isinstance(reference, FailedReference):
        item.FailureReason = int(reference.reason)
    return item


def _uid(dataset: Dataset, keyword: str) -> str:
    value = dataset.get(keyword)
    if not value or not isinstance(value, str):
        raise Faulty(Status.INVALID_ARGUMENT_VALUE, f"{keyword} is missing, or is not one UID")
    return str(value)


def _referenced(item: Dataset) -> tuple[str, str]:
    return _uid(item, "ReferencedSOPClassUID"), _uid(item, "ReferencedSOPInstanceUID")


def _references(dataset: Dataset) -> tuple[Reference, ...]:
    return tuple(Reference(*_referenced(item)) for item in dataset.get("ReferencedSOPSequence") or ())

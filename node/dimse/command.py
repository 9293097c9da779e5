"""Command sets (PS3.7 6.3), read and written without pydicom: it is slow here, and strict about UIDs."""

import re
import struct
from dataclasses import dataclass
from enum import IntEnum

from node.dimse.errors import ProtocolViolation
from node.dimse.values import UID_LENGTH, Answer

COMMENT_LENGTH = 64

_ELEMENT = struct.Struct("<HHI")
_UNPRINTABLE = re.compile(r"[^ -~]|\\")
_NO_DATA_SET = 0x0101
_RESPONSE = 0x8000


class Operation(IntEnum):
    """The Command Field of a request. Its response has the top bit set."""

    C_STORE = 0x0001
    C_ECHO = 0x0030
    N_EVENT_REPORT = 0x0100
    N_ACTION = 0x0130
    C_CANCEL = 0x0FFF


class Element(IntEnum):
    """Element numbers in group 0000 (PS3.7 E.1)."""

    GROUP_LENGTH = 0x0000
    AFFECTED_SOP_CLASS_UID = 0x0002
    REQUESTED_SOP_CLASS_UID = 0x0003
    COMMAND_FIELD = 0x0100
    MESSAGE_ID = 0x0110
    MESSAGE_ID_BEING_RESPONDED_TO = 0x0120
    PRIORITY = 0x0700
    COMMAND_DATA_SET_TYPE = 0x0800
    STATUS = 0x0900
    ERROR_COMMENT = 0x0902
    AFFECTED_SOP_INSTANCE_UID = 0x1000
    REQUESTED_SOP_INSTANCE_UID = 0x1001
    EVENT_TYPE_ID = 0x1002
    ACTION_TYPE_ID = 0x1008


@dataclass(frozen=True, slots=True)
class Command:
    context_id: int
    elements: dict[int, bytes]

    @classmethod
    def decode(cls, context_id: int, encoded: bytes) -> "Command":
        elements, at = {}, 0
        while at + _ELEMENT.size <= len(encoded):
            group, element, length = _ELEMENT.unpack_from(encoded, at)
            at += _ELEMENT.size + length
            if group == 0:
                elements[element] = encoded[at - length : at]
        if at != len(encoded):
            raise ProtocolViolation("a command set ends in the middle of an element")
        return cls(context_id, elements)

    def number(self, element: Element) -> int:
        value = self.elements.get(element, b"")
        if len(value) != 2:
            raise ProtocolViolation(f"a command set has no valid (0000,{element:04X})")
        return int.from_bytes(value, "little")

    def text(self, element: Element) -> str:
        return self.elements.get(element, b"").decode("latin-1").strip("\0 ")

    @property
    def operation(self) -> int:
        return self.number(Element.COMMAND_FIELD) & ~_RESPONSE

    @property
    def is_response(self) -> bool:
        return bool(self.number(Element.COMMAND_FIELD) & _RESPONSE)

    @property
    def has_data_set(self) -> bool:
        return self.number(Element.COMMAND_DATA_SET_TYPE) != _NO_DATA_SET

    @property
    def sop_class_uid(self) -> str:
        return self.text(Element.AFFECTED_SOP_CLASS_UID) or self.text(Element.REQUESTED_SOP_CLASS_UID)

    @property
    def sop_instance_uid(self) -> str:
        return self.text(Element.AFFECTED_SOP_INSTANCE_UID) or self.text(Element.REQUESTED_SOP_INSTANCE_UID)

    @property
    def answer(self) -> Answer:
        return Answer(self.number(Element.STATUS), printable(self.text(Element.ERROR_COMMENT)))

    def answers(self, message_id: int) -> bool:
        return self.is_response and self.number(Element.MESSAGE_ID_BEING_RESPONDED_TO) == message_id


def printable(text: str) -> str:
    """The text in the default repertoire, so that it is safe in a log and valid as one LO value."""
    return _UNPRINTABLE.sub("?", text)


def fits(uid: str) -> bool:
    """Whether peers can carry the UID in a command set. Many abort at one that is too long."""
    return 0 < len(uid) <= UID_LENGTH and uid == printable(uid) and " " not in uid


def store_request(message_id: int, sop_class_uid: str, sop_instance_uid: str) -> bytes:
    return _encode(
        {
            Element.AFFECTED_SOP_CLASS_UID: sop_class_uid,
            Element.COMMAND_FIELD: Operation.C_STORE,
            Element.MESSAGE_ID: message_id,
            Element.PRIORITY: 0,
            Element.COMMAND_DATA_SET_TYPE: 1,
            Element.AFFECTED_SOP_INSTANCE_UID: sop_instance_uid,
        }
    )


def response(request: Command, answer: Answer) -> bytes:
    values: dict[Element, int | str] = {
        Element.COMMAND_FIELD: request.operation | _RESPONSE,
        Element.MESSAGE_ID_BEING_RESPONDED_TO: request.number(Element.MESSAGE_ID),
        Element.COMMAND_DATA_SET_TYPE: _NO_DATA_SET,
        Element.STATUS: answer.status,
    }
    if answer.comment:
        values[Element.ERROR_COMMENT] = printable(answer.comment[:COMMENT_LENGTH])
    # A response need not repeat the UIDs, so it leaves out those that could upset their own sender.
    if fits(uid := request.sop_class_uid):
        values[Element.AFFECTED_SOP_CLASS_UID] = uid
    if fits(uid := request.sop_instance_uid):
        values[Element.AFFECTED_SOP_INSTANCE_UID] = uid
    for kind in (Element.EVENT_TYPE_ID, Element.ACTION_TYPE_ID):
        if kind in request.elements:
            values[kind] = request.number(kind)
    return _encode(values)


def _encode(values: dict[Element, int | str]) -> bytes:
    body = bytearray()
    for element, value in sorted(values.items()):
        if isinstance(value, int):
            encoded = value.to_bytes(2, "little")
        else:
            padding = b" " if element is Element.ERROR_COMMENT else b"\0"
            encoded = value.encode("ascii") + padding * (len(value) % 2)
        body += _ELEMENT.pack(0, element, len(encoded)) + encoded
    return _ELEMENT.pack(0, Element.GROUP_LENGTH, 4) + len(body).to_bytes(4, "little") + body

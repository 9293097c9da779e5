"""The file meta information of a stored file: all that the catalogue needs beside the data set."""

import json
import struct
from dataclasses import dataclass
from datetime import datetime
from typing import BinaryIO

from node import IMPLEMENTATION_CLASS_UID

CHECKSUM_LENGTH = 32

_FORMAT = 1
_START = bytes(128) + b"DICM" + struct.pack("<HH2sH", 2, 0, b"UL", 4)
_LONGEST = 1 << 16

# Elements of group 0002 (PS3.10 7.1).
_VERSION = 0x01
_SOP_CLASS_UID = 0x02
_SOP_INSTANCE_UID = 0x03
_TRANSFER_SYNTAX_UID = 0x10
_IMPLEMENTATION_CLASS_UID = 0x12
_SENDING_AE_TITLE = 0x17
_RECEIVING_AE_TITLE = 0x18
_PRIVATE_INFORMATION_CREATOR_UID = 0x100
_PRIVATE_INFORMATION = 0x102


class DamagedFile(Exception):
    """A file in the store is not as it was written."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Receipt:
    sop_class_uid: str
    sop_instance_uid: str
    transfer_syntax_uid: str
    calling_ae: str
    called_ae: str
    source: str
    received_at: datetime
    size: int = 0
    checksum: str = "0" * CHECKSUM_LENGTH  # XXH3-128 of the data set

    def encode(self) -> bytes:
        """Everything before the data set. Its length does not depend on the time, size or checksum."""
        private = {
            "format": _FORMAT,
            "source": self.source,
            "received_at": self.received_at.isoformat(timespec="microseconds"),
            "size": f"{self.size:020}",
            "xxh3_128": self.checksum,
        }
        ours = (
            _element(_SENDING_AE_TITLE, b"AE", self.calling_ae)
            + _element(_RECEIVING_AE_TITLE, b"AE", self.called_ae)
            + _element(_PRIVATE_INFORMATION_CREATOR_UID, b"UI", IMPLEMENTATION_CLASS_UID)
            + _element(_PRIVATE_INFORMATION, b"OB", json.dumps(private))
        )
        return file_meta(self.sop_class_uid, self.sop_instance_uid, self.transfer_syntax_uid, ours)

    @classmethod
    def read(cls, file: BinaryIO) -> "Receipt":
        """Leaves the file at the start of the data set."""
        try:
            if file.read(len(_START)) != _START:
                raise ValueError("it does not begin as a stored file does")
            (length,) = struct.unpack("<I", file.read(4))
            values = _values(file.read(min(length, _LONGEST)))
            private = json.loads(values[_PRIVATE_INFORMATION])
            return cls(
                sop_class_uid=values[_SOP_CLASS_UID],
                sop_instance_uid=values[_SOP_INSTANCE_UID],
                transfer_syntax_uid=values[_TRANSFER_SYNTAX_UID],
                calling_ae=values[_SENDING_AE_TITLE],
                called_ae=values[_RECEIVING_AE_TITLE],
                source=private["source"],
                received_at=datetime.fromisoformat(private["received_at"]),
                size=int(private["size"]),
                checksum=private["xxh3_128"],
            )
        except (ValueError, KeyError, TypeError, struct.error) as error:
            raise DamagedFile(f"its file meta information cannot be read ({error})") from error


def file_meta(
    sop_class_uid: str, sop_instance_uid: str, transfer_syntax_uid: str, more: bytes = b""
) -> bytes:
    """The start of a Part 10 file. pydicom is slow at this, and objects to odd UIDs that we must keep."""
    group = (
        _element(_VERSION, b"OB", "\0\1")
        + _element(_SOP_CLASS_UID, b"UI", sop_class_uid)
        + _element(_SOP_INSTANCE_UID, b"UI", sop_instance_uid)
        + _element(_TRANSFER_SYNTAX_UID, b"UI", transfer_syntax_uid)
        + _element(_IMPLEMENTATION_CLASS_UID, b"UI", IMPLEMENTATION_CLASS_UID)
        + more
    )
    return _START + struct.pack("<I", len(group)) + group


def _element(number: int, vr: bytes, text: str) -> bytes:
    value = text.encode("latin-1", "replace")
    value += (b"\0" if vr == b"UI" else b" ") * (len(value) % 2)
    return struct.pack("<HH2s2xI" if vr == b"OB" else "<HH2sH", 2, number, vr, len(value)) + value


def _values(group: bytes) -> dict[int, str]:
    values, at = {}, 0
    while at < len(group):
        header = "<2xH4xI" if group[at + 4 : at + 6] == b"OB" else "<2xH2xH"
        number, length = struct.unpack_from(header, group, at)
        at += struct.calcsize(header) + length
        values[number] = group[at - length : at].decode("latin-1").rstrip("\0 ")
    return values

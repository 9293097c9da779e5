"""Taking in a file as if it had been received."""

from collections.abc import Callable
from os import SEEK_END
from pathlib import Path
from typing import BinaryIO

from pydicom.filereader import read_dataset
from pydicom.uid import (
    ExplicitVRBigEndian,
    ExplicitVRLittleEndian,
    ImplicitVRLittleEndian,
    MediaStorageDirectoryStorage,
)

from node.dimse import Answer, Sender, Status, StoreRequest
from node.receive.intake import Intake
from node.receive.structure import Identity, Refused, identify
from node.settings import Settings
from node.store import Store


class NotAnInstance(Exception):
    """A file that is no DICOM instance at all, such as a README or a DICOMDIR."""


def take_file(
    path: Path, store: Store, settings: Settings, sender: Sender, on_stored: Callable[[], None] = lambda: None
) -> Answer:
    with path.open("rb") as file:
        return take_stream(file, store, settings, sender, on_stored)


def announced(file: BinaryIO) -> Identity:
    """What the file meta information says, for naming a file whose data set cannot be read."""
    file.seek(0)
    return _read_meta(file)[1]


def take_stream(
    file: BinaryIO, store: Store, settings: Settings, sender: Sender, on_stored: Callable[[], None]
) -> Answer:
    file.seek(0)
    syntax, identity = _read_meta(file)
    start = file.tell()

    def read(at: int, size: int) -> bytes:
        file.seek(start + at)
        return file.read(size)

    try:
        # Where the two disagree, the data set is right and its meta information is stale.
        identity = identify(read, file.seek(0, SEEK_END) - start, syntax, settings.limits) or identity
    except Refused as refusal:
        return Answer(refusal.status, str(refusal))
    if not all(identity):
        return Answer(Status.DATA_SET_DOES_NOT_MATCH, "the data set has no SOP Class UID or SOP Instance UID")
    intake = Intake(store, settings, StoreRequest(sender, *identity, syntax), on_stored)
    try:
        file.seek(start)
        while data := file.read(1 << 20):
            intake.write(data)
        return intake.finish()
    finally:
        intake.abandon()


def _read_meta(file: BinaryIO) -> tuple[str, Identity]:
    """Leaves the file at its data set."""
    is_part_10 = file.read(132)[128:] == b"DICM"
    start = file.seek(132 if is_part_10 else 0)
    syntax, identity = "", Identity("", "")
    has_meta = file.read(2) == b"\x02\x00"
    file.seek(start)
    if has_meta:
        try:
            meta = read_dataset(file, False, True, stop_when=lambda tag, *_: tag >> 16 != 2)
            syntax = str(meta.get("TransferSyntaxUID") or "")
            identity = Identity(
                *(str(meta.get(f"MediaStorageSOP{uid}UID") or "") for uid in ("Class", "Instance"))
            )
        except Exception as error:  # pydicom raises many kinds
            raise NotAnInstance(f"its file meta information cannot be read: {error}") from error
    if identity.sop_class_uid == MediaStorageDirectoryStorage:
        raise NotAnInstance("a DICOMDIR only lists other files")
    start = file.tell()
    first = file.read(6)
    file.seek(start)
    if not (is_part_10 or has_meta) and first[:2] not in (b"\x08\x00", b"\x00\x08"):
        raise NotAnInstance("not a DICOM file")
    return syntax or _guess_syntax(first), identity


def _guess_syntax(first: bytes) -> str:
    if not (first[4:].isalpha() and first[4:].isupper()):
        return ImplicitVRLittleEndian
    return ExplicitVRBigEndian if first[:2] == b"\x00\x08" else ExplicitVRLittleEndian

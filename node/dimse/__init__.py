"""DICOM on the network: C-STORE, C-ECHO and Storage Commitment, as provider and as user."""

from node.dimse.errors import Aborted, DimseError, Stalled, TlsError, Unreachable, Unsendable
from node.dimse.values import Answer, AssociationEvent, Outcome, Sender, Sink, Status, StoreRequest

__all__ = [
    "Aborted",
    "Answer",
    "AssociationEvent",
    "DimseError",
    "Outcome",
    "Sender",
    "Sink",
    "Stalled",
    "Status",
    "StoreRequest",
    "TlsError",
    "Unreachable",
    "Unsendable",
]

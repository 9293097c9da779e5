"""The SOP classes of protocol objects (PS3.4 Annexes B and GG)."""

from enum import StrEnum


class Kind(StrEnum):
    DEFINED = "defined"
    PERFORMED = "performed"


CT_DEFINED = "1.2.840.10008.5.1.4.1.1.200.1"
CT_PERFORMED = "1.2.840.10008.5.1.4.1.1.200.2"
APPROVAL = "1.2.840.10008.5.1.4.1.1.200.3"
XA_DEFINED = "1.2.840.10008.5.1.4.1.1.200.7"
XA_PERFORMED = "1.2.840.10008.5.1.4.1.1.200.8"

PROTOCOL_CLASSES = {
    CT_DEFINED: (Kind.DEFINED, "CT"),
    CT_PERFORMED: (Kind.PERFORMED, "CT"),
    XA_DEFINED: (Kind.DEFINED, "XA"),
    XA_PERFORMED: (Kind.PERFORMED, "XA"),
}

STANDING_CLASSES = (CT_DEFINED, XA_DEFINED, APPROVAL)
"""Their objects stay in force for studies to come."""

_NON_PATIENT = {
    *STANDING_CLASSES,
    "1.2.840.10008.5.1.4.1.1.201.1",  # Inventory
    "1.2.840.10008.5.1.4.38.1",  # Hanging Protocol
    "1.2.840.10008.5.1.4.39.1",  # Color Palette
    "1.2.840.10008.5.1.4.43.1",  # Generic Implant Template
    "1.2.840.10008.5.1.4.44.1",  # Implant Assembly Template
    "1.2.840.10008.5.1.4.45.1",  # Implant Template Group
}


def is_protocol(sop_class_uid: str) -> bool:
    """Whether this is a Defined or Performed Procedure Protocol class."""
    return sop_class_uid in PROTOCOL_CLASSES


def is_approval(sop_class_uid: str) -> bool:
    return sop_class_uid == APPROVAL


def is_non_patient(sop_class_uid: str) -> bool:
    """Whether objects of this class belong to no patient and no study (PS3.4 GG.3)."""
    return sop_class_uid in _NON_PATIENT

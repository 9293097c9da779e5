"""Procedure protocol objects as values (PS3.3 A.82, C.34)."""

from .classes import Kind, is_approval, is_non_patient, is_protocol
from .constraint import Constraint, ConstraintType, Significance, Verdict
from .model import (
    Element,
    ElementKind,
    Fault,
    Output,
    OutputKind,
    ProcedureProtocol,
    ProtocolReference,
    StorageElement,
)
from .reading import read_protocol, read_references
from .selector import Attribute, Selector, Step
from .values import Code

__all__ = [
    "Attribute",
    "Code",
    "Constraint",
    "ConstraintType",
    "Element",
    "ElementKind",
    "Fault",
    "Kind",
    "Output",
    "OutputKind",
    "ProcedureProtocol",
    "ProtocolReference",
    "Selector",
    "Significance",
    "Step",
    "StorageElement",
    "Verdict",
    "is_approval",
    "is_non_patient",
    "is_protocol",
    "read_protocol",
    "read_references",
]

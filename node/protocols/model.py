"""Procedure protocols as values, alike for Defined and Performed ones (PS3.3 C.34)."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from pydicom.datadict import dictionary_VR

from .classes import Kind
from .constraint import Constraint, ConstraintType, Verdict
from .selector import Attribute, Parameter, Selector
from .values import TOLERANCE, Value, magnitude, plain_values, show


class ElementKind(StrEnum):
    ACQUISITION = "acquisition"
    RECONSTRUCTION = "reconstruction"
    STORAGE = "storage"


@dataclass(frozen=True, slots=True)
class Fault:
    """Something wrong with an object. A tolerated fault is a liberty whose meaning is still clear."""

    attribute: str
    problem: str
    tolerated: bool = False

    def __str__(self) -> str:
        return f"{self.attribute}: {self.problem}"


@dataclass(frozen=True, slots=True)
class ProtocolReference:
    """An item of the General Procedure Protocol Reference Macro (PS3.3 10.41)."""

    kind: Kind
    uid: str
    acquisitions: tuple[int, ...] = ()
    reconstructions: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class Element:
    """A protocol element. A Defined one holds constraints, a Performed one parameters."""

    kind: ElementKind
    number: int
    name: str = ""
    constraints: tuple[Constraint, ...] = ()
    parameters: tuple[Parameter, ...] = ()
    references: tuple[ProtocolReference, ...] = ()  # an XA Performed element can name its Defined one

    def __str__(self) -> str:
        return f"{self.kind} element {self.number}" + (f' "{self.name}"' if self.name else "")

    def fits(self, keyword: str, value: object, tolerance: float = TOLERANCE) -> Verdict:
        """Whether an attribute's value (one or several, as pydicom holds it) is what the element states.

        The verdict is unknown if the value is missing, or the element does not restrict the attribute.
        """
        actual = plain_values(value)
        return Verdict.of_all(each.judge(actual, tolerance).verdict for each in self._demands(keyword))

    def expects(self, keyword: str) -> str:
        """What the element asks of an attribute, in words; empty if it asks nothing."""
        return " and ".join(map(str, self._demands(keyword)))

    def stated(self, keyword: str) -> tuple[Value, ...]:
        """An attribute's values as performed, or as the definition fixes or recommends them."""
        attribute = Attribute.named(keyword)
        for parameter in self.parameters:
            if parameter.attribute == attribute and not parameter.pointer:
                return parameter.values
        constraints = sorted(self._constraints_on(attribute), key=lambda each: each.selector.value_number)
        return tuple(value for each in constraints for value in each.preferred)

    @property
    def series_description(self) -> str:
        return show(self.stated("RequestedSeriesDescription"))

    @property
    def content_qualification(self) -> str:
        return show(self.stated("ContentQualification"))

    @property
    def window(self) -> tuple[float, float] | None:
        """The preferred window's centre and width."""
        try:
            center, width = (magnitude(self.stated(key)[0], "DS") for key in ("WindowCenter", "WindowWidth"))
        except (IndexError, ValueError):
            return None
        return (float(center), float(width)) if width > 0 else None

    def _constraints_on(self, attribute: Attribute) -> list[Constraint]:
        return [c for c in self.constraints if c.selector.attribute == attribute and not c.selector.pointer]

    def _demands(self, keyword: str) -> list[Constraint]:
        attribute = Attribute.named(keyword)
        if self.parameters and (values := self.stated(keyword)):
            selector = Selector(attribute, dictionary_VR(attribute.tag), value_number=1)
            return [Constraint(selector, ConstraintType.EQUAL, values)]
        return [c for c in self._constraints_on(attribute) if c.type != ConstraintType.UNCONSTRAINED]


class OutputKind(StrEnum):
    DICOM = "dicom"
    STOW_RS = "stow-rs"
    XDS = "xds"


@dataclass(frozen=True, slots=True)
class Output:
    """One destination of a storage element: the Storage Macro (PS3.3 Table 10-3c)."""

    kind: OutputKind
    address: str  # Destination AE, Storage URL or Repository Unique ID; empty when unresolved
    sop_class_uids: tuple[str, ...] = ()  # only instances of these classes go there; none means all
    excluded_sop_class_uids: tuple[str, ...] = ()
    unresolved: str = ""  # why the protocol does not settle on an address
    home_community: str = ""

    def takes(self, sop_class_uid: str) -> bool:
        wanted = not self.sop_class_uids or sop_class_uid in self.sop_class_uids
        return wanted and sop_class_uid not in self.excluded_sop_class_uids


@dataclass(frozen=True, slots=True, kw_only=True)
class StorageElement(Element):
    kind: ElementKind = ElementKind.STORAGE
    acquisitions: tuple[int, ...] = ()
    reconstructions: tuple[int, ...] = ()
    beams: tuple[int, ...] = ()
    source_uid: str = ""  # the Performed protocol that holds the source elements, if it is another one
    outputs: tuple[Output, ...] = ()


@dataclass(frozen=True, slots=True, kw_only=True)
class ProcedureProtocol:
    uid: str
    sop_class_uid: str
    kind: Kind
    name: str = ""
    modality: str = ""
    created: datetime | None = None
    creator: str = ""
    study_uid: str = ""
    defined_uids: tuple[str, ...] = ()  # what a Performed protocol was performed from
    predecessors: tuple[str, ...] = ()
    acquisitions: tuple[Element, ...] = ()
    reconstructions: tuple[Element, ...] = ()
    storage_elements: tuple[StorageElement, ...] = ()
    constraints: tuple[Constraint, ...] = ()  # outside any element: the Patient Specification Module
    parameters: tuple[Parameter, ...] = ()  # the patient's attributes that such constraints are about
    faults: tuple[Fault, ...] = ()

    @property
    def elements(self) -> tuple[Element, ...]:
        return (*self.acquisitions, *self.reconstructions, *self.storage_elements)

    def element(self, kind: ElementKind, number: int) -> Element | None:
        return next((each for each in self.elements if each.kind == kind and each.number == number), None)

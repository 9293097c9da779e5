"""Finds the element that an instance came from when it does not say (PS3.3 C.34.10, C.34.12)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from pydicom import Dataset, uid

from node.protocols import Element, ElementKind, ProcedureProtocol, Verdict
from node.routing.attributes import text_of, values_of
from node.routing.decision import Facts, title

_DESCRIPTION = "RequestedSeriesDescription"
_MATRIX = {"Rows", "Columns"}
# Each parameter of an element, and the attributes of an instance that can show it.
_SHOWN_BY: dict[ElementKind, dict[str, tuple[str, ...]]] = {
    ElementKind.ACQUISITION: {"AcquisitionType": ("AcquisitionType",), "TubeAngle": ("TubeAngle",)},
    ElementKind.RECONSTRUCTION: {
        "SliceThickness": ("SliceThickness",),
        "SpacingBetweenSlices": ("SpacingBetweenSlices",),
        "ConvolutionKernel": ("ConvolutionKernel",),
        "ConvolutionKernelGroup": ("ConvolutionKernelGroup",),
        "ReconstructionDiameter": ("ReconstructionDiameter",),
        "ReconstructionFieldOfView": ("ReconstructionFieldOfView",),
        "ReconstructionPixelSpacing": ("ReconstructionPixelSpacing", "PixelSpacing"),
        "ContentQualification": ("ContentQualification",),
        "Rows": ("Rows",),
        "Columns": ("Columns",),
    },
}
# Scanners round what they write: 0.488 for a pixel spacing of 0.48828125, 0.63 for a thickness of 0.625.
_ROUNDING = 0.01
_XA_IMAGES = {uid.XRayAngiographicImageStorage, uid.EnhancedXAImageStorage}


@dataclass(frozen=True, slots=True)
class Origin:
    """An acquisition or reconstruction element. Its protocol may be absent, or may not describe it."""

    protocol_uid: str
    kind: ElementKind
    number: int
    protocol: ProcedureProtocol | None = None

    @property
    def element(self) -> Element | None:
        return self.protocol.element(self.kind, self.number) if self.protocol else None

    def __str__(self) -> str:
        protocol = title(self.protocol.kind, self.protocol.name) if self.protocol else "a protocol not here"
        return f"{self.element or f'{self.kind} element {self.number}'} of {protocol}"


@dataclass(frozen=True, slots=True)
class Traits:
    """What an instance shows of its origin. All the images of a series usually show the same."""

    kinds: tuple[ElementKind, ...]
    description: str
    parameters: tuple[tuple[str, tuple[str, ...]], ...]

    @classmethod
    def of(cls, facts: Facts) -> "Traits":
        dataset = facts.dataset
        localizer = "LOCALIZER" in values_of(dataset, "ImageType")[2:3]
        kinds: tuple[ElementKind, ...] = ()
        if localizer or facts.sop_class_uid == uid.RawDataStorage:
            kinds = (ElementKind.ACQUISITION,)
        elif facts.sop_class_uid in _XA_IMAGES:
            kinds = (ElementKind.ACQUISITION, ElementKind.RECONSTRUCTION)
        elif "Rows" in dataset:
            kinds = (ElementKind.RECONSTRUCTION,)
        shown = {key: _first_of(dataset, keys) for kind in kinds for key, keys in _SHOWN_BY[kind].items()}
        if localizer and not shown["AcquisitionType"]:
            shown["AcquisitionType"] = ("CONSTANT_ANGLE",)
        if kernel := shown.get("ConvolutionKernel"):
            shown["ConvolutionKernel"] = kernel[:1]  # An element holds one value; images add options to it.
        return cls(kinds, text_of(dataset, "SeriesDescription"), tuple(shown.items()))


def _first_of(dataset: Dataset, keywords: Sequence[str]) -> tuple[str, ...]:
    return next(filter(None, (values_of(dataset, keyword) for keyword in keywords)), ())


@dataclass(frozen=True, slots=True)
class Inference:
    fitting: tuple[Origin, ...]  # an answer only if there is exactly one
    basis: str
    steps: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class _Comparison:
    origin: Origin
    described: bool
    met: tuple[str, ...]
    unknown: tuple[str, ...]
    violated: tuple[str, ...]

    @property
    def has_evidence(self) -> bool:
        # Nearly every CT image is 512 by 512, so that counts only where the element states nothing else.
        return bool(set(self.met) - _MATRIX or (self.met and not self.unknown))

    def why_not(self, others_described: bool) -> str:
        if others_described and not self.described:
            return "; ".join(("it does not request this series description", *self.violated))
        if self.violated:
            return "; ".join(self.violated)
        if self.unknown:
            return f"the instance does not show {', '.join(self.unknown)}"
        return "it does not request this series description, and states no parameter to compare"


@dataclass(frozen=True, slots=True)
class _Same:
    """A protocol as a cache key, by identity: hashing its content would cost what the cache saves."""

    protocol: ProcedureProtocol

    def __hash__(self) -> int:
        return id(self.protocol)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.protocol is self.protocol


def infer(traits: Traits, protocols: Sequence[ProcedureProtocol]) -> Inference:
    """The elements that fit: by series description if any requests it, and then by parameters."""
    return _infer(traits, tuple(map(_Same, protocols)))


@lru_cache(maxsize=64)
def _infer(traits: Traits, keys: tuple[_Same, ...]) -> Inference:
    compared = [
        _compare(traits, key.protocol, element)
        for key in keys
        for element in key.protocol.elements
        if element.kind in traits.kinds
    ]
    described = [each for each in compared if each.described]
    if len(described) == 1:
        fitting, basis = described, "its series description"
    elif described:
        fitting = [each for each in described if not each.violated] or described
        basis = "its series description and parameters"
    else:
        fitting = [each for each in compared if each.has_evidence and not each.violated]
        basis = f"its parameters ({', '.join(fitting[0].met)})" if len(fitting) == 1 else "its parameters"
    steps = [
        f"{each.origin} does not fit: {each.why_not(bool(described))}"
        for each in compared
        if not any(each is fit for fit in fitting)
    ]
    steps += (f"{each.origin} fits, although {'; '.join(each.violated)}" for each in fitting if each.violated)
    if not compared:
        names = " and ".join(title(key.protocol.kind, key.protocol.name) for key in keys)
        steps.append(f"there is no {' or '.join(traits.kinds)} element in {names} to compare with")
    return Inference(tuple(each.origin for each in fitting), basis, tuple(steps))


def _compare(traits: Traits, protocol: ProcedureProtocol, element: Element) -> _Comparison:
    met, unknown, violated = [], [], []
    for keyword, values in traits.parameters:
        if keyword in _SHOWN_BY[element.kind] and (expected := element.expects(keyword)):
            match element.fits(keyword, values, _ROUNDING):
                case Verdict.MET:
                    met.append(keyword)
                case Verdict.UNKNOWN:
                    unknown.append(keyword)
                case Verdict.VIOLATED:
                    violated.append(f"{keyword} is {_shown(values)}where it asks for {expected}")
    described = bool(traits.description) and (
        element.fits(_DESCRIPTION, traits.description) == Verdict.MET
        or element.series_description.casefold() == traits.description.casefold()
    )
    origin = Origin(protocol.uid, element.kind, element.number, protocol)
    return _Comparison(origin, described, tuple(met), tuple(unknown), tuple(violated))


def _shown(values: tuple[str, ...]) -> str:
    """Only numbers are repeated: any text of an instance may name its patient."""
    try:
        return "\\".join(f"{float(value):g}" for value in values) + " "
    except ValueError:
        return "something else "

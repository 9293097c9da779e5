"""The sources and destinations of a storage element (PS3.3 C.34.13, C.34.14)."""

from collections.abc import Iterator

from .constraint import Constraint, ConstraintType, Verdict
from .item import Item
from .model import Element, Output, OutputKind, StorageElement
from .selector import Attribute
from .values import show

OUTPUTS = "OutputInformationSequence"
ADDRESSES = {
    OutputKind.DICOM: ("DICOMStorageSequence", "DestinationAE"),
    OutputKind.STOW_RS: ("STOWRSStorageSequence", "StorageURL"),
    OutputKind.XDS: ("XDSStorageSequence", "RepositoryUniqueID"),
}
_LISTS = (ConstraintType.EQUAL, ConstraintType.MEMBER_OF)


def storage_element(element: Element, item: Item, *, performed: bool) -> StorageElement:
    storage = StorageElement(
        number=element.number,
        name=element.name,
        constraints=element.constraints,
        parameters=element.parameters,
        acquisitions=_sources(element, item, "SourceAcquisitionProtocolElementNumber"),
        reconstructions=_sources(element, item, "SourceReconstructionProtocolElementNumber"),
        beams=_sources(element, item, "SourceAcquisitionBeamNumber"),
        source_uid=show(element.stated("ReferencedSOPInstanceUID")),
        outputs=tuple(dict.fromkeys(_performed_outputs(item) if performed else _defined_outputs(element))),
    )
    if performed and not (storage.acquisitions or storage.reconstructions):
        item.fault(
            "SourceReconstructionProtocolElementNumber", "is missing, and no acquisition is named either"
        )
    return storage


def _sources(element: Element, item: Item, keyword: str) -> tuple[int, ...]:
    numbers = set(item.numbers(keyword))
    for constraint in element.constraints:
        if constraint.selector.attribute != Attribute.named(keyword):
            continue
        values = constraint.values if constraint.type in _LISTS else constraint.default
        listed = {value for value in values if isinstance(value, int) and 0 <= value <= 0xFFFF}
        if not listed:
            item.fault(keyword, f"is only constrained to be {constraint}, which names no element")
        numbers |= listed
    return tuple(sorted(numbers))


def _performed_outputs(element: Item) -> Iterator[Output]:
    for output in element.items(OUTPUTS, required=True):
        classes = tuple(map(str, output.values("ReferencedSOPClassUID")))
        places = [
            (kind, place) for kind, (sequence, _) in ADDRESSES.items() for place in output.items(sequence)
        ]
        if not places:
            output.fault("DICOMStorageSequence", "is missing, and no other kind of storage is given")
            yield Output(OutputKind.DICOM, "", classes, unresolved="the output names no destination")
        for kind, place in places:
            keyword = ADDRESSES[kind][1]
            address = place.text(keyword, required=True)
            yield Output(
                kind,
                address,
                classes,
                unresolved="" if address else f"{keyword} is missing or empty",
                home_community=place.text("HomeCommunityID"),
            )


def _defined_outputs(element: Element) -> Iterator[Output]:
    for kind, (_, keyword) in ADDRESSES.items():
        for constraint in _on(element, keyword):
            allowed, excluded = _class_filter(element, constraint)
            community = [
                c
                for c in _on(element, "HomeCommunityID")
                if c.selector.pointer == constraint.selector.pointer
            ]
            addresses, unresolved = _addresses(constraint)
            for address in addresses:
                home = show(community[0].preferred) if community else ""
                yield Output(kind, address, allowed, excluded, unresolved, home)


def _addresses(constraint: Constraint) -> tuple[list[str], str]:
    """MEMBER_OF is a choice of one destination, not a list to copy to."""
    attribute, preferred = constraint.selector.attribute, constraint.preferred
    if not preferred:
        return [""], constraint.defect or f"{attribute} may be {constraint}, and no default is recommended"
    if constraint.type != ConstraintType.EQUAL and constraint.judge(preferred).verdict == Verdict.VIOLATED:
        return [""], f"the default {attribute} {show(preferred)} is not {constraint}"
    return [str(value) for value in preferred if value], ""


def _class_filter(element: Element, address: Constraint) -> tuple[tuple[str, ...], tuple[str, ...]]:
    allowed: list[str] = []
    excluded: list[str] = []
    output = address.selector.pointer[0].item if address.selector.pointer else 0
    for constraint in _on(element, "ReferencedSOPClassUID"):
        # Outside an output item, this attribute is the class of another protocol and filters nothing.
        if not constraint.selector.pointer or constraint.selector.pointer[0].item not in (0, output):
            continue
        if constraint.type == ConstraintType.NOT_MEMBER_OF:
            excluded += map(str, constraint.values)
        allowed += map(str, constraint.values if constraint.type in _LISTS else constraint.default)
    return tuple(allowed), tuple(excluded)


def _on(element: Element, keyword: str) -> list[Constraint]:
    return [each for each in element.constraints if each.selector.attribute == Attribute.named(keyword)]

"""Reading the constraints of a Defined protocol (PS3.3 10.25, C.34.9, C.34.11, C.34.13)."""

from dataclasses import replace
from itertools import zip_longest

from pydicom.datadict import dictionary_has_tag, dictionary_VR, tag_for_keyword

from .constraint import Constraint, ConstraintType, Significance
from .item import Item
from .selector import Attribute, Selector, Step
from .values import Code, Value


def value_keyword(vr: str) -> str:
    """The attribute that holds a constraint's values of this VR (PS3.3 10.26)."""
    return "SelectorCodeSequenceValue" if vr == "SQ" else f"Selector{vr}Value"


def read_constraints(items: list[Item], root: Step | None = None) -> tuple[Constraint, ...]:
    """Constraints, with pointers that start below `root`: the element's own item in a Performed protocol."""
    constraints = []
    for item in items:
        if selector := _selector(item):
            constraint = _constraint(item, _below(root, selector, item) if root else selector)
            if defect := constraint.defect:
                item.fault("ConstraintType", f"the constraint on {selector.attribute} is void: {defect}")
            constraints.append(constraint)
    return tuple(constraints)


def _constraint(item: Item, selector: Selector) -> Constraint:
    kind = item.text("ConstraintType")
    vr = "UI" if kind == ConstraintType.MEMBER_OF_CID else selector.vr
    values = _values(item, "ConstraintValueSequence", vr)
    if kind == ConstraintType.EQUAL and len(values) > 1:
        problem = f"gives EQUAL several values, which are taken as the whole of {selector.attribute}"
        item.fault("ConstraintValueSequence", problem, tolerated=True)
    significance = item.text("ConstraintViolationSignificance") or Significance.INFORMATIVE
    if significance not in Significance.__members__:
        item.fault("ConstraintViolationSignificance", f"{significance!r} is unknown, and taken as WARNING")
        significance = Significance.WARNING
    units = item.values("MeasurementUnitsCodeSequence")
    return Constraint(
        selector,
        kind,
        values,
        default=_values(item, "RecommendedDefaultValueSequence", selector.vr),
        significance=Significance(significance),
        condition=item.text("ConstraintViolationCondition"),
        modifiable=item.text("ModifiableConstraintFlag") != "NO",
        units=next((unit for unit in units if isinstance(unit, Code)), None),
        guidance=item.text("SpecificationSelectionGuidance"),
    )


def _values(item: Item, sequence: str, vr: str) -> tuple[Value, ...]:
    keyword = value_keyword(vr)
    if tag_for_keyword(keyword) is None:
        return ()
    return tuple(value for holder in item.items(sequence) for value in holder.values(keyword))


def _selector(item: Item) -> Selector | None:
    pointer = _pointer(item)
    number = next(iter(item.numbers("SelectorValueNumber")), 0)
    match item.values("SelectorAttribute"), pointer:
        case _, None:
            return None
        case (int(tag),), _ if _is_tag(tag):
            attribute = Attribute.at(tag, item.text("SelectorAttributePrivateCreator"))
        case (), (*outer, last):
            # A whole item is selected, which is one value of its sequence.
            return Selector(last.sequence, "SQ", tuple(outer), last.item)
        case _:
            item.fault("SelectorAttribute", "does not name one attribute")
            return None
    if attribute.tag >> 16 & 1 and not attribute.creator:
        item.fault("SelectorAttributePrivateCreator", f"is missing for the private attribute {attribute}")
    vr = item.text("SelectorAttributeVR")
    if not vr:
        vr = dictionary_VR(attribute.tag) if dictionary_has_tag(attribute.tag) else "UN"
        item.fault("SelectorAttributeVR", f"is missing, and taken as {vr}")
    return Selector(attribute, vr, pointer, number)


def _pointer(item: Item) -> tuple[Step, ...] | None:
    tags = item.values("SelectorSequencePointer")
    positions = item.numbers("SelectorSequencePointerItems")
    creators = item.values("SelectorSequencePointerPrivateCreator")
    if not all(map(_is_tag, tags)):
        item.fault("SelectorSequencePointer", "holds something other than tags")
        return None
    if len(positions) != len(tags):
        item.fault("SelectorSequencePointerItems", f"has {len(positions)} values for {len(tags)} sequences")
    return tuple(
        Step(Attribute.at(int(str(tag)), str(creator or "")), int(position or 0))
        for tag, position, creator in zip_longest(tags, positions[: len(tags)], creators[: len(tags)])
    )


def _is_tag(value: Value) -> bool:
    return isinstance(value, int) and 0 <= value < 1 << 32


def _below(root: Step, selector: Selector, item: Item) -> Selector:
    """The enclosing specification says which element is meant, whatever the pointer says."""
    first = selector.pointer[0] if selector.pointer else None
    if first not in (root, replace(root, item=0)):
        problem = f"points to {first or 'the top level'}, and is taken to mean {root}"
        item.fault("SelectorSequencePointer", problem, tolerated=True)
    if first and "ProtocolElement" in str(first.sequence):
        return replace(selector, pointer=selector.pointer[1:])
    return selector

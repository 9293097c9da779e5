"""Finds attributes in an instance. One that cannot be decoded is present, without a value."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from pydicom import Dataset
from pydicom.charset import convert_encodings, decode_bytes
from pydicom.dataelem import RawDataElement
from pydicom.multival import MultiValue
from pydicom.tag import BaseTag
from pydicom.valuerep import TEXT_VR_DELIMS

from node.pixels import sequence_items
from node.settings import AttributePath, Step

_SHARED_GROUPS, _PER_FRAME_GROUPS = BaseTag(0x52009229), BaseTag(0x52009230)
_LONGEST_VALUE = 65536


@dataclass(frozen=True, slots=True)
class Found:
    """An attribute's values as decoded text, without padding. An empty attribute has one empty text."""

    texts: tuple[str, ...]
    vr: str = ""


def find(dataset: Dataset, path: AttributePath) -> Iterator[Found]:
    """Each occurrence of an attribute: one for each item of the sequences around it, or for each frame."""
    for holder in _holders(dataset, path.steps[0]):
        yield from _descend(holder, path.steps)


def values_of(dataset: Dataset, keyword: str) -> tuple[str, ...]:
    """The values of an attribute's first occurrence that has any."""
    return next((found.texts for found in find(dataset, _path(keyword)) if any(found.texts)), ())


def text_of(dataset: Dataset, keyword: str) -> str:
    return "\\".join(values_of(dataset, keyword))


@cache
def _path(keyword: str) -> AttributePath:
    return AttributePath.parse(keyword)


def _holders(dataset: Dataset, step: Step) -> Iterator[Dataset]:
    if step.tag >> 16 == 0x0002:
        yield getattr(dataset, "file_meta", dataset)
        return
    yield dataset
    for groups in (_SHARED_GROUPS, _PER_FRAME_GROUPS):
        frames = _items(dataset, groups)
        # Every frame has the same functional groups (PS3.3 C.7.6.16), so the first says where to look.
        for first in frames[:1]:
            if _tag_in(first, step) is not None:
                yield from frames
            for macro in list(first.keys()):
                if any(_tag_in(item, step) is not None for item in _items(first, macro)):
                    yield from (item for frame in frames for item in _items(frame, macro))


def _descend(holder: Dataset, steps: tuple[Step, ...]) -> Iterator[Found]:
    if (tag := _tag_in(holder, steps[0])) is None:
        return
    if len(steps) == 1:
        yield _read(holder, tag)
    else:
        for item in _items(holder, tag):
            yield from _descend(item, steps[1:])


def _tag_in(holder: Dataset, step: Step) -> BaseTag | None:
    tags = holder.keys()
    if step.creator is None:
        return BaseTag(step.tag) if step.tag in tags else None
    for tag in list(tags):
        is_creator = tag.group == step.tag >> 16 and tag.is_private_creator
        if is_creator and _read(holder, tag).texts == (step.creator,):
            wanted = step.tag | tag.element << 8
            if wanted in tags:
                return BaseTag(wanted)
    return None


def _items(holder: Dataset, tag: BaseTag) -> list[Dataset]:
    try:
        return (sequence_items(holder, tag) if tag in holder.keys() else None) or []  # noqa: SIM118
    except Exception:  # pydicom converts on access, and fails in many ways
        return []


def _read(holder: Dataset, tag: BaseTag) -> Found:
    try:
        raw = holder.get_item(tag, keep_deferred=True)
        if isinstance(raw, RawDataElement) and raw.length > _LONGEST_VALUE:
            return Found(())  # Asking whether there is pixel data must not load it.
        element = holder[tag]
        value, vr = element.value, str(element.VR)
        if vr == "SQ":
            return Found((), vr)
        if isinstance(value, bytes):
            value = _decode(holder, value).split("\\")
        values = value if isinstance(value, MultiValue | list) else [value]
        return Found(tuple(_text(one, vr) for one in values) or ("",), vr)
    except Exception:
        return Found(())


def _decode(holder: Dataset, value: bytes) -> str:
    """A private attribute that has travelled in Implicit VR arrives as bytes."""
    encodings = holder.original_character_set or convert_encodings(holder.get("SpecificCharacterSet"))
    return decode_bytes(value, [encodings] if isinstance(encodings, str) else encodings, TEXT_VR_DELIMS)


def _text(value: object, vr: str) -> str:
    if value is None:
        return ""
    # Seven digits, so that the single-precision 0.6 is not above 0.6.
    return f"{value:.7g}" if vr == "FL" else str(value).strip("\0 ")

"""The commonest values, read straight from their bytes, which is far quicker than through pydicom."""

import functools
from collections.abc import Iterable
from typing import Any

from pydicom.datadict import dictionary_has_tag, dictionary_VR
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset

from node.pixels.heads import shared_tag

_ASCII_VRS = ("CS", "DS", "IS", "UI")


def element_of(dataset: Dataset, key: str | int) -> DataElement | RawDataElement | None:
    """The element with a keyword or tag, as it is held: nothing is fetched or converted."""
    return dataset._dict.get(shared_tag(key))


def elements_of(
    dataset: Dataset, keys: Iterable[str | int]
) -> tuple[DataElement | RawDataElement | None, ...]:
    """Short elements with the same bytes are equal until they are converted, wherever they stood."""
    return tuple(map(dataset._dict.get, map(shared_tag, keys)))


def plain_values(element: DataElement | RawDataElement | None) -> list[str] | list[int] | None:
    """Numeric strings stay text. None for any other kind of element, which is pydicom's to convert."""
    if not (isinstance(element, RawDataElement) and element.value):
        return None
    vr = element.VR or _usual_vr(int(element.tag))
    if vr in _ASCII_VRS:
        text = element.value.decode("latin-1").strip(" \0")
        return text.split("\\") if text else []
    if vr in ("US", "SS") and len(element.value) == 2:
        return [
            int.from_bytes(element.value, "little" if element.is_little_endian else "big", signed=vr == "SS")
        ]
    return None


def value_of(dataset: Dataset, keyword: str) -> Any:
    """As `dataset.get`, but a single code, UID or numeric string may come as plain text."""
    element = element_of(dataset, keyword)
    if element is None:
        return None
    values = plain_values(element)
    return values[0] if values and len(values) == 1 else dataset[element.tag].value


@functools.lru_cache(maxsize=2048)
def _usual_vr(tag: int) -> str:
    return dictionary_VR(tag) if dictionary_has_tag(tag) else "UN"

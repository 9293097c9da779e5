"""Making data sets."""

from typing import Any

from pydicom.dataelem import DataElement
from pydicom.dataset import Dataset

from node.render.attributes import Attributes


def item(**values: Any) -> Dataset:
    made = Dataset()
    for keyword, value in values.items():
        setattr(made, keyword, value)
    return made


def carry(source: Attributes, target: Dataset, *keys: str | int) -> None:
    """Copies those that have a readable value, with text decoded, since the character sets may differ."""
    for key in keys:
        if not source.values(key):
            continue
        element = source.dataset[key]
        if element.VR == "SQ":
            copies = [Dataset() for _ in source.items(key)]
            for inner, copy in zip(source.items(key), copies, strict=True):
                carry(inner, copy, *inner.dataset.keys())
            element = DataElement(element.tag, "SQ", copies)
        elif element.VR == "PN":  # A name remembers its bytes.
            element = DataElement(element.tag, "PN", "\\".join(source.texts(key)))
        target.add(element)

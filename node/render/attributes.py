"""Reading a data set that may be malformed: an unusable value is a warning, and counts as absent."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from pydicom.datadict import dictionary_description
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.tag import Tag

from node.pixels import Image, element_of, plain_values
from node.render import limits
from node.render.errors import RenderError

Key: TypeAlias = str | int
"""A keyword or a tag."""
Consulted: TypeAlias = dict[Key, DataElement | RawDataElement | None]


def named(key: Key) -> str:
    """An attribute as the standard writes it: `Window Width (0028,1051)`."""
    try:
        return f"{dictionary_description(Tag(key))} {Tag(key)}"
    except KeyError:  # A dimension may point at a private attribute.
        return str(Tag(key))


def shown(value: object) -> str:
    """A value from a file, short and printable enough for a message."""
    text = ascii(value)
    return text if len(text) <= 66 else f"{text[:63]}..."


@dataclass(frozen=True, slots=True, eq=False)
class Attributes:
    """A data set or an item, with the list of warnings that all of one picture's readers share."""

    dataset: Dataset
    little_endian: bool = True
    warnings: list[str] = field(default_factory=list)
    consulted: Consulted = field(default_factory=dict, repr=False)
    """Each element that was asked for, as it was first found."""

    @classmethod
    def of(cls, image: Image, warnings: list[str] | None = None) -> "Attributes":
        return cls(image.dataset, image.little_endian, [] if warnings is None else warnings)

    def warn(self, text: str) -> None:
        if len(self.warnings) < limits.WARNINGS and text not in self.warnings:
            self.warnings.append(text)

    def __contains__(self, key: Key) -> bool:
        return self._element(key) is not None

    def _element(self, key: Key) -> DataElement | RawDataElement | None:
        element = element_of(self.dataset, key)
        self.consulted.setdefault(key, element)
        return element

    def values(self, key: Key) -> Sequence[Any]:
        if (element := self._element(key)) is None:
            return ()
        if (plain := plain_values(element)) is not None:
            return plain
        try:
            value = (element if isinstance(element, DataElement) else self.dataset[element.tag]).value
        except Exception:  # pydicom parses on first use, and raises many kinds.
            self.warn(f"{named(key)} cannot be read and is ignored")
            return ()
        if isinstance(value, int):
            return (value,)
        if isinstance(value, str | bytes | bytearray):
            return (value,) if value else ()
        if isinstance(value, Sequence):
            return value
        return () if value is None else (value,)

    def numbers(self, key: Key, count: int | None = None) -> tuple[float, ...]:
        """All the values if all are finite numbers, and there are `count` of them; otherwise none."""
        if not (values := self.values(key)):
            return ()
        try:
            numbers = tuple(map(float, values))
        except (TypeError, ValueError, OverflowError):
            numbers = (float("nan"),)
        if not all(abs(number) <= limits.MAGNITUDE for number in numbers):
            self.warn(f"{named(key)} holds something other than a usable number and is ignored")
            return ()
        if count is not None and len(numbers) != count:
            self.warn(f"{named(key)} has {len(numbers)} values in place of {count} and is ignored")
            return ()
        return numbers

    def number(self, key: Key) -> float | None:
        return next(iter(self.numbers(key)), None)

    def integers(self, key: Key, count: int | None = None) -> tuple[int, ...]:
        return tuple(map(round, self.numbers(key, count)))

    def integer(self, key: Key) -> int | None:
        return next(iter(self.integers(key)), None)

    def texts(self, key: Key) -> tuple[str, ...]:
        return tuple(
            (value.decode("latin-1") if isinstance(value, bytes) else str(value)).strip(" \0")
            for value in self.values(key)
        )

    def text(self, key: Key) -> str:
        return next(iter(self.texts(key)), "")

    def binary(self, key: Key, *, words: bool = False) -> bytes:
        """A value of VR OB, OW or US as little-endian bytes. With `words`, OB and UN are read like OW."""
        if (raw := self._element(key)) is None:
            return b""
        # The raw form spares pydicom a guess at "US or OW", and a list of 65,536 numbers.
        is_loaded = isinstance(raw, RawDataElement) and raw.value
        values = (raw.value,) if is_loaded and raw.VR != "SQ" else self.values(key)
        if not values:
            return b""
        if not isinstance(values[0], bytes | bytearray):
            return np.array([number & 0xFFFF for number in self.integers(key)], "<u2").tobytes()
        data = bytes(values[0])
        if self.little_endian or not (words or raw.VR in ("OW", "US", "SS")):
            return data
        return np.frombuffer(data, ">u2", len(data) // 2).astype("<u2").tobytes()

    def items(self, key: Key) -> list["Attributes"]:
        return [Attributes(item, self.little_endian, self.warnings) for item in self._sequence(key)]

    def item(self, key: Key, index: int = 0) -> "Attributes | None":
        items = self._sequence(key)
        return Attributes(items[index], self.little_endian, self.warnings) if index < len(items) else None

    def _sequence(self, key: Key) -> Sequence[Dataset]:
        values = self.values(key)
        if values and not isinstance(values[0], Dataset):
            self.warn(f"{named(key)} is not a sequence and is ignored")
            return ()
        return values

    def group(self, key: Key, frame: int) -> "Attributes":
        """A frame's own functional group, the shared one, or else the top level. Frames count from 1."""
        for groups in self.functional_groups(frame):
            if (group := groups.item(key)) is not None:
                return group
        return self

    def functional_groups(self, frame: int) -> list["Attributes"]:
        """The frame's own item and the shared one, as far as they exist."""
        own = self.item("PerFrameFunctionalGroupsSequence", frame - 1)
        return [item for item in (own, self.item("SharedFunctionalGroupsSequence")) if item is not None]

    def required(self, key: Key) -> int:
        if (number := self.integer(key)) is None:
            raise RenderError(f"{named(key)} is missing or is not a number")
        return number

"""Lookup tables (PS3.3 C.11.1.1.1, C.11.2.1.1, C.11.6.1.1)."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from node.render import limits
from node.render.arrays import Array, FloatArray, round_half_up
from node.render.attributes import Attributes, Key, named


@dataclass(frozen=True, slots=True)
class Lut:
    first: int
    """The first input that is mapped."""
    bits: int
    data: bytes = field(repr=False)
    """The entries as native 16-bit words: bytes, so that equal tables are equal keys of a cache."""

    @classmethod
    def of(cls, first: int, bits: int, entries: ArrayLike) -> "Lut":
        return cls(first, bits, np.asarray(entries, np.uint16).tobytes())

    def __len__(self) -> int:
        return len(self.data) // 2

    @property
    def entries(self) -> NDArray[np.uint16]:
        return np.frombuffer(self.data, np.uint16)

    @property
    def maximum(self) -> int:
        """The top of the output range, whatever the entries reach."""
        return (1 << self.bits) - 1

    def lookup(self, inputs: ArrayLike) -> NDArray[np.uint16]:
        """The entries for these inputs; those beyond either end take that end's."""
        return self.entries[np.clip(round_half_up(inputs) - self.first, 0, len(self) - 1).astype(np.intp)]

    def fractions(self, inputs: ArrayLike) -> FloatArray:
        """`lookup`, as 0..1."""
        return self.lookup(inputs).astype(np.float64) / self.maximum

    def across(self, fractions: FloatArray) -> FloatArray:
        """Spreads 0..1 over the whole table, and gives 0..1."""
        return self.fractions(self.first + round_half_up(fractions * (len(self) - 1)))


@dataclass(frozen=True, slots=True)
class Descriptor:
    count: int
    first: int
    bits: int


def read_descriptor(item: Attributes, key: Key, *, signed: bool) -> Descriptor | None:
    """`signed` says whether the table's input can be negative, which implicit VR does not record."""
    if not (values := item.integers(key, 3)):
        item.warn(f"{named(key)} is missing or malformed, so its table is skipped")
        return None
    count, first, bits = (value & 0xFFFF for value in values)
    if first >= 0x8000 and (signed or (values[1] < 0 and item.dataset.original_encoding[0] is not True)):
        first -= 0x10000
    if not 8 <= bits <= 16:
        item.warn(f"{named(key)} gives {bits} bits for each entry, outside 8 to 16")
        bits = min(max(bits, 8), 16)
    return Descriptor(count or limits.TABLE_ENTRIES, first, bits)


def read_lut(
    item: Attributes, *, signed: bool, descriptor_key: Key = "LUTDescriptor", data_key: Key = "LUTData"
) -> Lut | None:
    """The item's table; None, with a warning, if it is unusable."""
    if (descriptor := read_descriptor(item, descriptor_key, signed=signed)) is None:
        return None
    data, count = item.binary(data_key, words=descriptor.bits > 8), descriptor.count
    entries: Array
    if descriptor.bits == 8 and count <= len(data) <= count + count % 2:
        entries = np.frombuffer(data, np.uint8, count)
    elif len(data) >= 2 * count:
        entries = np.frombuffer(data, "<u2", count)
    else:
        item.warn(f"{named(data_key)} has {len(data)} bytes for {count} entries, so the table is skipped")
        return None
    needed = int(entries.max()).bit_length()
    if needed > descriptor.bits:
        item.warn(
            f"{named(data_key)} has entries of {needed} bits, but its descriptor says {descriptor.bits}"
        )
    return Lut.of(descriptor.first, max(descriptor.bits, needed), entries)

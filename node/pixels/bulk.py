"""A value as the bytes that are stored, which may be too many to hold at once."""

from collections.abc import Iterator
from dataclasses import dataclass

from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset

from node.pixels.elements import UNDEFINED
from node.pixels.errors import PixelError
from node.pixels.header import StoredDataset
from node.pixels.heads import shared_tag
from node.pixels.source import Source, read_chunks


@dataclass(frozen=True, slots=True)
class BulkValue:
    _source: Source
    _element: RawDataElement

    @classmethod
    def of(cls, dataset: Dataset, tag: int) -> "BulkValue | None":
        """None for a sequence, or unless `read_header` found the attribute in this data set or item."""
        if not isinstance(dataset, StoredDataset):
            return None
        element = dataset.stored.get(shared_tag(tag))
        return None if element is None or element.VR == "SQ" else cls(dataset.source, element)

    @property
    def length(self) -> int:
        return self._element.length

    @property
    def is_plain(self) -> bool:
        """Little endian, and not encapsulated."""
        return self._element.is_little_endian and self.length != UNDEFINED

    def chunks(self) -> Iterator[bytes]:
        element = self._element
        if element.value is not None:
            yield element.value
        elif self.length == UNDEFINED:
            raise PixelError(f"{element.tag} is encapsulated")
        else:
            with self._source.open() as stream:
                yield from read_chunks(stream, element.value_tell, self.length, f"the value of {element.tag}")

"""Reads an instance's attributes, leaving its pixel data and other big values where they are."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, BinaryIO

from pydicom.charset import convert_encodings, default_encoding
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.tag import Tag
from pydicom.uid import UID

from node.pixels import limits, syntaxes
from node.pixels.elements import ITEM_BYTES, PIXEL_TAGS, Elements, Scanner, as_sequence
from node.pixels.errors import PastLimit, PixelError
from node.pixels.heads import VRS, shared_tag
from node.pixels.source import Deflation, Source, read_exactly

_TRANSFER_SYNTAX, _CHARACTER_SET = shared_tag(0x00020010), shared_tag(0x00080005)
_BLANK = vars(Dataset())


class StoredDataset(Dataset):
    """A data set that fetches big values and the items of sequences from its source when they are used."""

    source: Source
    stored: Elements
    """The elements as they were read, whatever has been done to the data set since."""
    fault: PixelError | None = None
    """What stopped the reading at or after the pixel data."""
    meta: Elements
    syntax: str
    """The file's meta information and transfer syntax, as read. An item has neither."""

    @cached_property
    def file_meta(self) -> FileMetaDataset:  # type: ignore[override]
        """Made on use, which is seldom."""
        meta = FileMetaDataset(dict(self.meta))
        if not _declared_syntax(self.meta):
            meta[_TRANSFER_SYNTAX] = DataElement(_TRANSFER_SYNTAX, "UI", UID(self.syntax))
        return meta

    @classmethod
    def of(
        cls, elements: Elements, source: Source, implicit: bool, little: bool, parent: str | list[str]
    ) -> "StoredDataset":
        # Dataset's constructor sets each of its fields through a slow __setattr__.
        dataset, declared = cls.__new__(cls), elements.get(_CHARACTER_SET)
        vars(dataset).update(
            {name: dict(value) if isinstance(value, dict) else value for name, value in _BLANK.items()},
            _dict=dict(elements),
            _parent_encoding=parent,
            _read_implicit=implicit,
            _read_little=little,
            _read_charset=list(_encodings((declared.value or b"")[:1024])) if declared else parent,
            source=source,
            stored=elements,
        )
        return dataset

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, slice):
            try:
                key = Tag(key)
            except (ValueError, TypeError, OverflowError) as error:
                raise KeyError(key) from error
            element = self._dict[key]
            if isinstance(element, RawDataElement):
                if element.VR == "SQ":
                    self[key] = DataElement(key, "SQ", list(self.items_of(element)))
                elif element.value is None:
                    self._dict[key] = self.loaded(element)
        return super().__getitem__(key)

    def items_of(self, sequence: RawDataElement) -> Iterator["StoredDataset"]:
        """One item at a time, none of which the data set keeps."""
        in_memory = sequence.value is not None
        source, start = (
            (Source(sequence.value or b""), 0) if in_memory else (self.source, sequence.value_tell)
        )
        encoding: Any = self.original_character_set
        with source.open() as stream:
            for elements in Scanner(stream).items(sequence, start):
                yield self.of(elements, source, sequence.is_implicit_VR, sequence.is_little_endian, encoding)

    def loaded(self, element: RawDataElement) -> RawDataElement:
        if element.value is not None:
            return element
        with self.source.open() as stream:
            length = Scanner(stream).length_of(element)
            value = read_exactly(stream, element.value_tell, length, f"the value of {element.tag}")
        return element._replace(value=value)


def read_header(
    source: Path | BinaryIO,
    *,
    sequence_depth: int = limits.SEQUENCE_DEPTH,
    inflated_size: int = limits.INFLATED_SIZE,
) -> StoredDataset:
    """Reads a Part 10 file or a bare data set; a stream is read from its position.

    Big values are fetched on use, for which the file must stay where it is, or the stream open.
    A fault at or after the pixel data is not raised here: the attributes before it are sound.
    """
    origin = Source(source)
    with origin.open() as stream:
        meta = _read_meta(stream)
        syntax = _declared_syntax(meta)
        if syntax in syntaxes.DEFLATED_DATA_SET:
            origin = Source(source, Deflation(stream.tell(), inflated_size))
            with Source(stream, origin.deflation).open() as inflated:
                dataset = _read_data_set(inflated, origin, syntax, sequence_depth)
        else:
            dataset = _read_data_set(stream, origin, syntax, sequence_depth)
    if not syntax:
        implicit, little = dataset.original_encoding
        syntax = syntaxes.IMPLICIT if implicit else syntaxes.EXPLICIT if little else syntaxes.BIG_ENDIAN
    vars(dataset).update(meta=meta, syntax=syntax)
    return dataset


def sequence_items(dataset: Dataset, tag: int) -> list[Dataset] | None:
    """The items of an attribute, or None if it is no sequence. Sees through private ones of unknown VR."""
    element = dataset.get_item(tag, keep_deferred=True)
    if isinstance(dataset, StoredDataset) and isinstance(element, RawDataElement) and element.VR != "SQ":
        head = element.value
        if head is None:
            with dataset.source.open() as stream:
                head = read_exactly(stream, element.value_tell, min(element.length, 4), str(element.tag))
        if element.VR not in (None, "UN") or element.tag in PIXEL_TAGS or not head.startswith(ITEM_BYTES):
            return None
        dataset[tag] = DataElement(tag, "SQ", list(dataset.items_of(as_sequence(element))))
    return list(dataset[tag].value) if element is not None and dataset[tag].VR == "SQ" else None


def _read_meta(stream: BinaryIO) -> Elements:
    start = stream.tell()
    head = stream.read(132)
    if head[128:] != b"DICM":
        # With no prefix to go by, a data set is known by its first group: command, meta or identification.
        if len(head) < 8 or not any(head[:8]) or min(head[:2]) or max(head[:2]) not in (0, 2, 4, 8):
            raise PixelError("this is not DICOM: it has no DICM prefix and does not begin like a data set")
        stream.seek(start)
    meta: Elements = {}
    Scanner(stream, limits.SEQUENCE_DEPTH).data_set(meta, implicit=False, little=True, only_group=2)
    return meta


def _declared_syntax(meta: Elements) -> str:
    declared = meta.get(_TRANSFER_SYNTAX)
    return (declared.value or b"").decode("latin-1").strip("\0 ") if declared else ""


def _read_data_set(stream: BinaryIO, source: Source, syntax: str, sequence_depth: int) -> StoredDataset:
    start = stream.tell()
    head = stream.read(6)
    stream.seek(start)
    implicit = head[4:] not in VRS  # Writers mislabel this, so the data decides.
    little = syntax != syntaxes.BIG_ENDIAN if syntax else implicit or head[0] >= head[1]
    elements: Elements = {}
    fault = None
    try:
        Scanner(stream, sequence_depth).data_set(elements, implicit, little)
    except PixelError as error:
        if isinstance(error, PastLimit) or not any(tag in elements for tag in PIXEL_TAGS):
            raise
        fault = PixelError(*error.args)  # Without the traceback, which would hold on to the stream.
    dataset = StoredDataset.of(elements, source, implicit, little, default_encoding)
    vars(dataset)["fault"] = fault
    return dataset


@lru_cache(maxsize=16)
def _encodings(declared: bytes) -> list[str]:
    terms = [term.strip("\0 ") for term in declared.decode("latin-1").split("\\")]
    try:
        return convert_encodings(terms)
    except (LookupError, ValueError):
        return [default_encoding]

"""Finds the data elements in a stream (PS3.5 section 7) without interpreting their values.

pydicom's own reader has no limit on nesting, reads every value inside a sequence, and takes truncated
data for complete. What is found here is handed to pydicom as its raw elements.
"""

from collections.abc import Iterator
from functools import partial
from typing import BinaryIO

from pydicom.dataelem import RawDataElement
from pydicom.tag import BaseTag

from node.pixels import limits
from node.pixels.errors import PastLimit, PixelError, Truncated
from node.pixels.heads import IMPLICIT_HEADS, PARSERS, SEQUENCE_TAGS
from node.pixels.source import reaches

Elements = dict[BaseTag, RawDataElement]

UNDEFINED = 0xFFFFFFFF
ITEM, ITEM_END, SEQUENCE_END = 0xFFFEE000, 0xFFFEE00D, 0xFFFEE0DD
ITEM_BYTES = b"\xfe\xff\x00\xe0"
DOUBLE_PIXEL_DATA, PIXEL_DATA = 0x7FE00009, 0x7FE00010
PIXEL_TAGS = (0x7FE00008, DOUBLE_PIXEL_DATA, PIXEL_DATA)

# Larger values stay in the source until they are asked for, and so do all once a data set has had its share.
_BIG_VALUE, _BIG_SEQUENCE, _SHARE = 256 << 10, 8 << 20, 32 << 20
# Each level of nesting takes the header of a sequence and that of an item, so short values cannot be deep.
_BYTES_PER_LEVEL = 16
# Half the time of RawDataElement(...), but it needs every field.
_element = partial(tuple.__new__, RawDataElement)


class Scanner:
    """Walks one stream. A value that was left there is None, and `value_tell` says where it starts."""

    def __init__(self, stream: BinaryIO, sequence_depth: int | None = None) -> None:
        """With no `sequence_depth`, the stream is taken to have been checked before."""
        self._stream = stream
        self._checks_depth = sequence_depth is not None
        # Python's stack holds no more, whatever the settings say.
        self._max_depth = 200 if sequence_depth is None else min(sequence_depth, 200)
        self._count = 0

    def data_set(
        self,
        into: Elements | None,
        implicit: bool,
        little: bool,
        *,
        end: int | None = None,
        depth: int = 0,
        only_group: int | None = None,
    ) -> None:
        """Reads up to `end`, an item's delimiter or the end of the stream. `into` None only skips."""
        stream, read, parse = self._stream, self._stream.read, PARSERS[implicit, little]
        position, share, count = stream.tell(), _SHARE, 0
        short = min(512, (self._max_depth - depth) * _BYTES_PER_LEVEL)
        while end is None or position < end:
            head = read(8)
            if len(head) < 8:
                if depth or head.strip(b"\0"):
                    raise Truncated(f"the data set is truncated at byte {position + len(head)}")
                break
            tag, group, vr, length, is_simple = parse(head)
            if only_group is not None and group != only_group:
                stream.seek(position)
                break
            if group == 0xFFFE:
                if tag == ITEM_END and depth:
                    break
                if depth or tag == ITEM:
                    raise PixelError(f"{tag} stands where an attribute should, at byte {position}")
                position += 8
                continue
            if not tag and count and not depth:
                break  # Some writers fill the file up with zeros.
            position += 8
            if length is None:
                length = int.from_bytes(read(4).ljust(4, b"\xff"), "little" if little else "big")
                position += 4
            if (count := count + 1) > limits.ELEMENTS_IN_DATA_SET:
                raise PastLimit(f"a data set has more than {limits.ELEMENTS_IN_DATA_SET} attributes")

            if is_simple and length < short:
                value = read(length)
                if len(value) < length:
                    raise Truncated(f"the data set is truncated in the value of {tag}")
                if into is not None:
                    # Without its place, so that equal bytes give equal elements.
                    into[tag] = _element((tag, vr, length, value, 0, vr is None, little, True, False))
                position += length
            else:
                element = RawDataElement(tag, vr, length, None, position, vr is None, little)
                share -= self._long_value(element, into, depth, share)
                position = stream.tell()
        if end is not None and position > end:
            raise PixelError(f"an attribute runs past the end of its item, at byte {end}")
        self._count += count + 1
        if self._count > limits.ELEMENTS_IN_INSTANCE:
            raise PastLimit(f"the instance has more than {limits.ELEMENTS_IN_INSTANCE} attributes and items")

    def items(
        self, sequence: RawDataElement, start: int, *, depth: int = 1, keep: bool = True
    ) -> Iterator[Elements]:
        """The items of a sequence whose value begins at `start`. The stream may be used between them."""
        if depth > self._max_depth:
            raise PastLimit(f"sequences are nested deeper than the limit of {self._max_depth}")
        stream, little = self._stream, sequence.is_little_endian
        position = start
        while sequence.length == UNDEFINED or position < start + sequence.length:
            tag, length = self._item_header(position, little, sequence.tag)
            if tag == SEQUENCE_END:
                return
            end = None if length == UNDEFINED else position + 8 + length
            elements: Elements = {}
            self.data_set(elements if keep else None, sequence.is_implicit_VR, little, end=end, depth=depth)
            position = end or stream.tell()
            yield elements

    def fragments(self, start: int, little: bool = True) -> Iterator[tuple[int, int]]:
        """The start and length of each item of encapsulated pixel data, the offset table first."""
        for _ in range(limits.FRAGMENTS):
            tag, length = self._item_header(start, little, "the pixel data")
            if tag == SEQUENCE_END:
                return
            if not reaches(self._stream, start + 8 + length):
                raise Truncated(f"the pixel data is truncated in a fragment of {length} bytes")
            yield start + 8, length
            start += 8 + length
        raise PastLimit(f"the pixel data has more than {limits.FRAGMENTS} fragments")

    def length_of(self, element: RawDataElement) -> int:
        """The length of a value that is no sequence, without the delimiter if it has one."""
        if element.length != UNDEFINED:
            return element.length
        return sum(8 + length for _, length in self.fragments(element.value_tell, element.is_little_endian))

    def _item_header(self, position: int, little: bool, owner: object) -> tuple[int, int]:
        self._stream.seek(position)
        head = self._stream.read(8)
        if len(head) < 8:
            raise Truncated(f"{owner} is truncated at byte {position + len(head)}")
        group, number, length = IMPLICIT_HEADS[little].unpack(head)
        if (tag := group << 16 | number) not in (ITEM, SEQUENCE_END):
            raise PixelError(f"{owner} holds {BaseTag(tag)} where an item should be, at byte {position}")
        return tag, length

    def _long_value(self, element: RawDataElement, into: Elements | None, depth: int, share: int) -> int:
        """Passes a sequence, pixel data or other long value, and tells how many bytes of it were kept."""
        stream, start, length = self._stream, element.value_tell, element.length
        is_pixels = int(element.tag) in PIXEL_TAGS
        if is_pixels and into is not None:
            into[element.tag] = element  # Known even if it turns out to be truncated.
        elif not is_pixels and _is_sequence(element):
            element = as_sequence(element)

        if length != UNDEFINED:
            end = start + length
            if self._checks_depth and depth + length // _BYTES_PER_LEVEL >= self._max_depth and not is_pixels:
                self._check_depth(element, depth)
            if not reaches(stream, end):
                name = "the pixel data" if is_pixels else f"the value of {element.tag}"
                raise Truncated(f"{name} is truncated: the data ends before its {length} bytes do")
        elif element.VR == "SQ":
            for _ in self.items(element, start, depth=depth + 1, keep=False):
                pass
            end = stream.tell()
            element = element._replace(length=(length := end - 8 - start))
        else:
            end = start + self.length_of(element) + 8

        kept = 0
        if into is not None:
            if length <= min(share, _BIG_SEQUENCE if element.VR == "SQ" else _BIG_VALUE) and not is_pixels:
                stream.seek(start)
                element, kept = element._replace(value=stream.read(length)), length
            into[element.tag] = element
        stream.seek(end)
        return kept

    def _check_depth(self, element: RawDataElement, depth: int) -> None:
        if element.VR in (None, "UN") and self._stream.read(4) == ITEM_BYTES:
            element = as_sequence(element)  # A private dictionary may well say so.
        if element.VR != "SQ":
            return
        try:
            for _ in self.items(element, element.value_tell, depth=depth + 1, keep=False):
                pass
        except PastLimit:
            raise
        except PixelError:
            pass  # Its length is known, so a fault inside harms only those who look there.


def _is_sequence(element: RawDataElement) -> bool:
    if element.VR in (None, "UN"):
        return element.length == UNDEFINED or int(element.tag) in SEQUENCE_TAGS
    return element.VR == "SQ"


def as_sequence(element: RawDataElement) -> RawDataElement:
    if element.VR == "UN":  # Its content is Implicit VR Little Endian in any transfer syntax (PS3.5 6.2.2).
        return element._replace(VR="SQ", is_implicit_VR=True, is_little_endian=True)
    return element._replace(VR="SQ")

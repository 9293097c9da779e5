"""The first eight bytes of a data element (PS3.5 7.1).

A device writes the same few hundred heads in every instance, so each is parsed only once.
"""

from functools import lru_cache, partial
from itertools import product
from struct import Struct

from pydicom.datadict import DicomDictionary  # type: ignore[attr-defined]
from pydicom.tag import BaseTag, Tag
from pydicom.valuerep import EXPLICIT_VR_LENGTH_32, STANDARD_VR

VRS = {vr.value.encode(): vr.value for vr in STANDARD_VR}
LONG_VRS = frozenset(vr.value for vr in EXPLICIT_VR_LENGTH_32)
SEQUENCE_TAGS = frozenset(tag for tag, entry in DicomDictionary.items() if entry[0] == "SQ")
# By whether they are little endian. Items and delimiters have the implicit form in any transfer syntax.
IMPLICIT_HEADS = {True: Struct("<HHL"), False: Struct(">HHL")}
_EXPLICIT_HEADS = {True: Struct("<HH2sH"), False: Struct(">HH2sH")}


@lru_cache(maxsize=8192)
def shared_tag(key: int | str) -> BaseTag:
    """One object for a tag or its keyword, which spares a dict the slow comparison of pydicom's tags."""
    return shared_tag(int(Tag(key))) if isinstance(key, str) else BaseTag(key)


def _parse(implicit: bool, little: bool, head: bytes) -> tuple[BaseTag, int, str | None, int | None, bool]:
    """Tag, group, VR, length (None if it follows), and whether it is neither sequence nor pixel data."""
    group, number, code, length = _EXPLICIT_HEADS[little].unpack(head)
    tag = group << 16 | number
    vr = None if implicit else VRS.get(code)
    if vr in LONG_VRS:
        length = None
    elif vr is None:
        if not implicit and code.isalpha() and code.isupper():
            vr = "UN"
        else:  # Writers do switch to implicit VR without notice, mostly inside sequences.
            length = IMPLICIT_HEADS[little].unpack(head)[2]
    return shared_tag(tag), group, vr, length, vr != "SQ" and group != 0x7FE0 and tag not in SEQUENCE_TAGS


PARSERS = {
    (implicit, little): lru_cache(maxsize=4096)(partial(_parse, implicit, little))
    for implicit, little in product((True, False), repeat=2)
}

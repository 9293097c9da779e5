"""Values as people read them. Each is a filter of the templates, and returns plain text."""

import re
from collections.abc import Callable
from datetime import UTC, datetime

from pydicom.uid import UID_dictionary  # type: ignore[attr-defined]

_UNITS = ((86400, "d"), (3600, "h"), (60, "min"))


def number(value: int) -> str:
    return f"{value:,}"


def counted(value: int, one: str, many: str = "") -> str:
    return f"{value:,} {one if value == 1 else many or one + 's'}"


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def moment(at: datetime | None) -> str:
    try:
        return f"{at.astimezone():%Y-%m-%d %H:%M:%S}" if at else ""
    except (OverflowError, ValueError):  # a protocol can claim any year
        return str(at)


def age(at: datetime) -> str:
    seconds = max((datetime.now(UTC) - at).total_seconds(), 0)
    length, unit = next((each for each in _UNITS if seconds >= 2 * each[0]), (1, "s"))
    return f"{seconds // length:.0f} {unit}"


def person(name: str) -> str:
    """Family name first, and the ideographic and phonetic spellings after it (PS3.5 6.2.1)."""
    spellings = []
    for group in name.split("="):
        family, _, rest = group.partition("^")
        spellings.append(", ".join(filter(None, (family, " ".join(rest.replace("^", " ").split())))))
    return " · ".join(filter(None, spellings)) or "No name"


def day(text: str) -> str:
    return re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)


def clock(text: str) -> str:
    return re.sub(r"^(\d\d)(\d\d)[\d.]*$", r"\1:\2", text)


def sop_class(uid: str) -> str:
    name: str = UID_dictionary.get(uid, (uid,))[0]
    return name.replace(" Storage", "")


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


FILTERS: dict[str, Callable[..., str]] = {
    each.__name__: each
    for each in (number, counted, size, moment, age, person, day, clock, sop_class, sentence)
}

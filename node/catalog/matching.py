"""The kinds of attribute matching (PS3.4 C.2.2.2) as conditions, alike on SQLite and PostgreSQL."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from pydicom.datadict import dictionary_VR
from sqlalchemy import (
    JSON,
    ColumnClause,
    ColumnElement,
    SQLColumnExpression,
    and_,
    exists,
    func,
    literal,
    or_,
    true,
)

Column = SQLColumnExpression[Any]
Condition = ColumnElement[bool]
Range = tuple[str, str]  # an open end is empty

_FORMS = {
    "DA": (re.compile(r"[0-9]{8}"), "a date such as 20240131"),
    "TM": (re.compile(r"([0-9]{2}){1,2}|[0-9]{6}(\.[0-9]{1,6})?"), "a time such as 1430"),
}
_LAST_TIME = "999999.999999"


class BadValue(ValueError):
    """A value that its kind of matching cannot take."""


def matches(column: Column, vr: str, value: str, *, is_sqlite: bool) -> Condition:
    if vr == "UI":
        return column.in_([uid.strip() for uid in re.split(r"[,\\]", value)])
    if vr in ("IS", "US"):
        if not re.fullmatch(r"[+-]?[0-9]{1,12}", value):
            raise BadValue(f"{value!r} is not a whole number")
        return column == int(value)
    if vr in _FORMS:
        low, high = read_range(vr, value)
        return and_(column != "", _from(column, vr, low), _until(column, vr, high))
    if vr == "PN":
        # Any of a name's alphabetic, ideographic and phonetic groups may match.
        groups = literal("=").concat(func.rtrim(column, "^")).concat("=")
        return _fits(groups, f"*={value.rstrip('^')}=*", caseless=True, is_sqlite=is_sqlite)
    if vr == "CS" and len(values := re.split(r"[,\\]", value)) > 1:
        return or_(*(matches(column, vr, each, is_sqlite=is_sqlite) for each in values))
    if "*" in value or "?" in value:
        return _fits(column, value, caseless=False, is_sqlite=is_sqlite)
    return column == value


def has_item(sequence: Column, keys: Mapping[str, str], *, is_sqlite: bool) -> Condition:
    """One item of a JSON list matches all the keys (PS3.4 C.2.2.2.6)."""
    each = func.json_each if is_sqlite else func.json_array_elements
    item = each(sequence).table_valued(ColumnClause("value", JSON)).c.value
    return exists().where(
        *(
            matches(item[keyword].as_string(), dictionary_VR(keyword), value, is_sqlite=is_sqlite)
            for keyword, value in keys.items()
        )
    )


def read_range(vr: str, value: str) -> Range:
    low, dash, high = value.partition("-")
    form, example = _FORMS[vr]
    if not (low or high) or not all(form.fullmatch(end) for end in (low, high) if end):
        raise BadValue(f"{value!r} is neither {example} nor a range of them")
    return low, high if dash else low


def in_period(date: Column, time: Column, dates: Range, times: Range) -> Condition:
    """From the first day's time until the last day's (PS3.4 C.2.2.2.5)."""
    (first, last), ends = dates, [date != ""]
    if first:
        ends += [date >= first, or_(date > first, _from(time, "TM", times[0]))]
    if last:
        ends += [date <= last, or_(date < last, _until(time, "TM", times[1]))]
    return and_(*ends)


def _from(column: Column, vr: str, low: str) -> Condition:
    # A time may leave out its seconds, and "1030" sorts before "103000".
    return column >= (low.rstrip("0.") if vr == "TM" else low)


def _until(column: Column, vr: str, high: str) -> Condition:
    return column <= (high + _LAST_TIME[len(high) :] if vr == "TM" else high) if high else true()


def _fits(column: Column, pattern: str, *, caseless: bool, is_sqlite: bool) -> Condition:
    """Not by LIKE, whose idea of case differs between the databases and their locales."""
    pieces = "".join(_pieces(pattern, caseless, is_sqlite))
    return column.bool_op("GLOB")(pieces) if is_sqlite else column.bool_op("~")(f"^{pieces}$")


def _pieces(pattern: str, caseless: bool, is_glob: bool) -> Iterator[str]:
    for character in re.sub(r"\*+", "*", pattern):
        cases = sorted({each for each in (character, character.lower(), character.upper()) if len(each) == 1})
        if character in "*?":
            yield character if is_glob else {"*": ".*", "?": "."}[character]
        elif caseless and len(cases) > 1:
            yield f"[{''.join(cases)}]"
        elif is_glob:
            yield "[[]" if character == "[" else character
        else:
            yield re.escape(character)

"""Reading attributes without which nothing can be drawn: a fault is an error that names the attribute."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from node.render.arrays import FloatArray
from node.render.attributes import Attributes, Key, named, shown
from node.render.errors import RenderError
from node.render.volumetric import limits

_T = TypeVar("_T")


def vector(item: Attributes, key: Key, count: int) -> FloatArray:
    numbers = item.numbers(key, count)
    if not numbers or max(map(abs, numbers)) > limits.MAGNITUDE:
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise RenderError(f"{named(key)} is missing, or is not {wanted} within {limits.MAGNITUDE:g}")
    return np.array(numbers)


def lengths(item: Attributes, key: Key, count: int) -> FloatArray:
    values = vector(item, key, count)
    if values.min() < 1 / limits.MAGNITUDE:
        raise RenderError(f"{named(key)} must be above 0, but is {values.min():g}")
    return values


def length(item: Attributes, key: Key) -> float:
    return float(lengths(item, key, 1)[0])


def text(item: Attributes, key: Key) -> str:
    if not (value := item.text(key)):
        raise RenderError(f"{named(key)} is missing")
    return value


def term(item: Attributes, key: Key, *terms: str) -> str:
    if (value := text(item, key)) not in terms:
        raise RenderError(f"{named(key)} is {shown(value)}, but must be {' or '.join(terms)}")
    return value


def items(item: Attributes, key: Key, count: int | None = None) -> list[Attributes]:
    """Exactly `count` items, or else at least one."""
    found = item.items(key)
    if count is None and not found:
        raise RenderError(f"{named(key)} is missing or empty")
    if count is not None and len(found) != count:
        raise RenderError(f"{named(key)} has {len(found)} item(s), but must have {count}")
    return found


def numbered(found: list[Attributes], key: Key) -> dict[int, Attributes]:
    """The items by the number that each holds."""
    by_number: dict[int, Attributes] = {}
    for item in found:
        if by_number.setdefault(number := item.required(key), item) is not item:
            raise RenderError(f"{named(key)} is {number} in more than one item")
    return by_number


def referred(known: Mapping[int, _T], number: int, key: Key, target: Key) -> _T:
    if number not in known:
        raise RenderError(f"{named(key)} is {number}, but no item has that {named(target)}")
    return known[number]

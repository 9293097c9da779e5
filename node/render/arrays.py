"""Array types, and the roundings that every step shares."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
FloatArray: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Pixels: TypeAlias = NDArray[np.uint8]

_STRIP = 2**15  # values


def round_half_up(values: ArrayLike) -> FloatArray:
    """Unlike numpy's, which rounds halves to even."""
    return np.floor(np.asarray(values, np.float64) + 0.5)


def clamp(values: ArrayLike) -> FloatArray:
    return np.clip(np.asarray(values, np.float64), 0.0, 1.0)


def to_bytes(fractions: ArrayLike) -> Pixels:
    """0..1 as 0..255."""
    return (255 * clamp(fractions) + 0.5).astype(np.uint8)


def in_strips(step: Callable[[Array], Pixels], source: Array) -> Pixels:
    """Runs a step some rows at a time, so that its wide temporary arrays stay in the processor's cache."""
    rows = max(1, _STRIP // source[0].size)
    result = np.empty(source.shape, np.uint8)
    for top in range(0, len(source), rows):
        result[top : top + rows] = step(source[top : top + rows])
    return result


def looked_up(table: Pixels, indexes: Array) -> Pixels:
    """`table[indexes]` in half the time, if no index is out of range."""
    rows = max(1, _STRIP // indexes[0].size)
    result = np.empty(indexes.shape, np.uint8)
    for top in range(0, len(indexes), rows):
        # "clip" is numpy's quickest way not to check.
        table.take(indexes[top : top + rows], out=result[top : top + rows], mode="clip")
    return result

"""Trilinear interpolation between voxels that have each been through the Modality LUT and the VOI.

Only the eight voxels around each point are windowed, so no windowed copy of the volume is ever made.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from node.render.arrays import Array, FloatArray, Mask
from node.render.modality import Rescale
from node.render.stored import Padding
from node.render.volumetric.volume import Volume

Samples: TypeAlias = NDArray[np.float32]
Curve: TypeAlias = Callable[[FloatArray], FloatArray]
_Shade: TypeAlias = Callable[[Array, Array], Samples]
"""Takes rows of stored values, and the slice that each column comes from."""

_NO_WEIGHT = 1e-6  # A slice that weighs less in every sample is not decoded.


class Interpolator:
    def __init__(self, volume: Volume, voi: Curve) -> None:
        self._volume = volume
        self._shade = _shading(volume, voi)
        self._indices = np.arange(len(volume.depths), dtype=np.float64)
        counts = np.array([[volume.columns], [volume.rows], [len(volume.depths)]], np.float64)
        self._last, self._last_cell = counts - 1, np.maximum(counts - 2, 0)
        # From a voxel to the next column, row and slice in the flat array.
        self._steps = (
            min(volume.columns - 1, 1),
            min(volume.rows - 1, 1) * volume.columns,
            volume.rows * volume.columns,
        )
        padded = any(padding != Padding() for padding in volume.paddings)
        self._padding = np.array([(each.low, each.high) for each in volume.paddings]).T if padded else None

    def __call__(self, points: FloatArray) -> Samples:
        """The values at points in the volume, one to a column; NaN where the nearest voxel is padding."""
        volume, (to_column, to_row, to_slice) = self._volume, self._steps
        position = np.clip(points, 0, self._last)
        position[2] = np.interp(points[2], volume.depths, self._indices)
        cell = np.minimum(np.floor(position), self._last_cell)
        position -= cell
        weights = position.astype(np.float32)
        slices = cell[2].astype(np.intp)
        first = (cell[0] + cell[1] * volume.columns + cell[2] * to_slice).astype(np.intp)
        self._decode(slices, weights[2])

        voxels = volume.voxels.reshape(-1)
        corners = np.empty((4, len(first)), voxels.dtype)
        faces = []
        for side in (0, 1):
            for corner, step in zip(corners, (0, to_column, to_row, to_row + to_column), strict=True):
                voxels[side * to_slice + step :].take(first, out=corner, mode="wrap")
            shaded = self._shade(corners, slices + side)
            edges = _blend(shaded[:2], shaded[2:], weights[1])
            faces.append(_blend(edges[0], edges[1], weights[0]))
        samples = _blend(faces[0], faces[1], weights[2])
        if self._padding is not None:
            samples[self._is_padding(first, slices, weights >= 0.5, self._padding)] = np.nan
        return samples

    def _decode(self, slices: Array, weights: Samples) -> None:
        if not self._volume.decoded[slices.min() : slices.max() + 2].all():
            touched = np.concatenate([slices[weights < 1 - _NO_WEIGHT], slices[weights > _NO_WEIGHT] + 1])
            self._volume.decode(np.flatnonzero(np.bincount(touched)))

    def _is_padding(self, first: Array, slices: Array, beyond_half: Mask, padding: FloatArray) -> Mask:
        nearest = first + sum(step * beyond for step, beyond in zip(self._steps, beyond_half, strict=True))
        stored = self._volume.voxels.take(nearest)
        low, high = padding.take(slices + beyond_half[2], axis=1)
        return np.asarray((stored >= low) & (stored <= high))


def _blend(near: Samples, far: Samples, weight: Samples) -> Samples:
    """Overwrites `far`: fresh arrays would cost more than the arithmetic."""
    far -= near
    far *= weight
    far += near
    return far


def _shading(volume: Volume, voi: Curve) -> _Shade:
    """The quickest way from this volume's stored values to the VOI's output."""
    distinct = list(dict.fromkeys(volume.modalities))
    if len(distinct) == 1 and volume.cell_bytes <= 2:
        unsigned = np.dtype(f"u{volume.cell_bytes}")
        cells = np.arange(256**volume.cell_bytes, dtype=unsigned).view(volume.voxels.dtype)
        table = voi(distinct[0](cells)).astype(np.float32)
        return lambda stored, slices: table.take(stored.view(unsigned), mode="wrap")

    if len(rescales := [each for each in volume.modalities if isinstance(each, Rescale)]) == len(
        volume.slices
    ):
        slopes, intercepts = np.array([(each.slope, each.intercept) for each in rescales]).T
        return lambda stored, slices: voi(stored * slopes[slices] + intercepts[slices]).astype(np.float32)

    numbers = {modality: number for number, modality in enumerate(distinct)}
    kinds = np.array([numbers[modality] for modality in volume.modalities])

    def shade(stored: Array, slices: Array) -> Samples:
        values, kind_of = np.empty(stored.shape), kinds[slices]
        for kind in np.unique(kind_of):
            values[:, kind_of == kind] = distinct[kind](stored[:, kind_of == kind])
        return voi(values).astype(np.float32)

    return shade

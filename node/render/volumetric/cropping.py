"""Volume cropping (PS3.3 C.11.24). A crop, bound to a volume, tells which points on its grid stay."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from node.render.arrays import FloatArray, Mask
from node.render.attributes import Attributes, named
from node.render.errors import RenderError
from node.render.volumetric import required
from node.render.volumetric.geometry import transformed
from node.render.volumetric.references import Reference, read_references
from node.render.volumetric.segmentation import Segments

Keeps: TypeAlias = Callable[[FloatArray], Mask]
"""Takes points on a volume's grid, one to a column."""
FindSegments: TypeAlias = Callable[[Reference], tuple[Segments, FloatArray]]
"""Gives the segments, and the matrix from their grid into the RCS."""

_BOUNDARY = 1e-6  # Points on a boundary are kept, whichever way the arithmetic rounds.


@dataclass(frozen=True, slots=True, eq=False)
class BoundingBox:
    corners: FloatArray
    """Two opposite ones, one to a row. The edges follow the volume's axes."""

    def bind(self, grid_to_rcs: FloatArray, find: FindSegments) -> Keeps:
        return within(np.sort(transformed(np.linalg.inv(grid_to_rcs), self.corners.T).T, axis=0))


@dataclass(frozen=True, slots=True, eq=False)
class ObliquePlane:
    coefficients: FloatArray
    """A, B, C and D, scaled so that Ax + By + Cz + D is the mm into the side removed."""

    def bind(self, grid_to_rcs: FloatArray, find: FindSegments) -> Keeps:
        a, b, c, d = self.coefficients @ grid_to_rcs
        return lambda points: a * points[0] + b * points[1] + c * points[2] <= _BOUNDARY - d


@dataclass(frozen=True, slots=True)
class SegmentCrop:
    references: tuple[Reference, ...]
    include: bool

    def bind(self, grid_to_rcs: FloatArray, find: FindSegments) -> Keeps:
        regions = [
            (segments, np.linalg.inv(to_rcs) @ grid_to_rcs) for segments, to_rcs in map(find, self.references)
        ]

        def keeps(points: FloatArray) -> Mask:
            inside = [segments.contain(transformed(matrix, points)) for segments, matrix in regions]
            return np.asarray(np.any(inside, axis=0) == self.include)

        return keeps


Crop: TypeAlias = BoundingBox | ObliquePlane | SegmentCrop


def within(bounds: FloatArray) -> Keeps:
    """Keeps what lies between a row of lowest and a row of highest coordinates."""
    low, high = bounds[0, :, None] - _BOUNDARY, bounds[1, :, None] + _BOUNDARY
    return lambda points: np.asarray(((points >= low) & (points <= high)).all(axis=0))


def read_specifications(state: Attributes) -> dict[int, Sequence[Crop]]:
    items = required.numbered(state.items("VolumeCroppingSequence"), "CroppingSpecificationNumber")
    return {number: _read_crops(item) for number, item in items.items()}


def chosen_crops(item: Attributes, switch: str, index: str, known: dict[int, Sequence[Crop]]) -> list[Crop]:
    """What the state's Global Crop, or an input's Crop, asks for."""
    if not item.text(switch) or required.term(item, switch, "YES", "NO") == "NO":
        return []
    item.required(index)
    return [
        crop
        for number in dict.fromkeys(item.integers(index))
        for crop in required.referred(known, number, index, "CroppingSpecificationNumber")
    ]


def _read_crops(item: Attributes) -> Sequence[Crop]:
    planes = ("OBLIQUE_PLANES", "OBLIQUE_PLANE", "OBLIQUE")  # The standard spells it in all three ways.
    method = required.term(
        item, "VolumeCroppingMethod", "BOUNDING_BOX", *planes, "INCLUDE_SEG", "EXCLUDE_SEG"
    )
    if method == "BOUNDING_BOX":
        return [BoundingBox(required.vector(item, "BoundingBoxCrop", 6).reshape(2, 3))]
    if method in planes:
        return [_read_plane(plane) for plane in required.items(item, "ObliqueCroppingPlaneSequence")]
    return [SegmentCrop(read_references(item), include=method == "INCLUDE_SEG")]


def _read_plane(item: Attributes) -> ObliquePlane:
    plane = required.vector(item, "Plane", 4)
    side, norm = np.sign(plane[:3] @ required.vector(item, "PlaneNormal", 3)), np.linalg.norm(plane[:3])
    if not side or norm < 1e-100:
        raise RenderError(f"{named('PlaneNormal')} points to neither side of {named('Plane')}")
    return ObliquePlane(side * plane / norm)

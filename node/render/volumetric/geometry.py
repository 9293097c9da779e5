"""The rectangle or slab that a state shows (PS3.3 C.11.26), and the grid of points on which it is sampled."""

import math
from dataclasses import dataclass

import numpy as np

from node.render.arrays import Array, FloatArray
from node.render.attributes import Attributes, named
from node.render.errors import RenderError
from node.render.limits import PICTURE_SIDE
from node.render.volumetric import limits, required

COSINE_TOLERANCE = 0.001


@dataclass(frozen=True, slots=True, eq=False)
class Geometry:
    """In mm, in the state's frame of reference."""

    corner: FloatArray
    """The outer corner of the top left pixel."""
    across: FloatArray
    down: FloatArray
    width: float
    height: float
    thickness: float = 0.0
    """0 for a thin plane."""

    @property
    def normal(self) -> FloatArray:
        return np.cross(self.across, self.down)

    def locate(self, points: FloatArray) -> FloatArray:
        """For each row x, y, z: the fractions across and down the view, and the mm in front of it."""
        axes = np.array([self.across / self.width, self.down / self.height, self.normal])
        return (points - self.corner) @ axes.T

    def shape(self, spacing: float, size: int | None) -> tuple[int, int]:
        """Rows and columns of square pixels of this spacing, or of larger ones that fit within `size`."""
        pixel = spacing if size is None else max(spacing, max(self.width, self.height) / size)
        return max(1, round(self.height / pixel)), max(1, round(self.width / pixel))

    def samples(self, spacing: float) -> int:
        """How many samples go through the slab for a volume whose finest spacing is this."""
        steps = round(self.thickness / spacing, 6)  # Lest 2.1 / 0.7 count as more than 3.
        return 1 if steps < 1 else math.ceil(steps) + 1

    def offsets(self, spacing: float) -> FloatArray:
        """The distances of those samples from the rectangle."""
        count = self.samples(spacing)
        return np.zeros(1) if count == 1 else np.linspace(-self.thickness / 2, self.thickness / 2, count)


def read_geometry(state: Attributes) -> Geometry:
    required.term(state, "MultiPlanarReconstructionStyle", "PLANAR")
    slab = required.term(state, "MPRThicknessType", "THIN", "SLAB") == "SLAB"
    across, down = _direction(state, "MPRViewWidthDirection"), _direction(state, "MPRViewHeightDirection")
    if abs(across @ down) > COSINE_TOLERANCE:
        raise RenderError(
            f"{named('MPRViewWidthDirection')} and {named('MPRViewHeightDirection')} are not perpendicular"
        )
    return Geometry(
        required.vector(state, "MPRTopLeftHandCorner", 3),
        across,
        down,
        required.length(state, "MPRViewWidth"),
        required.length(state, "MPRViewHeight"),
        required.length(state, "MPRSlabThickness") if slab else 0.0,
    )


def _direction(state: Attributes, key: str) -> FloatArray:
    direction = required.vector(state, key, 3)
    if abs((norm := math.hypot(*direction)) - 1) > COSINE_TOLERANCE:
        raise RenderError(f"{named(key)} must be a unit vector, but its length is {norm:g}")
    return direction / norm


def check_size(shape: tuple[int, int], samples: list[int]) -> None:
    """Refuses a view that is too much work. `samples` has each input's count through the slab."""
    rows, columns = shape
    view = f"{named('MPRViewWidth')} and {named('MPRViewHeight')} give {columns:,} x {rows:,} pixels"
    if rows * columns > limits.VIEW_PIXELS or max(shape) > PICTURE_SIDE:
        raise RenderError(f"{view}, past the limit of {limits.VIEW_PIXELS:,} and of {PICTURE_SIDE:,} a side")
    if max(samples) > limits.SLAB_SAMPLES:
        raise RenderError(
            f"{named('MPRSlabThickness')} gives {max(samples):,} samples for each pixel, "
            f"past the limit of {limits.SLAB_SAMPLES:,}"
        )
    if rows * columns * sum(samples) > limits.SAMPLES:
        raise RenderError(
            f"{view} and {named('MPRSlabThickness')} {sum(samples):,} samples for each, "
            f"past the limit of {limits.SAMPLES:,} samples"
        )


def transformed(matrix: Array, points: FloatArray) -> FloatArray:
    """Points, one to a column, through a 4 x 4 matrix."""
    # einsum, since a matrix product would wake BLAS's threads for three rows.
    moved: FloatArray = np.einsum("ij,jn->in", matrix[:3, :3], points)
    moved += matrix[:3, 3:]
    return moved

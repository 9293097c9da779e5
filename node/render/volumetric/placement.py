"""Where parallel frames lie (PS3.3 C.7.6.2.1.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from node.render.arrays import FloatArray, Mask
from node.render.attributes import named
from node.render.errors import RenderError
from node.render.volumetric import required
from node.render.volumetric.geometry import COSINE_TOLERANCE, transformed
from node.render.volumetric.references import Slice, blaming

SAME_POSITION = 0.01  # mm
ALIGNMENT = 0.1  # pixels


@dataclass(frozen=True, slots=True)
class Coordinates:
    """The attributes that place a frame in one kind of coordinate system."""

    frame_of_reference: str
    position_group: str
    position: str
    orientation_group: str
    orientation: str


PATIENT = Coordinates(
    "FrameOfReferenceUID",
    *("PlanePositionSequence", "ImagePositionPatient"),
    *("PlaneOrientationSequence", "ImageOrientationPatient"),
)
VOLUME = Coordinates(
    "VolumeFrameOfReferenceUID",
    *("PlanePositionVolumeSequence", "ImagePositionVolume"),
    *("PlaneOrientationVolumeSequence", "ImageOrientationVolume"),
)


@dataclass(frozen=True, slots=True, eq=False)
class Placement:
    """A grid's coordinates are column and row, in pixels from the first frame's first, and depth in mm."""

    coordinates: Coordinates
    frame_of_reference: str
    from_grid: FloatArray
    """4 x 4, into the frame of reference."""
    origins: FloatArray
    """Each frame's first pixel on the grid: three rows, with a column for each frame."""


def place(slices: Sequence[Slice], rcs: str = "") -> Placement:
    """Requires one orientation and one pixel spacing. `rcs` is the frame of reference of the viewer."""
    coordinates = _coordinates(slices[0], rcs)
    positions, cosines, spacings = [], [], []
    for each in slices:
        with blaming(each):
            position, orientation = coordinates.position, coordinates.orientation
            positions.append(required.vector(each.group(coordinates.position_group), position, 3))
            cosines.append(required.vector(each.group(coordinates.orientation_group), orientation, 6))
            spacings.append(required.lengths(each.group("PixelMeasuresSequence"), "PixelSpacing", 2))

    # The median is what most slices have, so that the odd one is blamed even when it comes first.
    usual_cosines, usual_spacing = (np.quantile(all, 0.5, 0, method="lower") for all in (cosines, spacings))
    reject(
        slices,
        np.abs(cosines - usual_cosines).max(axis=1) > COSINE_TOLERANCE,
        f"{named(coordinates.orientation)} is not parallel to that of the other slices",
    )
    reject(
        slices,
        np.abs(spacings / usual_spacing - 1).max(axis=1) > 1e-4,
        f"{named('PixelSpacing')} differs from that of the other slices",
    )
    axes = usual_cosines.reshape(2, 3)
    if np.abs(axes @ axes.T - np.eye(2)).max() > 2 * COSINE_TOLERANCE or (
        abs(axes[0] @ axes[1]) > COSINE_TOLERANCE
    ):
        raise RenderError(
            f"{slices[0]}: {named(coordinates.orientation)} is not two perpendicular unit vectors"
        )

    along_row, along_column = axes / np.linalg.norm(axes, axis=1, keepdims=True)
    from_grid = np.eye(4)
    from_grid[:3] = np.column_stack(
        [
            along_row * usual_spacing[1],
            along_column * usual_spacing[0],
            np.cross(along_row, along_column),
            positions[0],
        ]
    )
    origins = transformed(np.linalg.inv(from_grid), np.array(positions).T)
    return Placement(coordinates, _frame_of_reference(slices[0], coordinates, rcs), from_grid, origins)


def reject(slices: Sequence[Slice], faulty: Mask, fault: str) -> None:
    if faulty.any():
        raise RenderError(f"{slices[int(faulty.argmax())]}: {fault}")


def _coordinates(first: Slice, rcs: str) -> Coordinates:
    def present(kind: Coordinates) -> bool:
        return bool(first.group(kind.position_group).values(kind.position))

    in_rcs = bool(rcs) and first.attributes.text(VOLUME.frame_of_reference) == rcs
    return VOLUME if present(VOLUME) and (in_rcs or not present(PATIENT)) else PATIENT


def _frame_of_reference(first: Slice, coordinates: Coordinates, rcs: str) -> str:
    own, patient = (first.attributes.text(kind.frame_of_reference) for kind in (coordinates, PATIENT))
    if not (own or patient):
        raise RenderError(f"{first}: {named(coordinates.frame_of_reference)} is missing")
    # With no position in the patient, the volume's own coordinates stand in for it.
    return patient if not own or (rcs and patient == rcs) else own

"""Volumetric Graphic Annotations (PS3.3 C.11.28), projected into the view as graphics in DISPLAY units."""

from collections.abc import Collection, Iterator

import numpy as np
from pydicom.dataset import Dataset

from node.render import limits
from node.render.arrays import FloatArray
from node.render.attributes import Attributes, named, shown
from node.render.errors import RenderError
from node.render.volumetric.geometry import Geometry
from node.render.volumetric.items import carry, item
from node.render.volumetric.limits import MAGNITUDE

_ANGLES = np.linspace(0, 2 * np.pi, 129)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_CORNERS = ("BoundingBoxTopLeftHandCorner", "BoundingBoxBottomRightHandCorner")


def view_annotations(
    state: Attributes, geometry: Geometry, spacing: float, drawn: Collection[int]
) -> list[Attributes]:
    """All that is drawn on the view, as items of a Graphic Annotation Sequence.

    For clipping, a thin plane counts as `spacing` thick. `drawn` has the numbers of the inputs shown.
    """
    items = state.items("VolumetricAnnotationSequence")
    points = sum(max(len(source.values("GraphicData")) // 3, len(_CIRCLE)) for source in items)
    if points > limits.ANNOTATION_POINTS:
        raise RenderError(
            f"{named('VolumetricAnnotationSequence')} has over {limits.ANNOTATION_POINTS:,} points in all"
        )
    projected, marks = [], 0
    for source in items:
        clipped = source.text("AnnotationClipping") == "YES"
        reach = max(geometry.thickness, spacing) / 2 if clipped else np.inf
        pieces = [piece for line in _lines(source, geometry, reach) for piece in _visible(line, reach)]
        if (marks := marks + len(pieces)) > limits.ANNOTATIONS:
            raise RenderError(f"{named('GraphicData')} makes over {limits.ANNOTATIONS:,} separate marks")
        if pieces:
            projected.append(_annotation(source, pieces, anchor=pieces[0][0]))
    labels = state.items("VolumetricPresentationInputAnnotationSequence")
    labels = [source for source in labels if source.integer("VolumetricPresentationInputIndex") in drawn]
    projected += [_annotation(source, [], np.array([0, 0.06 * row])) for row, source in enumerate(labels)]
    return state.items("GraphicAnnotationSequence") + [
        Attributes(each, True, state.warnings) for each in projected
    ]


def _lines(source: Attributes, geometry: Geometry, reach: float) -> list[FloatArray]:
    """The graphic (PS3.3 C.18.9.1.2) as runs of points in the terms of `Geometry.locate`."""
    kind, numbers = source.text("GraphicType"), source.numbers("GraphicData")
    if not numbers or len(numbers) % 3 or max(map(abs, numbers)) > MAGNITUDE:
        source.warn(
            f"a volumetric annotation whose {named('GraphicData')} is not points in space is left out"
        )
        return []
    points = geometry.locate(np.reshape(numbers, (-1, 3)))
    center = points.mean(axis=0)
    match kind, len(points):
        case ("POINT", 1) | ("MULTIPOINT", _):
            return list(points[:, None])
        case "POLYLINE", _:
            return [points]
        case "POLYGON", _:
            return [np.vstack([points, points[0]])]
        case "ELLIPSE", 4:
            return [center + _CIRCLE @ (points[1::2] - points[::2]) / 2]
        case "ELLIPSOID", 6:
            return _ellipsoid(center, (points[1::2] - points[::2]) / 2, reach)
    source.warn(f"{named('GraphicType')} {shown(kind)} with {len(points)} points is left out")
    return []


def _ellipsoid(center: FloatArray, radii: FloatArray, reach: float) -> list[FloatArray]:
    """The silhouette of the unit sphere times `radii`, or when clipped its widest section within reach."""
    if reach == np.inf or not (half_depth := np.linalg.norm(radii[:, 2])):
        great_circle = np.linalg.svd(radii[:, :2])[0].T[:2]
        return [center + _CIRCLE @ great_circle @ radii]
    height = (np.clip(center[2], -reach, reach) - center[2]) / half_depth
    if abs(height) > 1:
        return []
    axis = radii[:, 2] / half_depth
    section = height * axis + np.sqrt(1 - height**2) * _CIRCLE @ np.linalg.svd(axis[None])[2][1:]
    return [center + section @ radii]


def _visible(line: FloatArray, reach: float) -> Iterator[FloatArray]:
    """The parts within the view and within `reach` of its plane, as fractions across and down."""
    low, high = np.array([0, 0, -reach]) - 1e-9, np.array([1, 1, reach]) + 1e-9
    if len(line) == 1:
        if ((low <= line) & (line <= high)).all():
            yield line[:, :2]
        return
    starts, steps = line[:-1], np.diff(line, axis=0)
    # Liang and Barsky: how far along each segment it enters the box, and how far it leaves.
    crossings = np.array([low - starts, high - starts]) / np.where(np.abs(steps) < 1e-30, 1e-30, steps)
    enters = np.maximum(crossings.min(axis=0).max(axis=1), 0)
    leaves = np.minimum(crossings.max(axis=0).min(axis=1), 1)
    seen = np.flatnonzero(enters <= leaves)
    breaks = np.flatnonzero((np.diff(seen) > 1) | (leaves[seen[:-1]] < 1)) + 1
    for run in np.split(seen, breaks) if len(seen) else ():
        entry = starts[run[0]] + enters[run[0]] * steps[run[0]]
        yield np.clip(np.vstack([entry, starts[run] + leaves[run, None] * steps[run]])[:, :2], 0, 1)


def _annotation(source: Attributes, pieces: list[FloatArray], anchor: FloatArray) -> Dataset:
    graphics = []
    for piece in pieces:
        dot = np.ptp(piece, axis=0).max() < 1e-6  # Such as a needle seen end on.
        kind, points = ("POINT", piece[0]) if dot else ("POLYLINE", piece.ravel())
        graphics.append(item(GraphicAnnotationUnits="DISPLAY", GraphicType=kind, GraphicData=points.tolist()))
    texts = []
    for text in source.items("TextObjectSequence"):
        made = item(AnchorPointAnnotationUnits="DISPLAY", AnchorPoint=anchor.tolist())
        made.BoundingBoxAnnotationUnits = "DISPLAY"
        carry(text, made, "UnformattedTextValue", "BoundingBoxTextHorizontalJustification", *_CORNERS)
        texts.append(made)
    annotation = item(GraphicObjectSequence=graphics, TextObjectSequence=texts)
    carry(source, annotation, "GraphicLayer")
    return annotation

"""Display shutters (PS3.3 C.7.6.11, C.7.6.15). Rows and columns count from 1, and the boundary is visible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from node.pixels import Frame
from node.render import limits, overlay
from node.render.arrays import Mask
from node.render.attributes import Attributes, named, shown
from node.render.ink import BLACK, Ink, read_ink


@dataclass(frozen=True, slots=True, eq=False)
class Shutter:
    hidden: Mask
    ink: Ink


def bitmap_group(item: Attributes) -> int | None:
    """The overlay that serves as a shutter, and so is not drawn as an overlay."""
    return item.integer("ShutterOverlayGroup") if "BITMAP" in item.texts("ShutterShape") else None


def read_shutter(
    item: Attributes, owner: Attributes, number: int, frame: Frame, aspect: float
) -> Shutter | None:
    """The shutter that `item` describes for a frame; `owner` holds the overlay of a bitmap shutter."""
    rows, columns = frame.cells.shape[:2]

    def bitmap() -> Mask | None:
        if (group := bitmap_group(item)) not in overlay.GROUPS or group is None:
            return None
        marked = overlay.read_overlay(owner, group, number, frame)
        return None if marked is None else ~marked

    shapes: dict[str, Callable[[], Mask | None]] = {
        "RECTANGULAR": lambda: _rectangle(item, rows, columns),
        "CIRCULAR": lambda: _circle(item, rows, columns, aspect),
        "POLYGONAL": lambda: _polygon(item, rows, columns),
        "BITMAP": bitmap,
    }
    visible = None
    for name in dict.fromkeys(filter(None, item.texts("ShutterShape"))):
        if name not in shapes or (inside := shapes[name]()) is None:
            item.warn(f"{named('ShutterShape')} {shown(name)} is unknown or badly described, and is left out")
        else:
            visible = inside if visible is None else visible & inside
    if visible is None:
        return None
    return Shutter(
        ~visible, read_ink(item, "ShutterPresentationValue", "ShutterPresentationColorCIELabValue", BLACK)
    )


def _rectangle(item: Attributes, rows: int, columns: int) -> Mask | None:
    names = ("LeftVertical", "RightVertical", "UpperHorizontal", "LowerHorizontal")
    edges = [edge for name in names if (edge := item.integer(f"Shutter{name}Edge")) is not None]
    if len(edges) != 4 or edges[0] > edges[1] or edges[2] > edges[3]:
        return None
    left, right, upper, lower = edges
    inside = np.zeros((rows, columns), bool)
    inside[max(upper - 1, 0) : max(lower, 0), max(left - 1, 0) : max(right, 0)] = True
    return inside


def _circle(item: Attributes, rows: int, columns: int, aspect: float) -> Mask | None:
    center, radius = item.numbers("CenterOfCircularShutter", 2), item.number("RadiusOfCircularShutter")
    if not center or radius is None or radius <= 0:
        return None
    down = aspect * (np.arange(1, rows + 1) - center[0])
    across = np.arange(1, columns + 1) - center[1]
    inside: Mask = across**2 <= (radius**2 - down**2)[:, np.newaxis]
    return inside


def _polygon(item: Attributes, rows: int, columns: int) -> Mask | None:
    """By the even-odd rule, in whole numbers, so that pixels exactly on an edge are known to be."""
    values = item.integers("VerticesOfThePolygonalShutter")
    if (
        len(values) % 2
        or not 3 <= len(values) // 2 <= limits.POLYGON_VERTICES
        or max(map(abs, values)) > 2**30
    ):
        return None
    vertices = list(zip(values[::2], values[1::2], strict=True))
    # Both are indexed by column number, with a spare column on either side for what lies beyond.
    crossings, outline = np.zeros((2, rows, columns + 2), bool)
    for edge in zip(vertices, vertices[1:] + vertices[:1], strict=True):
        (top, start), (bottom, end) = sorted(edge)
        if top == bottom:
            if 1 <= top <= rows:
                outline[top - 1, max(start, 0) : max(end + 1, 0)] = True
            continue
        row = np.arange(max(top, 1), min(bottom, rows) + 1)
        steps, remainder = np.divmod((row - top) * (end - start), bottom - top)
        exact, counted = remainder == 0, row < bottom
        outline[row[exact] - 1, np.clip(start + steps[exact], 0, columns + 1)] = True
        crossings[row[counted] - 1, np.clip(start + steps[counted] + 1, 0, columns + 1)] ^= True
    inside: Mask = np.logical_xor.accumulate(crossings, axis=1) | outline
    return inside[:, 1:-1]

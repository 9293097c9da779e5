"""From a frame's pixels to the picture's: aspect ratio, size, displayed area, rotation and flip."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from node.render import limits
from node.render.arrays import FloatArray, Pixels
from node.render.attributes import Attributes, Key, named
from node.render.errors import RenderError


def read_aspect(sources: Iterable[tuple[Attributes, Key]]) -> float:
    """A pixel's height over its width (PS3.3 C.7.6.3.1.7), from the first of these that is usable."""
    for item, key in sources:
        if pair := item.numbers(key, 2):
            if min(pair) > 0 and max(pair) / min(pair) <= limits.ASPECT_RATIO:
                return pair[0] / pair[1]
            item.warn(f"{named(key)} is {pair[0]:g}\\{pair[1]:g}, which is no usable ratio, and is ignored")
    return 1.0


def frame_aspect(image: Attributes, frame: int) -> float:
    return read_aspect(
        (
            (image.group("PixelMeasuresSequence", frame), "PixelSpacing"),
            (image, "PixelSpacing"),
            (image.group("FramePixelDataPropertiesSequence", frame), "ImagerPixelSpacing"),
            (image, "NominalScannedPixelSpacing"),
            (image, "PixelAspectRatio"),
        )
    )


def picture_size(
    columns: int, rows: int, aspect: float, size: int | None, zoom: float = 1.0
) -> tuple[int, int]:
    """Width and height with square pixels: stretched, to lose no detail, then shrunk to fit `size`."""
    sides = (zoom * columns * max(1, 1 / aspect), zoom * rows * max(1, aspect))
    scale = 1.0 if size is None else min(1.0, size / max(sides))
    width, height = (max(1, math.floor(side * scale + 0.5)) for side in sides)
    if width * height > limits.PICTURE_PIXELS or max(width, height) > limits.PICTURE_SIDE:
        raise RenderError(
            f"the picture would be {width:.6g} x {height:.6g} pixels, over the limit of "
            f"{limits.PICTURE_PIXELS:,} in all and {limits.PICTURE_SIDE:,} a side; ask for a smaller size"
        )
    return width, height


def resized(pixels: Pixels, width: int, height: int) -> Pixels:
    if pixels.shape[:2] == (height, width):
        return pixels
    import PIL.Image

    # Whole blocks are averaged first, which is quick; neither step drops a pixel or rings at an edge.
    picture = PIL.Image.fromarray(pixels)
    return np.asarray(picture.resize((width, height), PIL.Image.Resampling.BILINEAR, reducing_gap=1.0))


@dataclass(frozen=True, slots=True)
class Viewport:
    """A displayed area (PS3.3 C.10.4) and the spatial transformation (C.10.6) that follows it."""

    left: int
    top: int
    columns: int
    rows: int
    """The area within the frame, from 0. It may reach beyond the frame."""
    width: int
    height: int
    """What the area is scaled to, before it is turned."""
    quarter_turns: int = 0
    """Clockwise."""
    flipped: bool = False

    def show(self, pixels: Pixels) -> Pixels:
        """The picture of a frame; what lies beyond the frame is black."""
        picture = np.zeros((self.height, self.width, *pixels.shape[2:]), np.uint8)
        rows, down = _overlap(self.top, self.rows, pixels.shape[0], self.height)
        columns, across = _overlap(self.left, self.columns, pixels.shape[1], self.width)
        if (target := picture[down, across]).size:
            target[:] = resized(pixels[rows, columns], target.shape[1], target.shape[0])
        picture = np.rot90(picture, -self.quarter_turns)
        return np.ascontiguousarray(picture[:, ::-1] if self.flipped else picture)

    def locate(self, points: FloatArray) -> FloatArray:
        """Points of the frame (column, row; 0, 0 is its outer corner) as fractions of the picture."""
        x, y = (points[:, 0] - self.left) / self.columns, (points[:, 1] - self.top) / self.rows
        for _ in range(self.quarter_turns):
            x, y = 1 - y, x
        return np.stack([1 - x if self.flipped else x, y], axis=1)


def _overlap(start: int, length: int, available: int, scaled: int) -> tuple[slice, slice]:
    """Along one axis: the part of the frame that is in the area, and where that lands in the picture."""
    low, high = max(start, 0), min(start + length, available)
    if low >= high:
        return slice(0), slice(0)
    return slice(low, high), slice(*(round((edge - start) * scaled / length) for edge in (low, high)))

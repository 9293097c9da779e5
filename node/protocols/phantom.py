"""A head drawn by formula, in Hounsfield units, as a function of patient coordinates in millimetres."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

Array = NDArray[np.floating[Any]]
Point = tuple[float, float, float]

FIELD_OF_VIEW = 256.0
AIR, FAT, FLUID, WHITE_MATTER, GREY_MATTER, MUSCLE, MARROW, BONE = -1000, -80, 6, 27, 39, 45, 600, 1300


def head(x: Array, y: Array, z: Array, blur: float) -> Array:
    """The phantom at the given points: x to the left, y to the back, z up. Edges are `blur` wide."""

    def depth(center: Point, radii: Point, across: Array = x) -> Array:
        """About how far inside an ellipsoid each point lies."""
        squares = sum(((axis - c) / r) ** 2 for axis, c, r in zip((across, y, z), center, radii, strict=True))
        return np.asarray((1 - np.sqrt(squares)) * min(radii))

    def cover(inside: Array) -> Array:
        return np.clip(inside / blur + 0.5, 0, 1)

    side = np.abs(x)
    skull = depth((0, 2, 0), (72, 92, 74), x * (1 - y / 900))
    brain = np.minimum(skull - 7, z + 30 + 0.3 * y)
    folds = np.sin(0.21 * side + 2.2 * np.sin(0.09 * y + 0.07 * z)) * np.cos(
        0.19 * y + 2.0 * np.sin(0.11 * side - 0.08 * z) + 0.004 * x
    )
    sulci = np.minimum(0.5 - 3 * np.abs(folds + 0.25 * np.sin(0.2 * z + 1)), np.minimum(brain, 11 - brain))
    face = depth((0, -42, -62), (52, 52, 58))
    neck = np.minimum(depth((0, 16, -120), (52, 54, 400)), -z)
    layers = (
        (np.maximum.reduce([skull + 6, face + 4, neck, depth((0, -96, -54), (11, 16, 22))]), MUSCLE),
        (np.minimum(np.minimum(face - 2, 7 - face), -20 - y), BONE),
        (np.minimum(depth((0, 24, -110), (13, 12, 400)), np.minimum(-z, 3 * np.cos(z / 2.9) + 2.2)), MARROW),
        (skull, BONE),
        (np.minimum(skull - 2.5, 4.5 - skull), MARROW),
        (skull - 7, MUSCLE),
        (np.minimum(brain + 5, skull), BONE),
        (np.minimum(np.minimum(skull - 2.5, 4.5 - skull), brain + 5), MARROW),
        (brain, FLUID),
        (brain - 1.5, GREY_MATTER),
        (brain - 15 + 9 * np.abs(folds), WHITE_MATTER),
        (sulci, FLUID),
        (depth((12, 14, 0), (10, 15, 11), side), GREY_MATTER - 3),
        (depth((26, -8, 0), (7, 17, 11), side + 0.25 * (-8 - y)), GREY_MATTER - 1),
        (np.minimum(np.minimum(1 - side, np.abs(y - 2) - 42), brain), FLUID),
        (depth((6, -22, 6), (5, 17, 16), side - 0.012 * (y + 8) ** 2), FLUID),
        (depth((22, 40, 4), (5.5, 15, 14), side - 0.3 * (y - 40)), FLUID),
        (depth((0, 8, -2), (2, 13, 10)), FLUID),
        (depth((0, 27, 0), (2.5, 2.5, 2.5)), 180),
        (depth((31, -66, -30), (16, 22, 16), side), FAT),
        (depth((31, -73, -30), (11.5, 11.5, 11.5), side), FLUID + 10),
        (depth((22, -62, -64), (13, 17, 14), side), AIR),
        (depth((0, -62, -58), (5, 34, 14)), AIR),
    )
    values = np.full(np.broadcast(x, y, z).shape, AIR, np.float32)
    for inside, units in layers:
        values += cover(inside) * (units - values)
    return values


def centres(size: int) -> Array:
    """The coordinates of the pixel centres along one side of the field of view."""
    return (np.arange(size, dtype=np.float32) - (size - 1) / 2) * FIELD_OF_VIEW / size


def transverse(size: int, z: float) -> Array:
    x, y = np.meshgrid(centres(size), centres(size))
    return head(x, y, np.full_like(x, z), FIELD_OF_VIEW / size)


def projection(size: int, *, lateral: bool) -> Array:
    """The mean along each ray, with the top of the head up."""
    # Drawn coarsely and enlarged, since the work grows with the cube of the size.
    coarse, rays = min(size, 96), 32
    z, across, along = np.meshgrid(-centres(coarse), centres(coarse), centres(rays) * 0.85, indexing="ij")
    x, y = (along, across) if lateral else (across, along)
    mean = head(x, y, z, FIELD_OF_VIEW / rays).mean(axis=2)
    return np.asarray(Image.fromarray(mean).resize((size, size), Image.Resampling.BICUBIC))

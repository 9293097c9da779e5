"""Overlay planes (PS3.3 C.9.2, C.9.3; PS3.5 8.1.2)."""

import numpy as np

from node.pixels import Frame
from node.render.arrays import Mask
from node.render.attributes import Attributes, named

GROUPS = range(0x6000, 0x6020, 2)
ROWS, COLUMNS, FRAMES, ORIGIN, FRAME_ORIGIN = 0x0010, 0x0011, 0x0015, 0x0050, 0x0051
BITS_ALLOCATED, BIT_POSITION, ACTIVATION_LAYER, DATA = 0x0100, 0x0102, 0x1001, 0x3000


def tag(group: int, element: int) -> int:
    return group << 16 | element


def overlay_groups(item: Attributes) -> list[int]:
    return [group for group in GROUPS if tag(group, ROWS) in item or tag(group, DATA) in item]


def read_overlay(item: Attributes, group: int, number: int, frame: Frame) -> Mask | None:
    """The pixels that the overlay marks on this frame. None if it is for other frames, or is faulty."""
    rows, columns = item.integer(tag(group, ROWS)) or 0, item.integer(tag(group, COLUMNS)) or 0
    if rows < 1 or columns < 1:
        if item.values(tag(group, DATA)):
            item.warn(f"{named(tag(group, ROWS))} or its columns are missing, so the overlay is left out")
        return None
    if tag(group, DATA) not in item and (item.integer(tag(group, BITS_ALLOCATED)) or 1) > 1:
        return _embedded(item, group, frame)
    count, first = item.integer(tag(group, FRAMES)), item.integer(tag(group, FRAME_ORIGIN))
    index = 0 if count is None and first is None else number - (first or 1)
    if not 0 <= index < (count or 1):
        return None
    data = item.binary(tag(group, DATA))
    if 8 * len(data) < (index + 1) * rows * columns:
        item.warn(
            f"{named(tag(group, DATA))} has {len(data)} bytes, too few for {rows} x {columns} bits, "
            "so the overlay is left out"
        )
        return None

    height, width = frame.cells.shape[:2]
    top, left = (_signed(value) - 1 for value in item.integers(tag(group, ORIGIN), 2) or (1, 1))
    first_row, end_row = max(0, -top), min(rows, height - top)
    first_column, end_column = max(0, -left), min(columns, width - left)
    marked = np.zeros((height, width), bool)
    if first_row < end_row and first_column < end_column:
        start, length = (index * rows + first_row) * columns, (end_row - first_row) * columns
        packed = np.frombuffer(data, np.uint8)[start // 8 : (start + length + 7) // 8]
        bits = np.unpackbits(packed, bitorder="little")[start % 8 :][:length].reshape(-1, columns)
        shown = marked[top + first_row : top + end_row, left + first_column : left + end_column]
        shown[:] = bits[:, first_column:end_column]
    return marked


def _signed(value: int) -> int:
    return (value + 0x8000) % 0x10000 - 0x8000


def _embedded(item: Attributes, group: int, frame: Frame) -> Mask | None:
    """The retired form: an unused bit of each pixel cell."""
    cells, position = frame.cells, item.integer(tag(group, BIT_POSITION))
    size = cells.dtype.itemsize
    if position is None or not 0 <= position < 8 * size or cells.ndim != 2 or cells.dtype.kind == "f":
        item.warn(
            f"{named(tag(group, BIT_POSITION))} names no bit of the pixel cells, so the overlay is left out"
        )
        return None
    return np.asarray(cells.view(f"u{size}") >> position & 1, bool)

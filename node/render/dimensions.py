"""The order of an enhanced image's frames, which is that of their dimensions (PS3.3 C.7.6.17)."""

from dataclasses import dataclass

from pydicom.datadict import dictionary_description, dictionary_has_tag
from pydicom.dataset import Dataset

from node.render import limits
from node.render.attributes import Attributes, named
from node.render.errors import RenderError


@dataclass(frozen=True, slots=True)
class OrderedFrame:
    frame: int
    """From 1, in storage order."""
    indices: tuple[int, ...]
    labels: tuple[str, ...]
    """For each dimension, its name and this frame's value."""


@dataclass(frozen=True, slots=True)
class Dimension:
    pointer: int
    group: int | None
    name: str

    def value(self, image: Attributes, frame: int) -> str:
        """The frame's value in words; empty if it has none."""
        if self.group is not None:
            return describe(image.group(self.group, frame), self.pointer)
        holders = (groups for groups in image.functional_groups(frame) if self.pointer in groups)
        return describe(next(holders, image), self.pointer)


def describe(item: Attributes, key: int, depth: int = 0) -> str:
    """A value in words: for a sequence, the meanings of its codes, or else whatever its items hold."""
    values = item.values(key)[:4]
    if not values or isinstance(values[0], bytes) or depth > 3:
        return ""
    if not isinstance(values[0], Dataset):
        return "\\".join(f"{value:g}" if isinstance(value, float) else str(value) for value in values)[:64]
    words = []
    for inner in item.items(key)[:4]:
        name = inner.text("CodeMeaning") or inner.text("AlgorithmName")
        tags = list(inner.dataset.keys())[:4]
        words += [name] if name else [describe(inner, tag, depth + 1) for tag in tags]
    return ", ".join(filter(None, words))[:128]


def read_dimensions(image: Attributes) -> list[Dimension]:
    items = image.items("DimensionIndexSequence")
    if len(items) > limits.DIMENSIONS:
        raise RenderError(
            f"{named('DimensionIndexSequence')} has {len(items)} items, over {limits.DIMENSIONS}"
        )
    dimensions = []
    for number, item in enumerate(items, 1):
        pointer = (item.integer("DimensionIndexPointer") or 0) & 0xFFFFFFFF
        group = (item.integer("FunctionalGroupPointer") or 0) & 0xFFFFFFFF
        known = pointer and dictionary_has_tag(pointer)
        name = dictionary_description(pointer).removesuffix(" Sequence") if known else f"Dimension {number}"
        dimensions.append(Dimension(pointer, group or None, item.text("DimensionDescriptionLabel") or name))
    return dimensions


def frame_indices(image: Attributes, frames: int, dimensions: int) -> dict[int, tuple[int, ...]]:
    """Each frame's Dimension Index Values, in their order. If any are faulty, none count: storage order."""
    if frames > limits.FRAMES_TO_SORT:
        raise RenderError(
            f"{named('NumberOfFrames')} is {frames:,}; at most {limits.FRAMES_TO_SORT:,} are sorted"
        )
    numbers = range(1, frames + 1)
    indices = {}
    for frame in numbers if dimensions else ():
        indices[frame] = image.group("FrameContentSequence", frame).integers(
            "DimensionIndexValues", dimensions
        )
        if not indices[frame]:
            image.warn(f"frame {frame} has no usable {named('DimensionIndexValues')}")
            break
    if not indices or not all(indices.values()):
        return dict.fromkeys(numbers, ())
    return dict(sorted(indices.items(), key=lambda entry: entry[1]))


def ordered_frames(image: Attributes, frames: int) -> list[OrderedFrame]:
    dimensions = read_dimensions(image)
    # Frames with the same index in a dimension have the same value there, so each is read once.
    labels: dict[tuple[int, int], str] = {}
    ordered = []
    for frame, indices in frame_indices(image, frames, len(dimensions)).items():
        for axis, index in enumerate(indices):
            if (axis, index) not in labels:
                labels[axis, index] = (
                    f"{dimensions[axis].name}: {dimensions[axis].value(image, frame) or index}"
                )
        ordered.append(OrderedFrame(frame, indices, tuple(labels[place] for place in enumerate(indices))))
    return ordered

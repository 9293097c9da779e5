"""A Planar MPR Volumetric Presentation State (PS3.3 A.80.1), checked as far as it can be on its own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pydicom.dataset import Dataset

from node.render.attributes import Attributes, named, shown
from node.render.errors import NotAnImage, RenderError
from node.render.volumetric import limits, required
from node.render.volumetric.compositing import Compositing, read_compositing
from node.render.volumetric.cropping import Crop, SegmentCrop, chosen_crops, read_specifications
from node.render.volumetric.geometry import Geometry, read_geometry
from node.render.volumetric.references import Reference, read_references
from node.render.volumetric.sampling import RenderingMethod

GRAYSCALE_PLANAR_MPR = "1.2.840.10008.5.1.4.1.1.11.6"
COMPOSITING_PLANAR_MPR = "1.2.840.10008.5.1.4.1.1.11.7"
_VOLUME_RENDERING = tuple(f"1.2.840.10008.5.1.4.1.1.11.{last}" for last in (9, 10, 11))

_INPUTS = "VolumetricPresentationStateInputSequence"
_INPUT_NUMBER = "VolumetricPresentationInputNumber"
_SET_UID = "VolumetricPresentationInputSetUID"


@dataclass(frozen=True, slots=True, eq=False)
class InputSet:
    images: tuple[Reference, ...]
    registration: str | None


@dataclass(frozen=True, slots=True, eq=False)
class Input:
    item: Attributes
    """Holds the VOI, which cannot be read until the sign of the images is known."""
    set: InputSet
    crops: tuple[Crop, ...]
    method: RenderingMethod
    shown: bool
    """False for the later steps of an animation."""


@dataclass(frozen=True, slots=True, eq=False)
class State:
    frame_of_reference: str
    geometry: Geometry
    inputs: dict[int, Input]
    drawn: tuple[int, ...]
    """The numbers of the inputs that make the picture."""
    compositing: Compositing | None
    """None for MONOCHROME."""
    inverse: bool

    def referenced_uids(self) -> Iterator[str]:
        for input_set in dict.fromkeys(each.set for each in self.inputs.values()):
            yield from (reference.uid for reference in input_set.images)
            if input_set.registration:
                yield input_set.registration
        for each in self.inputs.values():
            for crop in each.crops:
                if isinstance(crop, SegmentCrop):
                    yield from (reference.uid for reference in crop.references)


def is_volumetric_state(dataset: Dataset) -> bool:
    """True for the volume rendering classes too, which are recognised but not drawn."""
    classes = (GRAYSCALE_PLANAR_MPR, COMPOSITING_PLANAR_MPR, *_VOLUME_RENDERING)
    return Attributes(dataset).text("SOPClassUID") in classes


def read_state(state: Attributes) -> State:
    if state.text("SOPClassUID") in _VOLUME_RENDERING:
        raise NotAnImage("volume rendering presentation states are not drawn")
    grayscale = required.term(state, "SOPClassUID", GRAYSCALE_PLANAR_MPR, COMPOSITING_PLANAR_MPR) == (
        GRAYSCALE_PLANAR_MPR
    )
    required.term(state, "PixelPresentation", "MONOCHROME" if grayscale else "TRUE_COLOR")
    rcs, geometry = required.text(state, "FrameOfReferenceUID"), read_geometry(state)
    inputs = _read_inputs(state, slab=geometry.thickness > 0)
    if grayscale:
        drawn = tuple(number for number, each in inputs.items() if each.shown)
        if len(drawn) != 1:
            raise RenderError(f"{named(_INPUTS)} has {len(drawn)} inputs, but a grayscale state shows one")
        shape = required.term(state, "PresentationLUTShape", "IDENTITY", "INVERSE")
        return State(rcs, geometry, inputs, drawn, None, inverse=shape == "INVERSE")

    compositing, index = read_compositing(state), "VolumetricPresentationInputIndex"
    drawn = tuple(
        n for n in compositing.input_numbers if required.referred(inputs, n, index, _INPUT_NUMBER).shown
    )
    if not drawn:
        raise RenderError(f"no {named(index)} names an input of the animation's first step")
    if not state.binary("ICCProfile"):
        state.warn(f"{named('ICCProfile')} is missing, so the colours are taken to be sRGB")
    return State(rcs, geometry, inputs, drawn, compositing, inverse=False)


def _read_inputs(state: Attributes, *, slab: bool) -> dict[int, Input]:
    sets: dict[str, InputSet] = {}
    for item in state.items("VolumetricPresentationInputSetSequence"):
        if (uid := required.text(item, _SET_UID)) in sets:
            raise RenderError(f"{named(_SET_UID)} is {shown(uid)} in more than one input set")
        sets[uid] = _read_set(item)
    specifications = read_specifications(state)
    global_crops = chosen_crops(state, "GlobalCrop", "GlobalCroppingSpecificationIndex", specifications)
    items = required.numbered(required.items(state, _INPUTS), _INPUT_NUMBER)
    steps = {number: item.integer("InputSequencePositionIndex") for number, item in items.items()}
    first_step = min((step for step in steps.values() if step is not None), default=None)
    return {
        number: Input(
            item,
            _set_of(item, sets),
            _bounded(
                [*global_crops, *chosen_crops(item, "Crop", "CroppingSpecificationIndex", specifications)]
            ),
            _read_method(item) if slab else RenderingMethod.MAXIMUM_IP,  # All agree on a single sample.
            shown=steps[number] in (None, first_step),
        )
        for number, item in items.items()
    }


def _set_of(item: Attributes, sets: dict[str, InputSet]) -> InputSet:
    if not sets and "ReferencedImageSequence" in item:  # The older layout of the examples in PS3.17.
        return _read_set(item)
    if (uid := required.text(item, _SET_UID)) not in sets:
        raise RenderError(f"{named(_SET_UID)} is {shown(uid)}, but there is no such input set")
    return sets[uid]


def _read_set(item: Attributes) -> InputSet:
    required.term(item, "PresentationInputType", "VOLUME")
    key, registration = "ReferencedSpatialRegistrationSequence", None
    if item.items(key):
        registration = _registration_uid(required.items(item, key, 1)[0])
    return InputSet(read_references(item), registration)


def _registration_uid(item: Attributes) -> str:
    # Blending states nest the same sequence by series, and writers carry that over.
    series = item.item("ReferencedSeriesSequence")
    nested = None if series is None else series.item("ReferencedSOPSequence")
    return required.text(nested or item, "ReferencedSOPInstanceUID")


def _read_method(item: Attributes) -> RenderingMethod:
    retired = not item.text("RenderingMethod") and item.text("CompositingMethod")
    key = "CompositingMethod" if retired else "RenderingMethod"
    return RenderingMethod(required.term(item, key, *RenderingMethod))


def _bounded(crops: Sequence[Crop]) -> tuple[Crop, ...]:
    count = sum(len(crop.references) if isinstance(crop, SegmentCrop) else 1 for crop in crops)
    if count > limits.CROPS:
        raise RenderError(
            f"{named('VolumeCroppingSequence')} has {count} crops for one input, over {limits.CROPS}"
        )
    return tuple(crops)

"""Compositor components (PS3.3 C.11.27.3, PS3.4 FF.2.3.3.2): classified inputs to one RGB picture."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from node.render.arrays import FloatArray, Pixels, clamp, to_bytes
from node.render.attributes import Attributes, named
from node.render.errors import RenderError
from node.render.lut import Lut, read_lut
from node.render.volumetric import limits, required
from node.render.volumetric.classification import Component, Reconstruction, read_component

_COMPONENTS = "PresentationStateClassificationComponentSequence"
_WEIGHTINGS = "WeightingTransferFunctionSequence"


@dataclass(frozen=True, slots=True)
class Weighting:
    """A table indexed by the high bits of both alphas, the first on top."""

    lut: Lut

    @property
    def bits(self) -> int:
        return (len(self.lut).bit_length() - 1) // 2

    def index(self, alpha1: Pixels, alpha2: Pixels) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]]:
        high, low = (alpha.astype(np.intp) >> (8 - self.bits) for alpha in (alpha1, alpha2))
        return high << self.bits | low

    def __call__(self, alpha1: Pixels, alpha2: Pixels) -> FloatArray:
        return self.lut.entries[self.index(alpha1, alpha2), None].astype(np.float64) / self.lut.maximum


@dataclass(frozen=True, slots=True)
class Compositing:
    components: tuple[Component, ...]
    compositors: tuple[tuple[Weighting, Weighting], ...]

    @property
    def input_numbers(self) -> list[int]:
        return list(dict.fromkeys(each.number for component in self.components for each in component.inputs))

    def __call__(self, reconstructions: Mapping[int, Reconstruction]) -> FloatArray:
        first = self.components[0](reconstructions)
        rgb = first.rgb
        for stage, (weight1, weight2) in enumerate(self.compositors):
            second = self.components[stage + 1](reconstructions)
            alpha2 = to_bytes(second.alpha)
            # A compositor puts out no alpha, so the later ones take the complement.
            alpha1 = ~alpha2 if stage else to_bytes(first.alpha)
            rgb = clamp(rgb * weight1(alpha1, alpha2) + second.rgb * weight2(alpha1, alpha2))
        return rgb


def read_compositing(state: Attributes) -> Compositing:
    items = required.items(state, _COMPONENTS)
    if len(items) > limits.COMPONENTS:
        raise RenderError(
            f"{named(_COMPONENTS)} has {len(items)} items, past the limit of {limits.COMPONENTS}"
        )
    compositors = []
    for compositor in required.items(state, "PresentationStateCompositorComponentSequence", len(items) - 1):
        first, second = map(_read_weighting, required.items(compositor, _WEIGHTINGS, 2))
        compositors.append((first, second))
    return Compositing(tuple(map(read_component, items)), tuple(compositors))


def _read_weighting(item: Attributes) -> Weighting:
    if (lut := read_lut(item, signed=False)) is None:
        raise RenderError(
            f"{named(_WEIGHTINGS)} has no usable {named('LUTDescriptor')} and {named('LUTData')}"
        )
    weighting = Weighting(lut)
    if len(lut) != 4**weighting.bits:
        raise RenderError(f"{named('LUTDescriptor')} gives {len(lut)} weights, which is no power of 4")
    return weighting

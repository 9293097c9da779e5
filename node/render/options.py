"""What a caller may choose about a picture."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from typing import TypeAlias

from node.pixels import Image
from node.render import limits
from node.render.errors import RenderError

Find: TypeAlias = Callable[[str], Image | None]
"""Gives the instance with a SOP Instance UID, if it is at hand."""


class Display(StrEnum):
    """What the values of a picture mean."""

    P_VALUES = "p-values"
    SRGB = "srgb"


class Curve(StrEnum):
    """The shape of a view: a VOI LUT Function, or a table."""

    LINEAR = "LINEAR"
    LINEAR_EXACT = "LINEAR_EXACT"
    SIGMOID = "SIGMOID"
    TABLE = "TABLE"


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    size: int | None = None
    """The most that the longer side may measure."""
    frame: int | None = None
    """From 1, in storage order."""
    view: int | None = None
    """From 1, as `views` numbers them."""
    window: tuple[float, float] | None = None
    """A centre and width for the view's curve."""
    function: Curve | None = None
    """A VOI LUT Function for that window, in place of the view's curve."""
    display: Display = Display.P_VALUES
    luminance: tuple[float, float] = (0.5, 250.0)
    """The black and white levels of an sRGB display, in cd/m2."""
    ambient: float = 0.0
    """The light that an sRGB display reflects, in cd/m2."""
    fallback_window: tuple[float, float] | None = None
    """A centre and width for images that bring no view of their own."""

    def __post_init__(self) -> None:
        # Settings and JSON bring plain texts and lists, and these values become keys of a cache.
        object.__setattr__(self, "display", Display(self.display))
        for name in ("window", "luminance", "fallback_window"):
            if (pair := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(float, pair)))
        for name in ("size", "frame", "view"):
            if (number := getattr(self, name)) is not None and number < 1:
                raise RenderError(f"the {name} must be 1 or more, not {number}")
        if self.window is not None and not is_window(*self.window):
            raise RenderError(f"a window needs a finite centre and a width above 0, not {self.window}")
        if self.function and (self.window is None or self.function == Curve.TABLE):
            raise RenderError("a function needs a window, and is LINEAR, LINEAR_EXACT or SIGMOID")
        black, white = self.luminance
        if not (
            black >= 0 and self.ambient >= 0 and 0.05 <= black + self.ambient < white + self.ambient <= 4000
        ):
            raise RenderError(
                f"the luminance must rise within 0.05 to 4000 cd/m2, not {black:g} to {white:g}"
            )


def is_window(center: float, width: float) -> bool:
    return math.fabs(center) <= limits.MAGNITUDE and 1 / limits.MAGNITUDE <= width <= limits.MAGNITUDE

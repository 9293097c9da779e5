"""The Grayscale Standard Display Function (PS3.14 7.1), and with it P-Values on an sRGB display."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from node.render.arrays import FloatArray, Pixels, clamp, to_bytes
from node.render.options import Display, Options

# Highest power first.
_NUMERATOR = (1.3635334e-3, -2.5468404e-2, 1.3646699e-1, 8.0242636e-2, -1.3011877)
_DENOMINATOR = (1.2992634e-4, -3.1978977e-3, 2.8745620e-2, -1.0320229e-1, -2.5840191e-2, 1.0)
_INVERSE = (
    *(-0.017046845, 0.14710899, -0.18014349, -1.1878455, 0.28175407),
    *(9.8247004, 41.912053, 94.593053, 71.498068),
)


def luminance(jnd_index: ArrayLike) -> FloatArray:
    """In cd/m2."""
    u = np.log(np.asarray(jnd_index, np.float64))
    return np.asarray(10 ** (np.polyval(_NUMERATOR, u) / np.polyval(_DENOMINATOR, u)))


def jnd_index(luminance: float) -> float:
    return float(np.polyval(_INVERSE, np.log10(luminance)))


def srgb_encoded(linear: FloatArray) -> FloatArray:
    linear = clamp(linear)
    return np.where(linear <= 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


@dataclass(frozen=True, slots=True)
class Screen:
    """The last grayscale step: P-Values in 0..1 to the bytes of the picture."""

    display: Display = Display.P_VALUES
    black: float = 0.5
    white: float = 250.0
    ambient: float = 0.0

    @classmethod
    def of(cls, options: Options) -> "Screen":
        return cls(options.display, *options.luminance, options.ambient)

    def __call__(self, p_values: ArrayLike) -> Pixels:
        if self.display is Display.P_VALUES:
            return to_bytes(p_values)
        low, high = jnd_index(self.black + self.ambient), jnd_index(self.white + self.ambient)
        emitted = luminance(low + clamp(p_values) * (high - low)) - self.ambient
        return to_bytes(srgb_encoded((emitted - self.black) / (self.white - self.black)))

"""Setting text in the font that ships with Pillow, so that pictures look the same on every machine."""

import functools
import textwrap
import unicodedata
from dataclasses import dataclass

from PIL import ImageFont

_LINE_HEIGHT = 1.2
_SPELLINGS = str.maketrans(
    {"µ": "u", "μ": "u", "ß": "ss", "æ": "ae", "Æ": "AE", "ø": "o", "Ø": "O", "\N{MULTIPLICATION SIGN}": "x"}
    | {"\N{EN DASH}": "-", "\N{EM DASH}": "-", "\N{MINUS SIGN}": "-", "≤": "<=", "≥": ">=", "\t": " "}
)


@functools.lru_cache(maxsize=64)
def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


@dataclass(frozen=True, slots=True)
class Block:
    lines: tuple[str, ...]
    size: int

    @property
    def font(self) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
        return _font(self.size)

    @property
    def line_height(self) -> float:
        return _LINE_HEIGHT * self.size

    @property
    def width(self) -> float:
        return float(max(self.font.getlength(line) for line in self.lines))

    @property
    def height(self) -> float:
        return self.line_height * len(self.lines)


def fitted(text: str, width: float, height: float, *, smallest: int, largest: int) -> Block:
    """The largest setting that fits. Lines are wrapped only if even the smallest is too wide."""
    lines = tuple(text.splitlines()) or ("",)
    full = Block(lines, largest)
    size = max(smallest, int(largest * min(1, width / max(full.width, 1), height / full.height)))
    while (block := Block(lines, size)).width > width and size > smallest:
        size -= 1  # Small letters are a little wider than proportion says.
    if block.width <= width or height < block.height + block.line_height:
        return block
    characters = max(8, int(max(map(len, lines)) * width / block.width))
    wrapped = (
        part for line in lines for part in textwrap.wrap(line, characters, break_long_words=False) or [""]
    )
    return Block(tuple(wrapped), size)


def legible(text: str) -> tuple[str, bool]:
    """The text in letters that the font has, and whether any had to become a question mark."""
    letters = [_spelled(letter) for letter in "\n".join(text.splitlines())]
    return "".join("?" if letter is None else letter for letter in letters), None in letters


@functools.lru_cache(maxsize=4096)
def _spelled(letter: str) -> str | None:
    if letter == "\n" or _in_font(letter):
        return letter
    parts = unicodedata.normalize("NFKD", letter.translate(_SPELLINGS))
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    return plain if all(map(_in_font, plain)) else None


def _in_font(letter: str) -> bool:
    if letter.isascii() or not letter.isprintable():
        return letter.isprintable()
    return bytes(_font(16).getmask(letter)) != bytes(_font(16).getmask("\uffff"))

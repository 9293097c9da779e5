"""What is wrong with a settings file."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from node.settings.values import Location


@dataclass(frozen=True, slots=True)
class Mistake:
    line: int | None
    location: Location
    problem: str

    @property
    def key(self) -> str:
        """The place as a path, such as routing.rules[0].send_to."""
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in self.location)
        return "".join(parts).removeprefix(".")


class SettingsError(ValueError):
    """Every mistake of one file, one to a line of text."""

    def __init__(self, path: Path, mistakes: Iterable[Mistake]) -> None:
        self.path = path
        self.mistakes = tuple(sorted(dict.fromkeys(mistakes), key=lambda mistake: mistake.line or 0))
        super().__init__(path, self.mistakes)

    def __str__(self) -> str:
        return "\n".join(self._describe(mistake) for mistake in self.mistakes)

    def _describe(self, mistake: Mistake) -> str:
        place = f"{self.path}, line {mistake.line}" if mistake.line else str(self.path)
        text = ": ".join(part for part in (place, mistake.key, mistake.problem) if part)
        return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)

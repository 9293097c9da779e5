"""Why something cannot be drawn."""

from collections.abc import Iterable


class RenderError(ValueError):
    """The instance cannot be drawn; the text names the cause."""


class NotAnImage(RenderError):
    """There is nothing to draw, as in a report, and so nothing for an administrator to repair."""


class MissingReferences(RenderError):
    """A presentation state refers to instances that are not here, or not yet."""

    def __init__(self, uids: Iterable[str]) -> None:
        self.uids = tuple(dict.fromkeys(uids))
        super().__init__(self.uids)  # As the only argument, it survives pickling.

    def __str__(self) -> str:
        more = f" and {len(self.uids) - 3} more" if len(self.uids) > 3 else ""
        return (
            f"the presentation state refers to instances that are not here: {', '.join(self.uids[:3])}{more}"
        )

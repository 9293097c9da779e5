"""What can go wrong with a stored instance."""


class PixelError(ValueError):
    """The data is faulty, past a limit, or of a kind that cannot be decoded. The text names the cause."""


class Truncated(PixelError):
    """The data ends before what it announced."""


class PastLimit(PixelError):
    """The data asks for more than a stated limit allows."""

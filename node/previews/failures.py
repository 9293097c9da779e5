"""Why a drawing process gave no picture."""

import errno
import signal
from dataclasses import dataclass
from enum import Enum, auto

from node.pixels import PixelError
from node.render import RenderError

_STORE_IS_AWAY = (errno.EHOSTUNREACH, errno.ENOSPC)  # a bucket, or the room for a copy from it


class Cause(Enum):
    INSTANCE = auto()
    """It is faulty or gone, or has no picture with these options."""
    TIMEOUT = auto()
    CRASH = auto()


@dataclass(frozen=True, slots=True)
class Failure:
    cause: Cause
    reason: str

    @property
    def is_fatal(self) -> bool:
        """It cost the process, and is likely to do so again."""
        return self.cause is not Cause.INSTANCE

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Raises the error again if the machine is at fault and not the instance."""
        if isinstance(error, RenderError | PixelError):
            return cls(Cause.INSTANCE, str(error))
        if isinstance(error, FileNotFoundError):
            return cls(Cause.INSTANCE, "a file that it needs is missing from the store")
        if isinstance(error, OSError) and error.errno in _STORE_IS_AWAY:
            raise error
        return cls(Cause.INSTANCE, f"drawing failed: {type(error).__name__}: {error}")

    @classmethod
    def timed_out(cls, timeout: float) -> "Failure":
        return cls(Cause.TIMEOUT, f"drawing took longer than previews.timeout ({timeout:g}s) allows")

    @classmethod
    def crashed(cls, times: int, exit_code: int) -> "Failure":
        how = signal.strsignal(-exit_code) if exit_code < 0 else f"exit status {exit_code}"
        return cls(Cause.CRASH, f"drawing it ended the decoder's process {times} times ({how})")

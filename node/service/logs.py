"""The service's log, on standard error."""

import logging
import sys
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

import structlog
from structlog.typing import EventDict, WrappedLogger

from node.settings import LogSettings


def set_up_logs(settings: LogSettings) -> None:
    # pydicom quotes the values that it dislikes, and those can be names.
    warnings.filterwarnings("ignore", module="pydicom")
    for library in ("pydicom", "pynetdicom"):
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(
                "iso" if settings.format == "json" else "%Y-%m-%d %H:%M:%S", utc=settings.format == "json"
            ),
            _traceback_without_values,
            structlog.processors.JSONRenderer()
            if settings.format == "json"
            else structlog.dev.ConsoleRenderer(
                colors=sys.stderr.isatty(), repr_native_str=True, sort_keys=False
            ),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(settings.level),
        logger_factory=lambda *_: _Forgiving(sys.stderr),
    )


class _Forgiving(structlog.WriteLogger):
    """A log on a full disk, or a closed terminal, must not stop the work."""

    def msg(self, message: str) -> None:
        with suppress(OSError):
            super().msg(message)

    debug = info = warning = error = exception = critical = msg


def _traceback_without_values(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    """An exception's message can quote patient data; its type and place cannot."""
    if event.pop("exc_info", None) and (error := sys.exception()):
        frames = traceback.extract_tb(error.__traceback__)
        event["error"] = type(error).__name__
        event["at"] = " > ".join(f"{Path(frame.filename).name}:{frame.lineno}" for frame in frames)
    return event

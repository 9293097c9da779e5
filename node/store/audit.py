"""The audit log: who connected, what left, what was deleted, and what administrators did."""

import json
from datetime import UTC, datetime
from pathlib import Path

import structlog

from node.store.disk import make_folder, private

_log = structlog.get_logger()


class AuditLog:
    """One JSON object a line, in one file a month. It needs no database, so receiving never waits for one."""

    def __init__(self, folder: Path, machine: str | None = None) -> None:
        self._folder = folder
        self._ending = f".{machine}.jsonl" if machine else ".jsonl"

    def write(self, event: str, **details: object) -> None:
        now = datetime.now(UTC)
        line = json.dumps({"time": now.isoformat(), "event": event, **details}, default=str)
        try:
            make_folder(self._folder)
            # One unbuffered write to a file in append mode, so that the lines of processes do not mix.
            with open(self._folder / f"{now:%Y-%m}{self._ending}", "ab", buffering=0, opener=private) as file:
                file.write(f"{line}\n".encode())
        except OSError as error:
            _log.error("the audit log cannot be written", lost=event, cause=str(error))

"""Local copies of a bucket's objects, for the readers that need a file. Any of them can be fetched again."""

import os
import secrets
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from node.store.disk import private

_IN_USE = 60.0  # seconds for which a reader may still open the path that it was given
_UNWANTED = 3600.0  # so that what retention has deleted does not linger on other machines


class Cache:
    """The processes of one machine share it. The least recently used files go first."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        self._until_trim = 0

    def path(self, name: str) -> Path:
        return self._folder / name.replace("/", "_")

    def has(self, name: str) -> bool:
        """Copies are not synced, so one from before the machine's start may be torn."""
        try:
            if self.path(name).stat().st_mtime < time.time() - time.monotonic():
                return False
            os.utime(self.path(name))
        except FileNotFoundError:
            return False
        return True

    def put(self, name: str, source: BinaryIO) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        draft = self._folder / f"{secrets.token_hex(12)}.part"
        try:
            with open(draft, "xb", opener=private) as file:
                shutil.copyfileobj(source, file, 1 << 20)
                self._until_trim -= file.tell()
            draft.replace(self.path(name))
        finally:
            draft.unlink(missing_ok=True)
        if self._until_trim < 0:
            self.trim()

    def forget(self, name: str) -> None:
        self.path(name).unlink(missing_ok=True)

    def trim(self) -> None:
        self._until_trim = self._limit // 10
        found = []
        for path in self._folder.glob("*"):
            with suppress(FileNotFoundError):
                status = path.stat()
                found.append((status.st_mtime, status.st_size, path))
        excess, now = sum(size for _, size, _ in found) - self._limit, time.time()
        for used_at, size, path in sorted(found):
            if now - used_at < (_IN_USE if excess > 0 else _UNWANTED):
                return
            path.unlink(missing_ok=True)
            excess -= size

"""Room that is kept for the day the disk is full. Without it no delivery could be recorded, so none made."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from node.store.disk import private

_LARGEST = 32 << 20


class Room(NamedTuple):
    free: int
    reserve: int

    @property
    def spare(self) -> int:
        """What files may take. The rest is the database's, and a released reserve is too."""
        return self.free - 2 * self.reserve


class Reserve:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._path = root / "scratch" / "reserve"

    def room(self) -> Room:
        disk = os.statvfs(self._root)
        return Room(disk.f_bavail * disk.f_frsize, min(_LARGEST, disk.f_blocks * disk.f_frsize // 16))

    def tend(self) -> None:
        """Releases the reserve when the disk is all but full, and takes it again when there is room."""
        with suppress(OSError):
            free, size = self.room()
            if free < size // 2:
                self._path.unlink(missing_ok=True)
            elif free > 4 * size and not self._path.exists() and hasattr(os, "posix_fallocate"):
                with open(self._path, "wb", opener=private) as file:
                    os.posix_fallocate(file.fileno(), 0, size)

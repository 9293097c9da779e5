"""Room that is kept for the day the disk is full. Without it no delivery could be recorded, so none made."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from node.store.disk import private

_LARGEST = 32 << 20


class Reserve:
    def __init__(self, root: Path) -> None:
        self._root = root
        self._path = root / "scratch" / "reserve"

    def _room(self) -> tuple[int, int]:
        """The free space, and the reserve's size."""
        usage = shutil.disk_usage(self._root)
        return usage.free, min(_LARGEST, usage.total // 16)

    def spare(self) -> int:
        """The free space that files may take. The rest is the database's, and a released reserve is too."""
        free, size = self._room()
        return free - 2 * size

    def tend(self) -> None:
        """Releases the reserve when the disk is all but full, and takes it again when there is room."""
        with suppress(OSError):
            free, size = self._room()
            if free < size // 2:
                self._path.unlink(missing_ok=True)
            elif free > 4 * size and not self._path.exists() and hasattr(os, "posix_fallocate"):
                with open(self._path, "wb", opener=private) as file:
                    os.posix_fallocate(file.fileno(), 0, size)

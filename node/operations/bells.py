"""How one process tells another that there is work. A lost ring only delays: the catalogue is the truth."""

import os
import select
from contextlib import suppress
from enum import StrEnum
from pathlib import Path


class Work(StrEnum):
    RECORD = "record"
    DELIVER = "deliver"
    PREVIEW = "preview"
    UPKEEP = "upkeep"


class Bell:
    """A named pipe in the data folder, so that commands can ring it too."""

    def __init__(self, folder: Path, work: Work) -> None:
        self._folder, self._name = folder, f"{folder}/{work}.bell"
        self._listening = -1

    def ring(self) -> None:
        with suppress(OSError):  # nobody listens, or it is ringing already
            pipe = os.open(self._name, os.O_WRONLY | os.O_NONBLOCK)
            try:
                os.write(pipe, b"!")
            finally:
                os.close(pipe)

    def listen(self) -> None:
        self._folder.mkdir(mode=0o700, exist_ok=True)
        if (path := Path(self._name)).is_file():
            path.unlink(missing_ok=True)  # a backup may have restored it as a plain file
        with suppress(FileExistsError):
            os.mkfifo(path, 0o600)
        # Open for writing too, or the pipe would read as ended whenever a ringer closes it.
        self._listening = os.open(self._name, os.O_RDWR | os.O_NONBLOCK)

    def fileno(self) -> int:
        return self._listening

    def wait(self, timeout: float) -> bool:
        """Whether it rang, in that time or since the last wait."""
        rang = bool(select.select([self], [], [], max(timeout, 0))[0])
        if rang:
            with suppress(BlockingIOError):  # another node of a cluster was quicker
                os.read(self._listening, 1 << 16)
        return rang

"""A file while it is being received."""

import fcntl
import secrets
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import xxhash

from node.store.disk import private
from node.store.receipt import Receipt
from node.store.shelf import Shelf


class Incoming:
    """Is a .part file in the inbox until `commit` has made it safe."""

    def __init__(self, inbox: Path, receipt: Receipt, shelf: Shelf) -> None:
        self._receipt, self._shelf = receipt, shelf
        self._checksum = xxhash.xxh3_128()
        self.size = 0
        while not self._create(inbox / f"{secrets.token_hex(12)}.part"):
            self.discard()

    def _create(self, path: Path) -> bool:
        """False if another process's `sweep` came between the opening and the lock."""
        self._path, self._file = path, open(path, "x+b", opener=private)  # noqa: SIM115
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX)  # tells `sweep` that the writer lives
            self._start = self._file.write(self._receipt.encode())
            return path.exists()
        except OSError:
            self.discard()
            raise

    def write(self, data: bytes | memoryview) -> None:
        self._checksum.update(data)
        self.size += self._file.write(data)

    def data_set(self) -> BinaryIO:
        """What has been written, for reading."""
        self._file.seek(self._start)
        return self._file

    def commit(self) -> str:
        """Returns the file's key, once it would survive a power cut."""
        now = datetime.now(UTC)
        receipt = replace(self._receipt, received_at=now, size=self.size, checksum=self._checksum.hexdigest())
        self._file.seek(0)
        self._file.write(receipt.encode())
        self._file.flush()
        key = f"{now:%Y%m%dT%H%M%S%f}-{secrets.token_hex(4)}"
        self._shelf.adopt(self._file, self._path, f"inbox/{key}.dcm")
        self._file.close()
        return key

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self._file.close()


def sweep(inbox: Path) -> None:
    """Removes the partial files of writers that have died."""
    for path in inbox.glob("*.part"):
        with suppress(OSError), path.open("r+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink()

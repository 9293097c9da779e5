"""Where the files are. A file is named by a key that the node made, never by a UID.

inbox/KEY.dcm                   acknowledged, and not yet in the catalogue
instances/Y/M/D/H/KEY.dcm       kept; it never changes
unsent/KEY                      an empty marker: were the database lost, this one would still need routing
previews/Y/M/D/H/KEY-N.jpg
"""

import errno
import re
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import xxhash

from node.settings import S3Settings
from node.store.disk import locked, make_folder
from node.store.incoming import Incoming, sweep
from node.store.receipt import DamagedFile, Receipt
from node.store.reserve import Reserve
from node.store.shelf import Folder, Shelf

_KEY = re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}")
_IDENTITY = "identity"

Turn = Callable[[], AbstractContextManager[None]]


class Store:
    """The files are in the data folder or in a bucket. `recording` replaces the lock of that name."""

    def __init__(self, root: Path, s3: S3Settings | None = None, recording: Turn | None = None) -> None:
        self.root = root
        self.scratch = root / "scratch"
        self.reserve = Reserve(root)
        self._inbox = root / "inbox"
        self._recording = recording
        self._shelf: Shelf = Folder(root)
        if s3:
            from node.store.bucket import Bucket

            self._shelf = Bucket(s3, root / "cache")

    def create(self) -> None:
        for folder in ("scratch", "inbox", "instances", "unsent", "previews"):
            make_folder(self.root / folder)

    def identity(self) -> str:
        """Random, and the same for all who see the same files."""
        if not self._shelf.sizes([_IDENTITY]):
            with self.recording():
                if not self._shelf.sizes([_IDENTITY]):
                    self._shelf.write(_IDENTITY, secrets.token_hex(16).encode())
        return self._shelf.path(_IDENTITY, fresh=True).read_text()

    def free_space(self) -> int:
        """In the data folder, through which a bucket's files pass too."""
        return self.reserve.room().free

    def begin(self, receipt: Receipt) -> Incoming:
        return Incoming(self._inbox, receipt, self._shelf)

    def sweep(self) -> None:
        sweep(self._inbox)
        self._shelf.tidy()

    def recording(self) -> AbstractContextManager[None]:
        """Held while files pass from the inbox to the catalogue, which both `serve` and `import` do."""
        return self._recording() if self._recording else locked(self.root / "recording.lock")

    def deleting(self) -> AbstractContextManager[None]:
        """Held while retention deletes, and by a backup that must not see that half done."""
        return locked(self.root / "deleting.lock")

    @staticmethod
    def time_of(key: str) -> datetime:
        """When that file was acknowledged."""
        return datetime.strptime(key.partition("-")[0], "%Y%m%dT%H%M%S%f").replace(tzinfo=UTC)

    def inbox(self) -> list[str]:
        return sorted(_keys_of(self._shelf.names("inbox"), ".dcm"))

    def last_change_of_inbox(self) -> float:
        return self._inbox.stat().st_mtime

    def keep(self, keys: Iterable[str]) -> list[str]:
        """Moves files from the inbox to their lasting place. Returns those that were still there."""
        asked = {f"inbox/{key}.dcm": key for key in keys}
        there = {name: asked[name] for name in self._shelf.sizes(asked)}
        self._shelf.touch([_marker(key) for key in there.values()])
        self._shelf.move({name: _kept(key) for name, key in there.items()})
        return list(there.values())

    def keys(self, after: str = "") -> Iterator[str]:
        """The kept files, oldest first. Only the folders from that key on are listed."""
        names = self._shelf.walk("instances", after and f"{_folder_of(after)}/{after}.dcm")
        return _keys_of((name.rpartition("/")[2] for name in names), ".dcm")

    def path(self, key: str) -> Path:
        """For reading soon. From a bucket it is a copy, and fetching that may raise OSError."""
        return self._shelf.path(_kept(key))

    def place(self, key: str) -> str:
        """Where a person finds the file."""
        return self._shelf.place(_kept(key))

    def has(self, key: str) -> bool:
        return bool(self._shelf.sizes([_kept(key)]))

    def receipt(self, key: str) -> Receipt:
        with self.path(key).open("rb") as file:
            return Receipt.read(file)

    @contextmanager
    def open(self, key: str) -> Iterator[tuple[Receipt, BinaryIO]]:
        """The file, at the start of its data set."""
        with self.path(key).open("rb") as file:
            yield Receipt.read(file), file

    def verify(self, key: str) -> tuple[Receipt, int]:
        """Reads the whole file against its checksum. Returns its receipt, and where its data set starts."""
        try:
            with self._shelf.path(_kept(key), fresh=True).open("rb") as file:
                receipt, start, checksum = Receipt.read(file), file.tell(), xxhash.xxh3_128()
                while data := file.read(1 << 20):
                    checksum.update(data)
        except FileNotFoundError:
            raise DamagedFile("the file is missing") from None
        if checksum.hexdigest() != receipt.checksum:
            raise DamagedFile("the file does not match its checksum")
        return receipt, start

    def remove(self, *keys: str) -> None:
        self._shelf.remove([_kept(key) for key in keys])
        self.mark_sent(keys)

    def sync_removal(self, keys: Iterable[str]) -> None:
        """Once it returns, no power cut can bring these files back."""
        for name in {_folder_of(key): _kept(key) for key in keys}.values():
            with suppress(FileNotFoundError):
                self._shelf.sync([name])

    def quarantine(self, key: str) -> str:
        """Puts a file that cannot be catalogued where a person can look at it, and returns that place."""
        name = f"quarantine/{key}.dcm"
        self._shelf.move({_kept(key): name})
        self.mark_sent([key])
        return self._shelf.place(name)

    def quarantined(self) -> list[str]:
        with suppress(FileNotFoundError):
            return [
                self._shelf.place(f"quarantine/{name}") for name in sorted(self._shelf.names("quarantine"))
            ]
        return []

    def unsent(self) -> list[str]:
        return sorted(_keys_of(self._shelf.names("unsent"), ""))

    def is_unsent(self, key: str) -> bool:
        return bool(self._shelf.sizes([_marker(key)]))

    def mark_unsent(self, keys: Iterable[str]) -> None:
        markers = {_marker(key) for key in keys}
        self._shelf.touch(markers.difference(self._shelf.sizes(markers)))

    def mark_sent(self, keys: Iterable[str]) -> None:
        # Not synced: a marker that comes back can at worst repeat a delivery.
        self._shelf.remove([_marker(key) for key in keys])

    def mark(self, settled: Mapping[str, bool]) -> None:
        """Takes, for each key, whether nothing more is to be done about it."""
        self.mark_unsent(key for key, is_settled in settled.items() if not is_settled)
        self.mark_sent(key for key, is_settled in settled.items() if is_settled)

    def save_preview(self, key: str, ending: str, picture: bytes) -> str:
        """Returns the name for `preview_path`. Not synced, since a preview can be made again."""
        if self.reserve.room().spare < len(picture):
            raise OSError(errno.ENOSPC, "the disk is all but full")
        name = f"{_folder_of(key)}/{key}-{ending}"
        self._shelf.write(f"previews/{name}", picture)
        return name

    def preview_path(self, name: str) -> Path:
        # Unlike an instance, a preview is drawn again under its name.
        return self._shelf.path(f"previews/{name}", fresh=True)

    def has_preview(self, name: str) -> bool:
        return any(self._shelf.sizes([f"previews/{name}"]).values())

    def remove_preview(self, *names: str) -> None:
        self._shelf.remove([f"previews/{name}" for name in names])


def _folder_of(key: str) -> str:
    return f"{key[:4]}/{key[4:6]}/{key[6:8]}/{key[9:11]}"


def _kept(key: str) -> str:
    return f"instances/{_folder_of(key)}/{key}.dcm"


def _marker(key: str) -> str:
    return f"unsent/{key}"


def _keys_of(names: Iterable[str], suffix: str) -> Iterator[str]:
    return filter(_KEY.fullmatch, (name.removesuffix(suffix) for name in names if name.endswith(suffix)))

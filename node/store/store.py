"""Where the files are. A file is named by a key that the node made, never by a UID.

inbox/KEY.dcm                   acknowledged, and not yet in the catalogue
instances/Y/M/D/H/KEY.dcm       kept; it never changes
unsent/KEY                      an empty marker: were the database lost, this one would still need routing
previews/Y/M/D/H/KEY-N.jpg
"""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO

import xxhash

from node.store.disk import locked, make_folder, private, sync_folder
from node.store.incoming import Incoming, sweep
from node.store.receipt import DamagedFile, Receipt

_KEY = re.compile(r"\d{8}T\d{12}-[0-9a-f]{8}")


class Store:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.scratch = root / "scratch"
        self._inbox = root / "inbox"
        self._instances = root / "instances"
        self._unsent = root / "unsent"
        self._previews = root / "previews"

    def create(self) -> None:
        for folder in (self.scratch, self._inbox, self._instances, self._unsent, self._previews):
            make_folder(folder)

    def free_space(self) -> int:
        return shutil.disk_usage(self.root).free

    def begin(self, receipt: Receipt) -> Incoming:
        return Incoming(self._inbox, receipt)

    def sweep(self) -> None:
        sweep(self._inbox)

    def recording(self) -> AbstractContextManager[None]:
        """Held while files pass from the inbox to the catalogue, which both `serve` and `import` do."""
        return locked(self.root / "recording.lock")

    def deleting(self) -> AbstractContextManager[None]:
        """Held while retention deletes, and by a backup that must not see that half done."""
        return locked(self.root / "deleting.lock")

    @staticmethod
    def time_of(key: str) -> datetime:
        """When that file was acknowledged."""
        return datetime.strptime(key.partition("-")[0], "%Y%m%dT%H%M%S%f").replace(tzinfo=UTC)

    def inbox(self) -> list[str]:
        return _keys_in(self._inbox, ".dcm")

    def keep(self, keys: Iterable[str]) -> list[str]:
        """Moves files from the inbox to their lasting place. Returns those that were still there."""
        keys = [key for key in keys if (self._inbox / f"{key}.dcm").exists()]
        self.mark_unsent(keys)
        folders = {self.path(key).parent for key in keys}
        for folder in folders:
            make_folder(folder)
        for key in keys:
            (self._inbox / f"{key}.dcm").rename(self.path(key))
        for folder in folders:
            sync_folder(folder)
        return keys

    def keys(self, after: str = "") -> Iterator[str]:
        """The kept files, oldest first. Only the folders from that key on are listed."""
        first = _folder_of(after) if after else ""
        days = self._instances.glob("[0-9]*/[0-9]*/[0-9]*")
        for day in sorted(day for day in days if str(day.relative_to(self._instances)) >= first[:10]):
            for hour in sorted(day.glob("[0-9][0-9]")):
                if str(hour.relative_to(self._instances)) >= first:
                    yield from (key for key in _keys_in(hour, ".dcm") if key > after)

    def path(self, key: str) -> Path:
        return self._instances / f"{_folder_of(key)}/{key}.dcm"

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
            with self.open(key) as (receipt, file):
                start, checksum = file.tell(), xxhash.xxh3_128()
                while data := file.read(1 << 20):
                    checksum.update(data)
        except FileNotFoundError:
            raise DamagedFile("the file is missing") from None
        if checksum.hexdigest() != receipt.checksum:
            raise DamagedFile("the file does not match its checksum")
        return receipt, start

    def remove(self, key: str) -> None:
        self.path(key).unlink(missing_ok=True)
        self.mark_sent([key])

    def sync_removal(self, keys: Iterable[str]) -> None:
        """Once it returns, no power cut can bring these files back."""
        for folder in {self.path(key).parent for key in keys}:
            with suppress(FileNotFoundError):
                sync_folder(folder)

    def quarantine(self, key: str) -> Path:
        """Puts a file that cannot be catalogued where a person can look at it."""
        make_folder(self.root / "quarantine")
        path = self.path(key).rename(self.root / "quarantine" / f"{key}.dcm")
        self.mark_sent([key])
        return path

    def quarantined(self) -> list[Path]:
        return sorted(self.root.glob("quarantine/*"))

    def unsent(self) -> list[str]:
        return _keys_in(self._unsent, "")

    def is_unsent(self, key: str) -> bool:
        return (self._unsent / key).exists()

    def mark_unsent(self, keys: Iterable[str]) -> None:
        keys = [key for key in keys if not self.is_unsent(key)]
        for key in keys:
            os.close(private(self._unsent / key, os.O_CREAT | os.O_WRONLY))
        if keys:
            sync_folder(self._unsent)

    def mark_sent(self, keys: Iterable[str]) -> None:
        # Not synced: a marker that comes back can at worst repeat a delivery.
        for key in keys:
            (self._unsent / key).unlink(missing_ok=True)

    def mark(self, settled: Mapping[str, bool]) -> None:
        """Takes, for each key, whether nothing more is to be done about it."""
        self.mark_unsent(key for key, is_settled in settled.items() if not is_settled)
        self.mark_sent(key for key, is_settled in settled.items() if is_settled)

    def save_preview(self, key: str, ending: str, picture: bytes) -> str:
        """Returns the name for `preview_path`. Not synced, since a preview can be made again."""
        name = f"{_folder_of(key)}/{key}-{ending}"
        path = self._previews / name
        make_folder(path.parent)
        draft = path.with_name(f"{path.name}.part")
        with open(draft, "wb", opener=private) as file:
            file.write(picture)
        draft.replace(path)
        return name

    def preview_path(self, name: str) -> Path:
        return self._previews / name

    def has_preview(self, name: str) -> bool:
        path = self.preview_path(name)
        return path.exists() and path.stat().st_size > 0

    def remove_preview(self, name: str) -> None:
        self.preview_path(name).unlink(missing_ok=True)


def _folder_of(key: str) -> str:
    return f"{key[:4]}/{key[4:6]}/{key[6:8]}/{key[9:11]}"


def _keys_in(folder: Path, suffix: str) -> list[str]:
    names = (name.removesuffix(suffix) for name in os.listdir(folder) if name.endswith(suffix))  # noqa: PTH208
    return sorted(filter(_KEY.fullmatch, names))

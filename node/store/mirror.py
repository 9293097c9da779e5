"""Copying a store's files to a backup."""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from node.store.disk import make_folder, private, sync_folder
from node.store.store import Store


def copy_file(source: Path, target: Path) -> None:
    """The copy is private and synced, though its folder is not."""
    make_folder(target.parent)
    with source.open("rb") as original, open(target, "wb", opener=private) as copy:
        shutil.copyfileobj(original, copy, 1 << 20)
    sync_folder(target)


def copy_instances(source: Store, target: Store, keys: Iterable[str]) -> None:
    folders = set()
    for key in keys:
        with suppress(FileNotFoundError):  # deleted since it was listed
            copy_file(source.path(key), target.path(key))
            folders.add(target.path(key).parent)
    for folder in folders:
        sync_folder(folder)


def copy_logs(source: Store, target: Store) -> None:
    """The audit log, and the files that were put aside."""
    for name in ("audit", "quarantine"):
        for path in source.root.glob(f"{name}/*"):
            copy_file(path, target.root / name / path.name)
            sync_folder(target.root / name)


def write_last(path: Path, text: str) -> None:
    """Writes the file that vouches for the rest of its folder."""
    sync_folder(path.parent)
    with open(path, "w", opener=private) as file:
        file.write(f"{text}\n")
    sync_folder(path)
    sync_folder(path.parent)

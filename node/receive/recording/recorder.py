"""Bringing acknowledged files into the catalogue, off the sender's path. Every step can be repeated."""

import secrets
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import structlog

from node.catalog import Catalog, CatalogError, deliveries, instances
from node.receive.recording.arrived import Arrived
from node.receive.recording.batch import Batch, is_about_protocols
from node.settings import Settings
from node.store import DamagedFile, Store, is_passing

_log = structlog.get_logger()

_BATCH = 100
_BATCH_BYTES = 256 << 20  # bounds the headers that are held at once


@dataclass(frozen=True, slots=True)
class Recorder:
    """The generators yield after each batch, with its size, so that a runner can wake the other work."""

    catalog: Catalog
    store: Store
    settings: Settings

    def record_inbox(self) -> Iterator[int]:
        yield from self._finish_interrupted()
        for keys in instances.chunks(self.store.inbox(), _BATCH):
            with self.store.recording():
                note = self.store.scratch / f"{secrets.token_hex(8)}.recording"
                note.touch(mode=0o600)
                kept = self.store.keep(keys)
                self._record(kept, history=())
                note.unlink(missing_ok=True)
            yield len(kept)

    def _finish_interrupted(self) -> Iterator[int]:
        """A command such as `import` can be stopped with files, other senders' too, out of the inbox."""
        if any(self.store.scratch.glob("*.recording")):
            with self.store.recording():  # whoever has a note now is no longer at work
                notes = list(self.store.scratch.glob("*.recording"))
            if notes:
                yield from self.recover()
            for note in notes:
                note.unlink(missing_ok=True)

    def recover(self, *, everything: bool = False) -> Iterator[int]:
        """Records what a crash left out, or what a lost or restored database lacks.

        Unless told, it lists only the markers and the folders newer than the catalogue.
        """
        with self.catalog.read() as connection:
            after = "" if everything else instances.newest_key(connection)
            marked = [key for key in self.store.unsent() if key <= after]
            recorded = instances.kept_keys(connection, marked)
        missed = [key for key in marked if recorded.get(key) != key]
        for source in (iter(missed), self.store.keys(after)):
            while keys := list(islice(source, _BATCH)):
                with self.store.recording():
                    history = {key for key in keys if not self.store.is_unsent(key)}
                    count = self._record(keys, history, is_recovered=True)
                yield count

    def _record(self, keys: Sequence[str], history: Collection[str], *, is_recovered: bool = False) -> int:
        with self.catalog.read() as connection:
            recorded = instances.kept_keys(connection, keys)
        self._drop_copies(recorded)
        count = 0
        read = filter(None, (self._read(key) for key in keys if key not in recorded))
        for batch in _batches(replace(one, is_recovered=True) if is_recovered else one for one in read):
            self._record_apart(batch, history)
            count += len(batch)
        return count

    def _read(self, key: str) -> Arrived | None:
        try:
            return Arrived.read(self.store, key, self.settings.limits)
        except FileNotFoundError:
            return None  # marked, and still in the inbox
        except (DamagedFile, OSError) as error:
            if is_passing(error):
                raise
            _log.error("a file cannot be read", moved_to=self.store.quarantine(key), cause=str(error))
            return None

    def _record_apart(self, batch: Sequence[Arrived], history: Collection[str]) -> None:
        """One object that trips us must not hold up the others, nor be left unsent itself."""
        try:
            self._record_together(batch, history)
        except (CatalogError, OSError):
            raise
        except Exception as error:
            if len(batch) > 1:
                for arrived in batch:
                    self._record_apart([arrived], history)
            else:
                _log.exception("an instance is recorded without its attributes", key=batch[0].key)
                self._record_together([batch[0].without_attributes(type(error).__name__)], history)

    def _record_together(self, batch: Sequence[Arrived], history: Collection[str]) -> None:
        with self.catalog.write() as connection:
            ids = Batch(connection, self.store, self.settings, history).record(batch)
            kept = instances.kept_keys(connection, ids)
            settled = deliveries.settled(connection, ids.values())
        self._drop_copies(kept)
        self.store.mark(settled)

    def _drop_copies(self, kept: dict[str, str]) -> None:
        for key, kept_as in kept.items():
            if key != kept_as:
                self.store.remove(key)


def _batches(arrivals: Iterable[Arrived]) -> Iterator[list[Arrived]]:
    batch: dict[str, Arrived] = {}
    size = 0
    for arrived in arrivals:
        if arrived.receipt.sop_instance_uid in batch:
            yield list(batch.values())
            batch, size = {}, 0
        batch[arrived.receipt.sop_instance_uid] = arrived
        size += arrived.receipt.size
        if size > _BATCH_BYTES or is_about_protocols(arrived):
            yield list(batch.values())
            batch, size = {}, 0
    if batch:
        yield list(batch.values())

"""Checking the files against their checksums and the catalogue."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice

from node.catalog import counts, instances, previews
from node.catalog.instances import AnyRow
from node.catalog.tables import Instance
from node.dimse import UID_LENGTH
from node.operations.bells import Work
from node.operations.site import Site
from node.receive.recording import Recorder
from node.store import DamagedFile


@dataclass(frozen=True, slots=True)
class Problem:
    file: str
    sop_instance_uid: str | None
    cause: str


@dataclass(slots=True)
class Verified:
    checked: int = 0
    recovered: int = 0
    previews_queued: int = 0
    problems: list[Problem] = field(default_factory=list)


def verify(
    site: Site,
    by: str,
    *,
    rebuild: bool = False,
    progress: Callable[[int, int], None] = lambda done, of: None,
) -> Verified:
    """Changes nothing unless told to rebuild, which records missing files and queues missing previews."""
    result = Verified()
    if rebuild:
        recorder = Recorder(site.catalog, site.store, site.settings)
        result.recovered = sum(recorder.recover(everything=True)) + sum(recorder.record_inbox())
        site.audit.write("rebuild", by=by, instances=result.recovered)
    with site.catalog.read() as connection:
        total = counts.instances(connection)
    for batch in instances.walk(site.catalog, Instance.deleted_at.is_(None)):
        for instance in batch:
            if (cause := _fault(site, instance)) and _is_still_kept(site, instance):
                result.problems.append(
                    Problem(site.store.place(instance.key), instance.sop_instance_uid, cause)
                )
            result.checked += 1
            progress(result.checked, max(total, result.checked))
        if rebuild:
            result.previews_queued += _queue_lost_previews(site, [instance.id for instance in batch])
    result.problems += _strays(site)
    site.ring(*Work)
    return result


def _fault(site: Site, instance: AnyRow) -> str | None:
    try:
        receipt, _ = site.store.verify(instance.key)
    except (DamagedFile, OSError) as error:
        return str(error)
    names = ("checksum", "sop_class_uid", "sop_instance_uid", "transfer_syntax_uid")
    if any(getattr(receipt, name)[:UID_LENGTH] != getattr(instance, name)[:UID_LENGTH] for name in names):
        return "the file is not the one that the catalogue recorded"
    return None


def _is_still_kept(site: Site, instance: AnyRow) -> bool:
    with site.catalog.read() as connection:
        return bool(instances.with_files(connection, [instance.id]))


def _queue_lost_previews(site: Site, instance_ids: list[int]) -> int:
    with site.catalog.read() as connection:
        drawn = previews.of(connection, instance_ids)
    lost = [
        instance_id
        for instance_id, preview in drawn.items()
        if not all(site.store.has_preview(picture["file"]) for picture in preview.pictures)
    ]
    with site.catalog.write() as connection:
        previews.request_again(connection, lost, datetime.now(UTC))
    return len(lost)


def _strays(site: Site) -> list[Problem]:
    problems = [Problem(place, None, "put aside, as it cannot be read") for place in site.store.quarantined()]
    keys = site.store.keys()
    while batch := list(islice(keys, 500)):
        # The lock keeps a running node from being caught between a file's move and its record.
        with site.store.recording(), site.catalog.read() as connection:
            recorded = instances.kept_keys(connection, batch)
            problems += [
                Problem(site.store.place(key), None, "not in the catalogue; `verify --rebuild` adds it")
                for key in batch
                if key not in recorded and site.store.has(key)
            ]
    return problems

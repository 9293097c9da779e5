"""Holding a queued delivery against `never_to` rules that its routing did not know."""

from datetime import datetime
from typing import NamedTuple

from pydicom import Dataset

from node.catalog import Catalog, instances, protocols
from node.catalog.instances import AnyRow
from node.pixels import PixelError, read_header
from node.routing import Facts, decide
from node.settings import Settings
from node.store import Store


class Objection(NamedTuple):
    reason: str
    until: datetime | None  # if it may lapse: the end of the wait for a protocol


def objection(catalog: Catalog, store: Store, settings: Settings, delivery: AnyRow) -> Objection | None:
    """What today's rules have against it. Raises OSError."""
    name, limits = delivery.destination, settings.limits
    try:
        dataset = read_header(
            store.path(delivery.key), sequence_depth=limits.sequence_depth, inflated_size=limits.inflated_size
        )
    except (PixelError, FileNotFoundError):
        dataset = None
    with catalog.read() as connection:
        (instance,) = instances.by_ids(connection, [delivery.instance_id])
        facts = Facts(
            dataset=dataset or Dataset(),
            sop_class_uid=instance.sop_class_uid,
            calling_ae=instance.calling_ae,
            called_ae=instance.called_ae,
            source=instance.source,
            is_unreadable=dataset is None,
        )
        known, wait_over = protocols.Known(connection), instance.wait_until is None
        decision = decide(facts, known, settings, wait_over=wait_over, consider=[name])
    until = instance.wait_until if decision.waiting_for and name not in decision.forbidden else None
    return next((Objection(one.reason, until) for one in decision.withheld if one.name == name), None)

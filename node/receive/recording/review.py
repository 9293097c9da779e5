"""Routing an instance again, because its protocol has come or the wait for it has run out."""

from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection

from node.catalog import Catalog, decisions, deliveries, instances, previews, protocols
from node.catalog.instances import AnyRow
from node.receive.recording.arrived import Arrived
from node.receive.recording.ledger import Ledger, routing_columns
from node.settings import Settings
from node.store import Store

_BATCH = 100


def review(catalog: Catalog, store: Store, settings: Settings, as_of: datetime) -> int:
    """Does one batch, and returns its size.

    All that had arrived by `as_of` must be recorded, or a wait could run out on a protocol that came in time.
    """
    with catalog.read() as connection:
        if not decisions.due_for_review(connection, as_of, 1):
            return 0
    with catalog.write() as connection:
        due = decisions.due_for_review(connection, as_of, _BATCH)
        _decide_again(connection, store, settings, due, as_of)
        settled = deliveries.settled(connection, [instance.id for instance in due])
    store.mark(settled)
    return len(due)


def _decide_again(
    connection: Connection, store: Store, settings: Settings, due: Sequence[AnyRow], as_of: datetime
) -> None:
    now, ids = datetime.now(UTC), [instance.id for instance in due]
    known, ledger = protocols.Known(connection), Ledger(now, settings)
    earlier, decided = deliveries.of(connection, ids), decisions.of(connection, ids)
    for instance in due:
        arrived = Arrived.read_again(store, instance, settings.limits)
        wait_over = instance.wait_until is None or instance.wait_until <= as_of
        decision = arrived.decide(known, settings, wait_over=wait_over)
        sent_to = {delivery.destination for delivery in ledger.withdraw(earlier[instance.id], decision)}
        columns = routing_columns(arrived, decision, instance.wait_until, has_deliveries=bool(sent_to))
        instances.change(connection, instance.id, **columns)
        before = decided[instance.id][-1].decision
        if decision != before:
            timed_out = instance.review_at == instance.wait_until
            cause = "the wait for its protocol ran out" if timed_out else "a protocol arrived"
            ledger.enter(instance.id, arrived, decision, cause, skip=sent_to)
        if decision.window and decision.window != before.window and _has_no_window(arrived):
            previews.prefer_window(connection, instance.id, decision.window, now)
    ledger.write(connection)


def _has_no_window(arrived: Arrived) -> bool:
    element = arrived.dataset.get_item("WindowWidth")
    return element is None or not element.value

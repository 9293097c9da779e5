"""Routing stored instances anew, because an administrator asks for it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from node.catalog import Catalog, deliveries, instances, protocols
from node.catalog.instances import AnyRow
from node.catalog.tables import DeliveryState
from node.receive.recording.arrived import Arrived
from node.receive.recording.ledger import Ledger, routing_columns
from node.routing import Decision, KnownProtocols, Route
from node.settings import Rule, Settings
from node.store import Store


@dataclass(slots=True)
class Resent:
    instances: int = 0
    queued: Counter[str] = field(default_factory=Counter)  # by destination
    not_queued: Counter[str] = field(default_factory=Counter)  # by reason


def resend(
    catalog: Catalog, store: Store, settings: Settings, stored: Sequence[AnyRow], to: Sequence[str], by: str
) -> Resent:
    """To the named destinations, or else to those that today's settings give. `never_to` holds either way."""
    result = Resent(len(stored))
    for batch in instances.chunks(stored, 100):
        with catalog.write() as connection:
            ids = [instance.id for instance in batch]
            known, ledger = protocols.Known(connection), Ledger(datetime.now(UTC), settings)
            earlier = deliveries.of(connection, ids)
            # Asked anew, since retention may have come in between.
            here = instances.with_files(connection, ids)
            for instance in batch:
                if instance.id not in here:
                    result.not_queued["its file has been deleted"] += 1
                    continue
                arrived = Arrived.read_again(store, instance, settings.limits)
                # Sending it somewhere by name does not end its wait for a protocol.
                wait_over = not (to and instance.wait_until)
                decision = _decide(arrived, known, settings, to, by, wait_over=wait_over)
                standing = ledger.withdraw(earlier[instance.id], decision)
                waiting = {one.destination for one in standing if one.state is DeliveryState.PENDING}
                ledger.enter(instance.id, arrived, decision, f"sent again by {by}", skip=waiting)
                if wait_over:
                    columns = routing_columns(arrived, decision, None, has_deliveries=bool(standing))
                    instances.change(connection, instance.id, **columns)
                _count(result, decision, waiting, to)
            ledger.write(connection)
            settled = deliveries.settled(connection, ids)
        store.mark(settled)
    return result


def _decide(
    arrived: Arrived,
    known: KnownProtocols,
    settings: Settings,
    to: Sequence[str],
    by: str,
    *,
    wait_over: bool,
) -> Decision:
    if not to:
        return arrived.decide(known, settings, wait_over=True)
    # As one more rule, the request meets the same objections as any other.
    asked = Rule.model_construct(name=f"asked for by {by}", send_to=tuple(to))
    routing = settings.routing.model_copy(update={"rules": (*settings.routing.rules, asked)})
    settings = settings.model_copy(update={"routing": routing})
    decision = arrived.decide(known, settings, wait_over=wait_over, consider=to)
    withheld = {route.name for route in decision.withheld}
    routes = (Route(name, f"asked for by {by}") for name in dict.fromkeys(to) if name not in withheld)
    return replace(decision, destinations=tuple(routes))


def _count(result: Resent, decision: Decision, waiting: set[str], to: Sequence[str]) -> None:
    for route in decision.destinations:
        if route.name in waiting:
            result.not_queued[f"{route.name}: it is in the queue already"] += 1
        else:
            result.queued[route.name] += 1
    result.not_queued.update(f"{one.name}: {one.reason}" for one in decision.withheld if one.name in to)
    if not (decision.destinations or to):
        result.not_queued["no element, rule or default gives it a destination"] += 1

"""Turning routing decisions into rows: the decision itself, its deliveries, and what it depends on."""

from collections.abc import Container, Sequence
from datetime import datetime, timedelta

from sqlalchemy import Connection

from node.catalog import decisions, deliveries
from node.catalog.instances import AnyRow
from node.catalog.tables import DeliveryState, Routing
from node.protocols import is_non_patient
from node.receive.recording.arrived import Arrived
from node.routing import Decision, never_to_digests, references_of
from node.settings import Settings

_WITHDRAWN = "not sent: a rule has come to forbid it (never_to)"


def routing_columns(
    arrived: Arrived, decision: Decision, wait_until: datetime | None, *, has_deliveries: bool = False
) -> dict[str, object]:
    """An instance's state after a decision."""
    if decision.waiting_for:
        routing = Routing.WAITING
    elif decision.destinations or has_deliveries:
        routing = Routing.ROUTED
    else:
        routing = Routing.KEPT if is_non_patient(arrived.receipt.sop_class_uid) else Routing.UNROUTED
    until = wait_until if routing is Routing.WAITING else None
    return {"routing": routing, "flagged": bool(decision.flags), "wait_until": until, "review_at": until}


def end_of_wait(arrived: Arrived, settings: Settings) -> datetime:
    return arrived.receipt.received_at + timedelta(seconds=settings.routing.wait_for_protocol)


class Ledger:
    """Gathers the rows of a batch, so that each table takes one statement."""

    def __init__(self, now: datetime, settings: Settings) -> None:
        self._now, self._digests = now, never_to_digests(settings)
        self._decided: list[decisions.Decided] = []
        self._orders: list[deliveries.Order] = []
        self._references: set[tuple[int, str]] = set()
        self._withdrawn: set[int] = set()

    def withdraw(self, earlier: Sequence[AnyRow], decision: Decision) -> list[AnyRow]:
        """Cancels what is not yet sent and is now forbidden. Returns the deliveries that still count."""
        self._withdrawn.update(
            one.id
            for one in earlier
            if one.destination in decision.forbidden
            and one.state in (DeliveryState.PENDING, DeliveryState.FAILED)
        )
        return [
            one
            for one in earlier
            if one.id not in self._withdrawn
            and (one.state, one.last_error) != (DeliveryState.CANCELLED, _WITHDRAWN)
        ]

    def enter(
        self, instance_id: int, arrived: Arrived, decision: Decision, cause: str, *, skip: Container[str] = ()
    ) -> None:
        self._decided.append(decisions.Decided(instance_id, self._now, cause, decision))
        self._orders += [
            deliveries.Order(
                instance_id,
                arrived.receipt.sop_instance_uid,
                route.name,
                route.reason,
                route.priority,
                self._digests.get(route.name),
            )
            for route in decision.destinations
            if route.name not in skip
        ]
        referred = [reference.uid for reference in references_of(arrived.dataset)]
        self._references.update((instance_id, uid) for uid in (*referred, *decision.waiting_for))

    def write(self, connection: Connection) -> None:
        decisions.add(connection, self._decided)
        deliveries.withdraw(connection, self._withdrawn, _WITHDRAWN, self._now)
        deliveries.add(connection, self._orders, self._now)
        decisions.add_references(connection, self._references)

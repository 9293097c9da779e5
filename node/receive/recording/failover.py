"""Giving a stand-in what a destination has not taken for too long."""

from datetime import UTC, datetime, timedelta

from node.catalog import Catalog, decisions, deliveries, destinations, instances, protocols
from node.catalog.tables import DeliveryState
from node.receive.recording.arrived import Arrived
from node.settings import Failover, Settings
from node.store import Store

_BATCH = 100


def fail_over(catalog: Catalog, store: Store, settings: Settings) -> int:
    """Does one batch for each destination, and returns their size.

    The first delivery stays in its queue, so the destination still gets everything once it is back.
    """
    return sum(
        _fail_over(catalog, store, settings, name, to.failover)
        for name, to in settings.destinations.items()
        if to.failover
    )


def _fail_over(catalog: Catalog, store: Store, settings: Settings, name: str, failover: Failover) -> int:
    now = datetime.now(UTC)
    with catalog.read() as connection:
        health = destinations.health(connection, name)
        if (
            health.paused
            or not health.down_since
            or now - health.down_since < timedelta(seconds=failover.after)
        ):
            return 0
        if not deliveries.awaiting_failover(connection, name, health.retry_at, 1):
            return 0
    reason = f"failover: {name} has been down since {health.down_since:%Y-%m-%d %H:%M} UTC"
    with catalog.write() as connection:
        stuck = deliveries.awaiting_failover(connection, name, health.retry_at, _BATCH)
        ids = [delivery.instance_id for delivery in stuck]
        decided, existing = decisions.of(connection, ids), deliveries.of(connection, ids)
        known, barred = protocols.Known(connection), set()
        for instance in instances.by_ids(connection, ids):
            # Judged anew too, since a stand-in and its rules are often added only once the outage has begun.
            arrived = Arrived.read_again(store, instance, settings.limits)
            today = arrived.decide(known, settings, wait_over=True, consider=[failover.to])
            withheld = (*decided[instance.id][-1].decision.withheld, *today.withheld)
            if any(route.name == failover.to for route in withheld):
                barred.add(instance.id)
        orders = [
            deliveries.Order(one.instance_id, one.sop_instance_uid, failover.to, reason, one.priority)
            for one in stuck
            if one.instance_id not in barred
            and not any(
                other.destination == failover.to
                and (other.state is DeliveryState.PENDING or other.queued_at >= one.queued_at)
                for other in existing[one.instance_id]
            )
        ]
        deliveries.add(connection, orders, now)
        deliveries.mark_failed_over(connection, [delivery.id for delivery in stuck])
    return len(stuck)

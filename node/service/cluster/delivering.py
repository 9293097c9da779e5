"""Forwarding. A job holds one lane, so the limit on associations and the order hold across machines."""

import time
from collections.abc import Container, Iterator
from datetime import UTC, datetime

from node.catalog import deliveries, destinations
from node.catalog.deliveries import Lane
from node.deliver import Courier
from node.operations import Site, Work
from node.service.cluster import board
from node.service.cluster.board import Ticket
from node.service.cluster.runner import Duty
from node.service.roles.delivering import lanes_of

_LINGER = 1.0  # seconds for which an idle job keeps its association
_LOOK = 0.1  # seconds between its looks at the queue
_AFTER_A_STALL = "sent again, since a stalled worker may have sent an older version after it"


def needed(site: Site, present: Container[str]) -> Iterator[Ticket]:
    settings, now = site.settings, datetime.now(UTC)
    with site.catalog.read() as connection:
        for lane in lanes_of(settings):
            name, to = (
                f"deliver {lane.number + 1}/{lane.of} {lane.destination}",
                settings.destinations[lane.destination],
            )
            if name in present or (to.hours and not to.hours.is_open(now)):
                continue
            health = destinations.health(connection, lane.destination)
            is_held = health.paused or (health.retry_at and health.retry_at > now)
            if not is_held and deliveries.due(connection, lane, to, now, 1):
                yield Ticket(Work.DELIVER, name, lane._asdict())


def deliver(duty: Duty, destination: str, number: int, of: int) -> None:
    site, lane = duty.site, Lane(destination, number, of)
    if lane not in lanes_of(site.settings) or _is_shared_out_otherwise(site, lane):
        time.sleep(_LINGER)  # a reload is on its way through the cluster
        return
    courier = Courier(site.catalog, site.store, site.audit, lane)
    try:
        _send(duty, courier, lane)
    finally:
        courier.hang_up()
        duty.insist(courier.save)  # or the next job would send those objects again
        duty.insist(lambda: _mend_order(duty, lane))


def _is_shared_out_otherwise(site: Site, lane: Lane) -> bool:
    """When the number of associations changes, the old lanes must end before the new ones share the queue."""
    return any(
        job.args["destination"] == lane.destination and job.args["of"] != lane.of
        for job in board.jobs(site.catalog)
        if job.task_name == Work.DELIVER and job.status == "doing"
    )


def _send(duty: Duty, courier: Courier, lane: Lane) -> None:
    site, busy_at = duty.site, time.monotonic()
    while time.monotonic() < busy_at + _LINGER and not duty.is_over():
        settings, before = site.settings, datetime.now(UTC)
        if lane not in lanes_of(settings):
            return
        due_at = courier.work(settings, duty.is_over)
        if due_at and before <= due_at <= datetime.now(UTC):
            busy_at = time.monotonic()
            if settings.destinations[lane.destination].commitment:
                site.ring(Work.UPKEEP)
        else:
            time.sleep(_LOOK)


def _mend_order(duty: Duty, lane: Lane) -> None:
    """A worker that thaws completes the object that it had on the wire, whatever was sent in between."""
    if duty.is_lost():
        with duty.site.catalog.write() as connection:
            orders = [
                deliveries.Order(row.id, row.sop_instance_uid, lane.destination, _AFTER_A_STALL)
                for row in deliveries.corrections_since(connection, lane, duty.confirmed_at)
            ]
            deliveries.add(connection, orders, datetime.now(UTC))
            settled = deliveries.settled(connection, [order.instance_id for order in orders])
        duty.site.store.mark(settled)

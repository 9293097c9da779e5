"""Listing the few unfinished deliveries without walking past the many that are done."""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import ColumnElement

from node.catalog import counts
from node.catalog.queue import Selection
from node.catalog.tables import Delivery, DeliveryState
from node.operations import queue
from node.operations.site import Site


@dataclass(frozen=True, slots=True)
class _AtEach(Selection):
    """The queue's index begins with the destination, so it serves only a query that names them all."""

    names: Collection[str] = ()

    def conditions(self) -> list[ColumnElement[bool]]:
        return [Delivery.destination.in_(self.names), Delivery.state.in_(self.states)]


def listing(site: Site, selection: Selection, limit: int, offset: int) -> queue.Listing:
    by_state_alone = selection.states and not (selection.ids or selection.destination or selection.uid)
    if by_state_alone and DeliveryState.DELIVERED not in selection.states:
        with site.catalog.read() as connection:
            selection = _AtEach(states=selection.states, names=counts.destinations(connection))
    return queue.listing(site, selection, limit, offset)

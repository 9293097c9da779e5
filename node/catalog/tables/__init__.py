"""The schema, as SQLAlchemy models."""

from node.catalog.tables import protocols
from node.catalog.tables.base import Base
from node.catalog.tables.deliveries import Attempt, Delivery, DeliveryState, DestinationState
from node.catalog.tables.instances import (
    Arrival,
    Instance,
    ProtocolReference,
    Routing,
    RoutingDecision,
    Series,
    Study,
)
from node.catalog.tables.previews import Preview, PreviewNeed, PreviewState, SeriesPreview

__all__ = [
    "Arrival",
    "Attempt",
    "Base",
    "Delivery",
    "DeliveryState",
    "DestinationState",
    "Instance",
    "Preview",
    "PreviewNeed",
    "PreviewState",
    "ProtocolReference",
    "Routing",
    "RoutingDecision",
    "Series",
    "SeriesPreview",
    "Study",
    "protocols",
]

"""Pictures of each instance, and on request, drawn in processes that a decoder may crash without harm."""

from importlib import import_module
from typing import TYPE_CHECKING

from node.previews.easel import SpawnedEasel
from node.previews.failures import Failure
from node.previews.on_request import Drawing, Order, fulfil

if TYPE_CHECKING:
    from node.previews.studio import Studio, count_easels

__all__ = ["Drawing", "Failure", "Order", "SpawnedEasel", "Studio", "count_easels", "fulfil"]


def __getattr__(name: str) -> object:
    """The studio brings in the catalogue, which would double the time that a spawned easel takes to start."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module("node.previews.studio"), name)

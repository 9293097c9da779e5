"""From the queue to the destinations."""

from node.deliver.courier import Courier

__all__ = ["Courier"]

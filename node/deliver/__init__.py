"""From the queue to the destinations."""

from node.deliver.courier import Courier
from node.deliver.failover import fail_over

__all__ = ["Courier", "fail_over"]

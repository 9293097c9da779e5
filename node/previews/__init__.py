"""A picture of each instance, drawn in processes that yield to receiving and forwarding."""

from node.previews.studio import Studio

__all__ = ["Studio"]

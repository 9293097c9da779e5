"""The running node: its processes, signals and reload."""

from node.service.supervisor import Node

__all__ = ["Node"]

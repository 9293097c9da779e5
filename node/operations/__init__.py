"""What the commands and the web both do, with one module for each topic."""

from node.operations.bells import Work
from node.operations.site import NotFound, OperationError, Site, UnknownDestination, series_files

__all__ = ["NotFound", "OperationError", "Site", "UnknownDestination", "Work", "series_files"]

"""Stored instances: their attributes, their frames, and their conversion between transfer syntaxes."""

from node.pixels.errors import PixelError
from node.pixels.header import read_header
from node.pixels.image import Image
from node.pixels.layout import Frame

__all__ = ["Frame", "Image", "PixelError", "read_header"]

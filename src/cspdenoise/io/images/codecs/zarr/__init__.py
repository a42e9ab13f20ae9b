"""OME-Zarr: single images, plates and collections, and bare Zarr arrays. Labels are copied."""

from .reader import Reader
from .writer import begin, capacity, fill, finish

__all__ = ["Reader", "begin", "capacity", "fill", "finish"]

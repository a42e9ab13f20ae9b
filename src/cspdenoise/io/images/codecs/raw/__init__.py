"""Camera RAW. LibRaw unpacks the sensor's values, and they are written as DNG or developed."""

from .reader import Reader, capacity, write

__all__ = ["Reader", "capacity", "write"]

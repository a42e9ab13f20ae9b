"""FITS, with tile compression or gzip. astropy reads it. What is not a science image is copied as bytes."""

from .reader import Reader
from .writer import capacity, write

__all__ = ["Reader", "capacity", "write"]

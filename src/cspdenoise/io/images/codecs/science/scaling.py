"""Stored numbers that stand for others: FITS's BSCALE, BZERO and BLANK, and NIfTI's slope and intercept."""

from dataclasses import dataclass, replace

import numpy as np

from .....image.axes import Plane, plain_plane, type_limits
from .....image.samples import nearest_integers


@dataclass(frozen=True)
class Scaling:
    """A value is ``stored * scale + zero``. The stored number ``blank`` marks a missing one."""

    stored: np.dtype
    scale: float = 1
    zero: float = 0
    blank: int | None = None

    @property
    def dtype(self) -> np.dtype:
        """The type of the values. A shift by half the range only changes the sign of an integer type."""
        if (self.scale, self.zero) == (1, 0):
            return self.stored.newbyteorder("=")
        half = 2 ** (8 * self.stored.itemsize - 1)
        other = {("i", half): "u", ("u", -half): "i"}.get((self.stored.kind, self.zero))  # type: ignore[arg-type]
        return np.dtype(f"{other}{self.stored.itemsize}" if other and self.scale == 1 else np.float64)

    def plane(self, shape: tuple[int, int, int]) -> Plane:
        plane = plain_plane(shape, self.dtype)
        return (
            plane
            if self.blank is None or not plane.limits
            else replace(plane, nodata=self.blank + int(self.zero))
        )

    def values(self, stored: np.ndarray) -> np.ndarray:
        if (self.scale, self.zero) == (1, 0):
            return stored
        if self.dtype.kind != "f":
            return _other_sign(stored, self.dtype)
        values = stored.astype(np.float64) * self.scale + self.zero
        return values if self.blank is None else np.where(stored == self.blank, np.nan, values)

    def numbers(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`, ready to be written."""
        if (self.scale, self.zero) != (1, 0) and self.dtype.kind != "f":
            values = _other_sign(values, self.stored.newbyteorder("="))
        elif (self.scale, self.zero) != (1, 0):
            values = (values - self.zero) / self.scale
            if limits := type_limits(self.stored):
                missing = np.isnan(values)
                values = nearest_integers(np.nan_to_num(values), limits, self.stored)
                if self.blank is not None:
                    values[values == self.blank] += (
                        1 if self.blank < limits[1] else np.array(-1).astype(self.stored)
                    )
                    values[missing] = self.blank
        return np.ascontiguousarray(values, self.stored)


def _other_sign(numbers: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """``numbers`` shifted by half their range, into the type of the same size and the other sign."""
    return (numbers.astype(f"u{dtype.itemsize}") ^ (1 << 8 * dtype.itemsize - 1)).view(dtype)

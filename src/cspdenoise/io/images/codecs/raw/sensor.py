"""A RAW file as LibRaw unpacks it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .....image.axes import Plane, plain_plane
from ....paths.reading import Refusal


@dataclass(frozen=True)
class Sensor:
    """What a sensor measured.

    Attributes
    ----------
    raw
        rawpy's object.
    values
        (H, W, S), with the masked margins.
    visible
        The rows and columns that saw light.
    pattern
        LibRaw's colour of each site in the first repeat of the visible mosaic. None where there is none.
    """

    raw: Any
    values: np.ndarray
    visible: tuple[slice, slice]
    pattern: np.ndarray | None

    @classmethod
    def of(cls, raw: Any) -> "Sensor":
        sizes, values = raw.sizes, raw.raw_image
        bottom, right = sizes.top_margin + sizes.height, sizes.left_margin + sizes.width
        if bottom > len(values) or right > values.shape[1]:
            raise Refusal(
                "camera RAW from a diagonal sensor (Fujifilm's Super CCD) is not read: develop it to TIFF"
            )
        visible = np.s_[sizes.top_margin : bottom, sizes.left_margin : right]
        if values.ndim == 3 or raw.num_colors == 1:
            return cls(raw, np.atleast_3d(values)[..., : raw.num_colors], visible, None)
        side = len(raw.raw_pattern)
        return cls(raw, values[..., None], visible, raw.raw_colors_visible[:side, :side].copy())

    def plane(self) -> Plane:
        """What describes the visible area."""
        height, width, samples = self.values[self.visible].shape
        plane = plain_plane((height, width, samples), np.uint16, self.raw.white_level)
        letters = self.raw.color_desc.decode()
        cfa = None if self.pattern is None else "".join(letters[colour] for colour in self.pattern.flat)
        return replace(plane, colours=samples, rgb=samples == 3, alpha=None, sensor=True, cfa=cfa)

    def with_visible(self, pixels: np.ndarray) -> np.ndarray:
        """``values``, with ``pixels`` in the visible area."""
        values = self.values.copy()
        values[self.visible] = pixels if pixels.dtype.kind == "u" else np.rint(pixels).clip(0, 65535)
        return values

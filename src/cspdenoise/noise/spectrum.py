"""The level of a noise at each scale, measured where the noise itself is known."""

import numpy as np

from ..image.colour import to_opponent
from .model import SCALES


def haar_bands(noise: np.ndarray) -> np.ndarray:
    """The bands, (SCALES, C), of ``noise`` (C, ..., H, W), whose sides are at least 16."""
    height, width = (side // 16 * 16 for side in noise.shape[-2:])
    coarse, bands = to_opponent(noise[..., :height, :width].astype(np.float32)), []
    for _ in range(SCALES):
        a, b, c, d = (coarse[..., i::2, j::2] for i, j in np.ndindex(2, 2))
        details = (a + b - c - d) ** 2 + (a - b + c - d) ** 2 + (a - b - c + d) ** 2
        bands.append(np.sqrt(details.reshape(len(noise), -1).mean(axis=1, dtype=np.float64) / 12))
        coarse = (a + b + c + d) / 2
    return np.array(bands)

"""A look at what a method removed, which shows a level that was wrong."""

from typing import Literal

import numpy as np

from .blocks import energies
from .unevenness import Flat

Misfit = Literal["low", "high"]

_LEFT = 0.3  # of the finest energy. In a flat place, the right level leaves under a tenth.
_NOISE_LIKE = 3.5  # What is left of a noise is no stronger than this in the lower band. Texture is.
_COMMON = 0.2  # of the cells
_LITTLE = 0.15  # of the expected energy. Even too high a level removes only the noise that there is.


def review(before: np.ndarray, after: np.ndarray, usable: np.ndarray, flat: Flat) -> Misfit | None:
    """Whether the level was plainly too low or too high, from the stabilised `draw_cells` of a picture."""
    counts = usable.sum(axis=-1)
    if not flat.telling or (cells := counts >= 4).sum() < 9:
        return None

    def by_cell(blocks: np.ndarray) -> np.ndarray:
        bands = energies(np.where(usable[..., None, None], blocks, np.float32(0)))[0]
        return bands.sum(axis=-1)[:, cells] / counts[cells]

    (_, noisy), (lower, left), (_, removed) = map(by_cell, (before, after, before - after))
    grainy = (left > _LEFT * noisy) & (lower * flat.highest < _NOISE_LIKE * left * flat.lower)
    if grainy.mean() > _COMMON:
        return "low"
    return "high" if np.quantile(removed, 0.9) < _LITTLE * flat.highest else None

"""Choosing what a dictionary is learned from: whole images if they fit, or else seeded crops."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..engine.split import mean_split
from ..image.colour import with_channels
from ..image.units import unit_planes
from ..io.images.files import read_picture
from ..support.errors import FileError, OptionError

Picture = ArrayLike | str | os.PathLike[str]

_CROP = 128


def choose_signals(
    images: Sequence[Picture], size: int, cost: Callable[[tuple[int, ...]], int], budget: int, seed: int
) -> tuple[list[np.ndarray], bool]:
    """Grey highpass images whose ``cost`` in bytes sums to at most ``budget``, and whether they are crops."""
    signals, spent = [], 0
    for image in images:
        signals.append(_highpass(image, size))
        spent += cost(signals[-1].shape)
        if spent > budget:
            signals.clear()
            return _crops(images, size, cost, budget, np.random.default_rng(seed)), True
    return signals, False


def _crops(
    images: Sequence[Picture],
    size: int,
    cost: Callable[[tuple[int, ...]], int],
    budget: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Crops spread evenly over the images, or over a random choice of them. Only those are read."""
    side = max(_CROP, 4 * size)
    each = cost((side, side))
    if each > budget:
        raise OptionError(f"the memory budget must be at least {each // 10**6 + 1} MB, to hold one crop")
    crops = []
    for done, index in enumerate(rng.permutation(len(images))):
        if budget < each:
            break
        signal = _highpass(images[index], size)
        # A grid at a random offset, so that no pixel is taken twice.
        cells = [max(length // side, 1) for length in signal.shape]
        origin = [rng.integers(length % side + 1) if length > side else 0 for length in signal.shape]
        quota = max(budget // each // (len(images) - done), 1)
        for cell in rng.permutation(cells[0] * cells[1])[:quota]:
            top, left = np.add(origin, np.multiply(divmod(cell, cells[1]), side))
            crops.append(signal[top : top + side, left : left + side].copy())
            budget -= cost(crops[-1].shape)
    return crops


def _highpass(image: Picture, size: int) -> np.ndarray:
    if isinstance(image, str | os.PathLike):
        try:
            planes = unit_planes(read_picture(Path(image)))
        except OptionError as error:
            raise FileError(image, str(error)) from None
    else:
        planes = unit_planes(image)
    grey = with_channels(planes, 1)[0]
    return mean_split(np.pad(grey, [(0, max(size - length, 0)) for length in grey.shape], "symmetric"))[1]

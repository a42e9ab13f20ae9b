"""Choosing what a dictionary is learned from: whole images if they fit, or else seeded crops."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from ..engine.masked_split import masked_split
from ..image.colour import with_channels
from ..image.units import known_planes
from ..io.images.files import each_picture, read_picture
from ..support.errors import FileError, OptionError
from ..support.wording import option

Picture = ArrayLike | str | os.PathLike[str]
Cost = Callable[[tuple[int, ...]], int]

_CROP = 128


def choose_signals(
    images: Sequence[Picture],
    filter_shape: tuple[int, ...],
    cost: Cost,
    budget: int,
    seed: int,
    max_pixels: int,
) -> tuple[list[np.ndarray], bool]:
    """Highpass images whose ``cost`` in bytes sums to at most ``budget``, and whether they are crops.

    They are (H, W) for filters of (r, r), and (3, H, W) for those of (3, r, r). Unknown pixels are NaN.
    """
    readers = [partial(_highpass, image, filter_shape, max_pixels) for image in each_picture(images)]
    signals, spent = [], 0
    for read in readers:
        signals.append(read())
        spent += cost(signals[-1].shape)
        if spent > budget:
            signals.clear()
            return _crops(readers, filter_shape, cost, budget, np.random.default_rng(seed)), True
    return signals, False


def _crops(
    images: Sequence[Callable[[], np.ndarray]],
    filter_shape: tuple[int, ...],
    cost: Cost,
    budget: int,
    rng: np.random.Generator,
) -> list[np.ndarray]:
    """Crops spread evenly over the images, or over a random choice of them. Only those are read."""
    side = max(_CROP, 4 * filter_shape[-1])
    each = cost((*filter_shape[:-2], side, side))
    if each > budget:
        raise OptionError(f"{option('memory')} must be at least {each // 10**6 + 1} MB, to hold one crop")
    crops = []
    for done, index in enumerate(rng.permutation(len(images))):
        if budget < each:
            break
        signal = images[index]()
        # A grid at a random offset, so that no pixel is taken twice.
        cells = [max(length // side, 1) for length in signal.shape[-2:]]
        origin = [rng.integers(length % side + 1) if length > side else 0 for length in signal.shape[-2:]]
        quota = max(budget // each // (len(images) - done), 1)
        corners = (
            np.multiply(divmod(cell, cells[1]), side) + origin
            for cell in rng.permutation(cells[0] * cells[1])
        )
        cut = (signal[..., top : top + side, left : left + side] for top, left in corners)
        for crop in islice((crop for crop in cut if not np.isnan(crop).all()), quota):
            crops.append(crop.copy())
            budget -= cost(crop.shape)
    return crops


def _highpass(image: Picture, filter_shape: tuple[int, ...], max_pixels: int) -> np.ndarray:
    if isinstance(image, str | os.PathLike):
        try:
            planes = known_planes(read_picture(image, max_pixels=max_pixels))
        except OptionError as error:
            raise FileError(image, str(error)) from None
    else:
        planes = known_planes(image)
    planes = with_channels(planes, 3 if len(filter_shape) == 3 else 1)
    margins = [(0, max(filter_shape[-1] - length, 0)) for length in planes.shape[1:]]
    highpass = masked_split(np.pad(planes, [(0, 0), *margins], "symmetric"))[1]
    return highpass if len(filter_shape) == 3 else highpass[0]

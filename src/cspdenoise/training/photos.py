"""Reading the clean images that a model is trained on, and holding some of them out."""

import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..image.colour import with_channels
from ..image.units import unit_planes
from ..io.images.files import each_picture, read_picture
from ..io.images.formats import DEFAULT_MAX_PIXELS
from ..support.errors import FileError, OptionError
from .examples.source import CROP, random_crop
from .matching import middle
from .signals import Picture

HELD_OUT_EVERY = 12
_MOST_HELD_OUT = 24
_HELD_OUT_SIDE = 256
_SMALLEST_CUT = 2 * CROP


class Photos(NamedTuple):
    """(C, H, W) float16 images in [0, 1]."""

    training: list[np.ndarray]
    held_out: list[np.ndarray]
    cut: int  # how many images were cropped or left out to fit the memory budget


def load_photos(
    files: Sequence[Picture],
    channels: int,
    budget: int,
    rng: np.random.Generator,
    max_pixels: int = DEFAULT_MAX_PIXELS,
) -> Photos:
    """Every twelfth image is held out, from the first on; of fewer than four, the top of the first."""
    paths = list(each_picture(files))
    held = range(0, len(paths), HELD_OUT_EVERY)[:_MOST_HELD_OUT] if len(paths) > 3 else range(0)
    held_out = [_middle(_read(paths[index], channels, max_pixels)) for index in held]
    chosen = [path for index, path in enumerate(paths) if index not in held]
    room = budget // (2 * channels)  # in pixels
    if room < _SMALLEST_CUT**2:
        raise OptionError("the memory budget is too small to hold one crop")
    order = rng.permutation(len(chosen))[: room // _SMALLEST_CUT**2]
    training, cut = [], len(chosen) - len(order)
    for done, index in enumerate(order):
        image, share = _read(chosen[index], channels, max_pixels), room // (len(order) - done)
        if not held_out:
            quarter = image.shape[1] // 4
            held_out, image = [_middle(_padded(image[:, :quarter]))], _padded(image[:, quarter:])
        if image[0].size > share:
            image = random_crop(image, min(int(share**0.5), *image.shape[1:]), rng).copy()
            cut += 1
        training.append(image)
        room -= image[0].size
    return Photos(training, held_out, cut)


def _read(path: Picture, channels: int, max_pixels: int) -> np.ndarray:
    picture = (
        read_picture(path, max_pixels=max_pixels) if isinstance(path, str | os.PathLike) else np.asarray(path)
    )
    try:
        image = with_channels(unit_planes(picture), channels)
    except OptionError as error:
        raise (FileError(path, str(error)) if isinstance(path, str | os.PathLike) else error) from None
    if picture.dtype != np.uint8:
        # Deeper types seldom fill their range, and training noise is sized for images that do.
        low, high = np.quantile(image, [0.001, 0.999])
        image = np.clip((image - low) / (high - low or 1), -1, 2)
    return _padded(image.astype(np.float16))


def _padded(image: np.ndarray) -> np.ndarray:
    missing = [(0, max(CROP - length, 0)) for length in image.shape[1:]]
    return np.pad(image, [(0, 0), *missing], mode="symmetric")


def _middle(image: np.ndarray) -> np.ndarray:
    return middle(image, _HELD_OUT_SIDE).astype(np.float32)

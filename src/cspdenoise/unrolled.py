"""Denoising with an unrolled model: the choice of model, and the colour basis."""

import os
from collections.abc import Callable
from functools import cache

import numpy as np

from .engine.colour import from_opponent, to_opponent
from .engine.unrolled.fade import fade
from .engine.unrolled.model import Model, NoiseLevels
from .errors import OptionError
from .files.models import load_model
from .noise.model import NoiseModel, pixel_sigma
from .planes import strips


@cache
def _shipped(channels: int, correlated: bool) -> Model:
    return load_model(("grey" if channels == 1 else "colour") + "-camera" * correlated)


class UnrolledDenoiser:
    """The method ``unrolled``. With no ``dictionary``, the image and its noise choose a shipped model."""

    def __init__(self, dictionary: str | os.PathLike[str] | None) -> None:
        self._name = dictionary
        self._model = None if dictionary is None else load_model(dictionary)

    def clean(
        self,
        image: np.ndarray,
        noise: NoiseModel,
        strength: float,
        jobs: int,
        progress: Callable[[float], None],
    ) -> np.ndarray:
        """Denoise a stabilised float32 (1 or 3, H, W) image, in place."""
        from .engine.unrolled.inference import estimate_noise_image  # loads numba

        model = self._model or _shipped(len(image), noise.correlated)
        if model.channels > len(image):
            raise OptionError(
                f"{self._name} is a colour model, and needs three different channels: "
                "leave out --dictionary, or give a grey model"
            )
        # A model that knows only white noise needs the same level in every channel.
        scale = np.full(len(image), noise.bands.max()) if model.knows_correlation else noise.white_levels
        scale = np.maximum(scale, scale.max() / 16)
        bands = strength * noise.bands / scale
        factor = scale.astype(np.float32)[:, None, None]
        for rows in strips(*image.shape[1:]):
            image[:, rows] = to_opponent(image[:, rows]) / factor
        count = len(image) // model.channels
        for done, (part, its_bands) in enumerate(
            zip(np.split(image, count), np.hsplit(bands, count), strict=True)
        ):
            its_bands = np.maximum(its_bands, bands.max() / 256)
            levels = NoiseLevels.from_bands(its_bands)
            removed = estimate_noise_image(
                model, part, levels, jobs, lambda share, done=done: progress((done + share) / count)
            )
            fade(removed, max(pixel_sigma(its_bands), levels.scales[0]))
            part -= removed
        for rows in strips(*image.shape[1:]):
            image[:, rows] = from_opponent(image[:, rows] * factor)
        return image

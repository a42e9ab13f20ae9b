"""Checking that a noise model which was measured earlier suits the picture at hand."""

from dataclasses import replace

import numpy as np

from ..noise.model import NoiseModel
from ..noise.unevenness import draw_cells, measure_unevenness, usable_blocks
from ..support.errors import OptionError
from ..support.wording import option

_FURTHEST = 12  # times the model's level, either way


def check_suits(noise: NoiseModel, pictures: list[np.ndarray]) -> NoiseModel:
    """``noise``, for (C, H, W) ``pictures``. A grey model serves each channel of a colour picture alike."""
    blocks, (has, wanted) = draw_cells(pictures[len(pictures) // 2]), (noise.bands.shape[1], len(pictures[0]))
    if has > wanted or (has < wanted and noise.correlated):
        kinds = ("a colour", "grey") if has > wanted else ("a grey", "in colour")
        raise OptionError("{} was measured on {} picture, and this one is {}".format(option("noise"), *kinds))
    noise = replace(noise, bands=np.repeat(noise.bands, wanted // has, axis=1))
    if noise._flat is not None:
        stable = noise.stabilise(np.nan_to_num(blocks))
        factor = measure_unevenness(stable, usable_blocks(blocks), noise._flat).plane
        if not 1 / _FURTHEST < factor < _FURTHEST:
            raise OptionError(
                f"{option('noise')} does not suit this image, whose noise is {factor:.2g} times as strong: "
                "was it measured on another scale?"
            )
    return noise

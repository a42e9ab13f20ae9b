"""The model that training starts from."""

from dataclasses import replace

import numpy as np

from ..engine.unrolled.model import BANDS, GROUP, Model, initial_model
from ..io.weights.models import load_model
from ..support.checks import check_count
from ..support.errors import OptionError
from ..support.wording import option
from .options import TrainingOptions

DEFAULTS = {1: {"depth": 10, "filters": 64, "size": 6}, 3: {"depth": 9, "filters": 80, "size": 6}}
"""By number of channels: the shapes of the models ``grey`` and ``colour``."""


def first_model(options: TrainingOptions, *, camera: bool) -> Model:
    """A new model, or that of ``init``."""
    if options.init is None:
        channels = 3 if options.colour else 1
        return with_tuning(
            _new_model(channels, seed=options.seed, **DEFAULTS[channels] | options.shape), camera
        )
    model = load_model(options.init)
    if options.colour not in (None, model.channels == 3):
        kind = "grey" if options.colour else "colour"
        raise OptionError(f"{option('colour')} does not go with {option('init')}, which is a {kind} model")
    for name, actual in shape_of(model).items():
        if options.shape.get(name, actual) != actual:
            raise OptionError(
                f"{name} is {options.shape[name]}, but in the model to start from it is {actual}"
            )
    return with_tuning(model, camera)


def with_tuning(model: Model, camera: bool) -> Model:
    """``model`` with knobs that follow the noise's spectrum, or without."""
    if camera == model.knows_correlation:
        return model
    total, rows, filters = model.knobs.shape
    return replace(
        model, tuning=np.zeros((total, camera * BANDS * model.channels, rows, filters), np.float32)
    )


def shape_of(model: Model) -> dict[str, int]:
    return {"depth": model.depths[0], "filters": model.filters, "size": model.size}


def _new_model(channels: int, depth: int, filters: int, size: int, seed: int) -> Model:
    check_count("depth", depth, most=64)
    if check_count("filters", filters, least=GROUP, most=512) % GROUP:
        raise OptionError(f"filters must be a multiple of {GROUP} for unrolled, not {filters}")
    if check_count("size", size, least=4, most=16) % 2:
        raise OptionError(f"size must be even for unrolled, whose filters have a stride of 2, not {size}")
    depths = depth, -(-depth // 2), -(-depth // 3)
    context = GROUP * -(-filters // (2 * GROUP))
    return initial_model(depths, channels, filters, size, context, np.random.default_rng(seed))

"""Training a user's model: from clean images with simulated noise, or from pairs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import __version__
from ..engine.unrolled.model import Model
from ..image.axes import Layout
from ..image.stack import Stack
from ..io.weights.models import PAIRS, TrainedModel
from ..options import Options
from ..pipeline.denoiser import Denoiser
from ..support.cores import core_count
from ..support.errors import OptionError
from ..support.wording import option
from .examples.camera import CameraExamples
from .examples.pairs import Pair, PairExamples
from .examples.source import Source
from .examples.white import WhiteExamples
from .options import TrainingOptions
from .pairs import in_colour, load_pairs
from .photos import load_photos
from .run import Schedule, train
from .signals import Picture
from .start import first_model

_STEPS, _STEPS_ON_PAIRS = 5000, 2000
_WORTHWHILE = 0.02  # dB


@dataclass(frozen=True)
class Onlooker:
    """``progress`` gets the share done and the held-out PSNR. The others get text with options marked."""

    progress: Callable[[float, float], None]
    note: Callable[[str], None]
    warn: Callable[[str], None]


def train_on_clean(images: Sequence[Picture], options: TrainingOptions, onlooker: Onlooker) -> TrainedModel:
    options = replace(options, iterations=options.iterations or _STEPS)
    first = first_model(options, camera=options.noise == "camera")
    rng = np.random.default_rng(options.seed)
    photos = load_photos(images, first.channels, options.memory * 10**6, rng, options.max_pixels)
    _note_cut(photos.cut, options, onlooker)
    source = (CameraExamples if first.knows_correlation else WhiteExamples)(photos, options.seed)
    return _trained(
        first, source, options, onlooker, {"noise": options.noise or "white", "images": len(images)}
    )


def train_on_pairs(
    given: Sequence[tuple[Picture, Picture]], options: TrainingOptions, onlooker: Onlooker
) -> TrainedModel:
    """The held-out pairs are scored as `denoise` treats them, with this model and with no option."""
    if options.noise is not None:
        raise OptionError(
            f"{option('noise')} and {option('references')} do not go together: pairs bring their own noise"
        )
    if options.init is None:
        colour = in_colour(given, options.max_pixels) if options.colour is None else options.colour
        shipped = None if options.shape else "colour-camera" if colour else "grey-camera"
        options = replace(options, colour=colour, init=shipped)
    options = replace(options, iterations=options.iterations or _STEPS_ON_PAIRS)
    first = first_model(options, camera=True)
    pairs = load_pairs(given, first.channels, options, onlooker.warn)
    _note_cut(pairs.cut, options, onlooker)
    source = PairExamples(pairs.training, pairs.held_out)
    trained = _trained(first, source, options, onlooker, {"noise": PAIRS, "images": pairs.used})
    own, shipped_psnr = (_psnr(each, pairs.held_out, core_count(options.jobs)) for each in (trained, None))
    if own - shipped_psnr < _WORTHWHILE:
        onlooker.warn(
            "on the held-out pairs this model is no better than the shipped one "
            f"({own - shipped_psnr:+.2f} dB); more pairs or more {option('iterations')} may help"
        )
    return replace(trained, held_out_psnr=own, gain=own - shipped_psnr)


def _note_cut(count: int, options: TrainingOptions, onlooker: Onlooker) -> None:
    if count:
        onlooker.note(
            f"The images need more than the memory budget of {options.memory} MB ({option('memory')}), "
            f"so {count} of them were cropped or left out."
        )


def _trained(
    first: Model, source: Source, options: TrainingOptions, onlooker: Onlooker, facts: dict[str, str | int]
) -> TrainedModel:
    assert options.iterations
    rate, jobs = 1 if options.init is None else 0.5, core_count(options.jobs)
    schedule = Schedule(options.iterations, rate, options.seed, jobs, options.checkpoint)
    model, history = train(first, source, schedule, onlooker.progress)
    origin = {"method": "unrolled", "iterations": options.iterations, "seed": options.seed, **facts}
    origin |= {"memory": options.memory, "version": __version__}
    if isinstance(options.init, str | os.PathLike):
        origin["init"] = Path(options.init).name
    return TrainedModel(float(history["held_out_psnr"][-1]), None, history, model, origin)


def _psnr(model: TrainedModel | None, pairs: Sequence[Pair], jobs: int) -> float:
    """The mean over ``pairs``, each on the range of the least type that holds it, or else on its own."""
    denoiser, scores = Denoiser(Options(dictionary=model, dtype="float32")), []
    for noisy, reference, _ in pairs:
        peak = float(np.ptp(reference)) or 1
        if noisy.min() >= 0 and noisy.max() < 2**16 and not (noisy % 1).any():
            noisy = noisy.astype(np.uint8 if noisy.max() < 2**8 else np.uint16)
            peak = 255 if noisy.dtype == np.uint8 else peak
        layout = Layout(noisy.shape, channel_axis=0)
        cleaned, _ = denoiser.run(Stack.of_array(noisy, layout), layout.assemble, jobs, lambda share: None)
        scores.append(10 * np.log10(peak**2 / np.mean((cleaned - reference) ** 2, dtype=np.float64)))
    return float(np.mean(scores))

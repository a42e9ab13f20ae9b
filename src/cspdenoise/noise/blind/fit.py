"""Fit a noise model to an image, blind or with the detector's figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...support.wording import option
from ..blocks import quarters
from ..model import SCALES, Details, NoiseModel, no_noise, pixel_sigma, scaled, with_details
from ..spectrum import GRID, RADIUS, Spectrum
from .laws import Law, fit_line
from .levels import Levels, Mixing
from .network import Verdict, judge
from .survey import Survey, survey
from .tiles import TILE, Tiles

_EVEN = 0.1  # A variance that rises by a smaller share over the picture tells no gain, and is called white.
# The log-odds of noise that a picture needs at a level of 1% of its range, by its channels.
# A camera's own JPEG can look nearly clean.
_LEAST_ODDS, _SURE_ODDS = {1: 0.5, 3: -0.5}, 4.0
_FEWEST_TILES = 12  # Fewer cannot show a mild correlation.
_HARMLESS = 0.021  # of the range, at those odds
_ROUNDING = 0.5  # in steps: noise below this is mostly rounding, which an integer image gets back anyway


def fit_noise(
    samples: Sequence[np.ndarray],
    *,
    step: float,
    gain: float | None = None,
    offset: float | None = None,
    surely_noisy: bool = False,
    mixing: Mixing = Mixing.UNKNOWN,
) -> NoiseModel:
    """Measure the noise that some planes share.

    Parameters
    ----------
    samples
        Each (C, H, W) with C = 1 or 3 (RGB), in the image's own values. NaN and infinite pixels are ignored.
    step
        Between the values that the image can hold: 1 for integers and 0 for floats.
    gain, offset
        The detector's values per photon and its black level, where known. Either one implies independent
        Poisson noise. The other, and the read noise, are measured.
    surely_noisy
        Whether it is known that the image is not a clean one.
    mixing
        What is known of how its pixels were mixed.
    """
    model, channels = None, len(samples[0])
    if gain is not None or offset is not None:
        model = _fit_detector(samples, step, gain, offset)
    if model is None:
        if (found := survey(samples, step, mixing)) is None:
            return no_noise(channels, "too little of it varies")
        model = _fit_blind(found, samples, surely_noisy, mixing)
    if (
        model.kind not in ("none", "poisson")
        and model.sigma < _ROUNDING * step
        and not _sparse(model, samples)
    ):
        return no_noise(channels, "it has no more noise than rounding leaves")
    return model


def _sparse(model: NoiseModel, samples: Sequence[np.ndarray]) -> bool:
    """Whether the noise is that of an even field of less than a photon a pixel."""
    return bool(np.mean(samples[0][:, ::3, ::3] == np.nanmin(samples[0])) > 0.7) and not model.correlated


def _fit_detector(
    samples: Sequence[np.ndarray], step: float, gain: float | None, offset: float | None
) -> NoiseModel | None:
    if gain is not None:  # with so much known, a tiny image can be cleaned too
        samples = [_repeat_to_size(sample) for sample in samples]

    def fit(levels: Levels, tiles: Tiles) -> list[Law]:
        black = None if offset is None else (offset - tiles.origin) / tiles.unit
        law = fit_line(levels, tiles, None if gain is None else gain / tiles.unit, black)
        return [law] * len(tiles.pixels) if law else []

    if (found := survey(samples, step, Mixing.NONE, fit=fit)) is None:
        return None
    model = _assemble(found, None, even=bool(gain))
    if offset is None or model.gain is None or model.offset is None:
        return replace(model, gain=gain)
    read_noise = max(model.gain * (offset - model.offset), 0) ** 0.5
    return replace(model, gain=gain or model.gain, offset=offset, read_noise=read_noise)


def _repeat_to_size(sample: np.ndarray) -> np.ndarray:
    missing = [(0, 0), *((0, max(0, 2 * TILE - side)) for side in sample.shape[1:])]
    return np.pad(sample, missing, "wrap") if min(sample.shape[1:]) < 2 * TILE else sample


def _fit_blind(found: Survey, samples: Sequence[np.ndarray], noisy: bool, mixing: Mixing) -> NoiseModel:
    verdict, step = judge(found, samples), found.tiles.step * found.tiles.unit
    if (
        found.levels.independent_pixels
        and not verdict.white
        and mixing is not Mixing.NONE
        and _demosaiced(verdict.spectrum)
    ):
        # Only its clipped shadows made the finest frequencies seem to show this noise.
        found = survey(samples, step, Mixing.DEMOSAICED) or found
        verdict = judge(found, samples)
    few = found.tiles.varied.sum() < _FEWEST_TILES and found.levels.fall < 2
    white = mixing is Mixing.NONE or (found.levels.independent_pixels and (verdict.white or few))
    if white and found.levels.fall > 1:  # Then that was texture, and must not count towards the level.
        found = survey(samples, step, Mixing.NONE) or found
    model = _assemble(found, None if white else _calibrated(verdict, found))
    if model.offset is not None and white:
        span = found.tiles.unit * (found.tiles.high - found.tiles.low)
        if span < _EVEN * (found.tiles.origin - model.offset):
            model = replace(model, kind="white", gain=None, offset=None)
    if noisy:
        return model
    harm = np.clip(1.2 * np.log(100 * _loudness(verdict, found)), -4, 1)  # of a mistake, in log-odds
    if verdict.odds < _LEAST_ODDS[len(found.channels)] + harm:
        return with_details(no_noise(len(found.laws), "it looks clean"), best_guess=model)
    # What may be texture is taken for noise only as far as that does no harm. More takes more evidence.
    # Fine texture has little colour. A grey picture gives no such hint, and counts as halfway.
    colour = model.bands[0, 1:].sum() / model.bands[0, 0] if model.bands.shape[1] > 1 else 0.65
    surplus = verdict.odds + np.interp(colour, [0.45, 0.85], [0, 5]) - _SURE_ODDS
    confidence = _HARMLESS * found.span() * np.exp(max(surplus, 0.4 * surplus)) / model.sigma
    if found.levels.independent_pixels or confidence >= 1:
        return model
    settles = f"{option('strength')} {1 / confidence:.2g} takes it all for noise"
    remark = f"it is hard to tell its noise from fine texture, so less was removed; {settles}"
    return with_details(scaled(model, confidence), remark=remark if confidence < 0.8 else "")


def _loudness(verdict: Verdict, found: Survey) -> float:
    """The noise's deviation as a share of the picture's range."""
    return found.level() * pixel_sigma(verdict.spectrum.bands()) / found.span()


def _calibrated(verdict: Verdict, found: Survey) -> Spectrum:
    """The estimator's spectrum, put right by shares that were chosen on real pairs.

    It errs on the high side, as its loss asks. But real detectors have more coarse noise than simulated ones,
    which matters in a soft scene, and a camera's own noise reduction leaves least in the flat tiles.
    """
    spectrum, independent = verdict.spectrum, found.levels.independent_pixels
    if len(spectrum.power) == 1:
        share = independent * np.interp(verdict.sharpness, [0.6, 1.2], [1, 0])
        share /= 1 + np.exp(verdict.white_odds + 2)  # An even texture looks like a soft scene too.
        power = spectrum.power * (np.interp(share, [0, 1], [0.65, 0.8]) if independent else 0.92)
        slope = 0.36 * share
    else:
        share = np.interp(_loudness(verdict, found), [0.025, 0.04], [1, 0])
        power = spectrum.power * 0.77 * np.array([1.5, 1.1, 1.1])[:, None, None] ** share
        slope = 0.2 * share
    power *= (0.35 / np.maximum(RADIUS, 2 / GRID)) ** slope
    return replace(spectrum, power=power)


def _demosaiced(spectrum: Spectrum) -> bool:
    """Whether the noise is much coarser in colour than in brightness."""
    slopes = np.divide(*spectrum.bands()[[2, 0]])
    return len(slopes) == 3 and bool(slopes[1:].mean() > 1.25 * slopes[0])


def _assemble(found: Survey, spectrum: Spectrum | None, *, even: bool = False) -> NoiseModel:
    """The model in the image's own values, from a ``spectrum`` that is relative to the laws, or white.

    If it is ``even``, the level is taken to be the same in all places and planes.
    """
    tiles, laws, level = found.tiles, found.laws, found.level()
    bands = np.ones((SCALES, len(laws))) if spectrum is None else spectrum.bands()
    relative = pixel_sigma(bands)
    flat = None if even else found.flat
    model = NoiseModel(
        "camera",
        level * relative,
        level * bands,
        details=Details(
            origin=tiles.origin,
            spectrum=spectrum and spectrum.times(level),
            flat=None if flat is None else flat.times(level),
            clipped_black=any(law.cut for law in laws),
            independent_pixels=found.levels.independent_pixels,
        ),
    )
    if all(law.constant for law in laws) and all(law is laws[0] for law in laws):
        return replace(model, kind="camera" if model.correlated else "white")
    lines = [law.line for law in laws if law.line]
    if lines and all(law.line or law.plain for law in laws):
        slope, intercept = np.mean(lines, axis=0).tolist()
        gain, offset = tiles.unit * slope * relative**2, tiles.origin - tiles.unit * intercept / slope
        model = replace(model, kind="poisson", gain=gain, offset=offset)
    elif all(law.plain for law in laws) and not model.correlated:
        model = replace(model, kind="white")
    blocks = [quarters(tiles.pixels), quarters(found.stabilised)]
    if not model.correlated:  # smaller blocks hold less of the picture, and still all of this noise
        blocks = [quarters(part) for part in blocks]
    planes = zip(found.curves, *blocks, strict=True)
    unbiased = (curve.unbiased(before, after, relative) for curve, before, after in planes)
    return with_details(
        model, curves=tuple(curve.in_units(tiles.origin, tiles.unit, level) for curve in unbiased)
    )

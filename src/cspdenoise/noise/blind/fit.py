"""Fit a noise model to an image, blind or with the detector's figures."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..curve import Curve
from ..model import SCALES, NoiseModel, pixel_sigma, white_noise
from .features import summarise
from .laws import Law, fit_line
from .levels import measure_levels
from .network import Verdict, judge
from .survey import Survey, stabilise, survey
from .tiles import TILE, Tiles, gather_tiles, quarters

# As the chance that the image is clean rises between these, the level fades from full to none.
_DOUBTED, _CLEAN = 0.6, 0.95
_ROUNDING = 0.5  # in steps: noise below this is mostly rounding, which an integer image gets back anyway


def fit_noise(
    samples: Sequence[np.ndarray],
    *,
    step: float,
    gain: float | None = None,
    offset: float | None = None,
    surely_noisy: bool = False,
) -> NoiseModel:
    """Measure the noise that some planes share.

    Parameters
    ----------
    samples
        Each (C, H, W) with C = 1 or 3 (RGB), in the image's own values. NaN and infinite pixels are ignored.
    step
        1 for integer images and 0 for floats.
    gain, offset
        The detector's values per photon and its black level, where known. Either one implies independent
        Poisson noise. The other, and the read noise, are measured.
    """
    model = None
    if gain is not None or offset is not None:
        model = _fit_detector(samples, gain, offset)
    if model is None and (tiles := gather_tiles(samples)) and (found := survey(tiles)):
        model = _fit_blind(tiles, found, surely_noisy)
    if model is None or (model.kind != "poisson" and model.sigma < _ROUNDING * step):
        return white_noise(0, len(samples[0]))
    return model


def _fit_detector(
    samples: Sequence[np.ndarray], gain: float | None, offset: float | None
) -> NoiseModel | None:
    if gain is not None:  # with so much known, a tiny image can be cleaned too
        samples = [_repeat_to_size(sample) for sample in samples]
    tiles = gather_tiles(samples)
    if tiles is None or (levels := measure_levels(tiles, independent=True)) is None:
        return None
    black = None if offset is None else (offset - tiles.origin) / tiles.unit
    law = fit_line(levels, tiles, None if gain is None else gain / tiles.unit, black)
    if law is None:
        return None
    laws = [law] * len(tiles.pixels)
    model = _assemble(tiles, laws, *stabilise(tiles, laws), np.ones((SCALES, len(laws))))
    if offset is None or model.gain is None or model.offset is None:
        return replace(model, gain=gain)
    read_noise = max(model.gain * (offset - model.offset), 0) ** 0.5
    return replace(model, gain=gain or model.gain, offset=offset, read_noise=read_noise)


def _repeat_to_size(sample: np.ndarray) -> np.ndarray:
    missing = [(0, 0), *((0, max(0, 2 * TILE - side)) for side in sample.shape[1:])]
    return np.pad(sample, missing, "wrap") if min(sample.shape[1:]) < 2 * TILE else sample


def _fit_blind(tiles: Tiles, found: Survey, surely_noisy: bool) -> NoiseModel | None:
    verdict, bands = _consult_network(tiles, found)
    if surely_noisy:
        verdict = replace(verdict, clean=0.0)
    if verdict.clean >= _CLEAN:
        return None
    if found.independent and verdict.independent > 0.5:
        bands = np.ones_like(bands)
    confidence = min(1.0, (_CLEAN - verdict.clean) / (_CLEAN - _DOUBTED))
    return _assemble(tiles, found.laws, found.curves, found.stabilised, confidence * bands)


def _consult_network(tiles: Tiles, found: Survey) -> tuple[Verdict, np.ndarray]:
    """The verdict, and the bands (SCALES, C) of the stabilised tiles."""
    live = np.ptp(tiles.pixels, axis=(1, 2, 3)) > 0
    if live.all():
        verdict = judge(found.features)
        return verdict, found.reference * verdict.bands[:, : len(live)]
    # An empty channel means stains stored as RGB. One of them, taken as grey, speaks for all.
    features, reference = summarise(found.stabilised[live][:1, found.telling])
    verdict = judge(features)
    return verdict, reference * verdict.bands[:, [0] * len(live)]


def _assemble(
    tiles: Tiles, laws: list[Law], curves: list[Curve], stabilised: np.ndarray, bands: np.ndarray
) -> NoiseModel:
    """The model in the image's own values, from ``bands`` that are relative to the laws."""
    relative = pixel_sigma(bands)
    means = tiles.pixels.mean(axis=(2, 3))[:, tiles.varied]
    typical = np.mean([law.mean_variance(plane) for law, plane in zip(laws, means, strict=True)])
    level = tiles.unit * float(typical) ** 0.5
    model = NoiseModel("camera", level * relative, level * bands, _origin=tiles.origin)

    constant = all(law.constant for law in laws)
    if constant and not model.correlated:
        model = replace(model, kind="white")
    if constant and all(law is laws[0] for law in laws):
        return model
    lines = [law.line for law in laws if law.line]
    if lines and all(law.line or law.constant for law in laws):
        slope, intercept = np.mean(lines, axis=0).tolist()
        gain, offset = tiles.unit * slope * relative**2, tiles.origin - tiles.unit * intercept / slope
        model = replace(model, kind="poisson", gain=gain, offset=offset)
    blocks = [quarters(tiles.pixels), quarters(stabilised)]
    if not model.correlated:  # smaller blocks hold less of the picture, and still all of this noise
        blocks = [quarters(part) for part in blocks]
    planes = zip(curves, *blocks, strict=True)
    unbiased = (curve.unbiased(before, after, relative) for curve, before, after in planes)
    return replace(
        model, _curves=tuple(curve.in_units(tiles.origin, tiles.unit, level) for curve in unbiased)
    )

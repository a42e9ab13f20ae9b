"""From the light on a Bayer sensor to a developed picture: noise, clipping, demosaicing, colour and tone."""

import numpy as np
from scipy import ndimage

from .imaging import log_uniform, rms, transform, unevenness

_TONE_STEPS = 4096


class Tone:
    """A gamma with a straight toe, and then contrast."""

    def __init__(self, rng: np.random.Generator) -> None:
        grid = np.linspace(0, 1, _TONE_STEPS + 1)
        toe, power = log_uniform(rng, 0.002, 0.04), 1 / rng.uniform(1.8, 2.6)
        tone = ((grid + toe) ** power - toe**power) / ((1 + toe) ** power - toe**power)
        tone += min(rng.uniform(0, 1.3), 0.98) * (tone * tone * (3 - 2 * tone) - tone)
        self._tones, self._lights = tone.astype(np.float32), np.interp(grid, tone, grid).astype(np.float32)

    def of(self, light: np.ndarray) -> np.ndarray:
        return _apply(self._tones, light)

    def light(self, tone: np.ndarray) -> np.ndarray:
        return _apply(self._lights, tone)


def _apply(table: np.ndarray, image: np.ndarray) -> np.ndarray:
    position = np.clip(image, 0, 1) * _TONE_STEPS
    whole = np.floor(position)
    index = whole.astype(np.intp)
    return table.take(index) + (position - whole) * np.diff(table, append=table[-1]).take(index)


def sensor_noise(light: np.ndarray, tone: Tone, level: float, rng: np.random.Generator) -> np.ndarray:
    """What a sensor adds to linear RGB ``light``, at the exposure that gives ``level`` after ``tone``.

    The raw values are mostly clipped at black before they are balanced, so that in the shadows the noise has
    a positive mean.
    """
    balance = np.array([rng.uniform(1.2, 2.6), 1, rng.uniform(1.2, 2.8)], np.float32)[:, None, None]
    crosstalk = np.array([[0, 0.6, 0.1], [0.2, 0, 0.4], [0.05, 0.55, 0]]) * rng.uniform(0.5, 1.4, (3, 3))
    crosstalk *= rng.uniform(0.1, 1.2)
    matrix = np.diag(1 + crosstalk.sum(axis=1)) - crosstalk
    raw = np.maximum(transform(np.linalg.inv(matrix), light), 0)
    deviation = np.sqrt(balance * raw + balance**2 * log_uniform(rng, 0.001, 0.15))

    rows, columns = (np.arange(side) + rng.integers(2) & 1 for side in light.shape[1:])
    sites = rows[:, None] + columns == np.arange(3)[:, None, None]
    mosaic = (deviation * sites).sum(axis=0) * rng.standard_normal(light.shape[1:], np.float32)
    if rng.random() < 0.1:  # banding from the read-out
        mosaic += rng.uniform(0.03, 0.2) * deviation.min() * rng.standard_normal((len(rows), 1), np.float32)
    mosaic *= unevenness(mosaic.shape, rng)
    method = float(np.clip(rng.uniform(-0.15, 1.7), 0, 1)), rng.random() < 0.45
    signal = (raw * sites).sum(axis=0)
    black = 0 if rng.random() < 0.8 else -np.inf

    def develop(scale: float, part: tuple[slice, slice]) -> np.ndarray:
        noise = np.clip(signal[part] + scale * mosaic[part], black, 1) - signal[part]
        return transform(matrix, _demosaic(noise, sites[:, *part], raw[1][part] + noise, *method))

    # The tone curve bends and the raw data clips, so finding the exposure takes a few rounds.
    band, scale = np.s_[len(rows) // 2 - len(rows) // 8 : len(rows) // 2 + len(rows) // 8 + 2, :], 0.01
    for _ in range(3):
        error = tone.of(light[:, *band] + develop(scale, band)) - tone.of(light[:, *band])
        scale = min(scale * level / rms(error), 8 * scale, 0.3)
    return develop(scale, np.s_[:, :])


def _demosaic(
    mosaic: np.ndarray, sites: np.ndarray, guide: np.ndarray, borrowed: float, directed: bool
) -> np.ndarray:
    """Interpolation that takes a share of detail from the other colours, and may follow ``guide``'s edges."""

    def along(plane: np.ndarray, weights: list[float], axis: int) -> np.ndarray:
        return ndimage.correlate1d(plane, weights, axis=axis, mode="mirror")

    curvature = 0.25 * borrowed
    down, across = (along(mosaic, [-curvature, 0.5, 2 * curvature, 0.5, -curvature], axis) for axis in (0, 1))
    if directed:
        vertical, horizontal = (np.abs(along(guide, [-1, 0, 1], axis)) for axis in (0, 1))
        between = np.where(vertical < horizontal, down, across)
    else:
        between = (down + across) / 2
    green = np.where(sites[1], mosaic, between)
    base = borrowed * green
    red, blue = (
        base + along(along((mosaic - base) * site, [0.5, 1, 0.5], 0), [0.5, 1, 0.5], 1) for site in sites[::2]
    )
    return np.stack([red, green, blue])

"""Sum up stabilised tiles in a few numbers that tell noise from texture.

Tiles are ranked from flat to busy, and each measure is averaged over five slices of that ranking. Noise is
the same in every flat tile, has no direction and is close to Gaussian. Texture is none of these.
"""

import numpy as np

from ...image.colour import to_opponent
from ..blocks import BANDS, band_means, quarters, spectra
from .tiles import TILE

_DOWN, _ACROSS = np.indices((TILE, TILE))
_RING, _LESSER = np.maximum(_DOWN, _ACROSS), np.minimum(_DOWN, _ACROSS)
_INNER = (_RING >= 8) & (_RING < 12) & (_LESSER < 8)
# From coarse to fine. The mean and the two ramps belong to none.
_BANDS = np.array(
    [
        (_RING <= 2) & (_DOWN + _ACROSS >= 2),
        (_RING >= 3) & (_RING < 5),
        (_RING >= 5) & (_RING < 8),
        _INNER & (_DOWN < 8),
        _INNER & (_ACROSS < 8),
        (_RING >= 12) & (_LESSER < 8),
        _LESSER >= 8,
    ]
)
_SLICES = np.array([0, 0.04, 0.12, 0.3, 0.6, 1])
_FAINTEST = 3e-4  # of the reference energy


def summarise(tiles: np.ndarray) -> tuple[np.ndarray, float]:
    """The features of ``tiles`` (C, N, TILE, TILE), and the noise level to which they are relative."""
    opponent = to_opponent(tiles)
    waves = spectra(opponent)
    energies = np.zeros((len(_BANDS), 3, tiles.shape[1]), np.float32)
    energies[:, : len(tiles)] = band_means(waves**2, _BANDS)
    activity = energies[1:5].mean(axis=(0, 1)) * 3 / len(tiles)
    reference = max(float(np.quantile(activity, 0.2)), 1e-4 * float(np.quantile(activity, 0.95)), 1e-12)
    faintest = _FAINTEST * reference

    def logs(values: np.ndarray) -> np.ndarray:
        return np.log((values + faintest) / reference)

    levels = logs(energies)
    luma = opponent[0]
    shapes = [*_shapes(luma, faintest), *_colour_links(waves, faintest)]
    flatness = levels[:5, 0].mean(axis=0)
    small = logs(band_means(spectra(quarters(opponent[:1]))[0] ** 2, BANDS))
    means = waves[0, :, 0, 0]
    contrast = float(logs(means.clip(*np.quantile(means, [0.03, 0.97])).var() / TILE**2))
    parts: list[np.ndarray | list[float]] = [
        _by_slice(np.vstack([*levels, *shapes]), flatness),
        _by_slice(small, small[0]),
        np.quantile(levels[:3], [0.1, 0.5], axis=2),
        [len(tiles) == 3, np.log(min(len(luma), 512)), contrast],
    ]
    return np.concatenate([np.ravel(part) for part in parts]).astype(np.float32), reference**0.5


def coarse_shapes(luma: np.ndarray, slices: list[np.ndarray]) -> np.ndarray:
    """How far from Gaussian the (N, side, side) tiles are at three scales, in each of the ``slices`` of them.

    Under a strong white noise, only this tells whether the coarse part is more noise or a texture.
    The tiles are in units of the noise.
    """
    parts, logs = [], []
    for _ in range(3):
        down, across = luma[:, 2:, 1:-1] - luma[:, :-2, 1:-1], luma[:, 1:-1, 2:] - luma[:, 1:-1, :-2]
        band = 4 * luma[:, 1:-1, 1:-1] - luma[:, 2:, 1:-1] - luma[:, :-2, 1:-1]
        band -= luma[:, 1:-1, 2:] + luma[:, 1:-1, :-2]
        band = band.reshape(len(luma), -1)
        vertical, horizontal, mixed = _structure_tensor(_centred(down), _centred(across))
        energy = _mean_product(band, band)
        band /= np.sqrt(energy + _FAINTEST)[:, None]
        skew, size = np.mean(band * band * band, axis=1), abs(band).mean(axis=1)
        # The noise may have a direction too, but it has the same one in every tile.
        direction = (vertical - horizontal + 2j * mixed) / (vertical + horizontal + _FAINTEST)
        measures = np.array([np.arcsinh(skew), size, abs(direction - direction[slices[2]].mean())])
        parts += [measures[:, each].mean(axis=1) for each in slices]
        logs.append(np.log(energy + _FAINTEST))
        luma = luma[:, ::2] + luma[:, 1::2]
        luma = (luma[..., ::2] + luma[..., 1::2]) / 2
    # A texture is stronger in some tiles, and then at every scale.
    centred = np.array(logs) - np.mean(logs, axis=1, keepdims=True)
    products = (centred @ centred.T / centred.shape[1])[np.triu_indices(3)]
    return np.concatenate([*parts, np.arcsinh(20 * products)])


def _by_slice(measures: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The means of ``measures`` (M, N) over each slice of the ranking by ``key``."""
    ranked = measures[:, np.argsort(key, kind="stable")]
    starts, stops = np.floor(_SLICES[:-1] * len(key)).astype(int), np.ceil(_SLICES[1:] * len(key)).astype(int)
    return np.array([ranked[:, start:stop].mean(axis=1) for start, stop in zip(starts, stops, strict=True)])


def _shapes(luma: np.ndarray, faintest: float) -> list[np.ndarray]:
    """For each tile: how spiky its gradients are, how much they line up, and how often they are zero."""
    down, across = np.diff(luma[..., 1:], axis=1), np.diff(luma[:, 1:], axis=2)
    ties = (np.abs(across) < 0.01 * faintest**0.5).mean(axis=(1, 2))
    down, across = _centred(down), _centred(across)
    vertical, horizontal, mixed = _structure_tensor(down, across)
    energy = vertical + horizontal + faintest
    spikiness = np.log(
        energy / (np.abs(down).mean(axis=1) ** 2 + np.abs(across).mean(axis=1) ** 2 + faintest)
    )
    return [spikiness, np.abs(vertical - horizontal) / energy, 2 * np.abs(mixed) / energy, ties]


def _centred(tiles: np.ndarray) -> np.ndarray:
    """(N, pixels): each tile less its mean."""
    rows = tiles.reshape(len(tiles), -1)
    return rows - rows.mean(axis=1, keepdims=True)


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("nk,nk->n", first, second) / first.shape[1]


def _structure_tensor(down: np.ndarray, across: np.ndarray) -> list[np.ndarray]:
    """For each tile, from its `_centred` gradients: their two variances, and their covariance."""
    return [_mean_product(*pair) for pair in [(down, down), (across, across), (down, across)]]


def _colour_links(waves: np.ndarray, faintest: float) -> np.ndarray:
    """For each tile: how closely colour follows brightness, at two scales. Zero for grey."""
    if len(waves) == 1:
        return np.zeros((2, waves.shape[1]))
    low, bands = waves[..., :8, :8].astype(np.float64), _BANDS[1:3, :8, :8]
    energies, products = band_means(low**2, bands) + faintest, band_means(low[1:] * low[0], bands)
    return np.sqrt((products**2).sum(axis=1) / (energies[:, 0] * energies[:, 1:].sum(axis=1)))

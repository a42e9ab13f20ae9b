"""What the noise estimator sees in simulated pictures, beside the true spectra of their noise and scene."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from cspdenoise.noise.blind.network import Evidence
from cspdenoise.noise.blind.periodograms import choose_tiles, stabilised_tiles
from cspdenoise.noise.blind.survey import survey
from cspdenoise.noise.spectrum import GRID, RADIUS, power_of, waves_of
from tools.estimator_examples.mixture import any_example
from tools.shots import Shots

BINS = 96
"""The frequencies in a record. They are drawn at random, the low ones more often."""

_PART = 200  # pictures in a file of the cache
_ODDS = (odds := 1 / (RADIUS.ravel() + 0.04)) / odds.sum()
_UNSEEN = 0.7 / 255  # of the range: an error that nobody minds


def records(data: Path, cache: Path, pictures: int, *, held_out: bool) -> np.ndarray:
    """A structured array, with a few crops of each picture."""
    parts, shots = [], None
    cache.mkdir(parents=True, exist_ok=True)
    for number, first in enumerate(range(0, pictures, _PART)):
        count = min(_PART, pictures - first)
        if not (path := cache / f"noise-{number}-{count}{'-held-out' * held_out}.npy").exists():
            shots, rng = shots or Shots(data, held_out), np.random.default_rng([number, held_out])
            np.save(path, np.concatenate([each for _ in range(count) for each in _crops(shots, rng)]))
        parts.append(np.load(path))
    return np.concatenate(parts)


def _crops(shots: Shots, rng: np.random.Generator) -> Iterator[np.ndarray]:
    white, noisy, mean = any_example(shots, rng)
    whole = min(noisy.shape[1:])
    for side in (whole, min(rng.integers(96, 200) if rng.random() < 0.7 else rng.integers(32, 96), whole)):
        top, left = rng.integers(whole - side + 1, size=2) // (grid := rng.choice([1, 16])) * grid
        pair = (image[:, top : top + side, left : left + side] for image in (noisy, mean))
        if (found := _record(*pair, white, rng)) is not None:
            yield found


def _record(noisy: np.ndarray, mean: np.ndarray, white: bool, rng: np.random.Generator) -> np.ndarray | None:
    touched = np.mean(noisy != mean)
    if 0 < touched < 0.25 or (found := survey([noisy], 0 if (noisy % 1).any() else 1)) is None:
        return None
    corners = choose_tiles(found, [noisy])
    tiles, truth = (stabilised_tiles(found, [image], corners) for image in (noisy, mean))
    features, seen, reference = Evidence.of(found, tiles)
    bins, channels = rng.choice(GRID**2, BINS, p=_ODDS), len(tiles)
    base = np.exp(seen.base()).reshape(channels, -1)[:, bins].T

    def sliced(part: np.ndarray) -> np.ndarray:
        """(slices, BINS, 3), relative to the base."""
        power, out = power_of(waves_of(part / reference)), np.ones((len(seen.slices), BINS, 3))
        means = np.array([power[:, each].mean(axis=1) for each in seen.slices])
        out[..., :channels] = means.reshape(len(means), channels, -1)[..., bins].mT / base
        return out.clip(1e-7, 1e9)

    noise = sliced(tiles - truth - np.mean(tiles - truth, axis=(1, 2, 3), keepdims=True))
    scene = sliced(truth - truth.mean(axis=(2, 3), keepdims=True))
    shares = np.array([len(each) for each in seen.slices]) / sum(map(len, seen.slices))
    weights, trust = np.zeros((2, BINS, 3))
    weights[:, :channels] = (
        base * ((RADIUS.ravel() > 1.5 / GRID) / _ODDS)[bins, None] / (BINS * GRID**2 * channels)
    )
    trust[:, :channels] = 1 / (BINS * channels)
    variance = np.sum(shares[:, None, None] * weights * noise)
    floor = 0.03 * variance + 0.3 * (_UNSEEN * found.span() / (found.level() * reference)) ** 2
    least = np.sum(shares[:, None, None] * weights * noise * scene / (noise + scene))
    gain = 10 * np.log10((variance + floor) / (least + floor))
    fields = {
        "features": features.astype(np.float32),
        "local": seen.local_features()[bins].astype(np.float16),
        "noise": np.log(noise).astype(np.float16),
        "scene": np.log(scene).astype(np.float16),
        "target": np.log(np.tensordot(shares, noise, 1)).astype(np.float32),
        "weights": weights.astype(np.float32),
        "trust": trust.astype(np.float32),
        "shares": shares.astype(np.float32),
        "floor": np.float32(floor),
        "stake": np.float32(np.clip(gain / 2, 0.1, 2) if touched else 1),
        "noisy": np.float32(touched > 0),
        "white": np.float32(white and touched > 0),
    }
    if not all(np.isfinite(value).all() for value in fields.values()):
        return None
    return np.array(
        [tuple(fields.values())], [(name, each.dtype, each.shape) for name, each in fields.items()]
    )

"""The noise of scientific detectors, where it is not independent from pixel to pixel."""

import numpy as np
from scipy import ndimage

from .imaging import blur, log_uniform, magnify


def detect(scene: np.ndarray, level: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Photons of uneven size and read noise, spread over their neighbours. Also gives the mean."""
    signal = scene ** rng.uniform(1, 2)
    signal *= rng.uniform(0.3, 1) / max(float(signal.max()), 1e-3)
    gain = min(level**2 / max(float(signal.mean()), 1e-3), 0.15)
    excess = rng.uniform(0.01, 0.5)
    noise = gain * excess * rng.gamma(rng.poisson(signal / gain) / excess) - signal
    read = level * log_uniform(rng, 0.03, 0.5 if rng.random() < 0.7 else 3)
    noise += read * rng.standard_normal(scene.shape)
    if rng.random() < 0.15:  # each line has its own black level
        noise += read * rng.uniform(0.1, 0.5) * rng.standard_normal((scene.shape[1], 1))
    signal, noise = _spread(signal, noise.astype(np.float32), rng)
    signal = signal + rng.uniform(0, 0.04) + 3 * read * (rng.random() < 0.6)
    noisy = np.rint(np.clip(signal + noise, 0, 1) * 255) / 255
    return noisy.astype(np.float32), np.clip(signal, 0, 1)


def _spread(signal: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """One of the ways in which neighbours come to share noise. Interpolation softens the signal too."""
    way = rng.choice(["scanned", "turned", "enlarged", "blurred", "mosaic"], p=[0.22, 0.28, 0.2, 0.15, 0.15])
    both = np.concatenate([signal, noise])
    if way == "scanned":  # the amplifier smears along the line
        smear, axis = rng.uniform(0.02, 0.6) ** np.arange(5), 2 if rng.random() < 0.8 else 1
        return signal, ndimage.convolve1d(noise, smear / smear.sum(), axis=axis, origin=-2)
    if way == "turned":
        angle, order = log_uniform(rng, 0.5, 45), 1 if rng.random() < 0.75 else 3
        both = ndimage.rotate(both, angle, (1, 2), reshape=False, order=order, mode="mirror")
    elif way == "enlarged":
        both = magnify(both, log_uniform(rng, 1.05, 2.2), rng)
    elif way == "blurred":
        both = blur(both, rng.uniform(0.35, 1))
    else:  # one colour of a Bayer sensor, interpolated
        rows, columns = (np.indices(noise.shape[1:]) + rng.integers(2, size=(2, 1, 1))) % 2
        green = rng.random() < 0.4
        weights = np.array([[1 - green, 2 - green, 1 - green], [2 - green, 4, 2 - green]])[[0, 1, 0]] / 4
        sites = rows != columns if green else rows + columns == 0
        both = ndimage.convolve(both * sites, weights[None], mode="mirror")
    return both[: len(signal)], both[len(signal) :]

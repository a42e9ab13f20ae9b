"""What several kinds of example are made with."""

import numpy as np
from PIL import Image

from cspdenoise.training.simulator.imaging import unevenness

SIDE = 288


def framed(photo: Image.Image, rng: np.random.Generator, *, resize: bool) -> Image.Image:
    """A square of ``photo``, turned at random. Shrinking it makes texture finer, enlarging it softer."""
    if resize and rng.random() < 0.45:
        side = int(min(photo.size) * 2 ** rng.uniform(-1, 1))
        photo = photo.resize((side, side), Image.Resampling(rng.choice([1, 3, 4])))
    pixels = np.rot90(np.asarray(photo), int(rng.integers(4)))
    pixels = np.pad(pixels, [(0, max(0, SIDE - side)) for side in pixels.shape[:2]] + [(0, 0)], "symmetric")
    top, left = (rng.integers(side - SIDE + 1) for side in pixels.shape[:2])
    return Image.fromarray(pixels[top : top + SIDE, left : left + SIDE])


def independent_noise(clean: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """White or Poisson noise, at times with a level for each channel, and at times stored in 8 bits."""
    levels = rng.uniform(0.6, 1.4, (len(clean), 1, 1)) if rng.random() < 0.15 else 1.0
    if rng.random() < 0.55:
        noisy = clean + levels * 3 * 25 ** rng.random() * rng.standard_normal(clean.shape)
    else:
        if rng.random() < 0.4:  # mostly dark, as under a microscope
            clean = 255 * (clean / 255) ** rng.uniform(1.5, 4)
        gain = levels * 255 / (3 * 200 ** rng.random())
        read = gain * rng.uniform(0, 2) * (rng.random() < 0.5)
        noisy = gain * rng.poisson(clean / gain) + read * rng.standard_normal(clean.shape)
    if rng.random() < 0.5:
        return np.rint(np.clip(noisy, 0, 255)).astype(np.float32), clean
    noisy, clean = with_mishaps(noisy, clean, rng)
    return noisy.astype(np.float32), clean


def with_mishaps(
    noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """What leaves noise independent, but makes its level harder to follow."""
    both = np.stack([noisy, mean])
    if rng.random() < 0.12:
        both *= unevenness(mean.shape[1:], rng) ** 2
    if rng.random() < 0.25:
        both = both.clip(*np.quantile(both[0], [0.4 * rng.random() ** 2, 1 - 0.2 * rng.random() ** 3]))
    if rng.random() < 0.15:
        low, span = both[0].min(), np.ptp(both[0]) + 1e-9
        both = span * (np.maximum(both - low, 0) / span) ** (2 ** rng.uniform(-1.2, 0.8))
    if rng.random() < 0.1:
        both[0][rng.random(mean.shape) < 1e-4 * 80 ** rng.random()] += np.ptp(both[0]) * rng.uniform(-1, 9)
    return both[0], both[1]

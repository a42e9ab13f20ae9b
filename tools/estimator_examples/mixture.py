"""One example of any kind, drawn with the odds that the estimator is to expect."""

import numpy as np
from PIL import Image
from scipy import ndimage

from cspdenoise.training.simulator.imaging import log_uniform
from tools.estimator_examples import crowded_scenes
from tools.estimator_examples.instruments import (
    magnitude_example,
    pattern_in_noise_example,
    specimen_example,
    speckle_example,
)
from tools.estimator_examples.parts import SIDE
from tools.estimator_examples.photos import (
    crowded_example,
    example,
    pattern_example,
    snapshot_example,
    texture_example,
)
from tools.shots import Shots, compressed

ODDS = {
    None: 0.27,  # one of the shots that the denoisers learn from
    example: 0.3,
    pattern_example: 0.025,
    specimen_example: 0.05,
    texture_example: 0.05,
    snapshot_example: 0.07,
    magnitude_example: 0.02,
    pattern_in_noise_example: 0.07,
    crowded_example: 0.115,
    speckle_example: 0.03,
}


def any_example(shots: Shots, rng: np.random.Generator) -> tuple[bool, np.ndarray, np.ndarray]:
    """Whether the noise is white, a (C, H, W) picture, and its mean. A clean picture is its own mean."""
    if maker := list(ODDS)[rng.choice(len(ODDS), p=list(ODDS.values()))]:
        if maker is crowded_example or (maker is example and rng.random() < 0.15):
            pixels = np.rint(255 * crowded_scenes.collage(shots.scenes.photos, SIDE, rng))
        elif maker in (example, snapshot_example) and rng.random() < 0.3:
            pixels = np.rint(255 * crowded_scenes.patchwork(shots.scenes.photos, SIDE, rng))
        else:
            pixels = shots.scenes.photos[rng.integers(len(shots.scenes.photos))]
            pixels = np.broadcast_to(pixels >> 8 * (pixels.itemsize - 1), (3, *pixels.shape[1:]))
        case, noisy, mean = maker(Image.fromarray(pixels.astype(np.uint8).transpose(1, 2, 0)), rng)
        if case == "clean":
            return False, noisy, mean
        white = case == "independent"
    else:
        kind, noisy, mean = shots.draw(1 if rng.random() < 0.6 else 3, rng)
        white, noisy, mean = kind in ("white", "photons") and _is_white(noisy - mean), 255 * noisy, 255 * mean
        if kind in ("camera", "phone") or (rng.random() < 0.5 and np.std(noisy - mean) > 2):
            noisy = np.rint(noisy)
    whole, bytes_ = not (noisy % 1).any(), noisy.min() >= 0 and noisy.max() <= 255
    if not white and rng.random() < 0.14:
        noisy, mean = _quiet_background(noisy, mean, rng)
    if bytes_ and rng.random() < 0.07:
        white, noisy = False, 255 * compressed(noisy / 255, rng)
    return white, np.rint(noisy) if whole else noisy, mean


def _is_white(noise: np.ndarray) -> bool:
    """Whether neighbouring pixels have nothing in common, and nor have the channels."""
    others = [np.roll(noise, 1, axis) for axis in range(len(noise) == 1, 3)]
    return all(abs(np.mean(noise * other)) < 0.03 * np.mean(noise**2) for other in others)


def _quiet_background(noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Both, with a part that is dark and has less noise, like a night sky or the air round a head."""
    field = ndimage.zoom(rng.random((4, 4)), max(mean.shape) / 4, order=2)[: mean.shape[1], : mean.shape[2]]
    subject = np.clip((field - np.quantile(field, rng.uniform(0.2, 0.8))) * log_uniform(rng, 8, 100), 0, 1)
    black, quiet = mean.min() + rng.uniform(1, 10), log_uniform(rng, 0.05, 0.8)
    dimmed = black + (mean - black) * (subject + (1 - subject) * 0.1 * rng.random() ** 2)
    return np.stack([dimmed + (noisy - mean) * (quiet + (1 - quiet) * subject), dimmed])

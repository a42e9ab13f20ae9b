"""A shot of a scene with a random camera.

The noise is carried through the stages beside the picture, so that the truth has none of their artefacts.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .detectors import detect
from .finishing import reduce_noise, sharpen, store
from .imaging import TO_YCC, blur, log_uniform, magnify, rms, transform
from .sensor import Tone, sensor_noise


class Shot(NamedTuple):
    """Float32 (C, H, W) pictures in [0, 1].

    ``mean`` is that of many such shots. ``ideal`` is what a sensor without noise would give: clipping and
    the tone curve make the two differ where the noise is strong.
    """

    noisy: np.ndarray
    mean: np.ndarray
    ideal: np.ndarray


def photograph(
    clean: np.ndarray, rng: np.random.Generator, kind: str | None = None, *, sharp: bool = False
) -> Shot:
    """Shoot ``clean`` (1 or 3, H, W), in [0, 1]. The lens may blur, so the truth is not ``clean``.

    ``kind`` is "finished" for a camera's own JPEG, "developed" for raw data with no noise reduction, as from
    a phone in the dark, or "detector" for a scientific one. Left out, it is drawn. A ``sharp`` shot has
    neither a soft lens nor JPEG, so it keeps detail as fine as its pixels.
    """
    grey = len(clean) == 1
    shares = [0.25, 0.1, 0.65] if grey else [0.63, 0.29, 0.08]
    kind = kind or rng.choice(["finished", "developed", "detector"], p=shares)
    if kind == "detector":
        noisy, mean = detect(clean.astype(np.float32), log_uniform(rng, 0.015, 0.2), rng)
        return Shot(noisy, mean, mean)
    scene = clean.astype(np.float32)
    scene = np.repeat(scene if sharp else _lens(scene, rng), 3 // len(clean), axis=0)
    shot = _finished(scene, rng) if kind == "finished" else _developed(scene, rng)
    if grey:
        shot = Shot(*(transform(TO_YCC[:1], part) for part in shot))
    if sharp:
        return Shot(np.rint(255 * shot.noisy.clip(0, 1)) / 255, shot.mean.clip(0, 1), shot.ideal.clip(0, 1))
    if kind == "developed" and rng.random() < 0.8:
        return shot._replace(noisy=np.rint(255 * shot.noisy) / 255)
    noisy, mean = store(shot.noisy, shot.mean, rng)
    return Shot(noisy, mean, np.clip(mean + shot.ideal - shot.mean, 0, 1))


def mean_of_shots(noisy: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """The mean of many shots like ``noisy``: ``ideal``, plus a bias that is a cubic in its colour."""
    roots = np.sqrt(np.clip(ideal, 0, 1)).reshape(len(ideal), -1)
    factors = [np.ones_like(roots[0]), *(roots - roots.mean(axis=1, keepdims=True))]
    terms = np.array([a * b * c for a, b, c in combinations_with_replacement(factors, 3)])
    terms /= np.sqrt(np.mean(terms**2, axis=1, keepdims=True)) + 1e-4
    products = (terms @ terms.T).astype(np.float64) + 1e-3 * terms.shape[1] * np.eye(len(terms))
    weights = np.linalg.solve(products, terms @ (noisy - ideal).reshape(len(ideal), -1).T)
    return np.clip(ideal + (weights.T.astype(np.float32) @ terms).reshape(ideal.shape), 0, 1)


def _lens(scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Soften the scene as a full-size crop is soft, and at times dim or fade it."""
    if rng.random() < 0.55:
        scene = magnify(scene, rng.uniform(1.2, 3.0), rng)
    if rng.random() < 0.55:
        scene = blur(scene, log_uniform(rng, 0.45, 1.6))
    if rng.random() < 0.4:
        scene = scene * rng.uniform(0.4, 1.0) + rng.uniform(0, 0.04)
    if rng.random() < 0.5:  # flare and indoor light seldom leave a channel at black
        scene = scene + rng.uniform(0.1, 0.4) * (scene.mean(axis=0) - scene)
    return np.clip(scene, 0, 1)


def _developed(scene: np.ndarray, rng: np.random.Generator) -> Shot:
    if rng.random() < 0.35:
        scene = scene * log_uniform(rng, 0.1, 0.7)
    tone = Tone(rng)
    light = tone.light(scene)
    noisy = tone.of(light + sensor_noise(light, tone, log_uniform(rng, 0.012, 0.17), rng))
    return Shot(noisy, mean_of_shots(noisy, scene), scene)


def _finished(scene: np.ndarray, rng: np.random.Generator) -> Shot:
    # The noise of the finished picture, before JPEG: mostly 44 to 29 dB, and at times down to 20 dB.
    level = log_uniform(rng, 0.006, 0.036) if rng.random() < 0.88 else log_uniform(rng, 0.03, 0.1)
    tone = Tone(rng)
    light = tone.light(scene)
    noisy = tone.of(light + sensor_noise(light, tone, 1.5 * level, rng))
    noise = noisy - mean_of_shots(noisy, scene)
    if rng.random() < 0.15:
        noise = magnify(noise, rng.uniform(1.05, 1.8), rng)
    sharpening = rng.uniform(0.2, 1.5) * (rng.random() < 0.7), rng.uniform(0.6, 1.6)
    noise = sharpen(reduce_noise(noise, scene, rng), *sharpening)
    # The photos that stand in for scenes were sharpened once already.
    mean = (scene + sharpen(scene, *sharpening)) / 2
    return Shot(mean + noise * min(level / rms(noise), 4), mean, mean)

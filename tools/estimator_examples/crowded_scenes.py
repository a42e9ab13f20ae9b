"""Scenes that hold more than one crop of a photo does. All lie in [0, 1]."""

import numpy as np
from PIL import Image

from cspdenoise.training.examples.source import random_crop, turned
from cspdenoise.training.simulator.imaging import blur, log_uniform

Array = np.ndarray
_PATCH = 96


def collage(photos: list[Array], side: int, rng: np.random.Generator) -> Array:
    """(3, side, side): busy patches of a few ``photos``. With no flat place, texture is most like noise."""
    count, tries = -(-side // _PATCH), int(rng.integers(3, 14))
    busiest = sorted(rng.integers(len(photos), size=tries), key=lambda k: -_busyness(photos[k][:, 1::2, ::2]))
    sources = [_shrunk(photos[k], log_uniform(rng, 0.4, 1.1)) for k in busiest[: rng.integers(1, 4)]]

    def patch() -> Array:
        source = sources[rng.integers(len(sources))]
        return turned(max((random_crop(source, _PATCH, rng) for _ in range(tries)), key=_busyness), rng)

    scene = np.block([[patch() for _ in range(count)] for _ in range(count)])[:, :side, :side]
    seams = blur(scene, 6) - scene.mean(axis=(1, 2), keepdims=True)
    return (scene - rng.uniform(0, 0.8) * seams).clip(0, 1)


def patchwork(photos: list[Array], side: int, rng: np.random.Generator) -> Array:
    """(3, side, side): a patch of each of many ``photos``. The tiles of a large picture differ as much."""
    count = -(-side // _PATCH)
    patches = [random_crop(photos[k], _PATCH, rng) for k in rng.integers(len(photos), size=count**2)]
    patches = [turned(_shrunk(patch, 1), rng) for patch in patches]
    return np.block([patches[k::count] for k in range(count)])[:, :side, :side]


def spots(side: int, rng: np.random.Generator) -> Array:
    """(1, side, side): so many beads or stars that every tile holds some."""
    scene, count = np.zeros((1, side, side), np.float32), int(side**2 / log_uniform(rng, 40, 900))
    scene.flat[rng.integers(side**2, size=count)] = log_uniform(rng, 0.02, 0.8) ** rng.random(count)
    scene = blur(scene, log_uniform(rng, 0.5, 2))
    return (scene / scene.max() + (ground := log_uniform(rng, 0.005, 0.3))) / (1 + ground)


def _shrunk(photo: Array, factor: float) -> Array:
    size = [max(round(factor * side), _PATCH) for side in photo.shape[:0:-1]]
    planes = (Image.fromarray(plane / np.float32(np.iinfo(photo.dtype).max)) for plane in photo)
    resized = np.array([plane.resize(size, Image.Resampling.LANCZOS) for plane in planes])
    return np.broadcast_to(resized, (3, *resized.shape[1:]))


def _busyness(image: Array) -> float:
    """The contrast of its flatter blocks."""
    plane = image[len(image) // 2] / (np.iinfo(image.dtype).max if image.dtype.kind == "u" else 1)
    height, width = (side // 16 for side in plane.shape)
    steps = abs(np.diff(plane, axis=1, append=0))[: 16 * height, : 16 * width]
    return float(np.quantile(steps.reshape(height, 16, width, 16).mean(axis=(1, 3)), 0.15))

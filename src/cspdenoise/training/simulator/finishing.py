"""What a camera does to a developed picture before its owner sees it."""

import io

import numpy as np
from PIL import Image

from .imaging import FROM_YCC, TO_YCC, blur, log_uniform, resize, rms, transform


def sharpen(image: np.ndarray, amount: float, radius: float) -> np.ndarray:
    luma = transform(TO_YCC[:1], image)
    return image + amount * (luma - blur(luma, radius))


def reduce_noise(noise: np.ndarray, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The camera's own noise reduction: it takes the fine grain, most of all in colour, and spares edges."""
    parts = transform(TO_YCC, noise)
    spared: np.ndarray | float = 0.0
    if rng.random() < 0.5:
        edges = blur(np.abs(scene[1] - blur(scene[1], 1.2)), 1.2)
        spared = rng.uniform(0.2, 0.8) * edges / (edges + log_uniform(rng, 0.005, 0.03))
    if rng.random() < 0.7:
        fine = parts[0] - blur(parts[0], log_uniform(rng, 0.5, 2.2))
        if rng.random() < 0.35:  # coring, which leaves the largest specks
            limit = rng.uniform(0.7, 2.5) * rms(fine)
            fine = np.clip(fine, -limit, limit)
        parts[0] -= rng.uniform(0.4, 1.0) * (1 - spared) * fine
    if rng.random() < 0.85:
        smooth = blur(parts[1:], log_uniform(rng, 0.7, 4.5 if rng.random() < 0.8 else 12))
        parts[1:] = smooth + log_uniform(rng, 0.02, 0.5) * (parts[1:] - smooth)
        parts[1:] *= log_uniform(rng, 0.4, 1.5)
    return transform(FROM_YCC, parts)


def store(noisy: np.ndarray, mean: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Round to 8 bits, and mostly compress as JPEG, on a grid that a crop may have shifted."""
    pixels = np.rint(np.clip(noisy, 0, 1) * 255).astype(np.uint8)
    if rng.random() < 0.8:
        quality = int(rng.choice([*rng.integers([90, 80], [99, 90]), 75], p=[0.5, 0.15, 0.35]))
        subsampling = int(rng.integers(3) if quality > 75 else 2) if len(pixels) == 3 else 0
        top, left = 2 * rng.integers(8, size=2) * (rng.random() < 0.5)
        padded = np.pad(pixels, ((0, 0), (top, 0), (left, 0)), mode="edge").transpose(1, 2, 0)
        stream = io.BytesIO()
        picture = Image.fromarray(padded if len(pixels) == 3 else padded[..., 0])
        picture.save(stream, "JPEG", quality=quality, subsampling=subsampling)
        pixels = np.atleast_3d(np.asarray(Image.open(stream))).transpose(2, 0, 1)[:, top:, left:]
        if subsampling:
            mean = _subsample_chroma(mean, (subsampling, 2))
    return np.ascontiguousarray(pixels, np.float32) / 255, np.clip(mean, 0, 1)


def _subsample_chroma(image: np.ndarray, factors: tuple[int, int]) -> np.ndarray:
    """What JPEG's chroma subsampling by (rows, columns) and a decoder's interpolation do to ``image``."""
    height, width = image.shape[1:]
    parts = transform(TO_YCC, image)
    for plane in parts[1:]:
        small = np.asarray(Image.fromarray(plane).reduce(factors[::-1]))
        shape = (small.shape[0] * factors[0], small.shape[1] * factors[1])
        plane[:] = resize(small, shape, Image.Resampling.BILINEAR)[:height, :width]
    return transform(FROM_YCC, parts)

"""Small operations on float32 (C, H, W) pictures that the stages of a simulated camera share."""

import numpy as np
from PIL import Image
from scipy import ndimage

TO_YCC = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]], np.float32)
FROM_YCC = np.linalg.inv(TO_YCC)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) + 1e-12


def transform(matrix: np.ndarray, image: np.ndarray) -> np.ndarray:
    return np.einsum("ij,jhw->ihw", matrix.astype(np.float32), image)


def blur(image: np.ndarray, radius: float) -> np.ndarray:
    return ndimage.gaussian_filter(image, radius, truncate=3, axes=(-2, -1))


def resize(plane: np.ndarray, shape: tuple[int, ...], method: Image.Resampling) -> np.ndarray:
    return np.asarray(Image.fromarray(plane).resize((shape[1], shape[0]), method))


def magnify(image: np.ndarray, factor: float, rng: np.random.Generator) -> np.ndarray:
    """A random part of ``image``, enlarged to the size of the whole."""
    shape = image.shape[1:]
    height, width = (max(1, round(side / factor)) for side in shape)
    top, left = rng.integers(shape[0] - height + 1), rng.integers(shape[1] - width + 1)
    part = image[:, top : top + height, left : left + width]
    return np.stack([resize(plane, shape, Image.Resampling.BICUBIC) for plane in part])


def unevenness(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """A smooth factor on the noise, as corrected shading and local tone mapping leave."""
    knots = rng.normal(0, rng.uniform(0, 0.3), (rng.integers(2, 5),) * 2).astype(np.float32)
    return np.exp(resize(knots, shape, Image.Resampling.BICUBIC))

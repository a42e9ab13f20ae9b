"""Other denoisers, each as a function of a float image in [0, 1] and its noise level."""

from collections.abc import Callable
from importlib.util import find_spec

import cv2
import numpy as np
from skimage import restoration

Method = Callable[[np.ndarray, float], np.ndarray]


def _channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.ndim == 3 else None


def total_variation(image: np.ndarray, sigma: float) -> np.ndarray:
    return restoration.denoise_tv_chambolle(image, 0.8 * sigma, channel_axis=_channel_axis(image))


def wavelet(image: np.ndarray, sigma: float | None) -> np.ndarray:
    colour = image.ndim == 3
    return restoration.denoise_wavelet(image, sigma, convert2ycbcr=colour, channel_axis=_channel_axis(image))


def nl_means(image: np.ndarray, sigma: float) -> np.ndarray:
    axis = _channel_axis(image)
    return restoration.denoise_nl_means(image, 7, 11, 0.55 * sigma, sigma=sigma, channel_axis=axis)


def opencv_on_bytes(pixels: np.ndarray, sigma: float) -> np.ndarray:
    """OpenCV's NL-means on 8 bits, with ``sigma`` in those values. On white noise, RGB beats Lab."""
    return cv2.fastNlMeansDenoising(pixels, None, 0.95 * sigma, 5 if pixels.ndim == 2 else 3, 21)


def opencv(image: np.ndarray, sigma: float) -> np.ndarray:
    return opencv_on_bytes(np.rint(255 * image.clip(0, 1)).astype(np.uint8), 255 * sigma) / 255


def block_matching(image: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return (bm3d.bm3d_rgb if image.ndim == 3 else bm3d.bm3d)(image, sigma)


PEERS: dict[str, Method] = {
    "scikit-image TV": total_variation,
    "scikit-image wavelet": wavelet,
    "scikit-image NL-means": nl_means,
    "OpenCV NL-means": opencv,
} | ({"bm3d": block_matching} if find_spec("bm3d") else {})

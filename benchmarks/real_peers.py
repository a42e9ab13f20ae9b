"""Other denoisers for real noise, each with the few settings among which its best single one is chosen."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage

import cspdenoise

from .peers import block_matching


class Peer(NamedTuple):
    """``run`` takes 8-bit pixels and one of the ``settings``."""

    run: Callable[[np.ndarray, float], np.ndarray]
    settings: Sequence[float]


def blurred(pixels: np.ndarray, width: float) -> np.ndarray:
    return ndimage.gaussian_filter(pixels.astype(float), width, axes=(0, 1))


def nl_means(pixels: np.ndarray, h: float) -> np.ndarray:
    if pixels.ndim == 2:
        return cv2.fastNlMeansDenoising(pixels, None, h, 7, 21)
    return cv2.fastNlMeansDenoisingColored(np.ascontiguousarray(pixels[..., ::-1]), None, h, h, 7, 21)[
        ..., ::-1
    ]


def stabilised_bm3d(pixels: np.ndarray, factor: float) -> np.ndarray:
    """BM3D inside our own variance stabiliser, at ``factor`` times the level that we measure."""
    noise, planes = cspdenoise.estimate_noise(pixels), np.moveaxis(np.atleast_3d(pixels), -1, 0)
    stable = np.moveaxis(noise.stabilise(planes), 0, -1).reshape(pixels.shape)
    low, span = stable.min(), np.ptp(stable)
    cleaned = low + span * block_matching((stable - low) / span, factor * noise.sigma / span)
    return np.moveaxis(noise.restore(np.moveaxis(np.atleast_3d(cleaned), -1, 0)), 0, -1).reshape(pixels.shape)


PEERS = {
    "Gaussian blur": Peer(blurred, [0.5, 0.7, 0.85, 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]),
    "OpenCV NL-means": Peer(nl_means, [2, 3, 4, 6, 8, 12, 17, 24, 34, 48, 68, 96]),
} | ({"BM3D, stabilised": Peer(stabilised_bm3d, [0.7, 1, 1.4, 2, 2.8, 4, 5.6])} if find_spec("bm3d") else {})


def best_setting(peer: Peer, score: Callable[[float], float]) -> float:
    """Climbs from the middle setting for as long as ``score`` rises. That should remember its answers."""
    at = len(peer.settings) // 2
    for step in (-1, 1):
        while 0 <= at + step < len(peer.settings) and score(peer.settings[at + step]) > score(
            peer.settings[at]
        ):
            at += step
    return peer.settings[at]

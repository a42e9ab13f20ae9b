"""The split that every method starts from: an image is its 3×3 mean, plus a highpass that is coded."""

import numpy as np


def mean_split(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 3×3 mean over the last two axes, with mirrored edges, and what is left of the image."""
    padded = np.pad(image, [(0, 0)] * (image.ndim - 2) + [(1, 1)] * 2, mode="symmetric")
    rows = padded[..., :-2, :] + padded[..., 1:-1, :] + padded[..., 2:, :]
    lowpass = (rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]) / 9
    return lowpass, image - lowpass

"""Fit a noise model to an image, blind."""

from collections.abc import Sequence

import numpy as np

from cspdenoise.noise.model import NoiseModel, white_noise


def fit_noise(
    samples: Sequence[np.ndarray], *, step: float, gain: float | None = None, offset: float | None = None
) -> NoiseModel:
    """Measure the noise that the planes ``samples``, each (C, H, W), share."""
    image = samples[0][:, :1024, :1024].astype(np.float64)
    details = np.diff(np.diff(image, axis=1), axis=2) / 2
    details = details[np.isfinite(details)]
    return white_noise(1.4826 * np.median(np.abs(details)) if details.size > 256 else 0.0, len(image))

"""The solvers' operators written out as matrices, from their definitions and with no FFT."""

import numpy as np
from scipy import ndimage


def unit_filters(rng, count, size, dtype=np.float64, colour=False):
    filters = rng.standard_normal((count, *[3] * colour, size, size))
    return np.array([each / np.linalg.norm(each) for each in filters], dtype)


def shift_matrix(shape, down, right):
    pixels = np.prod(shape)
    return np.roll(np.eye(pixels).reshape(*shape, pixels), (down, right), (0, 1)).reshape(pixels, pixels)


def convolution_matrix(filters, shape):
    if filters.ndim == 4:
        return np.vstack([convolution_matrix(filters[:, c], shape) for c in range(3)])
    return np.hstack([sum(d[at] * shift_matrix(shape, *at) for at in np.ndindex(d.shape)) for d in filters])


def difference_matrices(count, shape):
    """Horizontal, then vertical."""
    return [
        np.kron(np.eye(count), shift_matrix(shape, *to) - shift_matrix(shape, 0, 0))
        for to in ((0, -1), (-1, 0))
    ]


def synthesise(filters, maps):
    if filters.ndim == 4:
        return np.array([synthesise(filters[:, c], maps) for c in range(3)])
    taps = np.ndindex(filters.shape[1:])
    return sum(np.roll(np.tensordot(filters[:, i, j], maps, 1), (i, j), (0, 1)) for i, j in taps)


def highpass(image):
    """Of (H, W) or (3, H, W). The mean leaves out NaNs, and they stay NaN."""

    def known_mean(values):
        return np.nanmean(values) if np.isfinite(values[4]) else np.nan

    if np.isnan(image).any():
        return image - ndimage.generic_filter(image, known_mean, (1, 3, 3)[-image.ndim :], mode="reflect")
    return image - ndimage.uniform_filter(image, 3, mode="reflect", axes=(-2, -1))


def objective(filters, maps, s, lam, beta=(0, 0)):
    maps = maps.astype(np.float64)
    variation = sum(
        weight * abs(maps - np.roll(maps, 1, axis)).sum() for weight, axis in zip(beta, (2, 1), strict=True)
    )
    return 0.5 * np.nansum((synthesise(filters, maps) - s) ** 2) + lam * abs(maps).sum() + variation

"""PSNR and SSIM of one plane, as scikit-image defines them.

Both work in strips, so that memory does not grow with the image, and leave out pixels that are not finite.
"""

import math
from collections.abc import Iterator

import numpy as np

_STRIP_PIXELS = 1 << 19
_WINDOW = 7


def _strips(reference: np.ndarray, image: np.ndarray, overlap: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Rows of one channel of both images as float64, with zeros where the third array, a mask, is false."""
    if reference.shape != image.shape:
        raise ValueError(f"cannot compare images of shapes {reference.shape} and {image.shape}")
    reference, image = np.atleast_3d(reference, image)
    height, width, channels = reference.shape
    rows = max(_STRIP_PIXELS // width, _WINDOW)
    for channel in range(channels):
        for top in range(0, height - overlap, rows):
            first, second = (
                plane[top : top + rows + overlap, :, channel].astype(np.float64)
                for plane in (reference, image)
            )
            finite = np.isfinite(first) & np.isfinite(second)
            first[~finite] = second[~finite] = 0
            yield first, second, finite


def squared_error(reference: np.ndarray, image: np.ndarray, data_range: float) -> tuple[float, int]:
    """The sum of squared differences in units of ``data_range``, and how many samples it covers."""
    total, count = 0.0, 0
    for first, second, finite in _strips(reference, image, 0):
        total += float(np.square((first - second) / data_range).sum())
        count += int(np.count_nonzero(finite))
    return total, count


def decibels(error: float, count: int) -> float | None:
    """The PSNR for a result of :func:`squared_error`, or for a sum of them."""
    if count == 0:
        return None
    return -10 * math.log10(error / count) if error > 0 else math.inf


def psnr(reference: np.ndarray, image: np.ndarray, data_range: float) -> float | None:
    """The peak signal-to-noise ratio in dB.

    Parameters
    ----------
    reference, image : ndarray, (H, W) or (H, W, C)
        Of any real types, on the same scale. Nothing is clipped.
    data_range : float
        The peak, in the images' values.

    Returns
    -------
    float or None
        Infinite for equal images, and None where no pixel is finite.
    """
    return decibels(*squared_error(reference, image, data_range))


def ssim(reference: np.ndarray, image: np.ndarray, data_range: float) -> float | None:
    """The mean structural similarity over 7×7 windows, and over channels.

    Takes the arguments of :func:`psnr`. The window shrinks to fit a small image. Under 3×3, or where no
    window is finite, the result is None.
    """
    from scipy.ndimage import minimum_filter
    from skimage.metrics import structural_similarity

    window = min(_WINDOW, (min(reference.shape[:2]) - 1) | 1)
    if window < 3:
        return None
    inner = (slice(window // 2, -(window // 2)),) * 2
    total, count = 0.0, 0
    for first, second, finite in _strips(reference, image, window - 1):
        _, similarity = structural_similarity(
            first / data_range, second / data_range, win_size=window, data_range=1.0, full=True
        )
        whole = (finite if finite.all() else minimum_filter(finite, window))[inner]
        total += float(similarity[inner][whole].sum())
        count += int(np.count_nonzero(whole))
    return total / count if count else None

"""Whether two pictures show one scene in one place, and bringing the second to the first's exposure."""

import numpy as np

from ..support.errors import OptionError

_SIDE = 1024  # of the middle part that is compared
_BLOCK = 8
_ALIKE = 0.25  # the correlation of fine detail from which its peak means something
_SHARPER = 1.08  # how much higher that peak must be elsewhere than with no shift


def matched(noisy: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """``reference`` with the gain and offset of ``noisy``. Both are finite and (C, H, W).

    Raises `OptionError` with the cause if they are no pair.
    """
    if np.array_equal(noisy, reference):
        raise OptionError("its reference is the same picture")
    _check_aligned(*(middle(each, _SIDE).mean(axis=0, dtype=np.float64) for each in (noisy, reference)))
    first, second = _block_means(noisy), _block_means(reference)
    # Diagonal neighbours share the scene and none of the noise, even of stripes, so noise biases no figure.
    own, crossed, other = (_shared(a, b) for a, b in ((first, first), (first, second), (second, second)))
    gain = 1.0
    if own > 0.3 * first.var(axis=(1, 2)).mean() > 0:
        if not crossed > 0.5 * (own * max(other, 0)) ** 0.5 > 0:
            raise OptionError("its reference shows another scene")
        gain = crossed / other
    centres = [each.mean(axis=(1, 2), keepdims=True) for each in (first, second)]
    return (gain * (reference - centres[1]) + centres[0]).astype(np.float32)


def middle(picture: np.ndarray, side: int) -> np.ndarray:
    """At most ``side`` rows and columns from the middle of a (C, H, W) picture."""
    top, left = (max(length - side, 0) // 2 for length in picture.shape[1:])
    return picture[:, top : top + side, left : left + side]


def _block_means(picture: np.ndarray) -> np.ndarray:
    rows, columns = (side // _BLOCK for side in picture.shape[1:])
    blocks = picture[:, : rows * _BLOCK, : columns * _BLOCK].reshape(-1, rows, _BLOCK, columns, _BLOCK)
    return blocks.mean(axis=(2, 4), dtype=np.float64)


def _shared(a: np.ndarray, b: np.ndarray) -> float:
    a, b = (each - each.mean(axis=(1, 2), keepdims=True) for each in (a, b))
    return float(np.mean(a[:, 1:, 1:] * b[:, :-1, :-1] + b[:, 1:, 1:] * a[:, :-1, :-1]) / 2)


def _check_aligned(first: np.ndarray, second: np.ndarray) -> None:
    from scipy import fft, ndimage

    window = np.outer(*map(np.hanning, first.shape)) ** 0.25
    a, b = (
        window * (ndimage.gaussian_filter(each, 1) - ndimage.gaussian_filter(each, 4))
        for each in (first, second)
    )
    # Stripes are no part of the scene.
    a, b = (each - each.mean(axis=0) - each.mean(axis=1, keepdims=True) for each in (a, b))
    scores = fft.irfft2(fft.rfft2(a) * fft.rfft2(b).conj(), a.shape)
    if scores.max() > max(_ALIKE * np.linalg.norm(a) * np.linalg.norm(b), _SHARPER * scores[0, 0]):
        peak = np.unravel_index(scores.argmax(), a.shape)
        down, across = (min(at, side - at) for at, side in zip(peak, a.shape, strict=True))
        raise OptionError(f"its reference is shifted by {across} across and {down} down, in pixels")

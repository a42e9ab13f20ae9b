"""Fading to the input where the contrast is far beyond anything the model was trained on.

The model rebuilds the highpass from sparse codes, with a small relative error. Beside a star or a line of
text, or everywhere as the noise level nears zero, that error outgrows the noise. It gives itself away:
more is removed there than the noise could hold.
"""

import numpy as np

_BLOCK = 4
_ALLOWED = 2.5  # times the noise's variance, in the mean over 3×3 blocks


def fade(noise: np.ndarray, sigma: float) -> None:
    """Scale down, in place, the parts of a (C, H, W) noise image that are too strong for ``sigma``."""
    _, height, width = noise.shape
    energy = np.zeros((-(-height // _BLOCK) + 2, -(-width // _BLOCK) + 2), np.float32)
    for i, j in np.ndindex(_BLOCK, _BLOCK):
        part = noise[:, i::_BLOCK, j::_BLOCK] / np.float32(sigma)
        energy[1 : 1 + part.shape[1], 1 : 1 + part.shape[2]] += np.einsum("chw,chw->hw", part, part)
    energy = energy[:-2] + energy[1:-1] + energy[2:]
    excess = (energy[:, :-2] + energy[:, 1:-1] + energy[:, 2:]) / (_ALLOWED * 9 * _BLOCK**2 * len(noise))
    if excess.max() <= 1:
        return
    gain = np.maximum(excess, 1) ** -2
    for i, j in np.ndindex(_BLOCK, _BLOCK):
        part = noise[:, i::_BLOCK, j::_BLOCK]
        part *= gain[: part.shape[1], : part.shape[2]]

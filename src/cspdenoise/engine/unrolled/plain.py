"""Unrolled CP in plain NumPy. This is the definition; the kernels are tested against it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .contrast import highpass
from .model import BIAS, CARRY, GROUP, HIDDEN, MIX, OWN, SLOPE, THRESHOLD, Model, NoiseLevels, dilation
from .pyramid import halve, make_even


def noise_image(
    model: Model, image: np.ndarray, levels: NoiseLevels, scale: int = 0, mirror: bool = True
) -> np.ndarray:
    """What to subtract from a (C, H, W) image in the opponent basis."""
    y, level = make_even(image, mirror), levels.scales[scale]
    s = highpass(y, levels.scales[0])
    if scale + 1 < len(model.depths):
        # The lowpass y - s is noisy too. Denoising at half the size finds that noise, which moves into s.
        coarse = _windows(noise_image(model, halve(y), levels, scale + 1, mirror), 1)
        phases = np.einsum("pcij,cyxij->pyx", model.upsample[scale], 2 * coarse)
        s = s + phases.reshape(-1, 2, 2, *phases.shape[1:]).transpose(0, 3, 1, 4, 2).reshape(s.shape)
    u = iterate(model, s / level, model.tuned_knobs(levels.spectrum), scale)
    return (s - level * u)[:, : image.shape[1], : image.shape[2]]


def iterate(model: Model, h: np.ndarray, knobs: np.ndarray, scale: int) -> np.ndarray:
    """The sparse reconstruction of the highpass ``h``. ``r`` is minus the dual variable of CSC-CP."""
    r, u = h, np.zeros_like(h)
    x = np.zeros((model.filters, h.shape[1] // 2, h.shape[2] // 2))
    c = np.zeros((model.gather.shape[1], *x.shape[1:]))
    for k in model.iterations(scale):
        knob = knobs[k, :, :, None, None]
        v = knob[CARRY] * x + _analyse(model.analysis[k], r)
        z = np.maximum(c + np.tensordot(model.gather[k], abs(v), 1) + knob[HIDDEN, : len(c)], 0)
        c = _spread(model.spread[k], z, dilation(k))
        w = 1 + np.maximum(np.tensordot(model.scatter[k], c, 1) + knob[OWN] * abs(v) + knob[BIAS], 0)
        x = np.sign(v) * np.maximum(abs(v) - (knob[THRESHOLD] + knob[SLOPE] * abs(v)) / w, 0)
        u, u_before = _synthesise(model.synthesis[k], x), u
        keep, pull, damp = knob[MIX, :3]
        r = keep * r + pull * (h - u) + damp * (u_before - u)
    return u


def _margins(size: int) -> tuple[int, int]:
    """How far a filter reaches before and after its 2×2 block."""
    before = (size // 2 - 1) // 2 * 2
    return before, size - 2 - before


def _analyse(bank: np.ndarray, image: np.ndarray) -> np.ndarray:
    size = bank.shape[-1]
    padded = np.pad(image, ((0, 0), _margins(size), _margins(size)))
    return np.einsum("mcij,cyxij->myx", bank, sliding_window_view(padded, (size, size), (1, 2))[:, ::2, ::2])


def _synthesise(bank: np.ndarray, x: np.ndarray) -> np.ndarray:
    size, height, width = bank.shape[-1], 2 * x.shape[1], 2 * x.shape[2]
    out = np.zeros((bank.shape[1], height + size - 2, width + size - 2))
    for i, j in np.ndindex(size, size):
        out[:, i : i + height : 2, j : j + width : 2] += np.tensordot(bank[:, :, i, j].T, x, 1)
    before = _margins(size)[0]
    return out[:, before : before + height, before : before + width]


def _spread(bank: np.ndarray, z: np.ndarray, spacing: int) -> np.ndarray:
    windows = _windows(z, spacing).reshape(-1, GROUP, *z.shape[1:], 3, 3)
    return np.einsum("gabij,gbyxij->gayx", bank.reshape(-1, GROUP, GROUP, 3, 3), windows).reshape(z.shape)


def _windows(planes: np.ndarray, spacing: int) -> np.ndarray:
    """The 3×3 neighbours of each position, zero outside."""
    padded = np.pad(planes, ((0, 0), (spacing, spacing), (spacing, spacing)))
    return sliding_window_view(padded, (2 * spacing + 1,) * 2, (1, 2))[..., ::spacing, ::spacing]

"""The proximal maps that the solvers share."""

import numpy as np


def soft(values: np.ndarray, threshold: float) -> np.ndarray:
    """The proximal map of threshold·‖·‖₁: sign(v)·max(|v| − threshold, 0)."""
    clipped = np.clip(values, -threshold, threshold)
    return np.subtract(values, clipped, out=clipped)


def clip_pair(duals: np.ndarray, beta: tuple[float, float]) -> np.ndarray:
    """The two duals of the TV term, clipped to ±β₁ and ±β₂."""
    limits = np.array(beta, duals.dtype).reshape(2, 1, 1, 1)
    return np.clip(duals, -limits, limits)


def unit_norm(filters: np.ndarray) -> np.ndarray:
    """Each filter scaled to norm 1."""
    norms = np.sqrt((filters**2).sum(axis=tuple(range(1, filters.ndim)), keepdims=True))
    return filters / np.maximum(norms, np.finfo(filters.dtype).tiny)

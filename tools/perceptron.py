"""Training the package's small fully connected networks."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cspdenoise.noise.perceptron import Layers, forward

BATCH, RATE, DECAY = 128, 3e-3, 0.1


def train(
    features: np.ndarray,
    sizes: Sequence[int],
    loss_gradient: Callable[[np.ndarray, np.ndarray], np.ndarray],
    *,
    steps: int,
    jitter: float,
) -> Layers:
    """AdamW on standardised ``features``. The first layer of the result does the standardising.

    ``loss_gradient`` gets a batch's outputs and the numbers of its rows.
    """
    rng, centre, spread = np.random.default_rng(0), features.mean(axis=0), features.std(axis=0) + 1e-3
    features = (features - centre) / spread
    shapes = pairwise([features.shape[1], *sizes])
    layers = [(rng.standard_normal((m, n), np.float32) / m**0.5, np.zeros(n, np.float32)) for m, n in shapes]
    parameters = [part for layer in layers for part in layer]
    moments = [np.zeros((2, *part.shape), np.float32) for part in parameters]
    for step in range(steps):
        batch = rng.integers(len(features), size=BATCH)
        shaken = features[batch] + jitter * rng.standard_normal((BATCH, features.shape[1]), np.float32)
        *inputs, output = forward(layers, shaken)
        error = loss_gradient(output, batch).astype(np.float32)
        gradients: list[np.ndarray] = []
        for signal, (weights, _) in zip(inputs[::-1], layers[::-1], strict=True):
            gradients[:0] = [signal.T @ error, error.sum(axis=0)]
            error = error @ weights.T * (signal > 0)
        rate = RATE * min((step + 1) / 200, 1 - step / steps)
        for part, gradient, (first, second) in zip(parameters, gradients, moments, strict=True):
            first += 0.1 * (gradient - first + 1e-12)
            second += 0.01 * (gradient**2 - second + 1e-12)
            part -= rate * (first / np.sqrt(second) + DECAY * part)
    weights, biases = layers[0]
    return [(weights / spread[:, None], biases - (centre / spread) @ weights), *layers[1:]]


def save(path: Path, layers: Layers) -> None:
    arrays: dict[str, Any] = {}
    for i, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{i}": weights, f"biases{i}": biases}
    np.savez(path, **arrays)

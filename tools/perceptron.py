"""Training the package's small fully connected networks."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice, pairwise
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
    rng, (centre, spread) = np.random.default_rng(0), standardiser(features)
    features, layers = (features - centre) / spread, initial([features.shape[1], *sizes], rng)

    def draws() -> Iterator[list[np.ndarray]]:
        while True:
            batch = rng.integers(len(features), size=BATCH)
            signals = forward(
                layers, features[batch] + jitter * rng.standard_normal((BATCH, len(centre)), "f4")
            )
            yield backward(layers, signals, loss_gradient(signals[-1], batch).astype(np.float32))[0]

    descend(layers, draws(), steps)
    return folded(layers, centre, spread)


def standardiser(features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre and the spread of each entry of the last axis."""
    rows = features.reshape(-1, features.shape[-1]).astype(np.float64)
    return rows.mean(axis=0).astype(np.float32), rows.std(axis=0).astype(np.float32) + 1e-3


def initial(sizes: Sequence[int], rng: np.random.Generator) -> Layers:
    return [(rng.standard_normal((m, n), "f4") / m**0.5, np.zeros(n, "f4")) for m, n in pairwise(sizes)]


def backward(
    layers: Layers, signals: list[np.ndarray], error: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """From the output's gradient: those of the weights and biases, and of the first layer's sums."""
    gradients: list[np.ndarray] = []
    for depth in reversed(range(len(layers))):
        gradients[:0] = [signals[depth].T @ error, error.sum(axis=0)]
        if depth:
            error = error @ layers[depth][0].T * (signals[depth] > 0)
    return gradients, error


def descend(layers: Layers, draws: Iterator[list[np.ndarray]], steps: int, decay: float = DECAY) -> None:
    """AdamW, in place. Each of the ``draws`` holds the gradients at the weights of the moment."""
    parameters = [part for layer in layers for part in layer]
    moments = [np.zeros((2, *part.shape), np.float32) for part in parameters]
    for step, gradients in enumerate(islice(draws, steps)):
        rate = RATE * min((step + 1) / 200, 1 - step / steps)
        for part, gradient, (first, second) in zip(parameters, gradients, moments, strict=True):
            first += 0.1 * (gradient - first + 1e-12)
            second += 0.01 * (gradient**2 - second + 1e-12)
            part -= rate * (first / np.sqrt(second) + decay * part)


def folded(layers: Layers, centre: np.ndarray, spread: np.ndarray) -> Layers:
    """``layers`` with the standardising in the first."""
    weights, biases = layers[0]
    return [(weights / spread[:, None], biases - (centre / spread) @ weights), *layers[1:]]


def save(path: Path, layers: Layers) -> None:
    arrays: dict[str, Any] = {}
    for i, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{i}": weights, f"biases{i}": biases}
    np.savez(path, **arrays)

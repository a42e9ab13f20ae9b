"""A small network that reads a noise spectrum from the features of `features.summarise`.

``tools/train_noise_network.py`` makes its weights.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..model import SCALES
from ..perceptron import forward, load_layers

WEIGHTS = Path(__file__).with_name("network.npz")
CASES = ("camera", "independent", "clean")


@dataclass(frozen=True, eq=False)
class Verdict:
    independent: float  # the chance that the noise, if there is any, is independent from pixel to pixel
    clean: float  # the chance that there is none
    bands: np.ndarray  # (SCALES, 3), relative to the features' reference level


def judge(features: np.ndarray) -> Verdict:
    """Run the network. Its outputs are a logit for each of ``CASES``, then the logs of the bands."""
    output = forward(load_layers(WEIGHTS), features.astype(np.float64))[-1]
    logits, logs = np.split(output, [len(CASES)])
    camera, independent, clean = np.exp(np.maximum(logits - logits.max(), -50))
    bands = np.exp(np.clip(logs, -8, 3)).reshape(SCALES, 3)
    return Verdict(independent / (camera + independent), clean / (camera + independent + clean), bands)

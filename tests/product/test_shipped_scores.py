"""Each shipped model's score on a sample image, so that a worse model or kernel fails."""

import numpy as np
import pytest

from cspdenoise import denoise
from cspdenoise.training.simulator.shots import photograph

DECIBELS = {
    "grey": 30.37,
    "colour": 34.27,
    "colour-standard": 34.29,
    "grey-any": 42.97,
    "colour-any": 43.22,
    "grey-fast": 30.11,
    "colour-fast": 34.03,
    "grey-any-fast": 42.79,
    "colour-any-fast": 42.99,
    "grey-best": 30.52,
    "colour-best": 34.58,
}


@pytest.mark.parametrize("name", DECIBELS)
def test_score(photos, name):
    clean, scores = photos["astronaut" if "colour" in name else "camera"][:, 64:256, 160:352], []
    preset = next((each for each in ("fast", "best") if each in name), None)
    for rng in map(np.random.default_rng, range(3)):
        if "any" in name:
            noisy, truth, _ = (255 * each for each in photograph(clean / 255, rng, "developed"))
            cleaned = denoise(np.rint(noisy), channel_axis=0, shadows="keep", preset=preset)
        else:
            chosen = {"dictionary": name} if name == "colour" else {"preset": preset}  # No preset uses it.
            truth, cleaned = clean, denoise(rng.normal(clean, 25), 25, channel_axis=0, **chosen)
        scores.append(10 * np.log10(255**2 / np.mean((cleaned - truth) ** 2)))
    assert np.mean(scores) == pytest.approx(DECIBELS[name], abs=0.04)

"""A level that may be texture is lowered, and one that a camera's noise reduction hid is raised."""

import numpy as np
import pytest

from cspdenoise.noise.blind.belief import confidence, of_finished_photo
from cspdenoise.noise.blind.network import Verdict
from cspdenoise.noise.model import pixel_sigma

FINISHED = np.outer([1, 1.6, 2, 2.2], [1, 0.15, 0.15])


def verdict(clean, independent=0.0):
    return Verdict(independent, clean, FINISHED)


@pytest.mark.parametrize("channels", [1, 3])
def test_the_same_doubt_spares_a_faint_noise_and_drops_a_loud_one(channels):
    assert confidence(verdict(0.7), 0.01, channels) == 1
    assert confidence(verdict(0.7), 0.05, channels) == 0
    assert confidence(verdict(0.001), 0.3, channels) == confidence(verdict(0.7, 1), 0.05, channels) == 1


def test_only_a_faint_colourless_soft_noise_is_raised():
    assert of_finished_photo(FINISHED, verdict(1e-5), 0.012)[0, 0] > 1.5
    for bands, loudness in ((FINISHED, 0.1), (np.ones((4, 3)), 0.012), (FINISHED[:, [0, 0, 0]], 0.012)):
        np.testing.assert_allclose(of_finished_photo(bands, verdict(1e-5), loudness), bands)


def test_a_loud_colourless_noise_in_doubt_stays_near_two_percent():
    lowered = of_finished_photo(FINISHED, verdict(0.05), 0.06)
    assert 0.06 * pixel_sigma(lowered) / pixel_sigma(FINISHED) == pytest.approx(0.02, abs=0.003)

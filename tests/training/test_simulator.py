import numpy as np
import pytest
from scipy import ndimage

from cspdenoise.training.simulator.shots import photograph


@pytest.mark.parametrize("shape", [(1, 33, 47), (3, 64, 64), (3, 31, 18)])
def test_shots_are_seeded_8_bit_pictures_of_the_same_shape(rng, shape):
    clean = rng.random(shape)
    for seed in range(15):
        noisy, mean, _ = photograph(clean, np.random.default_rng(seed))
        assert noisy.shape == mean.shape == shape
        assert 0 <= min(noisy.min(), mean.min()) <= max(noisy.max(), mean.max()) <= 1
        assert np.abs(255 * noisy - np.rint(255 * noisy)).max() < 1e-4
        assert np.array_equal(noisy, photograph(clean, np.random.default_rng(seed))[0])


def test_the_target_is_the_mean_and_the_noise_is_mostly_mild_and_correlated(photos, rng):
    scores, shifts, correlations = [], [], []
    for _ in range(30):
        noisy, mean, _ = photograph(photos["cat"][:, :160, :160] / 255, rng, "finished")
        noise = noisy - mean
        scores.append(-10 * np.log10(np.mean(noise**2)))
        detail = mean - ndimage.gaussian_filter(mean, (0, 2, 2))
        # Neither the brightness nor the picture's detail is left in the difference.
        shifts.append([noise.mean() / noise.std(), np.corrcoef(noise.ravel(), detail.ravel())[0, 1]])
        correlations.append(np.corrcoef(noise[..., 1:].ravel(), noise[..., :-1].ravel())[0, 1])
    assert 30 < np.median(scores) < 40
    assert np.abs(shifts).mean() < 0.05
    assert np.median(correlations) > 0.3

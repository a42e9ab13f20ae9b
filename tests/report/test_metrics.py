import math

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from cspdenoise.report import metrics


@pytest.mark.parametrize("seed", range(12))
def test_strips_give_scikit_images_scores(seed, monkeypatch):
    monkeypatch.setattr(metrics, "_STRIP_PIXELS", 300)
    random = np.random.default_rng(seed)
    shape = (*random.integers(7, 60, 2), *[3][: seed % 2])
    clean = random.integers(0, 256, shape, dtype=np.uint8)
    noisy = clean + random.normal(0, 40, shape)
    expected = structural_similarity(clean, noisy, data_range=255, channel_axis=-1 if seed % 2 else None)
    assert metrics.ssim(clean, noisy, 255) == pytest.approx(expected)
    assert metrics.psnr(clean, noisy, 255) == pytest.approx(
        peak_signal_noise_ratio(clean * 1.0, noisy, data_range=255)
    )


def test_pixels_that_are_not_finite_are_left_out():
    clean, noisy = np.random.default_rng(0).random((2, 30, 30))
    holed = noisy.copy()
    holed[:, 20:25], holed[:, 25:] = np.nan, np.inf
    for score in (metrics.psnr, metrics.ssim):
        assert score(clean, holed, 1) == pytest.approx(score(clean[:, :20], noisy[:, :20], 1))
        assert score(clean, clean * np.nan, 1) is None


def test_equal_and_tiny_images():
    image = np.arange(16.0).reshape(4, 4)
    assert metrics.psnr(image, image, 15) == math.inf
    assert metrics.ssim(image, image.T, 15) == pytest.approx(
        structural_similarity(image, image.T, win_size=3, data_range=15)
    )
    assert metrics.ssim(image[:2], image[:2], 15) is None

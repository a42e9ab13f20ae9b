import imageio.v3 as iio
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from cspdenoise.methods import convex
from cspdenoise.methods.protocol import Noisy
from cspdenoise.methods.table import make_method
from cspdenoise.options import Options
from cspdenoise.support.errors import ConvergenceWarning, OptionError

SIGMA = 14 / 255


def add_noise(image):
    return image + SIGMA * np.random.default_rng(0).standard_normal(image.shape, np.float32)


def clean(image, method="cp", sigma=SIGMA, unit=1, jobs=1, progress=float, **options):
    denoiser = make_method(Options(method=method, **{"dictionary": "general-16"} | options))
    return denoiser.clean(Noisy(image, np.full((4, len(image)), sigma), unit=unit), jobs, progress)


def gain(image, **options):
    noisy = add_noise(image)
    before, after = (
        peak_signal_noise_ratio(image, other, data_range=1) for other in (noisy, clean(noisy, **options))
    )
    return after - before


@pytest.fixture
def grey(photo):
    return photo[None].astype(np.float32) / 255


@pytest.mark.parametrize("options", [{}, {"steps": "paper"}, {"method": "atv"}, {"method": "admm"}], ids=str)
def test_a_grey_photo_gains_three_decibels(grey, options):
    assert gain(grey, **options) > 3


def test_colour_gains_from_the_opponent_basis(samples):
    image = np.moveaxis(iio.imread(samples / "cat.png")[100:164, 100:164], -1, 0).astype(np.float32) / 255
    assert gain(image) > max(gain(channel[None]) for channel in image) + 0.5


@pytest.mark.parametrize("options", [{}, {"method": "atv"}, {"method": "admm"}], ids=str)
def test_colour_filters_denoise_colour_and_refuse_grey(photos, options):
    image = (photos["cat"][:, 100:132, 100:132] / 255).astype(np.float32)
    assert gain(image, dictionary="colour-32", **options) > 4
    with pytest.raises(OptionError, match="colour filters"):
        clean(image[:1], dictionary="colour-32", **options)


def test_tiles_leave_no_seam_and_do_not_depend_on_jobs(grey, monkeypatch):
    noisy = add_noise(grey)
    whole = clean(noisy)
    monkeypatch.setattr(convex, "_TILE", 64)
    tiled = clean(noisy)
    assert 0 < abs(tiled - whole).max() < 0.2 * SIGMA
    assert tiled.tobytes() == clean(noisy, jobs=2).tobytes() == clean(noisy, jobs=4).tobytes()


def test_nothing_wraps_from_one_edge_to_the_other(grey):
    changed = grey.copy()
    changed[..., :4, :], changed[..., :4] = 1 - grey[..., :4, :], 1 - grey[..., :4]
    first, second = (clean(image, lam=0.1, tol=1e-3)[:, -8:, -8:] for image in (grey, changed))
    np.testing.assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize("options", [{}, {"lam": 0.1}, {"method": "atv", "lam": 0.1, "beta": 0.01}], ids=str)
@pytest.mark.parametrize("unit", [1e-4, 65535])
def test_the_result_scales_with_the_image(grey, options, unit):
    noisy = add_noise(grey[:, :24, :24])
    scaled = clean(noisy * unit, sigma=SIGMA * unit, unit=unit, **options)
    np.testing.assert_allclose(scaled / unit, clean(noisy, **options), atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 40), (3, 5, 2)])
def test_flat_and_tiny_images_come_back(shape):
    np.testing.assert_allclose(clean(np.full(shape, 0.4, np.float32)), np.full(shape, 0.4), atol=1e-6)


def test_no_noise_means_no_change(grey):
    np.testing.assert_array_equal(clean(grey, sigma=0), grey)


def test_tol_zero_runs_every_iteration_and_a_missed_tol_warns(grey):
    shares = []
    clean(grey, iterations=70, tol=0, progress=shares.append)
    assert shares == [0] * 70 + [1]
    with pytest.warns(ConvergenceWarning):
        clean(grey, iterations=2, tol=1e-3)


def test_progress_can_cancel_every_thread(grey, monkeypatch):
    monkeypatch.setattr(convex, "_TILE", 64)
    calls = []

    def cancel_once(share):
        calls.append(share)
        if len(calls) == 5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        clean(grey, jobs=2, iterations=5000, tol=0, progress=cancel_once)
    assert len(calls) < 1000


@pytest.mark.parametrize(
    "options", [{"method": "admm", "steps": "preconditioned"}, {"beta": 0.1}, {"lam": 0}], ids=str
)
def test_options_that_do_not_apply_are_refused(grey, options):
    with pytest.raises(OptionError):
        clean(grey, **options)

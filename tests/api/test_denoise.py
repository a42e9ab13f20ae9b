"""`cspdenoise.denoise`: what it removes, and all that it must leave as it was."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_nl_means

from cspdenoise import denoise, estimate_noise
from cspdenoise.image.axes import plain_plane
from cspdenoise.image.stack import Stack
from cspdenoise.options import Level, Options
from cspdenoise.pipeline.denoiser import Denoiser
from cspdenoise.training.simulator.shots import photograph


@pytest.fixture(scope="module")
def grey(samples):
    return iio.imread(samples / "camera.png")[80:240, 160:341] / 255


@pytest.fixture(scope="module")
def colour(samples):
    return iio.imread(samples / "astronaut.png")[30:191, 80:240] / 255


def with_noise(image, sigma, seed=0):
    return image + np.random.default_rng(seed).normal(0, sigma, image.shape)


def gain(clean, noisy, cleaned):
    clean, noisy, cleaned = (np.asarray(image, float) for image in (clean, noisy, cleaned))
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((cleaned - clean) ** 2))


@pytest.mark.parametrize("level", [5, 25, 75])
@pytest.mark.parametrize("picture", ["grey", "colour"])
def test_the_default_beats_non_local_means(request, picture, level):
    clean, sigma = request.getfixturevalue(picture), level / 255
    noisy = with_noise(clean, sigma)
    peer = denoise_nl_means(
        noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=-1 if clean.ndim == 3 else None
    )
    given, blind = (gain(clean, noisy, denoise(noisy, each)) for each in (sigma, None))
    assert given > gain(clean, noisy, peer) + 0.7
    assert blind > given - 0.3


@pytest.mark.parametrize("method", ["cp", "atv", "admm"])
def test_the_convex_methods_gain_3_db_blind(grey, method):
    noisy = with_noise(grey, 14 / 255)
    assert gain(grey, noisy, denoise(noisy, method=method)) > 3


@pytest.mark.parametrize("picture", ["grey", "colour"])
def test_camera_noise_is_cleaned_with_no_option(request, picture):
    scene, gains = np.moveaxis(np.atleast_3d(request.getfixturevalue(picture)), -1, 0), []
    for seed in range(4):
        noisy, mean, _ = photograph(scene, np.random.default_rng(seed))
        stored = np.rint(255 * noisy).astype(np.uint8)
        gains.append(gain(255 * mean, stored, denoise(stored, channel_axis=0)))
    assert min(gains) > -0.1  # The faintest shot's noise is no stronger than its detail.
    assert np.mean(gains) > 2


@pytest.mark.parametrize("strength", [1, 0.4])
def test_few_photons_keep_their_mean(grey, strength):
    """In the dark coat and in the bright sky, each by itself."""
    counts = np.random.default_rng(0).poisson(5 * grey).astype(np.float32)
    cleaned = denoise(counts, strength=strength)
    for region in (ndimage.maximum_filter(grey, 7) < 0.25, ndimage.minimum_filter(grey, 7) > 0.6):
        assert cleaned[region].mean() == pytest.approx(counts[region].mean(), rel=0.015, abs=0.03)
    assert gain(5 * grey, counts, cleaned) > (9 if strength == 1 else 0.1)


def test_rounding_keeps_the_mean_of_each_dim_field():
    clean = np.repeat([0.4, 2.4, 6.7], 100) * np.ones((200, 1))
    counts = np.random.default_rng(0).poisson(clean).astype(np.uint16)
    cleaned = denoise(counts)
    for field in np.hsplit(np.arange(300), 3):
        assert cleaned[:, field].mean() == pytest.approx(counts[:, field].mean(), rel=0.01, abs=0.02)
    assert gain(clean, counts, cleaned) > 8


@pytest.mark.parametrize(("scale", "shift"), [(1e-4, 0), (6e4, 0), (1, -7), (1, 1e7), (1e-20, 0), (1e20, 0)])
def test_scaling_and_shifting_carry_through(colour, scale, shift):
    noisy = with_noise(colour[:64, :64], 0.1)
    moved = denoise(scale * noisy + shift, 0.1 * scale)
    np.testing.assert_allclose((moved - shift) / scale, denoise(noisy, 0.1), atol=1e-4)


@pytest.mark.parametrize("sigma", [0, 1e-30, 1e-9, 1e-6, 1e-4])
def test_sigma_near_zero_gives_the_input(grey, sigma):
    assert abs(denoise(grey, sigma) - grey).max() <= 12 * sigma + 1e-7


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i2", "u4", "i8", "u8", "f2", ">f4", "f8"])
def test_types_are_kept_and_never_wrap(grey, dtype):
    top = np.iinfo(dtype).max if np.dtype(dtype).kind in "iu" else float(np.finfo("f2").max)
    clean = np.minimum(1.3 * grey[:64, :64], 1) * top
    noisy = np.clip(with_noise(clean, 0.05 * top), 0, np.nextafter(top, 0)).astype(dtype)
    before = noisy.copy()
    cleaned = denoise(noisy, 0.05 * top)
    assert cleaned.dtype == noisy.dtype
    assert gain(clean, noisy, cleaned) > 2
    np.testing.assert_array_equal(noisy, before)


@pytest.mark.parametrize("method", ["unrolled", "cp"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3, 3), (33, 35)])
def test_tiny_and_flat_images_come_back_whole(shape, method):
    flat = np.full(shape, 1234, np.uint16)
    np.testing.assert_array_equal(denoise(flat, 50, method=method), flat)
    with pytest.warns(UserWarning, match="sigma"):
        np.testing.assert_array_equal(denoise(flat, method=method), flat)


@pytest.mark.parametrize("white", [True, np.uint8(255)])
def test_dithering_is_not_noise(grey, white):
    dithered = (np.random.default_rng(0).random(grey.shape) < grey) * white
    with pytest.warns(UserWarning, match="sigma"):
        np.testing.assert_array_equal(denoise(dithered), dithered)


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_values_beyond_float32_are_refused(grey, scale):
    with pytest.raises(ValueError, match="scale them"):
        denoise(scale * with_noise(grey, 0.1))


@pytest.mark.parametrize("sigma", [0.1, None])
def test_missing_and_wild_pixels_stay_and_do_not_spread(grey, sigma):
    noisy = with_noise(grey, 0.1).astype(np.float32)
    broken = noisy.copy()
    broken[20:50, 30:70], broken[90, 90], broken[0, 0], broken[120, 40] = np.nan, np.inf, -np.inf, -3e38
    odd = broken != noisy
    cleaned = denoise(broken, sigma)
    np.testing.assert_array_equal(cleaned[odd], broken[odd])
    assert gain(grey[~odd], noisy[~odd], cleaned[~odd]) > gain(grey, noisy, denoise(noisy, sigma)) - 0.4


def test_a_hot_pixel_leaves_its_neighbours_no_worse():
    clean = np.zeros((96, 96))
    clean[48, 48] = 1e4
    noisy = with_noise(clean, 1)
    assert gain(clean, noisy, denoise(noisy, 1)) > 3


@pytest.mark.parametrize("sigma", [20, None])
def test_alpha_stays_and_hidden_colour_does_not_bleed(colour, sigma):
    image = np.clip(with_noise(255 * colour, 20), 0, 255).astype(np.uint8)
    alpha = np.random.default_rng(0).integers(1, 256, image.shape[:2], np.uint8)
    alpha[:, :50] = 0
    results = []
    for hidden in ([255, 0, 0], [0, 0, 255]):
        image[:, :50] = hidden
        results.append(denoise(np.dstack([image, alpha]), sigma))
        np.testing.assert_array_equal(results[-1][..., 3], alpha)
        np.testing.assert_array_equal(results[-1][:, :50, :3], image[:, :50])
    np.testing.assert_array_equal(results[0][:, 50:], results[1][:, 50:])
    assert gain(255 * colour[:, 50:], image[:, 50:], results[0][:, 50:, :3]) > 5


def clean_plane(plane, pixels, sigma):
    return Denoiser(Options(sigma=Level(sigma))).run(Stack([plane], lambda _: pixels), next, 1, float)[0]


def test_premultiplied_colour_stays_under_its_alpha(colour):
    alpha = np.random.default_rng(0).integers(100, 256, (*colour.shape[:2], 1))
    pixels = np.dstack([np.clip(with_noise(colour, 0.08), 0, 1) * alpha, alpha]).astype(np.uint8)
    cleaned = clean_plane(replace(plain_plane(pixels.shape, np.uint8), premultiplied=True), pixels, 20)
    assert (cleaned[..., :3] <= alpha).all()
    assert gain(colour * alpha, pixels[..., :3], cleaned[..., :3]) > 5


def test_a_no_data_value_is_neither_changed_nor_made(grey):
    pixels = np.rint(with_noise(255 * grey, 15)).astype(np.int16)[..., None]
    cleaned = clean_plane(replace(plain_plane(pixels.shape, np.int16), nodata=100), pixels, 15)
    np.testing.assert_array_equal(cleaned == 100, pixels == 100)
    assert gain(255 * grey, pixels[..., 0], cleaned[..., 0]) > 4


def test_grey_stored_as_rgb_and_empty_channels_are_cleaned_as_grey(grey):
    noisy = with_noise(grey, 0.1)
    alone = denoise(noisy)
    np.testing.assert_array_equal(denoise(np.dstack([noisy] * 3)), np.dstack([alone] * 3))
    empty = np.zeros_like(noisy)
    np.testing.assert_array_equal(denoise(np.dstack([empty, noisy, empty])), np.dstack([empty, alone, empty]))


def test_each_channel_of_a_stack_has_its_own_level(grey):
    clean = np.broadcast_to(grey[:96, :96], (3, 2, 96, 96))
    noisy = with_noise(clean, np.array([0.02, 0.2])[:, None, None])
    cleaned = denoise(noisy, axes="TCYX", across="none", jobs=2)
    np.testing.assert_array_equal(denoise(noisy, channel_axis=1, across="none", jobs=1), cleaned)
    for channel, sigma in enumerate([0.02, 0.2]):
        assert estimate_noise(noisy[:, channel]).sigma == pytest.approx(sigma, rel=0.1)
        assert np.std(cleaned[2, channel] - denoise(noisy[2, channel], sigma)) < sigma / 5
    with pytest.raises(ValueError, match="one at a time"):
        estimate_noise(noisy, axes="TCYX")


def test_no_rim_and_no_grid_on_a_flat_field():
    left = denoise(with_noise(np.zeros((12, 63, 64)), 1), 1)
    assert left.std() < 0.12
    assert np.std([left[:, 0, :63], left[:, -1, :63], left[..., 0], left[..., -1]]) < 2.5 * left.std()
    assert max(abs(left[:, i::2, j::2].mean() - left.mean()) for i, j in np.ndindex(2, 2)) < 0.01


def test_strength_multiplies_the_level(grey):
    noisy = with_noise(grey, 0.1)
    np.testing.assert_allclose(denoise(noisy, 0.2, strength=0.5), denoise(noisy, 0.1), atol=1e-4)
    np.testing.assert_array_equal(denoise(noisy, strength=0), noisy)


def test_a_grey_model_cleans_colour_and_the_reverse_is_refused(grey, colour):
    cleaned = denoise(with_noise(colour, 0.1), 0.1, dictionary="grey")
    assert peak_signal_noise_ratio(colour, cleaned.clip(0, 1)) > 28
    with pytest.raises(ValueError, match="colour model"):
        denoise(grey, 0.1, dictionary="colour")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lam": 0.1}, "cp, atv and admm"),
        ({"beta": 0.1}, "method atv"),
        ({"method": "bm3d"}, "must be one of"),
        ({"method": "cp", "dictionary": "grey"}, "method unrolled"),
        ({"method": "unrolled", "dictionary": "general-16"}, "plain filters"),
        ({"dictionary": "gray"}, "shipped names"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"sigma": 1, "gain": 2}, "gain"),
        ({"strength": -1}, "strength"),
        ({"offset": "100"}, "offset"),
        ({"jobs": 0}, "jobs"),
        ({"jobs": 1.5}, "jobs"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        denoise(np.eye(8), **options)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_threads_and_forked_processes_get_the_same_result(grey):
    noisy = with_noise(grey, 0.1)
    expected = denoise(noisy)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(denoise, [noisy] * 2)), [expected] * 2)
    if "fork" in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            np.testing.assert_array_equal(pool.apply_async(denoise, [noisy]).get(60), expected)

"""The blind fit against noise whose parameters are known."""

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from cspdenoise import denoise, estimate_noise
from cspdenoise.image.colour import to_opponent
from cspdenoise.noise.blind.fit import fit_noise
from cspdenoise.noise.model import white_levels
from cspdenoise.training.simulator.shots import photograph

NAMES = ["astronaut", "camera", "cat"]


def haar_deviations(noise):
    """(4, C), by the textbook filters."""
    coarse, rows = to_opponent(noise.astype(float)), []
    for _ in range(4):
        coarse = coarse[:, : coarse.shape[1] // 2 * 2, : coarse.shape[2] // 2 * 2]
        a, b, c, d = (coarse[:, i::2, j::2] for i in (0, 1) for j in (0, 1))
        details = np.array([a + b - c - d, a - b + c - d, a - b - c + d]) / 2
        rows.append(np.sqrt((details**2).mean(axis=(0, 2, 3))))
        coarse = (a + b + c + d) / 2
    return np.array(rows)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sigma", [8, 25, 75])
@pytest.mark.parametrize("stored", [False, True])
def test_white_noise_is_called_white_at_its_level(photos, rng, name, sigma, stored):
    noisy = rng.normal(photos[name], sigma)
    if stored:
        noisy = np.rint(noisy.clip(0, 255)).astype(np.uint8)
    model = fit_noise([noisy], step=stored)
    assert (model.kind, model.correlated) == ("white", False)
    assert model.sigma == pytest.approx(sigma, rel=0.04)
    assert np.allclose(model.bands, model.sigma)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("peak", [2, 5, 30, 200])
def test_poisson_noise_gives_its_gain_and_offset(photos, rng, name, peak):
    counts = rng.poisson(photos[name] / 255 * peak)
    model = fit_noise([(7 * counts + 100).astype(np.uint16)], step=1)
    assert (model.kind, model.correlated) == ("poisson", False)
    assert model.gain == pytest.approx(7, rel=0.08)
    assert model.offset == pytest.approx(100, abs=7 * 0.04 * peak)
    assert model.sigma == pytest.approx(7 * counts.mean() ** 0.5, rel=0.04)


def test_stabilised_noise_is_even_over_three_decades(rng):
    photons = np.repeat(np.geomspace(5, 5000, 8), 64)[None, None] * np.ones((1, 256, 1))
    noisy = rng.normal(3 * rng.poisson(photons) + 500, 4)
    model = fit_noise([noisy], step=0)
    deviations = model.stabilise(noisy).reshape(256, 8, 64).std(axis=(0, 2))
    assert deviations == pytest.approx(model.bands[0, 0], rel=0.04)


@pytest.mark.parametrize("detector", ["counting", "read noise", "clipped", "multiplier"])
def test_restoring_keeps_means_at_a_few_photons(rng, detector):
    photons = np.repeat([0.3, 1, 2, 4, 8, 30], 128)[None, None] * np.ones((1, 320, 1))
    counts = rng.poisson(photons)
    noisy = {
        "counting": counts,
        "read noise": rng.normal(counts, 0.7),
        "clipped": rng.normal(counts, 0.5).clip(0),
        "multiplier": rng.gamma(3 * counts) / 3,
    }[detector]
    model = fit_noise([noisy], step=0)
    perfectly_denoised = model.stabilise(noisy).reshape(1, 320, 6, 128).mean(axis=(1, 3), dtype=float)
    truth = noisy.reshape(320, 6, 128).mean(axis=(0, 2))
    assert model.restore(perfectly_denoised[None]).ravel() == pytest.approx(truth, rel=0.01, abs=0.015)


def test_channels_with_their_own_levels_are_evened_out(photos, rng):
    clean = photos["astronaut"]
    noisy = rng.normal(clean, np.array([30, 12, 20])[:, None, None])
    model = fit_noise([noisy], step=0)
    assert (model.kind, model.correlated) == ("white", False)
    left = model.stabilise(noisy) - model.stabilise(clean)
    assert left.std(axis=(1, 2)) == pytest.approx(model.sigma, rel=0.04)


def test_stains_stored_as_rgb_with_an_empty_channel(photos, rng):
    noisy = 5 * rng.poisson(photos["astronaut"] / 20 * np.array([1, 1, 0])[:, None, None])
    model = fit_noise([noisy], step=1)
    assert (model.kind, model.correlated) == ("poisson", False)
    assert model.gain == pytest.approx(5, rel=0.05)


def test_a_free_curve_follows_tone_mapped_noise(rng):
    tones = np.repeat(np.linspace(0.1, 0.9, 16), 32)[None, None] * np.ones((1, 256, 1))
    noisy = rng.normal(tones, 0.004 + 0.08 * tones * (1 - tones) ** 2)
    model = fit_noise([noisy], step=0)
    assert (model.kind, model.correlated) == ("camera", False)
    deviations = model.stabilise(noisy).reshape(256, 16, 32).std(axis=(0, 2))
    assert deviations == pytest.approx(model.bands[0, 0], rel=0.12)


@pytest.mark.parametrize("name", NAMES)
def test_camera_noise_is_found_at_every_scale(photos, rng, name):
    errors = []
    for _ in range(6):
        noisy, mean, _ = photograph(photos[name] / 255, rng)
        model = fit_noise([np.rint(255 * noisy)], step=1)
        if model.kind == "none":  # Only the faintest noise may be taken for the fur's own texture.
            assert 255 * np.std(noisy - mean) < 3
            assert 0.5 < model.details.best_guess.sigma / (255 * np.std(noisy - mean)) < 2
            continue
        truth = haar_deviations(model.stabilise(255 * noisy) - model.stabilise(255 * mean))
        errors.append(np.log(model.bands / truth))
    assert np.abs(errors).mean() < 0.25


@pytest.mark.parametrize("name", ["grass", "gravel"])
@pytest.mark.parametrize("sigma", [15, 25])
def test_texture_under_white_noise_is_not_taken_for_more_noise(rng, name, sigma):
    model = fit_noise([rng.normal(getattr(data, name)()[None, :320, :320], sigma)], step=0)
    assert not model.correlated
    assert model.sigma == pytest.approx(sigma, rel=0.2)


@pytest.mark.parametrize("grain", [(0.7, 1.5), (1.2, 2.5)])
def test_coarse_speckle_in_decibels_goes(rng, grain):
    """As in ultrasound."""
    waves = ndimage.gaussian_filter(rng.normal(size=(2, 256, 256)), (0, *grain))
    tissue = 1 + 9 * (np.hypot(*np.mgrid[-100:156, -140:116]) > 60)
    truth, speckle = 200 + 20 * np.log(tissue), 20 * np.log(np.sum(waves**2, axis=0))
    assert np.var(denoise(truth + speckle) - truth) < speckle.var() / 10


@pytest.mark.parametrize(("blur", "exposure", "level"), [(0.45, 2, 1.6), (0.6, 1, 1), (0.9, 2, 1.6)])
def test_loud_coarse_grey_noise_is_not_spared_as_texture(data_folder, blur, exposure, level):
    """A widefield microscope's own noise, made as coarse as that of a camera's red or blue."""
    noisy, truth = (
        iio.imread(next((data_folder / "pairs/fmd" / part).iterdir())) for part in ("noisy", "clean")
    )
    noise = ndimage.gaussian_filter(own := 1.0 * noisy - truth, blur)
    truth, noise = (
        each[:320, :320] for each in (1.0 * exposure * truth, level * own.std() / noise.std() * noise)
    )
    assert np.var(denoise(np.rint(truth + noise).clip(0, 255).astype(np.uint8)) - truth) < noise.var() / 3


def test_a_slight_correlation_counts_in_a_faint_scene(data_folder):
    """Taken as white, the speckle of this retinal scan leaves 2.5 dB more."""
    noisy = iio.imread(sorted((data_folder / "instruments/pairs/oct/noisy").iterdir())[2])
    assert estimate_noise(noisy).correlated


def test_blurred_noise_that_the_simulator_never_makes(photos, rng):
    """Noise with almost nothing at the finest scale, where the usual estimate reads far too low."""
    noise = ndimage.uniform_filter(rng.normal(0, 20, photos["astronaut"].shape), (2, 3, 3), mode="wrap")
    model = fit_noise([photos["astronaut"] + noise], step=0)
    assert (model.kind, model.correlated) == ("camera", True)
    assert model.sigma == pytest.approx(noise.std(), rel=0.25)
    assert model.bands[0, 0] < white_levels(model.bands)[0] < model.bands[1, 0]


@pytest.mark.parametrize("name", NAMES)
def test_clean_photos_have_little_or_no_noise(photos, name):
    assert fit_noise([photos[name].astype(np.uint8)], step=1).sigma < 2


@pytest.mark.parametrize(("paper", "ink"), [("white", "black"), ("black", "white"), ("navy", "gold")])
@pytest.mark.parametrize("mode", ["L", "RGB"])
def test_text_is_not_noise(paper, ink, mode):
    page = Image.new(mode, (300, 200), paper)
    ImageDraw.Draw(page).multiline_text(
        (2, 2), "Pack my box with five dozen liquor jugs, 0123456789.\n" * 20, ink
    )
    assert fit_noise([np.atleast_3d(page).transpose(2, 0, 1)], step=1).kind == "none"


@pytest.mark.parametrize("cover", [0, 255, 128, -9999, -3e38, np.nan, np.inf])
def test_borders_highlights_and_missing_data_do_not_fool_it(photos, rng, cover):
    noisy = rng.normal(photos["astronaut"][1:2], 12)
    noisy[:, :, : noisy.shape[2] * 3 // 5] = noisy[:, :21] = cover
    model = fit_noise([noisy], step=0)
    assert model.kind == "white"
    assert model.sigma == pytest.approx(12, rel=0.05)


@pytest.mark.parametrize("defect", [np.nan, 5000])
def test_scattered_dead_and_hot_pixels(photos, rng, defect):
    noisy = rng.normal(photos["camera"], 12)
    noisy[rng.random(noisy.shape) < (0.02 if np.isnan(defect) else 0.001)] = defect
    assert fit_noise([noisy], step=0).sigma == pytest.approx(12, rel=0.05)


@pytest.mark.parametrize(("scale", "shift"), [(1e-7, 0), (250, -4e4), (1, 1e9)])
@pytest.mark.parametrize("kind", ["white", "poisson", "camera"])
def test_scaling_and_shifting_the_image_scales_the_model(photos, rng, kind, scale, shift):
    clean = photos["cat"]
    if kind == "camera":
        noisy = np.rint(255 * photograph(clean / 255, rng)[0]).astype(float)
    else:
        noisy = rng.normal(clean, 10) if kind == "white" else 5.0 * rng.poisson(clean / 5)
    moved = scale * noisy + shift
    model, other = fit_noise([noisy], step=0), fit_noise([moved], step=0)
    assert model.kind == other.kind == kind
    assert other.bands / scale == pytest.approx(model.bands, rel=2e-3)
    there_and_back = (other.restore(other.stabilise(moved)) - shift) / scale
    assert np.abs(there_and_back - model.restore(model.stabilise(noisy))).max() < 0.05


def test_planes_of_a_stack_and_views_of_a_large_image_are_sampled_throughout(rng):
    planes = [rng.poisson(photons, (1, 48, 48)) for photons in np.linspace(3, 90, 12)]
    assert fit_noise(planes, step=1).gain == pytest.approx(1, rel=0.06)
    large = np.zeros((1500, 1500, 4), np.uint8)
    large[1000:, 900:] = rng.normal(120, 9, (500, 600, 4)).round()
    assert fit_noise([large.transpose(2, 0, 1)[:3]], step=1).sigma == pytest.approx(9, rel=0.02)


@pytest.mark.parametrize("known", [{"gain": 2.5}, {"offset": 100}, {"gain": 2.5, "offset": 100}])
def test_known_figures_are_kept_and_the_rest_is_measured(photos, rng, known):
    noisy = rng.normal(2.5 * rng.poisson(photos["camera"] / 8) + 100, 4)
    model = fit_noise([noisy], step=0, **known)
    assert model.kind == "poisson"
    assert all(getattr(model, name) == value for name, value in known.items())
    assert model.gain == pytest.approx(2.5, rel=0.06)
    if "offset" in known:
        assert model.read_noise == pytest.approx(4, rel=0.1)
    else:
        assert model.offset == pytest.approx(100 - 4**2 / 2.5, abs=1)


def test_a_known_gain_serves_an_image_too_small_to_measure(rng):
    noisy = 3 * rng.poisson(25, (1, 12, 12))
    assert fit_noise([noisy], step=1).kind == "none"
    assert fit_noise([noisy], step=1, gain=3, offset=0).sigma == pytest.approx(15, rel=0.15)


@pytest.mark.parametrize(
    "image",
    [
        np.ones((1, 1, 1)),
        np.arange(40).reshape(1, 1, 40),
        np.full((3, 64, 64), 255, np.uint8),
        np.full((1, 64, 64), np.nan),
        np.arange(64 * 64).reshape(1, 64, 64),
        np.indices((1, 64, 64)).sum(axis=0) % 2 == 0,
    ],
    ids=["pixel", "line", "clipped", "missing", "ramp", "chequer"],
)
def test_where_nothing_can_be_measured_there_is_no_noise(image):
    model = fit_noise([image], step=1)
    assert (model.kind, model.sigma, model.describe()) == ("none", 0, "no measurable noise")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(150))
def test_odd_images_give_a_finite_model_that_keeps_order_and_brightness(seed):
    rng = np.random.default_rng(seed)
    shape = (rng.choice([1, 3]), *rng.integers(10, 100, 2))
    ground = ndimage.gaussian_filter(rng.random(shape), rng.uniform(0, 6)) ** rng.uniform(1, 9)
    ground = (ground - ground.min()) / np.ptp(ground) * 10 ** rng.uniform(-1, 4)
    image = [
        rng.poisson(ground),
        ground * rng.exponential(size=shape),
        ground + rng.standard_cauchy(shape),
        rng.random(shape) < ground / ground.max() * rng.random() ** 3,
        rng.normal(ground).clip(*np.quantile(ground, [0.4, 0.6])),
        np.repeat(rng.normal(ground)[:1], shape[0], axis=0),
    ][seed % 6].astype(rng.choice(["f4", "f8", ">f8", "i4"]))
    known = [{}, {}, {}, {"gain": 10 ** rng.uniform(-3, 3)}, {"offset": rng.normal(0, 50)}][seed % 5]
    model = fit_noise([image], step=image.dtype.kind == "i", **known)
    assert np.isfinite(model.bands).all()
    assert (model.bands > 0).all() == (model.kind != "none")
    ramp = np.broadcast_to(np.linspace(image.min() - 5, image.max() + 5, 500), (shape[0], 1, 500))
    assert (np.diff(model.restore(model.stabilise(ramp))) >= 0).all()
    slack = 0.01 * model.sigma + 1e-4 * np.abs(image).max()
    assert model.restore(model.stabilise(image)).mean() >= image.mean() - 0.15 * model.sigma - slack


@pytest.mark.parametrize(("name", "sigma"), [("astronaut", 25), ("camera", 14)])
def test_the_noisy_samples_are_called_white(samples, name, sigma):
    noise = estimate_noise(iio.imread(samples / f"{name}_noisy.png"))
    assert (noise.kind, noise.gain) == ("white", None)
    assert noise.sigma == pytest.approx(sigma, rel=0.03)

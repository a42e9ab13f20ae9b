import numpy as np
import pytest

from cspdenoise.noise.blind.fit import fit_noise
from cspdenoise.noise.curve import KNOTS, Curve
from cspdenoise.noise.model import NoiseModel, pixel_sigma, white_levels, white_noise


def test_a_linear_variance_gives_anscombes_transform():
    variances = np.geomspace(3 / 8, 1e4, KNOTS)
    curve = Curve.from_variances(variances - 3 / 8, variances)
    counts = np.arange(10_000)
    assert curve.forward(counts) == pytest.approx(2 * np.sqrt(counts + 3 / 8) - 2 * np.sqrt(3 / 8), abs=0.012)


def test_a_curve_is_inverted_inside_and_beyond_its_table(rng):
    curve = Curve.from_variances(np.sort(rng.random(KNOTS)), rng.uniform(1, 4, KNOTS))
    values = rng.uniform(-3, 4, (20, 50))
    assert curve.inverse(curve.forward(values)) == pytest.approx(values)


def test_given_white_noise_leaves_the_image_as_it_is(rng):
    image, model = rng.integers(65536, size=(3, 5, 7), dtype=np.uint16), white_noise(25, 3)
    assert model.stabilise(image).dtype == np.float32
    assert np.array_equal(model.restore(model.stabilise(image)), image)
    assert white_levels(model.bands).tolist() == [25, 25, 25]
    assert pixel_sigma(model.bands) == 25
    assert model.describe() == "white noise, sigma 25"


def test_strips_give_the_whole_and_the_input_is_not_touched(photos, rng):
    noisy = rng.poisson(photos["cat"] / 9).astype(float)
    noisy.setflags(write=False)
    model = fit_noise([noisy], step=0)
    strips = [model.stabilise(strip) for strip in np.array_split(noisy, 5, axis=1)]
    assert np.array_equal(np.concatenate(strips, axis=1), model.stabilise(noisy))


def test_the_description_has_the_detectors_figures():
    model = NoiseModel("poisson", 1234.5, np.ones((4, 1)), gain=2.04, offset=100, read_noise=1.5)
    assert model.describe() == "Poisson noise, sigma 1234 (gain 2.04, offset 100, read noise 1.5)"

import numpy as np
import pytest
from dense_truth import convolution_matrix, difference_matrices, highpass, synthesise, unit_filters

from cspdenoise.engine.convex import operators
from cspdenoise.engine.convex.proximal import soft
from cspdenoise.engine.masked_split import masked_split
from cspdenoise.engine.split import mean_split

SHAPES = [(6, 6), (5, 8), (7, 5), (2, 3), (1, 1), (1, 9)]


@pytest.mark.parametrize("shape", SHAPES)
def test_the_split_is_scipys_mean_filter(rng, shape):
    image = rng.random(shape)
    lowpass, s = mean_split(image)
    np.testing.assert_allclose(s, highpass(image), atol=1e-14)
    np.testing.assert_allclose(lowpass + s, image)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("size", [1, 3, 4])
def test_convolution_its_adjoint_and_its_norm_match_the_matrix(rng, shape, size):
    filters, x, p = unit_filters(rng, 3, size), rng.standard_normal((3, *shape)), rng.standard_normal(shape)
    d, matrix = operators.Convolution(filters, shape), convolution_matrix(filters, shape)
    np.testing.assert_allclose(d.forward(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(d.adjoint(p).ravel(), matrix.T @ p.ravel(), atol=1e-12)
    assert d.energy.max() == pytest.approx(np.linalg.norm(matrix, 2) ** 2)
    np.testing.assert_allclose(operators.filter_energy(filters, shape), d.energy, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("count", [1, 4])
def test_colour_convolution_and_its_preconditioner_match_the_matrix(rng, shape, count):
    filters = unit_filters(rng, count, 4, colour=True)
    x, p = rng.standard_normal((count, *shape)), rng.standard_normal((3, *shape))
    d, matrix = operators.Convolution(filters, shape), convolution_matrix(filters, shape)
    np.testing.assert_allclose(d.forward(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(d.adjoint(p).ravel(), matrix.T @ p.ravel(), atol=1e-12)
    assert operators.largest_energy(d.energy).max() == pytest.approx(np.linalg.norm(matrix, 2) ** 2)
    solved = operators.filtered(operators.shifted_inverse(operators.filter_energy(filters, shape), 0.5), p)
    np.testing.assert_allclose(
        (0.5 * np.eye(p.size) + matrix @ matrix.T) @ solved.ravel(), p.ravel(), atol=1e-10
    )


@pytest.mark.parametrize("shape", SHAPES[:4])
def test_the_masked_split_takes_the_mean_of_the_known_pixels(rng, shape):
    image = np.where(rng.random(shape) < 0.6, np.nan, rng.random((3, *shape)))
    image[:, 0, 0] = 0.5
    lowpass, s = masked_split(image)
    np.testing.assert_allclose(s, highpass(image), atol=1e-14)
    assert np.nanmin(image) <= lowpass.min() <= lowpass.max() <= np.nanmax(image)


@pytest.mark.parametrize("side", [20, 151])
def test_the_mean_goes_smoothly_across_a_hole(side):
    ramp = np.add.outer(np.arange(side + 31.0), 2 * np.arange(side + 40.0))
    holed = ramp.copy()
    holed[13 : 13 + side, 17 : 17 + side] = np.nan
    lowpass = masked_split(holed)[0]
    # At the rim the mean is one-sided, and so lags by a pixel's slope.
    assert abs(lowpass - ramp).max() < 2 + 0.02 * (3 * side)
    assert abs(np.diff(lowpass)).max() < 2 + 2


@pytest.mark.parametrize("shape", SHAPES)
def test_differences_their_adjoint_and_the_stacked_norm_match_the_matrices(rng, shape):
    filters, x, duals = unit_filters(rng, 2, 3), rng.random((2, *shape)), rng.random((2, 2, *shape))
    matrix = np.vstack(difference_matrices(2, shape))
    np.testing.assert_allclose(operators.differences(x).ravel(), matrix @ x.ravel(), atol=1e-12)
    np.testing.assert_allclose(
        operators.differences_adjoint(duals).ravel(), matrix.T @ duals.ravel(), atol=1e-12
    )
    energy = operators.filter_energy(filters, shape) + operators.differences_energy(shape)
    stacked = np.vstack([convolution_matrix(filters, shape), matrix])
    assert energy.max() == pytest.approx(np.linalg.norm(stacked, 2) ** 2)


def test_convolution_with_fixed_codes_matches_its_matrix_on_mixed_sizes(rng):
    codes = [rng.standard_normal((2, *shape)) for shape in [(5, 6), (4, 3), (5, 6)]]
    basis = np.eye(18).reshape(18, 2, 3, 3)
    matrix = np.transpose([np.concatenate([synthesise(d, x).ravel() for x in codes]) for d in basis])
    operator, filters, q = (
        operators.CodeConvolution(codes, (3, 3)),
        unit_filters(rng, 2, 3),
        rng.random(len(matrix)),
    )
    np.testing.assert_allclose(operator.forward(filters), matrix @ filters.ravel(), atol=1e-12)
    np.testing.assert_allclose(operator.adjoint(q).ravel(), matrix.T @ q, atol=1e-12)
    assert 1 <= operator.norm_bound() / np.linalg.norm(matrix, 2) < 4


def test_soft_thresholding():
    np.testing.assert_array_equal(soft(np.array([-3, -1, 0.5, 1, 2.5]), 1), [-2, 0, 0, 0, 1.5])

"""The compiled solver against the plain NumPy functions, and those against the recursion on matrices."""

from itertools import islice

import numpy as np
import pytest
from dense_truth import convolution_matrix, difference_matrices, objective, unit_filters

from cspdenoise.engine.convex.admm import csc_admm
from cspdenoise.engine.convex.chambolle_pock import csc_cp, cscatv_cp
from cspdenoise.engine.convex.fast_coding import FastCoder
from cspdenoise.engine.convex.operators import CodeConvolution, Convolution, fft_crew
from cspdenoise.engine.convex.preconditioned import paper_steps, preconditioned_cp, preconditioned_steps
from cspdenoise.engine.convex.sparse_maps import Bank
from cspdenoise.engine.convex.sweeps import survey
from cspdenoise.engine.convex.tightening import Tightener, mend

LAM = 0.15
CASES = [
    ((16, 16), 4, 8),
    ((37, 70), 5, 3),
    ((33, 64), 3, 4),
    ((66, 129), 2, 11),
    ((3, 2), 2, 9),
    ((1, 1), 1, 1),
]


def problem(rng, shape, count, size, colour=False):
    filters = unit_filters(rng, count, size, np.float32, colour)
    return rng.standard_normal((*[3] * colour, *shape), np.float32), filters, Convolution(filters, shape)


def run_compiled(s, filters, beta, steps, iterations):
    with fft_crew(2) as crew:
        coder = FastCoder(s, filters, LAM, beta, crew)
        iterate = [coder.step(Bank(filters), steps) for _ in range(iterations)][-1]
    maps = np.zeros((len(filters), *s.shape[-2:]), np.float32)
    indices, values = iterate.entries()
    maps.flat[indices] = values
    return coder, iterate, maps


def nth(iterates, number):
    return next(islice(iterates, number - 1, None))


@pytest.mark.parametrize("kind", ["grey", "colour", "holes", "colour with holes"])
@pytest.mark.parametrize("beta", [None, (0.03, 0.005)])
@pytest.mark.parametrize(("shape", "count", "size"), CASES)
def test_the_kernels_make_the_preconditioned_iterates(rng, shape, count, size, beta, kind):
    s, filters, d = problem(rng, shape, count, size, "colour" in kind)
    if "holes" in kind:
        s[..., rng.random(shape) < 0.3] = np.nan
    steps = preconditioned_steps(d.energy, 1.5, LAM, beta, hole_weight=3 * ("holes" in kind))
    _, iterate, maps = run_compiled(s, filters, beta, steps, 12)
    x, dx = nth(preconditioned_cp(d, s, LAM, steps, beta), 12)
    assert x.any() or shape == (1, 1)
    np.testing.assert_allclose(maps, x, atol=1e-4)
    np.testing.assert_allclose(iterate.synthesis, dx, atol=1e-4)
    assert iterate.objective == pytest.approx(objective(filters, maps, s, LAM, beta or (0, 0)), rel=1e-5)


@pytest.mark.parametrize("beta", [None, (0.03, 0.005)])
@pytest.mark.parametrize(("shape", "count", "size"), CASES)
def test_the_kernels_make_the_papers_iterates(rng, shape, count, size, beta):
    s, filters, d = problem(rng, shape, count, size)
    _, _, maps = run_compiled(s, filters, beta, paper_steps(d.energy, shape, beta), 12)
    plain = csc_cp(d, s, LAM) if beta is None else cscatv_cp(d, s, LAM, beta)
    np.testing.assert_allclose(maps, nth(plain, 12).x, atol=1e-4)


@pytest.mark.parametrize("colour", [False, True])
def test_the_kernels_keep_the_plain_working_sets(rng, colour):
    s, filters, d = problem(rng, (40, 21), 9, 4, colour)
    steps = preconditioned_steps(d.energy, 1.5, LAM)._replace(working_sets=True)
    _, _, maps = run_compiled(s, filters, None, steps, 11)
    np.testing.assert_allclose(maps, nth(preconditioned_cp(d, s, LAM, steps), 11)[0], atol=1e-4)
    everywhere = nth(preconditioned_cp(d, s, LAM, steps._replace(working_sets=False)), 11)[0]
    assert abs(maps - everywhere).max() > 1e-2


@pytest.mark.parametrize("colour", [False, True])
def test_the_kernel_mends_the_dual_point_as_the_plain_function_does(rng, colour):
    p, filters, d = problem(rng, (14, 15), 3, 3, colour)
    known = np.zeros((14, 15), np.float32)
    known[3:-3, 3:-3] = rng.random((8, 9)) < 0.8  # Nothing wraps round, so the order is the list's.
    p, bank = p * known, Bank(filters)
    with fft_crew(1) as crew:
        maps = FastCoder(p, filters, 1, None, crew).maps
        tightener = Tightener(maps, p, known, 1, crew)
    maps.wrap(p)
    suspects, peak = survey(maps, maps.strips[0], bank, 0.9)
    indices = np.flatnonzero(abs(d.adjoint(p)) > 0.9)
    assert peak == pytest.approx(abs(d.adjoint(p)).max(), rel=1e-5)
    np.testing.assert_array_equal(maps.entries([suspects])[0], indices)
    owners, rows, _ = np.unravel_index(indices, (3, 14, 15))
    atoms = convolution_matrix(filters, (14, 15)).T[indices[np.lexsort((owners, rows))]]
    tightener._mend(bank, [suspects], 0)
    mended = p + maps.fold(np.empty_like(p))
    np.testing.assert_allclose(mended, mend(p, atoms.reshape(-1, *p.shape), 1, known), atol=1e-4)
    assert abs(d.adjoint(mended)).max() < 0.7 * peak


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize(("shape", "count", "size"), CASES[:4])
def test_scatter_and_gather_are_convolution_with_the_codes(rng, shape, count, size, colour):
    s, filters, d = problem(rng, shape, count, size, colour)
    coder, _, maps = run_compiled(s, filters, None, preconditioned_steps(d.energy, 1.5, LAM), 5)
    plain, other = (
        CodeConvolution([maps], filters.shape[1:]),
        unit_filters(rng, count, size, np.float32, colour),
    )
    np.testing.assert_allclose(coder.maps.convolve(Bank(other)).ravel(), plain.forward(other), atol=1e-4)
    np.testing.assert_allclose(coder.maps.correlate(s), plain.adjoint(s.ravel()), rtol=1e-4, atol=1e-2)
    np.testing.assert_allclose(coder.maps.norms(), [(abs(maps) ** n).sum((1, 2)) for n in (1, 2)], rtol=1e-4)


def shrink(values, threshold):
    return np.sign(values) * np.maximum(abs(values) - threshold, 0)


@pytest.mark.parametrize("beta", [None, (0.03, 0.005)])
def test_the_plain_functions_are_the_papers_recursion(rng, beta):
    s, filters = rng.standard_normal((5, 6)), unit_filters(rng, 2, 3)
    blocks = [convolution_matrix(filters, s.shape), *(difference_matrices(2, s.shape) if beta else [])]
    step = 1 / np.linalg.norm(np.vstack(blocks), 2)
    x = x_bar = np.zeros(60)
    duals = [np.zeros(len(block)) for block in blocks]
    for _ in range(15):
        duals = [dual + step * block @ x_bar for dual, block in zip(duals, blocks, strict=True)]
        clipped = (np.clip(q, -limit, limit) for q, limit in zip(duals[1:], beta or (), strict=True))
        duals = [(duals[0] - step * s.ravel()) / (1 + step), *clipped]
        x, old = shrink(x - step * np.vstack(blocks).T @ np.concatenate(duals), step * LAM), x
        x_bar = 2 * x - old
    d = Convolution(filters, s.shape)
    found = nth(csc_cp(d, s, LAM) if beta is None else cscatv_cp(d, s, LAM, beta), 15)
    np.testing.assert_allclose(found.x.ravel(), x, atol=1e-10)


def test_admm_is_its_recursion_with_the_penalty_adapting(rng):
    s, filters = rng.standard_normal((5, 6)), unit_filters(rng, 2, 3)
    matrix, rho = convolution_matrix(filters, s.shape), 10
    x = u = np.zeros(60)
    for _ in range(25):
        z = np.linalg.solve(matrix.T @ matrix + rho * np.eye(60), matrix.T @ s.ravel() + rho * (x - u))
        relaxed = 1.8 * z - 0.8 * x
        x, old = shrink(relaxed + u, LAM / rho), x
        primal, dual = np.linalg.norm(x - z), rho * np.linalg.norm(x - old)
        factor = 1.2 if primal > 5 * dual else 1 / 1.2 if dual > 5 * primal else 1
        u, rho = (u + relaxed - x) / factor, rho * factor
    assert rho < 5
    np.testing.assert_allclose(
        nth(csc_admm(Convolution(filters, s.shape), s, LAM), 25).x.ravel(), x, atol=1e-10
    )

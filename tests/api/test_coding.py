import multiprocessing
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
from dense_truth import convolution_matrix, difference_matrices, highpass, objective, synthesise, unit_filters

import cspdenoise
from cspdenoise.engine.convex.operators import fft_crew
from cspdenoise.engine.convex.solving import iterates
from cspdenoise.support.errors import ConvergenceWarning, OptionError

SOLVERS = [{}, {"steps": "paper"}, {"method": "admm"}, {"method": "atv"}, {"method": "atv", "steps": "paper"}]


@cache
def small_problem(shape, beta, kind):
    """An image with its channels first, filters, and CVXPY's optimum at λ = 0.05."""
    cvxpy = pytest.importorskip("cvxpy")
    rng, colour = np.random.default_rng(1), "colour" in kind
    image, filters = rng.random((*[3] * colour, *shape)), unit_filters(rng, 3, 4, np.float32, colour)
    if "holes" in kind:
        image[..., rng.random(shape) < 0.3] = np.nan
    x, s = cvxpy.Variable(3 * shape[0] * shape[1]), highpass(image).ravel()
    cost = 0.5 * cvxpy.sum_squares(convolution_matrix(filters, shape)[~np.isnan(s)] @ x - s[~np.isnan(s)])
    cost += 0.05 * cvxpy.norm1(x)
    for weight, matrix in zip(beta, difference_matrices(3, shape), strict=True):
        cost += weight * cvxpy.norm1(matrix @ x)
    return image, filters, cvxpy.Problem(cvxpy.Minimize(cost)).solve(cvxpy.CLARABEL)


@pytest.mark.parametrize(
    ("shape", "kind"),
    [((8, 9), "grey"), ((3, 6), "grey"), ((8, 9), "holes"), ((6, 7), "colour"), ((5, 6), "colour, holes")],
)
@pytest.mark.parametrize("options", [*SOLVERS, {"method": "atv", "beta": (0, 0.03)}], ids=str)
def test_every_solver_reaches_cvxpys_optimum_and_its_gap_never_lies(shape, kind, options):
    if options.get("method") == "atv":
        options = {"beta": (0.01, 0.002)} | options
    beta = options.get("beta", (0, 0))
    image, filters, optimum = small_problem(shape, beta, kind)
    options = options | {"channel_axis": 0 if "colour" in kind else None}
    codes = cspdenoise.code(image, filters, tol=2e-4, iterations=20_000, jobs=1, **options)
    reached = objective(filters, codes.coefficients, highpass(image), 0.05, beta)
    assert reached == pytest.approx(optimum, rel=2e-4)
    assert codes.objective == pytest.approx(reached, rel=1e-5)
    assert (codes.history["objective"] * (1 - codes.history["gap"]) <= optimum * (1 + 1e-5)).all()


@pytest.fixture(scope="module")
def sporco_solution(photo):
    solver = pytest.importorskip("sporco.admm.cbpdn").ConvBPDN
    image, filters = photo[:24, :31] / 255, unit_filters(np.random.default_rng(2), 4, 5)
    options = solver.Options({"MaxMainIter": 400, "RelStopTol": 1e-5})
    maps = solver(np.moveaxis(filters, 0, -1), highpass(image), 0.02, options, dimK=0).solve()
    return image, filters, np.moveaxis(maps.reshape(24, 31, 4), -1, 0)


@pytest.mark.parametrize("options", [*SOLVERS[:3], {"method": "atv", "beta": 0}], ids=str)
def test_the_codes_are_sporcos(sporco_solution, options):
    image, filters, maps = sporco_solution
    codes = cspdenoise.code(image, filters, lam=0.02, tol=1e-4, iterations=20_000, jobs=1, **options)
    assert np.linalg.norm(codes.coefficients - maps) < 0.02 * np.linalg.norm(maps)


def test_masked_codes_are_sporcos(photo, rng):
    solver = pytest.importorskip("sporco.admm.cbpdn").ConvBPDNMaskDcpl
    image, filters, known = photo[:16, :21] / 255, unit_filters(rng, 4, 5), rng.random((16, 21)) > 0.3
    s = highpass(np.where(known, image, np.nan))
    options = solver.Options({"MaxMainIter": 1500, "RelStopTol": 1e-5, "rho": 1.0})
    maps = solver(np.moveaxis(filters, 0, -1), np.nan_to_num(s), 0.02, 1.0 * known, options, dimK=0).solve()
    theirs = objective(filters, np.moveaxis(maps.reshape(16, 21, 4), -1, 0), s, 0.02)
    assert cspdenoise.code(image, filters, mask=known, lam=0.02, tol=1e-4).objective == pytest.approx(
        theirs, rel=3e-4
    )


def test_colour_codes_are_sporcos(photos, rng):
    solver = pytest.importorskip("sporco.admm.cbpdn").ConvBPDN
    image, bank = photos["astronaut"][:, 90:110, 200:223] / 255, rng.standard_normal((5, 5, 3, 6)) / 9
    options = solver.Options({"MaxMainIter": 400, "RelStopTol": 1e-5})
    maps = solver(bank, np.moveaxis(highpass(image), 0, -1), 0.02, options, dimK=0).solve()
    codes = cspdenoise.code(np.moveaxis(image, 0, -1), bank, lam=0.02, tol=1e-4, channel_axis=-1)
    maps = np.moveaxis(maps.reshape(20, 23, 6), -1, 0)
    assert np.linalg.norm(codes.coefficients - maps) < 0.02 * np.linalg.norm(maps)
    rebuilt = codes.lowpass + synthesise(codes.filters, codes.coefficients)
    np.testing.assert_allclose(codes.reconstruction, np.moveaxis(rebuilt, 0, -1), atol=1e-5)


@pytest.mark.parametrize("kind", ["grey", "holes", "colour", "apart"])
@pytest.mark.parametrize("lam", [0.01, 0.1])
def test_the_default_call_stops_soon_after_it_is_near_and_its_gap_holds(photos, rng, kind, lam):
    image = np.moveaxis(photos["astronaut"][:, 80:150, 180:263] / 255, 0, -1)
    options = {
        "image": image if kind in ("colour", "apart") else image[..., 1],
        "dictionary": "colour-32" if kind == "colour" else "general-16",
        "mask": rng.random((70, 83)) > 0.3 if kind == "holes" else None,
        "lam": lam,
        "jobs": 1,
    }
    codes, long = cspdenoise.code(**options), cspdenoise.code(**options, tol=1e-4)
    np.testing.assert_array_equal(codes.history["objective"], long.history["objective"][: codes.iterations])
    assert codes.objective * (1 - codes.gap) <= long.objective
    assert codes.iterations < 1.6 * np.argmax(long.history["objective"] < 1.001 * long.objective) + 5


@pytest.mark.parametrize("method", ["cp", "atv", "admm"])
def test_what_lies_under_the_mask_does_not_matter(photo, rng, method):
    image, known = photo[:30, :40] / 255, rng.random((30, 40)) > 0.3
    code = partial(cspdenoise.code, dictionary="general-16", method=method, iterations=8, tol=0)
    expected = code(np.where(known, image, np.nan)).reconstruction
    for hidden, mask in ((image, known), (np.inf, 255 * known), (-1e300, known.tolist())):
        np.testing.assert_array_equal(
            code(np.where(known, image, hidden), mask=mask).reconstruction, expected
        )
    np.testing.assert_array_equal(code(image, mask=np.ones((30, 40))).values, code(image).values)


def test_missing_pixels_and_a_hole_are_filled_in(photos, rng):
    image, known = photos["camera"][0] / 255, rng.random((512, 512)) > 0.3
    filled = cspdenoise.code(image, mask=known, lam=0.01).reconstruction
    assert -10 * np.log10(np.mean((filled - image) ** 2)) > 29
    sky, known = image[:64, 400:464], np.ones((64, 64), bool)
    known[20:40, 20:40] = False
    filled = cspdenoise.code(sky, mask=known, lam=0.01).reconstruction
    assert abs(filled - sky).max() < 0.02


def test_the_shipped_colour_filters_code_a_photo(photos):
    image = photos["astronaut"][:, :128, 100:228] / 255
    codes = cspdenoise.code(image, "colour-32", lam=0.02, channel_axis=0)
    assert (codes.filters.shape, codes.shape) == ((32, 3, 8, 8), (32, 128, 128))
    assert -10 * np.log10(np.mean((codes.lowpass - image) ** 2)) < 32
    assert -10 * np.log10(np.mean((codes.reconstruction - image) ** 2)) > 33


@pytest.mark.parametrize("shape", [(32, 32), (31, 35)])
@pytest.mark.parametrize("solver", [("cp", "preconditioned"), ("cp", "paper"), ("admm", "preconditioned")])
def test_planted_codes_are_recovered(rng, shape, solver):
    filters, planted = unit_filters(rng, 4, 6, np.float32), np.zeros((4, *shape))
    planted.flat[rng.choice(planted.size, 12, replace=False)] = rng.choice([-1, 1], 12) * rng.uniform(
        1, 2, 12
    )
    with fft_crew(1) as crew:
        stream = iterates(
            synthesise(filters, planted), filters, 0.02, None, method=solver[0], steps=solver[1], crew=crew
        )
        indices, values = [next(stream) for _ in range(400)][-1].entries()
    found = np.zeros_like(planted)
    found.flat[indices] = values
    np.testing.assert_allclose(found, planted, atol=0.05)


@pytest.mark.parametrize("method", ["cp", "atv", "admm"])
@pytest.mark.parametrize("scale", [1e-25, 1e-4, 3, 6e4, 1e25])
def test_scaling_the_image_and_lambda_scales_the_codes(photo, method, scale):
    image = photo[:32, :40].astype(np.float32) / 255
    plain = cspdenoise.code(image, "general-16", method=method)
    scaled = cspdenoise.code(image * scale, "general-16", lam=0.05 * scale, method=method)
    assert abs(scaled.iterations - plain.iterations) <= 2
    np.testing.assert_allclose(scaled.coefficients / scale, plain.coefficients, atol=5e-3)
    assert scaled.objective / scale**2 == pytest.approx(plain.objective, rel=1e-3)


def test_filters_of_another_norm_converge_as_fast(photo):
    plain = cspdenoise.code(photo, "general-16")
    longer = cspdenoise.code(photo, 100 * plain.filters, lam=5)
    assert abs(longer.iterations - plain.iterations) <= 2
    assert longer.objective == pytest.approx(plain.objective, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.uint16, np.int16, ">u2", np.uint32])
def test_integers_are_scaled_by_their_types_range(photo, dtype):
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    wide = (low + photo.astype(np.int64) * ((high - low) // 255)).astype(dtype)
    assert cspdenoise.code(wide).objective == pytest.approx(cspdenoise.code(photo / 255).objective, rel=1e-3)


def test_colour_is_coded_as_r_g_and_b(photo):
    image = np.dstack([photo, photo[::-1], 255 - photo])
    codes = cspdenoise.code(image, "general-16", iterations=20, tol=0)
    assert (codes.shape, codes.lowpass.shape, codes.iterations) == ((3, 16, 64, 80), (3, 64, 80), 20)
    for channel in range(3):
        alone = cspdenoise.code(image[..., channel], "general-16", iterations=20, tol=0)
        np.testing.assert_array_equal(codes.coefficients[channel], alone.coefficients)
        rebuilt = codes.lowpass[channel] + synthesise(codes.filters, codes.coefficients[channel])
        np.testing.assert_allclose(codes.reconstruction[..., channel], rebuilt, atol=1e-5)
    first = cspdenoise.code(np.moveaxis(image, -1, 0), "general-16", iterations=20, tol=0, channel_axis=0)
    np.testing.assert_array_equal(first.reconstruction, np.moveaxis(codes.reconstruction, -1, 0))


@pytest.mark.parametrize("options", SOLVERS, ids=str)
@pytest.mark.parametrize("image", [np.zeros((9, 9)), np.full((1, 1), 0.3), np.full((1, 40), 77, np.uint8)])
def test_a_flat_image_has_no_codes(options, image):
    with warnings.catch_warnings(action="error"):
        codes = cspdenoise.code(image, "general-16", **options)
    assert len(codes.values) == 0
    assert codes.objective < 1e-12


@pytest.mark.parametrize("options", SOLVERS, ids=str)
def test_a_huge_lambda_gives_no_codes(photo, options):
    with warnings.catch_warnings(action="error"):
        codes = cspdenoise.code(photo, "general-16", lam=1e300, **options)
    assert len(codes.values) == 0
    assert codes.objective == pytest.approx(0.5 * (highpass(photo / 255) ** 2).sum(), rel=1e-5)


def test_it_warns_when_the_iterations_run_out(photo):
    with pytest.warns(ConvergenceWarning, match="3 iterations"):
        assert cspdenoise.code(photo, iterations=3).gap > 0.01


def test_where_it_stops_does_not_depend_on_jobs(photos, rng):
    image, known = photos["astronaut"][:, :150, :200] / 255, rng.random((150, 200)) > 0.2
    one, three = (
        cspdenoise.code(image, "colour-32", mask=known, channel_axis=0, jobs=jobs) for jobs in (1, 3)
    )
    assert (one.values.tobytes(), one.gap) == (three.values.tobytes(), three.gap)


@pytest.mark.parametrize("method", ["cp", "atv", "admm"])
def test_the_result_does_not_depend_on_jobs(rng, method):
    image, filters = rng.random((301, 450)), unit_filters(rng, 2, 4)
    one, three = (
        cspdenoise.code(image, filters, method=method, iterations=4, tol=0, jobs=jobs) for jobs in (1, 3)
    )
    assert one.values.tobytes() == three.values.tobytes()
    assert one.objective == three.objective


def test_two_threads_may_code_at_once(photo):
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda _: cspdenoise.code(photo, jobs=2).objective, range(4)))
    assert found == [cspdenoise.code(photo).objective] * 4


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["cp", "admm"])
def test_a_forked_process_may_code(photo, method):
    options = {"method": method, "iterations": 5, "tol": 0, "jobs": 2}
    expected = cspdenoise.code(photo, **options).objective
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(cspdenoise.code, [photo], options).get(60).objective == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lam": 0}, "^lam must"),
        ({"lam": float("nan")}, "^lam must"),
        ({"lam": "0.1"}, "^lam must"),
        ({"tol": -1}, "tol"),
        ({"iterations": 2.5}, "iterations"),
        ({"jobs": 0}, "jobs"),
        ({"method": "unrolled"}, "cp, atv, admm"),
        ({"steps": "fast"}, "steps"),
        ({"method": "admm", "steps": "paper"}, "not to admm"),
        ({"beta": 0.1}, "atv"),
        ({"method": "atv", "beta": (1, 2, 3)}, "one number or two"),
        ({"method": "atv", "beta": -1}, "beta"),
        ({"image": np.zeros(5)}, "two axes"),
        ({"image": np.zeros((0, 5))}, "no pixels"),
        ({"image": np.zeros((6, 6, 6))}, "stack"),
        ({"image": np.full((6, 6), np.nan)}, "NaN"),
        ({"image": np.where(np.eye(6), np.inf, np.nan)}, "infinite"),
        ({"mask": np.ones((80, 64))}, r"^mask has the shape \(80, 64\).*\(64, 80\)"),
        ({"mask": np.zeros((64, 80))}, "^mask has no known pixel"),
        ({"mask": "known.png"}, "^mask must be an array"),
        ({"image": np.where(np.eye(6), np.nan, 1), "mask": np.eye(6)}, "that mask calls known"),
        ({"dictionary": "colour-32"}, "grey.*colour filters"),
        ({"image": np.full((6, 6), 1e200)}, "scale it"),
        ({"image": np.zeros((6, 6), complex)}, "complex"),
        ({"image": np.broadcast_to(np.uint8(0), (10**6, 10**6))}, "GB of memory"),
    ],
)
def test_bad_input_is_refused_with_its_cause(photo, options, cause):
    with pytest.raises(OptionError, match=cause):
        cspdenoise.code(**{"image": photo} | options)

"""Motion against planted shifts, and the merging kernels against dense algebra."""

import numpy as np
import pytest
from scipy import ndimage

from cspdenoise.engine.across import merging
from cspdenoise.engine.across.blocks import block_counts, padded, warp
from cspdenoise.engine.across.merging import NOISE_IN_GUIDE, View, blend, find_weights, spread
from cspdenoise.engine.across.motion import chain, find_flow, pyramid
from cspdenoise.engine.across.sharing import fine_details, shared_noise


def waves(y, x):
    return np.sin(0.9 * y + 0.3 * x) + np.cos(0.2 * y - 0.7 * x)


def test_warping_moves_each_block_by_its_own_fraction_of_a_pixel(rng):
    y, x = np.indices((48, 56))
    flow = (rng.integers(-96, 96, (6, 7, 2)) / 32).astype(np.float32)
    moved = np.empty(y.shape, np.float32)
    warp(padded(waves(y, x)[None])[0], flow, 0, moved)
    down, across = np.moveaxis(flow.repeat(8, 0).repeat(8, 1), -1, 0)
    np.testing.assert_allclose(moved[8:-8, 8:-8], waves(y + down, x + across)[8:-8, 8:-8], atol=0.03)


def test_a_flow_that_leaves_the_picture_reads_nothing_outside_it(rng):
    moved = np.empty((16, 16), np.float32)
    warp(padded(np.ones((1, 16, 16)))[0], rng.normal(0, 1e4, (2, 2, 2)).astype(np.float32), 0, moved)
    np.testing.assert_allclose(moved, 1, atol=1e-5)


@pytest.mark.parametrize("shift", [(0, 0), (0.4, -1.3), (-17, 22.5)])
def test_a_planted_shift_is_found_and_two_add_up(photos, shift):
    photo = photos["camera"][0] / 10
    scales = [
        pyramid(ndimage.shift(photo, np.multiply(shift, k))[100:260, 170:330].astype("f4")) for k in range(3)
    ]
    first, second = find_flow(*scales[:2]), find_flow(*scales[1:])
    assert np.median(abs(first - shift)) < 0.1
    assert np.median(abs(chain(first, second) - np.multiply(shift, 2))) < 0.2


def test_an_object_is_followed_across_a_still_background(photos):
    frames = np.stack([photos["camera"][0, 300:460, 200:360]] * 2).astype(np.float32) / 10
    frames[0, 40:104, 40:104] = frames[1, 43:107, 35:99] = photos["astronaut"][1, 80:144, 190:254] / 10
    flow = find_flow(*map(pyramid, frames))
    assert np.median(abs(flow[7:11, 7:11] - (3, -5))) < 0.1 and np.median(abs(flow[16:])) < 0.05


def views_of(pictures, variances):
    pictures = [padded(picture) for picture in pictures]
    blocks = block_counts(pictures[0])
    still, details = np.zeros((*blocks, 2), np.float32), np.zeros(3, np.float32)
    return [
        View(picture, picture, still, np.full(blocks, variance, np.float32), details)
        for picture, variance in zip(pictures, variances, strict=True)
    ]


@pytest.mark.parametrize("channels", [1, 3])
def test_the_weights_minimise_the_stated_cost(rng, channels):
    variances, threshold = np.array([1, 0.5, 2, 1, 1.5]), 0.3
    # Every block is the same, so every window has these statistics.
    blocks = rng.normal(0, 0.8, (5, channels, 8, 8))
    views = views_of(np.tile(blocks, (1, 1, 3, 4)), variances)
    found = find_weights(views, np.zeros((3, 4), np.float32), [threshold], 1)[0]

    samples, centring = blocks.reshape(5, -1), np.eye(5) - 1 / 5
    signal = (
        centring @ (samples @ samples.T / 64 - channels * NOISE_IN_GUIDE**2 * np.diag(variances)) @ centring
    )
    penalty = signal @ signal / threshold**2
    system = np.block([[penalty + np.diag(variances), np.ones((5, 1))], [np.ones(5), 0]])
    weights = np.linalg.solve(system, np.append(penalty[0], 1))[:5]
    expected = np.append(weights, weights**2 @ variances)
    np.testing.assert_allclose(found, np.broadcast_to(expected[:, None, None], found.shape), atol=1e-4)


def test_blending_is_a_sum_with_bilinear_weights(rng):
    pictures, corners = rng.normal(size=(3, 1, 24, 32)), rng.normal(size=(1, 3, 4, 5)).astype(np.float32)
    places = (np.indices((24, 32)) + 0.5) / 8
    weights = np.stack([ndimage.map_coordinates(each, places, order=1) for each in corners[0]])
    views = views_of(pictures, [1, 1, 1])
    blended = blend([view.noisy[0] for view in views], [view.flow for view in views], corners, 1)
    np.testing.assert_allclose(blended[0], np.sum(weights * pictures[:, 0], axis=0), atol=1e-5)
    np.testing.assert_allclose(spread(corners[0, 0]), weights[0], atol=1e-6)


def test_strips_and_threads_change_no_bit(rng, monkeypatch):
    views, error = views_of(rng.normal(0, 0.55, (4, 1, 56, 40)), [1] * 4), np.zeros((7, 5), np.float32)
    whole = find_weights(views, error, [0.25], 1)
    monkeypatch.setattr(merging, "_STRIP", 10)
    np.testing.assert_array_equal(find_weights(views, error, [0.25], 3), whole)


@pytest.mark.parametrize(
    ("own", "common", "expected"), [(0.7, 0.3, 0.3), (1, 0, 0), (1, 0.3, 0), (0.7, 0, 0)],
    ids=["a fixed pattern", "nothing", "texture", "an overrated level"],
)  # fmt: skip
def test_only_noise_that_planes_share_counts_as_shared(rng, own, common, expected):
    planes = rng.normal(0, own**0.5, (2, 128, 128)) + rng.normal(0, common**0.5, (128, 128))
    assert shared_noise([fine_details(plane, 1) for plane in planes])[0, 1] == pytest.approx(
        expected, abs=0.03
    )

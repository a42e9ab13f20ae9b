"""Patterns that were laid over known scenes are found, and scenes that look like patterns are not."""

import numpy as np
import pytest
from stripe_support import COLUMN_OFFSETS, COLUMNS, PHOTO, RIPPLE, ROW_OFFSETS, ROWS, SCENES, normal, smooth

from cspdenoise.engine.stripes.finding import find_pattern
from cspdenoise.image.tiles import Box, Picture

ALONG_ROWS, ALONG_COLUMNS = "stripes along the rows", "stripes along the columns"
DEAD = np.isin(COLUMNS, (31, 77, 160, 203))
NOISE = 5 * normal(seed=9)


def without_pattern(image):
    picture = Picture.of(image[None])
    pattern = find_pattern(picture)
    return pattern.remove(picture, picture.box)[0], pattern.words()


@pytest.mark.parametrize(
    ("pattern", "words", "left"),
    [
        (ROW_OFFSETS, [ALONG_ROWS], 0.15),
        (ROW_OFFSETS + COLUMN_OFFSETS, [ALONG_ROWS, ALONG_COLUMNS], 0.15),
        (PHOTO * COLUMN_OFFSETS / 150, [ALONG_COLUMNS], 0.15),
        (6 * smooth(3, (0, 40)), [ALONG_ROWS], 0.4),
        (6 * smooth(3, (1.5, 999)), [ALONG_ROWS], 0.5),
        (4 * (-1) ** COLUMNS, [ALONG_COLUMNS], 0.01),
        (7 * np.sin(0.5 * ROWS), [ALONG_ROWS], 0.1),
        (RIPPLE, ["ripple"], 0.01),
        (RIPPLE * smooth(4, 25), ["ripple"], 0.15),
        (-PHOTO * DEAD, ["bad columns"], 0.03),
    ],
    ids=["rows", "both", "gains", "drifting", "bands", "odd", "hum", "ripple", "fading ripple", "dead"],
)
def test_a_pattern_is_named_and_taken_out(pattern, words, left):
    result, found = without_pattern(PHOTO + NOISE + pattern)
    assert list(found) == words
    assert np.var(result - PHOTO - NOISE) < left * pattern.var()


@pytest.mark.parametrize("sigma", [0, 3, 15])
@pytest.mark.parametrize("scene", SCENES)
def test_a_scene_is_no_pattern(scene, sigma):
    assert find_pattern(Picture.of(np.rint(SCENES[scene] + sigma * normal(seed=5))[None]), 1) is None


@pytest.mark.parametrize(("size", "times"), [(200, 2), (200, 3), (110, 4), (60, 12)])
def test_repeats_are_no_pattern(size, times):
    tiled = np.tile(PHOTO[-size:, -size:], (times, times))
    assert find_pattern(Picture.of((tiled + 15 * normal(tiled.shape))[None])) is None


def test_stripes_are_found_on_repeats():
    noisy, offsets = np.tile(PHOTO, (3, 3)) + 15 * normal((672, 768)), 12 * normal(768, 1)
    result, found = without_pattern(noisy + offsets)
    assert list(found) == [ALONG_COLUMNS]
    assert abs(np.mean((result - noisy) * offsets)) < 0.25 * offsets.var()


def test_lines_that_wander_go_from_a_faint_scene():
    """As in a scanning probe's picture. The slowest part of the drift stays."""
    scene, drift = PHOTO / 10 + NOISE, 3 * np.cumsum(normal(224, 4))[ROWS]
    result, found = without_pattern(scene + drift)
    assert list(found) == [ALONG_ROWS]
    assert np.diff(result - scene, axis=0).var() < 0.1 * np.diff(drift, axis=0).var()


def test_a_horizon_stays_whole_among_stripes():
    result, _ = without_pattern(SCENES["horizon"] + NOISE + ROW_OFFSETS)
    errors = (result - SCENES["horizon"]).mean(axis=1)
    assert errors.var() < 0.2 * ROW_OFFSETS.var()
    assert errors[97:105].std() < ROW_OFFSETS.std()  # On the edge itself, stripes cannot be told from it.


def test_a_clipped_area_gets_no_stripes_and_holes_stay():
    image = np.minimum(PHOTO + NOISE + COLUMN_OFFSETS + 400 * (ROWS < 30), 255)
    image[100:120, 50:90], image[150, 9] = np.nan, np.inf
    result, _ = without_pattern(image)
    assert (result[:28] == 255).all()
    assert np.array_equal(np.isfinite(result), np.isfinite(image))
    assert np.nanvar((result - PHOTO - NOISE)[32:140]) < 0.2 * COLUMN_OFFSETS.var()


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 3e7)])
def test_the_units_do_not_matter(scale, shift):
    image = PHOTO + NOISE + ROW_OFFSETS + RIPPLE
    result = (without_pattern(image * scale + shift)[0] - shift) / scale
    assert np.std(result - without_pattern(image)[0]) < 0.1


def test_any_box_has_the_bits_of_the_whole():
    image = (PHOTO + NOISE + ROW_OFFSETS + RIPPLE) * ~DEAD
    picture = Picture.of(np.stack([image, image + COLUMN_OFFSETS, 0.8 * image]).clip(0, 220).astype(np.uint8))
    pattern = find_pattern(picture, 1)
    assert {ALONG_ROWS, ALONG_COLUMNS, "ripple"} <= set(pattern.words())
    whole = pattern.remove(picture, picture.box)
    for box in (Box(0, 0, 1, 256), Box(37, 29, 150, 78), Box(220, 255, 224, 256)):
        assert np.array_equal(pattern.remove(picture, box), box.cut(whole, picture.box))


@pytest.mark.parametrize(
    "image", [np.zeros((64, 64)), np.full((64, 64), np.nan), ROW_OFFSETS[:40], normal((49, 51))]
)
def test_blank_and_small_pictures_have_no_pattern(image):
    assert find_pattern(Picture.of(image[None])) is None

"""Dictionaries, codes and checkpoints: other people's files, damaged ones, and those of format version 1."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from dense_truth import synthesise, unit_filters
from scipy.io import savemat

import cspdenoise
from cspdenoise.io.weights import checkpoints
from cspdenoise.io.weights.dictionaries import load_filters
from cspdenoise.support.errors import OptionError

V1 = Path(__file__).parents[2] / "fixtures" / "v1"
V2 = V1.with_name("v2")
# What the fixtures were made from.
LONG_RINGS = (np.hypot(*np.mgrid[:12, :64]) ** 2 * 5 % 256).astype(np.uint8)
RINGS, TWO_RINGS = LONG_RINGS[:, :14], [LONG_RINGS, LONG_RINGS[:9, :20]]
TINTED_RINGS = RINGS[..., None] / [255, 400, 600]
STRIPE = np.tile(LONG_RINGS[:, :3], (40, 1))  # Reckoned in rows of 16 it fits 2 MB, and in rows of 64 not.


@pytest.mark.parametrize("count", [16, 32, 64])
def test_the_shipped_dictionaries_are_unit_filters(count):
    filters = load_filters(f"general-{count}")
    assert filters.shape == (count, 8, 8)
    np.testing.assert_allclose(np.linalg.norm(filters, axis=(1, 2)), 1, rtol=1e-5)


@pytest.mark.parametrize("count", [1, 3, 4])
def test_npy_npz_and_matlab_files_give_the_same_filters(rng, tmp_path, count):
    filters = unit_filters(rng, count, 4)
    matlab = np.moveaxis(filters, 0, -1)
    np.save(tmp_path / "a.npy", np.asfortranarray(filters).astype(">f8"))
    np.savez(tmp_path / "b.npz", filters=filters)
    savemat(tmp_path / "c.mat", {"D": matlab.squeeze(), "other": np.ones((2, 2, 2))})
    savemat(
        tmp_path / "d.mat", {"bank": matlab[:, :, None], "lam": 0.05, "note": "text"}, do_compression=True
    )
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(load_filters(path), filters.astype(np.float32))


@pytest.mark.parametrize(("count", "size"), [(5, 4), (3, 4), (4, 3)])
def test_colour_filters_open_in_our_order_and_in_sporcos(rng, tmp_path, count, size):
    filters = unit_filters(rng, count, size, colour=True)
    theirs = filters.transpose(2, 3, 1, 0)
    np.save(tmp_path / "a.npy", filters)
    np.save(tmp_path / "b.npy", theirs)
    np.save(tmp_path / "c.npy", theirs[:, :, :, None])
    savemat(tmp_path / "d.mat", {"D": theirs})
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(load_filters(path), filters.astype(np.float32))


def test_the_papers_dictionary_opens(data_folder):
    assert load_filters(data_folder / "paper" / "dictK16m8.mat").shape == (16, 8, 8)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda file: None, "empty"),
        (lambda file: pickle.dump([1], file), "pickles"),
        (lambda file: np.save(file, np.array([{}]), allow_pickle=True), "pickled"),
        (lambda file: np.save(file, np.ones((8, 8, 4))), r"\(M, r, r\)"),
        (lambda file: np.save(file, np.ones((0, 8, 8))), r"\(M, r, r\)"),
        (lambda file: np.save(file, np.full((2, 3, 3), np.nan)), "NaN"),
        (lambda file: np.save(file, np.zeros((2, 3, 3))), "all zero"),
        (lambda file: np.save(file, np.full((2, 3, 3), 1e200)), "unit norm"),
        (lambda file: np.save(file, np.ones((2, 3, 3), complex)), "real"),
        (lambda file: np.savez(file, weights=np.ones((2, 3, 3))), "no array named"),
        (lambda file: np.savez(file, filters=np.ones((2, 3, 3)), format_version=2), "version 2"),
        (lambda file: file.write((V1 / "learning.checkpoint.npz").read_bytes()), "checkpoint"),
        (lambda file: savemat(file, {"D": np.ones((8, 8, 2, 5))}), "r×r×M"),
        (lambda file: savemat(file, {"a": np.ones((3, 3, 2)), "b": np.ones((3, 3, 2))}), "named D"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file"), "-v7"),
    ],
)
def test_a_bad_dictionary_is_refused_by_name(tmp_path, write, cause):
    with (tmp_path / "bad").open("wb") as file:
        write(file)
    with pytest.raises(OptionError, match=f"bad: .*{cause}"):
        load_filters(tmp_path / "bad")


def test_a_missing_dictionary_lists_the_shipped_ones():
    with pytest.raises(OptionError, match=r"general-33: no such file.*general-32"):
        load_filters("general-33")


def resume(path, images=RINGS, **options):
    return cspdenoise.learn(
        images, filters=2, size=3, iterations=8, checkpoint=path, jobs=1, **options
    ).filters


@pytest.mark.parametrize(
    ("name", "use"),
    [("dictionary.npz", load_filters), ("codes.npz", load_filters), ("learning.checkpoint.npz", resume)],
)
def test_cut_and_flipped_files_are_refused_or_read_right(rng, tmp_path, name, use):
    whole, path = (V1 / name).read_bytes(), tmp_path / name
    path.write_bytes(whole)
    expected, refusals = use(path), 0
    for trial in range(80):
        damaged, place = bytearray(whole), rng.integers(len(whole))
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged if trial % 4 else whole[:place])
        try:
            np.testing.assert_array_equal(use(path), expected)
        except OptionError as error:
            assert name in str(error) and "\n" not in str(error)
            refusals += 1
    assert refusals > 40


def test_a_checkpoint_is_saved_as_the_work_goes(tmp_path, monkeypatch):
    """As after a kill: the run ends with no chance to save."""

    def die(share):
        if share > 0.5:
            raise SystemExit

    monkeypatch.setattr(checkpoints, "_SHORTEST_INTERVAL", 0)
    monkeypatch.setattr(checkpoints, "_WORK_PER_SAVE", 0)
    with pytest.raises(SystemExit):
        cspdenoise.learn(RINGS, filters=2, size=3, iterations=8, checkpoint=tmp_path / "c.npz", progress=die)
    assert len(np.load(tmp_path / "c.npz")["history"]) == 4
    np.testing.assert_array_equal(resume(tmp_path / "c.npz"), resume(None))


def test_the_version_1_dictionary_opens():
    saved = dict(np.load(V1 / "dictionary.npz", allow_pickle=False))
    assert (saved["format_version"], saved["kind"], saved["lambda"], saved["iterations"]) == (
        1,
        "dictionary",
        0.05,
        8,
    )
    np.testing.assert_array_equal(load_filters(V1 / "dictionary.npz"), saved["filters"])


def test_the_version_1_codes_rebuild_their_image():
    saved = dict(np.load(V1 / "codes.npz", allow_pickle=False))
    maps = np.zeros(saved["shape"])
    maps.flat[saved["indices"]] = saved["values"]
    np.testing.assert_allclose(
        saved["lowpass"] + synthesise(load_filters(V1 / "codes.npz"), maps), RINGS / 255, atol=0.02
    )


def test_the_version_1_checkpoint_resumes(tmp_path):
    filters = resume(shutil.copy(V1 / "learning.checkpoint.npz", tmp_path))
    np.testing.assert_allclose(filters, load_filters(V1 / "dictionary.npz"), atol=1e-3)


@pytest.mark.parametrize("fixture", [V1 / "learning-16-wide.checkpoint.npz", V2 / "learning.checkpoint.npz"])
def test_a_checkpoint_of_any_processor_resumes_to_the_unbroken_run(tmp_path, fixture):
    resumed = resume(shutil.copy(fixture, tmp_path), TWO_RINGS)
    np.testing.assert_allclose(resumed, resume(None, TWO_RINGS), atol=1e-4)


def test_a_version_1_checkpoint_keeps_the_crops_that_avx_512_chose(tmp_path):
    path = shutil.copy(V1 / "learning-cropped.checkpoint.npz", tmp_path)
    options = {"filters": 2, "size": 3, "iterations": 8, "memory": 2}
    resumed = cspdenoise.learn(STRIPE, **options, checkpoint=path)
    assert (resumed.crops, cspdenoise.learn(STRIPE, **options).crops) == (1, 0)
    assert resumed.objective < resumed.history["objective"][3]


def test_a_checkpoint_holds_maps_that_give_its_image():
    saved = np.load(V2 / "learning.checkpoint.npz")
    maps = np.zeros((2, 12, 64))
    maps.flat[saved["map_indices_0"]] = saved["map_values_0"]
    assert saved["format_version"] == 2 and maps.any()
    np.testing.assert_allclose(synthesise(saved["values_0"], maps), saved["values_6"], atol=1e-5)


def test_version_1_maps_that_fit_neither_width_are_refused(tmp_path):
    saved = dict(np.load(V1 / "learning.checkpoint.npz"))
    np.savez(tmp_path / "c.npz", **saved | {"values_7": -saved["values_7"]})
    with pytest.raises(OptionError, match="damaged"):
        resume(tmp_path / "c.npz")


def test_the_version_2_codes_rebuild_their_image_from_the_version_2_dictionary():
    saved, filters = np.load(V2 / "codes.npz"), load_filters(V2 / "dictionary.npz")
    np.testing.assert_array_equal(load_filters(V2 / "codes.npz"), filters)
    np.testing.assert_array_equal(saved["mask"], RINGS % 4 > 0)
    maps = np.zeros(saved["shape"])
    maps.flat[saved["indices"]] = saved["values"]
    error = np.moveaxis(saved["lowpass"] + synthesise(filters, maps), 0, -1) - TINTED_RINGS
    assert abs(error[saved["mask"]]).max() < 0.05


@pytest.mark.parametrize("method", ["cp", "admm"])
def test_a_version_2_checkpoint_in_colour_with_holes_resumes(tmp_path, method):
    image = np.where(RINGS[..., None] % 4, TINTED_RINGS, np.nan)
    path = shutil.copy(V2 / f"colour-{method}.checkpoint.npz", tmp_path)
    resumed, whole = (resume(each, image, colour=True, method=method) for each in (path, None))
    np.testing.assert_allclose(resumed, whole, atol=1e-4)

"""Seeded properties: any type and shape comes back as it went in, in its own format or another."""

import imagecodecs
import netpbmfile
import numpy as np
import pytest
import tifffile
from image_support import copy, noise, pillow, read_all

from cspdenoise.image.axes import Layout
from cspdenoise.io.images.files import check_picture, read_picture, write_picture
from cspdenoise.support.errors import FileError, OptionError

TYPES = ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"]
SIZES = [(1, 1), (1, 40), (40, 1), (3, 3), (2, 4), (17, 33)]


def pick(random, choices):
    return choices[random.integers(len(choices))]


@pytest.mark.parametrize("seed", range(40))
def test_any_npy_comes_back_byte_for_byte(tmp_path, seed):
    random = np.random.default_rng(seed)
    shape = tuple(random.integers(1, 7, random.integers(2, 6)).tolist())
    array = noise(shape, pick(random, "<>") + pick(random, TYPES), seed)
    array = pick(random, [array, array, np.asfortranarray(array), array > 0])
    axes = "".join(random.permutation(list("YX" + "".join(random.permutation(list("SCZT"))))[: len(shape)]))
    np.save(tmp_path / "a.npy", array)
    for named in (None, axes):
        assert copy(tmp_path / "a.npy", tmp_path / "b.npy", axes=named) == []
        assert (tmp_path / "b.npy").read_bytes() == (tmp_path / "a.npy").read_bytes()
    order = [k for k, name in enumerate(axes) if name not in "YXS"] + [
        axes.find(n) for n in "YXS" if n in axes
    ]
    planes = read_all(tmp_path / "a.npy", axes=axes)[1]
    np.testing.assert_array_equal(np.ravel(planes), array.transpose(order).ravel())
    assert planes[0].dtype.isnative
    copy(tmp_path / "a.npy", tmp_path / "b.tif", axes=axes)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "b.tif").ravel(), np.ravel(planes))
    assert [p.shape for p in read_all(tmp_path / "b.tif")[0]] == [p.shape for p in planes]


@pytest.mark.parametrize("seed", range(80))
def test_any_tiff_keeps_its_values_and_storage(tmp_path, seed):
    random = np.random.default_rng(seed)
    dtype, samples, planar = pick(random, TYPES), pick(random, [1, 1, 2, 3, 4, 5]), random.random() < 0.4
    size, stack = pick(random, SIZES), pick(random, [(), (), (3,), (2, 3)])
    shape = size if samples == 1 else (samples, *size) if planar else (*size, samples)
    compression = pick(random, [None, "lzw", "zlib", "packbits", "zstd", "lzma"])
    array = noise(stack + shape, dtype, seed)
    tifffile.imwrite(
        tmp_path / "a.tif",
        array,
        photometric="rgb" if samples in (3, 4) else "minisblack",
        planarconfig=None if samples == 1 else "separate" if planar else "contig",
        byteorder=pick(random, "<>"),
        bigtiff=random.random() < 0.3,
        compression=compression,
        predictor=compression in ("lzw", "zlib") and dtype not in ("u8", "i8"),
        tile=pick(random, [None, (16, 16)]),
        rowsperstrip=pick(random, [None, 1, 5]),
    )
    np.testing.assert_array_equal(np.sort(read_all(tmp_path / "a.tif")[1], None), np.sort(array, None))
    assert copy(tmp_path / "a.tif", tmp_path / "b.tif", np.negative) == []
    with tifffile.TiffFile(tmp_path / "a.tif") as old, tifffile.TiffFile(tmp_path / "b.tif") as new:
        np.testing.assert_array_equal(new.asarray(), -array, strict=True)
        assert (new.byteorder, new.is_bigtiff, len(new.pages)) == (
            old.byteorder,
            old.is_bigtiff,
            len(old.pages),
        )
        for name in ("compression", "predictor", "tile", "planarconfig", "photometric", "extrasamples"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


@pytest.mark.parametrize("bits", [1, 2, 4, 7, 10, 12, 14])
def test_packed_tiff_keeps_its_depth(tmp_path, bits):
    array = noise((9, 13), "u1" if bits < 8 else "u2", top=2**bits - 1)
    rows = ["".join(f"{value:0{bits}b}" for value in row) + "0" * (-13 * bits % 8) for row in array]
    packed = b"".join(int(row, 2).to_bytes(len(row) // 8) for row in rows)
    tifffile.imwrite(tmp_path / "a.tif", np.frombuffer(packed, "u1").reshape(9, -1), metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        file.pages[0].tags[256].overwrite(13)
        file.pages[0].tags[258].overwrite(bits)
    planes, pixels = read_all(tmp_path / "a.tif")
    assert planes[0].limits == (0, 2**bits - 1)
    np.testing.assert_array_equal(pixels[0][..., 0], array)
    copy(tmp_path / "a.tif", tmp_path / "b.tif")
    assert packed in (tmp_path / "b.tif").read_bytes()


READERS = {
    "png": lambda path: imagecodecs.apng_decode(path.read_bytes()),
    "tif": lambda path: imagecodecs.tiff_decode(path.read_bytes()),
    "pam": netpbmfile.imread,
    "bmp": lambda path: np.asarray(pillow(path)),
    "webp": lambda path: np.asarray(pillow(path)),
}


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("suffix", "dtype"), [(s, "u1") for s in READERS] + [("png", "u2"), ("tif", "u2"), ("pam", "u2")]
)
def test_lossless_formats_hold_any_picture(tmp_path, suffix, dtype, samples):
    first, second = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    for seed, size in enumerate(SIZES):
        array = noise((*size, samples), dtype, seed)
        if samples in (2, 4):
            array[::2, :, -1] = 0  # The colour under these has to last too.
        np.save(tmp_path / "a.npy", array)
        assert copy(tmp_path / "a.npy", first, axes="YXS") == []
        if (suffix, samples) in (("webp", 1), ("webp", 2), ("bmp", 2)):  # These have no grey.
            array = array[..., [0, 0, 0, 1][: samples + 2]]
        np.testing.assert_array_equal(READERS[suffix](first).reshape(array.shape), array)
        np.testing.assert_array_equal(read_all(first)[1][0], array, strict=True)
        assert copy(first, second) == []
        assert second.read_bytes() == first.read_bytes()


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (9, 7), (1, 1, 3), (9, 7, 3)])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "webp", "bmp", "pnm", "npy"])
def test_every_writer_takes_any_view_of_an_array(tmp_path, suffix, shape):
    array = np.full(shape, 77, np.uint8)
    for view in (array, array[::-1], np.asfortranarray(array), np.broadcast_to(np.uint8(77), shape)):
        write_picture(tmp_path / f"a.{suffix}", view, overwrite=False)
        picture = read_picture(tmp_path / f"a.{suffix}")
        assert picture.shape[:2] == shape[:2]
        assert (picture == 77).all()
        (tmp_path / f"a.{suffix}").unlink()


def test_nan_and_infinity_keep_their_bits(tmp_path):
    array = np.array([[np.nan, np.inf, -np.inf, -0.0, 1e-42]] * 2, np.float32)
    np.save(tmp_path / "a.npy", array)
    for suffix in ("tif", "pfm"):
        copy(tmp_path / "a.npy", tmp_path / f"b.{suffix}")
        copy(tmp_path / f"b.{suffix}", tmp_path / "c.npy")
        assert np.load(tmp_path / "c.npy").tobytes() == array.tobytes()


@pytest.mark.parametrize(
    ("shape", "options", "count", "plane", "rgb", "groups"),
    [
        ((8, 9), {}, 1, (8, 9, 1), False, 1),
        ((8, 9, 3), {}, 1, (8, 9, 3), True, 1),
        ((3, 8, 9), {}, 3, (8, 9, 1), False, 1),
        ((8, 9, 2), {}, 2, (8, 9, 1), False, 2),
        ((5, 8, 9, 4), {}, 5, (8, 9, 4), True, 1),
        ((3, 8, 9), {"channel_axis": 0}, 1, (8, 9, 3), True, 1),
        ((2, 5, 8, 9), {"channel_axis": 1}, 10, (8, 9, 1), False, 5),
        ((8, 9, 3), {"axes": "yxz"}, 3, (8, 9, 1), False, 1),
        ((2, 3, 4, 8, 9), {"axes": "TCZYX"}, 24, (8, 9, 1), False, 3),
    ],
)
def test_axes_give_planes(shape, options, count, plane, rgb, groups):
    layout = Layout(shape, **options)
    planes, array = layout.planes("u1"), noise(shape)
    assert (len(planes), planes[0].shape, planes[0].rgb) == (count, plane, rgb)
    assert len({plane.group for plane in planes}) == groups
    np.testing.assert_array_equal(layout.assemble(layout.view(array, k) for k in range(count)), array)


def test_a_channel_keeps_its_group_through_time():
    assert Layout((2, 3, 2, 8, 8), "TCZYX").groups() == [0, 0, 1, 1, 2, 2] * 2


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((8,), {}),
        ((8, 0), {}),
        ((8, 9), {"channel_axis": 0}),
        ((8, 9, 3), {"channel_axis": 3}),
        ((8, 9, 3), {"axes": "YX"}),
        ((8, 9, 3), {"axes": "YYX"}),
        ((8, 9, 3, 3), {"axes": "YXSS"}),
        ((8, 9, 3), {"axes": "YXS", "channel_axis": 2}),
    ],
)
def test_impossible_axes_are_refused(shape, options):
    with pytest.raises(OptionError):
        Layout(shape, **options)


def test_a_picture_is_grey_or_rgb_with_white_at_the_top(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P2 3 1 15\n0 5 15\n")
    assert read_picture(tmp_path / "a.pgm").tolist() == [[0, 85, 255]]
    tifffile.imwrite(tmp_path / "white.tif", np.uint8([[0, 55]]), photometric="miniswhite")
    assert read_picture(tmp_path / "white.tif").tolist() == [[255, 200]]
    tifffile.imwrite(
        tmp_path / "ink.tif", np.uint8([[[255, 0, 0, 0], [0, 0, 0, 255]]]), photometric="separated"
    )
    assert read_picture(tmp_path / "ink.tif").tolist() == [[[0, 255, 255], [0, 0, 0]]]
    np.save(tmp_path / "alpha.npy", noise((5, 6, 4)))
    np.testing.assert_array_equal(read_picture(tmp_path / "alpha.npy"), noise((5, 6, 4))[..., :3])
    np.save(tmp_path / "stack.npy", noise((3, 6, 7)))
    with pytest.raises(FileError, match="3 planes"):
        read_picture(tmp_path / "stack.npy")


def test_a_float_picture_is_rounded_only_where_it_has_to_be(tmp_path):
    array = np.float32([[-0.5, 0.2, 1.5]])
    check_picture(tmp_path / "a.jpg", array)
    with pytest.raises(FileError, match="int16"):
        check_picture(tmp_path / "a.jpg", noise((2, 2), "i2"))
    write_picture(tmp_path / "a.png", array, overwrite=False)
    write_picture(tmp_path / "a.TIF", array, overwrite=False)
    assert np.asarray(pillow(tmp_path / "a.png")).tolist() == [[0, 51, 255]]
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.TIF"), array)

"""Stacks, pyramids and the dialects of TIFF."""

import io
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import tifffile
from image_support import copy, noise, pillow, read_all
from PIL import Image

from cspdenoise.io.images.codecs.tiff import chain
from cspdenoise.io.images.files import open_image
from cspdenoise.support.errors import FileError

RAMP = np.uint16([np.arange(256) * 256, np.arange(256) * 128, np.zeros(256)])


@pytest.fixture
def old(tmp_path):
    return tmp_path / "a.tif"


@pytest.fixture
def new(tmp_path):
    return tmp_path / "b.tif"


def summary(path, **options):
    return [(plane.shape, plane.colours, plane.rgb, plane.group) for plane in read_all(path, **options)[0]]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("truncate", [False, True])
def test_a_hyperstack_keeps_what_imagej_needs(old, new, order, truncate):
    array = noise((2, 3, 2, 8, 9), "u2")
    metadata = {"axes": "TZCYX", "spacing": 0.5, "unit": "um", "LUTs": [noise((3, 256))] * 2, "Info": "µ"}
    tifffile.imwrite(
        old, array, imagej=True, metadata=metadata, resolution=(4, 4), byteorder=order, truncate=truncate
    )
    assert summary(old) == [((8, 9, 1), 1, False, channel) for channel in [0, 1] * 6]
    assert copy(old, new, np.invert) == []
    with tifffile.TiffFile(old) as before, tifffile.TiffFile(new) as after:
        np.testing.assert_equal(after.imagej_metadata, before.imagej_metadata)
        np.testing.assert_array_equal(after.asarray(), ~array)
        assert (after.pages[0].resolution, len(after.pages)) == ((4, 4), len(before.pages))
        start = after.pages[0].dataoffsets[0]
    # ImageJ reads on from the first page's pixels, and looks at no other directory.
    assert new.read_bytes()[start:].startswith((~array).astype(order + "u2").tobytes())


@pytest.mark.parametrize("shape", [(8, 9), (5, 8, 9)])
def test_an_imagej_lookup_table_is_not_a_palette(old, new, shape):
    tifffile.imwrite(old, noise(shape), imagej=True, colormap=RAMP)
    copy(old, new, np.invert)
    with tifffile.TiffFile(new) as file:
        np.testing.assert_array_equal(file.asarray(), ~noise(shape))
        np.testing.assert_array_equal(file.pages[0].colormap, RAMP)


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"metadata": {"axes": "YX"}}])
def test_a_palette_becomes_full_colour(old, new, options):
    colours = noise((3, 256))
    tifffile.imwrite(old, noise((8, 9)), colormap=colours * np.uint16(257), **options)
    copy(old, new)
    np.testing.assert_array_equal(tifffile.imread(new), colours.T[noise((8, 9))], strict=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("shape", "options", "count", "groups"),
    [
        ((3, 8, 9), {"photometric": "minisblack"}, 3, 1),
        ((3, 8, 9), {"photometric": "minisblack", "metadata": None}, 3, 1),
        ((3, 8, 9), {"imagej": True, "metadata": {"axes": "ZYX"}}, 3, 1),
        ((3, 8, 9), {"ome": True, "metadata": {"axes": "CYX"}}, 3, 3),
        # tifffile stores the next two as one RGB or RGBA page, and the one after as eight pages of 9 x 2.
        ((3, 8, 9), {"photometric": "rgb", "planarconfig": "separate", "metadata": {"axes": "ZYX"}}, 3, 1),
        ((4, 8, 9), {"photometric": "rgb", "planarconfig": "separate", "metadata": {"axes": "CYX"}}, 4, 4),
        ((8, 9, 2), {"metadata": {"axes": "YXC"}}, 2, 2),
        ((3, 8, 9), {"photometric": "minisblack", "volumetric": True, "tile": (2, 16, 16)}, 3, 1),
    ],
)
def test_slices_and_channels_are_not_rgb(old, new, shape, options, count, groups):
    tifffile.imwrite(old, noise(shape), **options)
    planes = summary(old)
    assert [plane[:3] for plane in planes] == [((8, 9, 1), 1, False)] * count
    assert len({plane[3] for plane in planes}) == groups
    copy(old, new, np.invert)
    np.testing.assert_array_equal(tifffile.imread(new), ~noise(shape))


def test_axes_can_be_named(old, new):
    tifffile.imwrite(old, noise((3, 8, 9)), photometric="minisblack", metadata=None)
    assert summary(old, axes="CYX") == [((8, 9, 1), 1, False, group) for group in range(3)]
    assert summary(old, axes="SYX") == [((8, 9, 3), 3, True, 0)]
    copy(old, new, lambda plane: plane[..., ::-1], axes="SYX")
    np.testing.assert_array_equal(tifffile.imread(new), noise((3, 8, 9))[::-1])
    with pytest.raises(FileError, match=r"do not fit an image of shape \(3, 8, 9\)"):
        summary(old, axes="TZYX")


def test_pages_of_different_sizes_keep_their_order_and_their_own_tags(old, new):
    pages = [noise((32, 32)), noise((16, 16)), noise((5, 7, 3), "u2"), noise((32, 32), seed=1)]
    with tifffile.TiffWriter(old) as file:
        for number, page in enumerate(pages):
            file.write(page, metadata=None, description=f"page {number}")
    assert sorted(plane[3] for plane in summary(old)) == [0, 0, 1, 2]
    copy(old, new, np.invert)
    with tifffile.TiffFile(new) as file:
        for number, (page, expected) in enumerate(zip(file.pages, pages, strict=True)):
            np.testing.assert_array_equal(page.asarray(), ~expected)
            assert page.description == f"page {number}"


def test_an_ome_file_keeps_its_series_and_its_pyramid_follows(old, new):
    big, other = noise((2, 32, 48), "u2", top=1000), noise((3, 8, 9, 3))
    with tifffile.TiffWriter(old, ome=True) as file:
        file.write(big, subifds=2, tile=(16, 16), compression="zlib", metadata={"axes": "CYX"})
        file.write(big[:, ::2, ::2], subfiletype=1)
        file.write(big[:, ::4, ::4], subfiletype=1)
        file.write(other, photometric="rgb", metadata={"axes": "TYXS", "PhysicalSizeX": 0.1})
    assert [plane[2:] for plane in summary(old)] == [(False, 0), (False, 1)] + [(True, 2)] * 3
    assert copy(old, new, lambda plane: plane + 5) == []
    with tifffile.TiffFile(old) as before, tifffile.TiffFile(new) as after:
        assert after.ome_metadata == before.ome_metadata
        for level, step in zip(after.series[0].levels, (1, 2, 4), strict=True):
            np.testing.assert_array_equal(level.asarray(), big[:, ::step, ::step] + 5)
        np.testing.assert_array_equal(after.series[1].asarray(), other + 5)


def ome_xml(planes):
    data = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="1"><UUID FileName="{name}">{uuid}</UUID></TiffData>'
        for c, (name, uuid) in enumerate(planes)
    )
    return (
        '<?xml version="1.0"?>'
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:1">'
        '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="9" SizeY="8" '
        f'SizeC="{len(planes)}" SizeZ="1" SizeT="1">{data}</Pixels></Image></OME>'
    )


def test_ome_xml_does_not_lead_back_to_the_noisy_file(old, new):
    tifffile.imwrite(old, noise((8, 9)), description=ome_xml([("a.tif", "urn:uuid:1")]), metadata=None)
    copy(old, new)
    assert tifffile.tiffcomment(new) == ome_xml([("b.tif", "urn:uuid:1")])


def test_one_file_of_an_ome_set_is_read_on_its_own(old, new):
    xml = ome_xml([("a.tif", "urn:uuid:1"), ("absent.tif", "urn:uuid:2")])
    tifffile.imwrite(old, noise((8, 9)), description=xml, metadata=None)
    assert summary(old) == [((8, 9, 1), 1, False, 0)]
    copy(old, old, np.invert)
    assert tifffile.tiffcomment(old) == xml


def test_a_geotiff_keeps_its_tags_overviews_and_mask(old, new):
    heights = noise((32, 32), "i2", top=1000) // 100
    heights[:8, :8] = -9999
    tags = [(33550, "d", 3, (30, 30, 0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "-9999")]
    with tifffile.TiffWriter(old) as file:
        file.write(heights, extratags=tags, metadata=None, tile=(16, 16))
        file.write(heights > 0, subfiletype=4, metadata=None)
        file.write(heights[::2, ::2], subfiletype=1, extratags=tags[2:], metadata=None)
    assert [plane.nodata for plane in read_all(old)[0]] == [-9999]
    copy(old, new, lambda plane: plane + (plane != -9999))
    raised = heights + (heights != -9999)
    with tifffile.TiffFile(new) as file:
        assert [file.pages[0].tags[code].value for code, *_ in tags] == [value for *_, value in tags]
        for page, expected in zip(file.pages, [raised, heights > 0, raised[::2, ::2]], strict=True):
            np.testing.assert_array_equal(page.asarray(), expected)
    assert {"GeoTIFF tags", "GDAL metadata"} < set(copy(old, new.with_suffix(".npy")))


@pytest.mark.parametrize(
    ("options", "colours", "alpha", "premultiplied"),
    [
        ({"extrasamples": [2]}, 3, 3, False),
        ({"extrasamples": [1]}, 3, 3, True),
        ({"extrasamples": [0]}, 3, None, False),
        ({"extrasamples": [0], "extratags": [(33550, "d", 3, (1, 1, 0))]}, 4, None, False),
        ({"photometric": "separated"}, 4, None, False),
        ({"photometric": "minisblack", "extrasamples": [0, 0, 2]}, 3, 3, False),
    ],
)
def test_a_fourth_sample_is_what_the_tags_say(old, options, colours, alpha, premultiplied):
    tifffile.imwrite(old, noise((8, 9, 4)), **{"photometric": "rgb", "planarconfig": "contig"} | options)
    (plane,) = read_all(old)[0]
    assert (plane.colours, plane.alpha, plane.premultiplied) == (colours, alpha, premultiplied)


def test_lab_has_no_jump_at_grey(old, new):
    pixels = np.int8([[[50, -1, 1], [50, 1, -1]]]).view("u1")
    tifffile.imwrite(old, pixels, photometric="cielab")
    assert read_all(old)[1][0].tolist() == [[[50, 127, 129], [50, 129, 127]]]
    copy(old, new)
    np.testing.assert_array_equal(tifffile.imread(new), pixels)


@pytest.mark.parametrize(("mode", "compression"), [("1", "group4"), ("RGB", "jpeg"), ("YCbCr", "tiff_lzw")])
def test_what_libtiff_writes_is_copied_without_further_loss(old, new, mode, compression):
    Image.fromarray(noise((24, 40, 3))).convert(mode).save(old, compression=compression)
    copy(old, new)
    np.testing.assert_array_equal(pillow(new).convert("RGB"), pillow(old).convert("RGB"))


def test_records_that_point_into_the_file_are_dropped_by_name(old, new):
    tifffile.imwrite(old, noise((8, 9)), extratags=[(37706, "I", 1, 8), (65000, "s", 0, "mine")])
    assert copy(old, new) == ["TVIPS metadata"]
    assert pillow(new).tag_v2[65000] == "mine"


def test_a_file_that_outgrows_32_bits_becomes_bigtiff(old, new, monkeypatch):
    tifffile.imwrite(old, noise((5, 30, 30)))
    monkeypatch.setattr(chain, "_CLASSIC_LIMIT", 4000)
    copy(old, new)
    with tifffile.TiffFile(new) as file:
        assert file.is_bigtiff
        np.testing.assert_array_equal(file.asarray(), noise((5, 30, 30)))


@pytest.mark.parametrize(
    "names", [("a.tif", "b.tif"), ("a.npy", "b.npy"), ("a.tif", "b.npy"), ("a.npy", "b.tif")]
)
def test_a_stack_is_never_whole_in_memory(tmp_path, names):
    old, new = (tmp_path / name for name in names)
    stack = np.zeros((60, 256, 256), np.uint16)
    (np.save if old.suffix == ".npy" else tifffile.imwrite)(old, stack)
    tracemalloc.start()
    copy(old, new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < stack.nbytes / 4


def test_threads_may_read_one_file(old):
    stack = noise((40, 64, 64))
    tifffile.imwrite(old, stack, compression="zlib")
    with open_image(old) as source, ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(np.array(list(pool.map(source.read, range(40))))[..., 0], stack)


def by_hand(path, pixels, *directories):
    """A TIFF whose pixels are at offset 8. Each tag is a code, a type, a count and a value in place."""
    data = bytearray(b"II*\0" + struct.pack("<I", 8 + len(pixels)) + pixels)
    for tags in directories:
        data += struct.pack("<H", len(tags)) + b"".join(struct.pack("<HHII", *tag) for tag in sorted(tags))
        data += struct.pack("<I", 0 if tags is directories[-1] else len(data) + 4)
    path.write_bytes(data)


def basic_tags(width, height, photometric, samples, length):
    values = {256: width, 257: height, 258: 8, 259: 1, 262: photometric, 273: 8, 277: samples, 279: length}
    return [(code, 4 if code in (273, 279) else 3, 1, value) for code, value in values.items()]


@pytest.mark.parametrize("orientation", range(1, 9))
def test_subsampled_ycbcr_becomes_rgb_and_is_not_turned(old, new, orientation):
    blocks = bytes([10, 20, 50, 60, 128, 128, 30, 40, 70, 80, 128, 128])  # Four lumas, then Cb and Cr.
    extra = [(274, 3, 1, orientation), (530, 3, 2, 2 + (2 << 16))]
    by_hand(old, blocks * 50, basic_tags(4, 100, 6, 3, 600) + extra)
    copy(old, new)
    assert tifffile.imread(new).transpose(2, 0, 1).tolist() == [[[10, 20, 30, 40], [50, 60, 70, 80]] * 50] * 3


def test_an_exif_style_thumbnail_does_not_stop_the_picture(old, new):
    Image.new("RGB", (16, 8), "#808080").save(stream := io.BytesIO(), "JPEG")
    jpeg = stream.getvalue() + bytes(stream.tell() % 2)
    thumbnail = [(259, 3, 1, 6), (513, 4, 1, 8 + 72), (514, 4, 1, len(jpeg))]
    by_hand(old, noise(72).tobytes() + jpeg, basic_tags(9, 8, 1, 1, 72), thumbnail)
    assert summary(old) == [((8, 9, 1), 1, False, 0)]
    copy(old, new, np.invert)
    np.testing.assert_array_equal(tifffile.imread(new, key=0), ~noise(72).reshape(8, 9))
    assert tifffile.imread(new, key=1).shape == (8, 16, 3)


def test_a_metamorph_stack_gets_a_page_for_each_plane(old, new):
    planes = noise((3, 8, 9))
    records = b"".join(struct.pack("<6I", z, 1, 2459000, 0, 2459000, 0) for z in (1, 1, 1))
    extra = [(33628, 4, 1, 8 + planes.size + len(records)), (33629, 5, 3, 8 + planes.size)]
    by_hand(old, planes.tobytes() + records + bytes(8), basic_tags(9, 8, 1, 1, 72) + extra)
    assert copy(old, new, np.invert) == ["MetaMorph STK metadata"]
    np.testing.assert_array_equal(tifffile.imread(new), ~planes)


def test_a_stack_behind_one_directory_is_whole_or_refused(old, new):
    tifffile.imwrite(old, noise((5, 8, 9)), truncate=True)
    copy(old, new, np.invert)
    np.testing.assert_array_equal(tifffile.imread(new), ~noise((5, 8, 9)))
    old.write_bytes(old.read_bytes()[:-100])
    with pytest.raises(FileError, match="planes are missing"):
        read_all(old)


def test_photoshop_layers_are_kept_with_a_caution(old, new):
    tifffile.imwrite(old, noise((8, 9)), extratags=[(37724, 7, 6, b"layers")])
    with open_image(old) as source:
        assert "Photoshop layers" in source.metadata.cautions[0]
    copy(old, new)
    assert pillow(new).tag_v2[37724] == b"layers"

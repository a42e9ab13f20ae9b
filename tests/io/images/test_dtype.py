"""Writing a file in another sample type than it had."""

import imagecodecs
import numpy as np
import pytest
import tifffile
from image_support import ICC, camera_exif, copy, noise, pillow, png_chunks
from PIL import Image

from cspdenoise.io.images.files import check_output, open_image
from cspdenoise.io.images.formats import format_of_suffix
from cspdenoise.io.images.source import Target
from cspdenoise.support.errors import FileError

BOTH = pytest.mark.parametrize(("dtype", "factor"), [("uint16", 257), ("float32", 1)])


def retype(old, new, dtype, factor):
    return copy(old, new, lambda pixels: pixels.astype(dtype) * factor, dtype=dtype)


@BOTH
@pytest.mark.parametrize("order", "<>")
def test_an_imagej_hyperstack_keeps_its_calibration_and_its_look(tmp_path, dtype, factor, order):
    array, old, new = noise((2, 3, 2, 8, 9)), tmp_path / "a.tif", tmp_path / "b.tif"
    metadata = {"axes": "TZCYX", "spacing": 0.3, "unit": "um", "max": 90.0, "Ranges": (1.0, 50.0, 2.0, 99.0)}
    tifffile.imwrite(old, array, imagej=True, byteorder=order, resolution=(4, 4), metadata=metadata)
    assert retype(old, new, dtype, factor) == []
    with tifffile.TiffFile(new) as file:
        np.testing.assert_array_equal(file.asarray(), array.astype(dtype) * factor, strict=True)
        found = file.imagej_metadata
        assert (file.series[0].axes, found["spacing"], found["max"]) == ("TZCYX", 0.3, 90 * factor)
        assert list(found["Ranges"]) == [value * factor for value in metadata["Ranges"]]
        assert file.pages[0].resolution == (4, 4)


@BOTH
def test_an_ome_pyramid_is_retyped_with_its_xml(tmp_path, dtype, factor):
    array, old, new = noise((2, 32, 32)), tmp_path / "a.ome.tif", tmp_path / "b.ome.tif"
    with tifffile.TiffWriter(old) as file:
        file.write(array, subifds=1, compression="lzw", predictor=True, metadata={"PhysicalSizeX": 0.2})
        file.write(array[:, ::2, ::2], subfiletype=1)
    retype(old, new, dtype, factor)
    with tifffile.TiffFile(new) as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert (pixels["Type"], pixels["PhysicalSizeX"]) == (dtype.removesuffix("32"), 0.2)
        for level, step in zip(file.series[0].levels, (1, 2), strict=True):
            expected = array[:, ::step, ::step].astype(dtype) * factor
            np.testing.assert_array_equal(level.asarray(), expected, strict=True)


def test_the_nodata_value_is_spread_with_the_pixels(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", noise((8, 8)), extratags=[(42113, "s", 0, "255", True)])
    retype(tmp_path / "a.tif", tmp_path / "b.tif", "uint16", 257)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert file.pages[0].nodata == 65535


def test_a_png_keeps_its_metadata_and_its_transparent_colour(tmp_path):
    array, old, new = noise((6, 7, 3)), tmp_path / "a.png", tmp_path / "b.png"
    Image.fromarray(array).save(
        old, transparency=(*array[0, 0].tolist(),), icc_profile=ICC, exif=camera_exif()
    )
    assert retype(old, new, "uint16", 257) == []
    pixels = imagecodecs.png_decode(new.read_bytes())
    np.testing.assert_array_equal(pixels[..., :3], array * np.uint16(257), strict=True)
    assert np.argwhere(pixels[..., 3] == 0).tolist() == [[0, 0]]
    assert pillow(new).info["icc_profile"] == ICC
    assert dict(png_chunks(new))[b"eXIf"] == dict(png_chunks(old))[b"eXIf"]


@BOTH
def test_a_jpeg_goes_into_tiff_and_npy_stays_npy(tmp_path, dtype, factor):
    Image.fromarray(noise((8, 8, 3))).save(tmp_path / "a.jpg", icc_profile=ICC)
    retype(tmp_path / "a.jpg", tmp_path / "b.tif", dtype, factor)
    with tifffile.TiffFile(tmp_path / "b.tif") as file:
        assert (file.pages[0].dtype, file.pages[0].iccprofile) == (dtype, ICC)
    np.save(tmp_path / "a.npy", array := np.asfortranarray(noise((5, 6, 7))))
    retype(tmp_path / "a.npy", tmp_path / "b.npy", dtype, factor)
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), array.astype(dtype) * factor, strict=True)


@pytest.mark.parametrize(
    ("name", "dtype"), [("b.jpg", "uint16"), ("b.webp", "uint16"), ("b.png", "float32"), ("b.pgm", "float32")]
)
def test_a_format_without_the_type_is_refused_before_the_work(tmp_path, samples, name, dtype):
    with (
        open_image(samples / "camera.png") as source,
        pytest.raises(FileError, match=f"--dtype {dtype}.*TIFF"),
    ):
        check_output(Target(tmp_path / name, format_of_suffix(name), dtype=dtype), source)

"""CZI as Zeiss's own library writes it. ND2 and LIF have no writer, and are in test_samples.py."""

import numpy as np
import ome_types
import pytest
import tifffile
from batch_support import denoise
from image_support import noise
from pylibCZIrw import czi


@pytest.mark.parametrize("compression", ["uncompressed:", "zstd0:", "zstd1:PreProcess=HiLoByteUnpack"])
def test_every_scene_and_channel_comes_with_its_name_and_scale(compression):
    array = noise((2, 2, 2, 3, 12, 14), "u2")
    with czi.create_czi("a.czi", compression_options=compression) as file:
        for scene, t, c, z in np.ndindex(array.shape[:4]):
            file.write(array[scene, t, c, z], (50 * scene, 0), {"T": t, "C": c, "Z": z}, scene=scene)
        file.write_metadata(channel_names={0: "DAPI", 1: "Grün"}, scale_x=2e-7, scale_y=2e-7, scale_z=1e-6)
    denoise("a.czi", "--strength", 0)
    with tifffile.TiffFile("a_denoised.ome.tif") as file:
        assert [series.axes for series in file.series] == ["TCZYX"] * 2
        np.testing.assert_array_equal([series.asarray() for series in file.series], array)
        for image in ome_types.from_xml(file.ome_metadata).images:
            assert [channel.name for channel in image.pixels.channels] == ["DAPI", "Grün"]
            assert (image.pixels.physical_size_x, image.pixels.physical_size_z) == pytest.approx((0.2, 1))


@pytest.mark.parametrize("compression", ["uncompressed:", "zstd1:"])
def test_the_tiles_of_a_colour_mosaic_are_joined_as_zeiss_joins_them(compression):
    with czi.create_czi("a.czi", compression_options=compression) as file:
        for seed, corner in enumerate([(-5, -3), (8, -3), (0, 7)]):
            file.write(noise((12, 16, 3), seed=seed), corner)
    denoise("a.czi", "-o", "a.tif", "--strength", 0)
    with czi.open_czi("a.czi") as file:
        np.testing.assert_array_equal(tifffile.imread("a.tif"), file.read()[..., ::-1])


def test_a_format_that_is_only_read_is_no_output():
    tifffile.imwrite("a.tif", noise((8, 8)))
    assert "can be written" in denoise("a.tif", "-o", "b.czi", status=2).stderr

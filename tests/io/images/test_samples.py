"""Every file of the public ``formats-more`` set, read back by its format's own library."""

import imagecodecs
import liffile
import mrcfile
import nd2
import nibabel
import numpy as np
import ome_types
import pillow_heif
import pytest
import rawpy
import tifffile
import zarr
from astropy.io import fits
from batch_support import denoise
from format_support import developed
from image_support import copy, pillow, psnr, read_all
from pylibCZIrw import czi


@pytest.fixture
def folder(data_folder):
    return data_folder / "formats-more"


@pytest.fixture
def untouched(folder, tmp_path):
    """Gives a sample and its output with ``--strength 0``."""

    def run(name):
        denoise(folder / name, "-o", tmp_path, "--strength", 0, "--sigma", 1)
        return folder / name, next(tmp_path.iterdir())

    return run


def ome(path):
    with tifffile.TiffFile(path) as file:
        return [series.asarray() for series in file.series], ome_types.from_xml(file.ome_metadata).images


@pytest.mark.parametrize("name", ["example-multichannel.nd2", "example-timelapse.nd2"])
def test_nd2(untouched, name):
    old, new = untouched(name)
    (array,), (image,) = ome(new)
    with nd2.ND2File(old) as file:
        np.testing.assert_array_equal(array, file.asarray(), strict=True)
        assert image.pixels.physical_size_x == file.voxel_size().x
        assert [c.name for c in image.pixels.channels] == [c.channel.name for c in file.metadata.channels]
        times = [event["Time [s]"] for event in file.events() if "Index" in event]
    assert [plane.delta_t for plane in image.pixels.planes if not plane.the_c] == pytest.approx(times)


def test_lif(untouched):
    old, new = untouched("xz-example.lif")
    with liffile.LifFile(old) as file:
        for array, image, own in zip(*ome(new), file.images, strict=True):
            np.testing.assert_array_equal(array, own.asarray(), strict=True)
            assert (image.name, len(image.pixels.channels)) == (own.name, 2)
            assert image.pixels.physical_size_x == pytest.approx(1e6 * np.diff(own.coords["X"])[0])
    assert ome(new)[1][0].pixels.time_increment == pytest.approx(0.53)


def test_czi(untouched):
    old, new = untouched("xyz__multiple_images.czi")
    arrays, images = ome(new)
    with czi.open_czi(str(old)) as file:
        expected = [[file.read(scene=scene, plane={"Z": z})[..., 0] for z in (0, 1)] for scene in (0, 1)]
    np.testing.assert_array_equal(arrays, expected)
    assert [image.pixels.physical_size_z for image in images] == pytest.approx([0.3, 0.3])


@pytest.mark.parametrize("name", ["gc_msx_e.fits", "hst_stis_sci_err_dq.fits", "rice_made_here.fits.fz"])
def test_fits(untouched, name):
    difference = fits.FITSDiff(*untouched(name))
    assert difference.identical, difference.report()


def test_mrc(untouched):
    with mrcfile.open((pair := untouched("EMD-3197.map"))[0]) as old, mrcfile.open(pair[1]) as new:
        np.testing.assert_array_equal(new.data, old.data, strict=True)
        assert new.voxel_size == old.voxel_size and new.header.rms == pytest.approx(old.data.std())


def test_nifti(untouched):
    old, new = map(nibabel.load, untouched("fmri_pitch.nii.gz"))
    np.testing.assert_array_equal(new.get_fdata(), old.get_fdata())
    assert new.header == old.header


@pytest.mark.parametrize("name", ["v04_synthetic.ome.zarr", "v05_made_here.ome.zarr"])
def test_zarr(untouched, name):
    old, new = (zarr.open(path, mode="r") for path in untouched(name))
    np.testing.assert_array_equal(new["0"][...], old["0"][...], strict=True)
    assert (new.metadata, new["0"].metadata) == (old.metadata, old["0"].metadata)


@pytest.mark.parametrize("name", ["colorchart.dng", "kodak_dc50.kdc"])
def test_raw(untouched, name):
    pair = untouched(name)
    with rawpy.imread(str(pair[0])) as old, rawpy.imread(str(pair[1])) as new:
        np.testing.assert_array_equal(new.raw_image, old.raw_image)
        for key in ("black_level_per_channel", "white_level", "sizes", "raw_pattern"):
            np.testing.assert_equal(getattr(new, key), getattr(old, key), key)
    assert psnr(*(developed(path, half_size=True) for path in pair)) > 50


def test_photos_are_encoded_with_little_loss(folder, tmp_path):
    for name in ("8bit-sRGB.avif", "8bit-sRGB.jxl"):
        assert copy(folder / name, tmp_path / name) == []
        assert psnr(*(imagecodecs.imread(home / name) for home in (folder, tmp_path))) > 40
    old, new = (pillow(home / "8bit-sRGB.avif").info for home in (folder, tmp_path))
    assert new == old


def test_an_iphones_photo_is_read_with_its_metadata(folder, tmp_path):
    copy(folder / "iphone7.heic", tmp_path / "a.jpg")
    old, new = pillow_heif.open_heif(folder / "iphone7.heic"), pillow(tmp_path / "a.jpg")
    assert (new.size, new.info["exif"], new.info["icc_profile"]) == (
        old.size,
        old.info["exif"],
        old.info["icc_profile"],
    )


@pytest.mark.parametrize("name", ["EMD-3197.map", "gc_msx_e.fits", "v05_made_here.ome.zarr"])
def test_a_sample_with_noise_comes_out_cleaner_with_no_option(folder, tmp_path, name):
    clean, random = np.array(read_all(folder / name)[1]), np.random.default_rng(0)

    def noisy(pixels):
        values = random.normal(pixels, 0.8 * clean.std())
        return (values.clip(0, 255) if pixels.dtype == np.uint8 else values).astype(pixels.dtype)

    copy(folder / name, tmp_path / name, noisy)
    denoise(tmp_path / name, "-o", f"{tmp_path}/out/")
    before, after = (read_all(home / name)[1] for home in (tmp_path, tmp_path / "out"))
    assert psnr(after, clean) > psnr(before, clean) + 2


@pytest.mark.parametrize(
    "name",
    [
        *("8bit-sRGB.avif", "8bit-sRGB.jxl", "iphone7.heic", "colorchart.dng", "kodak_dc50.kdc"),
        *("example-timelapse.nd2", "xyz__multiple_images.czi", "xz-example.lif", "EMD-3197.map"),
        *("fmri_pitch.nii.gz", "gc_msx_e.fits", "hst_stis_sci_err_dq.fits", "rice_made_here.fits.fz"),
    ],
)
def test_a_cut_or_oversized_sample_gets_one_line(folder, tmp_path, capfd, name):
    data, path = (folder / name).read_bytes(), tmp_path / name
    for length, options in ((40, []), (len(data) // 2, []), (len(data), ["--max-pixels", 100])):
        path.write_bytes(data[:length])
        error = denoise(path, *options, status=1).stderr
        assert error.startswith(f"Error: {path}: ") and error.count("\n") == 1 and "unexpected" not in error
        assert ("--max-pixels" in error) == bool(options)
    assert list(tmp_path.iterdir()) == [path] and capfd.readouterr().err == ""

"""Metadata follows a picture into another format, and what cannot is named."""

import itertools

import numpy as np
import pytest
import tifffile
from image_support import EXIF_DIRECTORY, GPS_DIRECTORY, ICC, XMP, camera_exif, copy, noise, pillow, psnr
from PIL import Image, PngImagePlugin

from cspdenoise.io.images.files import check_output, open_image, write_image
from cspdenoise.io.images.source import Target
from cspdenoise.support.errors import FileError


def photo(path, order="<", **options):
    options |= {"exif": camera_exif(order).tobytes(), "icc_profile": ICC, "dpi": (300, 150), "xmp": XMP}
    if path.suffix == ".png":
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    elif path.suffix == ".tif":
        exif = camera_exif()
        exif[700] = XMP
        options["exif"] = exif.tobytes()
    Image.fromarray(noise((16, 24, 3))).save(path, **options)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("old", "new"), list(itertools.product(["jpg", "png", "tif", "webp"], repeat=2)))
def test_a_photo_keeps_its_metadata(tmp_path, old, new, order):
    dropped = copy(photo(tmp_path / f"a.{old}", order), tmp_path / f"b.{new}")
    assert dropped == (["resolution"] if new == "webp" != old else [])
    image = pillow(tmp_path / f"b.{new}")
    exif = image.getexif()
    assert (exif[271], exif[274], exif[306]) == ("Maker", 6, "2020:01:02 03:04:05")
    assert exif.get_ifd(EXIF_DIRECTORY) == {34855: 6400, 33434: pytest.approx(0.004), 37500: b"maker's note"}
    assert exif.get_ifd(GPS_DIRECTORY) == {1: "N", 2: (48, 8, 15.5)}
    assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
    if "webp" not in (old, new):
        assert tuple(map(float, image.info["dpi"])) == pytest.approx((300, 150), abs=0.02)
    stored = tifffile.imread(tmp_path / "b.tif").shape[:2] if new == "tif" else image.size[::-1]
    assert stored == (16, 24)  # Not turned.


@pytest.mark.parametrize(
    ("suffix", "names"),
    [
        ("bmp", ["EXIF", "XMP", "JPEG comment"]),
        ("ppm", ["EXIF", "ICC profile", "XMP", "resolution", "JPEG comment"]),
        ("png", ["JPEG comment"]),
        ("jpg", []),
    ],
)
def test_what_is_dropped_is_named(tmp_path, suffix, names):
    assert copy(photo(tmp_path / "a.jpg", comment="hello"), tmp_path / f"b.{suffix}") == names


def test_a_profile_passes_through_bmp_and_over_several_jpeg_segments(tmp_path):
    profile = ICC + noise(150_000).tobytes()
    Image.fromarray(noise((8, 8, 3))).save(tmp_path / "a.png", icc_profile=profile)
    for old, new in itertools.pairwise(["a.png", "b.bmp", "c.jpg", "d.tif"]):
        assert copy(tmp_path / old, tmp_path / new) == []
    assert pillow(tmp_path / "c.jpg").info["icc_profile"] == profile
    assert pillow(tmp_path / "d.tif").info["icc_profile"] == profile


@pytest.mark.parametrize("suffix", ["jpg", "ppm"])
def test_alpha_is_dropped_by_name(tmp_path, suffix):
    Image.new("RGBA", (8, 8), (200, 100, 50, 128)).save(tmp_path / "a.png")
    assert copy(tmp_path / "a.png", tmp_path / f"b.{suffix}") == ["alpha"]
    assert pillow(tmp_path / f"b.{suffix}").getpixel((3, 3)) == pytest.approx((200, 100, 50), abs=1)


def test_16_bits_are_reduced_with_a_warning_where_only_8_fit(tmp_path):
    tifffile.imwrite(tmp_path / "deep.tif", np.uint16([[0, 128, 129, 25700, 65535]]), metadata=None)
    assert "the 16-bit depth (reduced to 8 bits)" in copy(tmp_path / "deep.tif", tmp_path / "deep.bmp")
    assert np.asarray(pillow(tmp_path / "deep.bmp").convert("L")).tolist() == [[0, 0, 1, 100, 255]]


def test_the_picture_looks_the_same_after_conversion(tmp_path):
    tifffile.imwrite(tmp_path / "white.tif", np.uint16([[0, 535]]), photometric="miniswhite")
    copy(tmp_path / "white.tif", tmp_path / "white.png")
    assert np.asarray(pillow(tmp_path / "white.png")).tolist() == [[65535, 65000]]

    pixels = np.uint8([[[40, 20, 10, 51], [0, 0, 0, 0]]])
    tifffile.imwrite(tmp_path / "times.tif", pixels, photometric="rgb", extrasamples=["assocalpha"])
    copy(tmp_path / "times.tif", tmp_path / "times.png")
    assert np.asarray(pillow(tmp_path / "times.png")).tolist() == [[[200, 100, 50, 51], [0, 0, 0, 0]]]

    (tmp_path / "dots.pbm").write_bytes(b"P1 3 1\n1 0 1\n")
    for suffix in ("png", "tif", "bmp", "webp"):
        dropped = copy(tmp_path / "dots.pbm", tmp_path / f"dots.{suffix}")
        assert dropped == (["the 1-bit depth (widened to 8 bits)"] if suffix == "webp" else [])
        assert np.asarray(pillow(tmp_path / f"dots.{suffix}").convert("L")).tolist() == [[0, 255, 0]]


def test_twelve_bit_values_are_not_rescaled(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P2 2 1 4095\n100 4095\n")
    for suffix in ("png", "tif"):
        assert "4095" in copy(tmp_path / "a.pgm", tmp_path / f"b.{suffix}")[0]
        assert np.asarray(pillow(tmp_path / f"b.{suffix}")).tolist() == [[100, 4095]]


def test_cmyk_passes_between_jpeg_and_tiff(tmp_path):
    Image.new("CMYK", (16, 16), (10, 80, 160, 240)).save(tmp_path / "a.jpg", quality=100)
    copy(tmp_path / "a.jpg", tmp_path / "b.tif")
    copy(tmp_path / "b.tif", tmp_path / "c.jpg")
    for name in ("b.tif", "c.jpg"):
        assert pillow(tmp_path / name).mode == "CMYK"
        assert psnr(pillow(tmp_path / name), np.broadcast_to((10, 80, 160, 240), (16, 16, 4))) > 48


@pytest.mark.parametrize(
    ("array", "options", "format", "words"),
    [
        (noise((8, 8), "u4"), {}, "jpeg", "uint32 values without rescaling"),
        (noise((8, 8), "i2"), {}, "png", "int16 values"),
        (noise((8, 8), "f4"), {}, "pnm", "float32 values"),
        (noise((5, 8, 8)), {}, "png", "this has 5"),
        (noise((8, 8, 4)), {"photometric": "separated"}, "webp", "CMYK"),
        (noise((8, 8, 6)), {"photometric": "minisblack", "planarconfig": "contig"}, "png", "6 separate"),
        (noise((1, 20000)), {}, "webp", "16,383"),
    ],
)
def test_pixels_that_do_not_fit_are_refused_before_the_work(tmp_path, array, options, format, words):
    tifffile.imwrite(tmp_path / "a.tif", array, **options)
    work = (pytest.fail("the work has started") for _ in range(1))
    with open_image(tmp_path / "a.tif") as source:
        with pytest.raises(FileError, match=rf"a\.tif: .*{words}"):
            check_output(Target(tmp_path / "b", format), source)
        with pytest.raises(FileError, match=words):
            write_image(Target(tmp_path / "b", format), source, work)
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_quality_applies_or_is_refused(tmp_path, samples):
    for suffix in ("jpg", "webp"):
        scores = []
        for quality in (20, 90):
            copy(samples / "cat.png", tmp_path / f"a.{suffix}", quality=quality)
            scores.append(psnr(pillow(samples / "cat.png"), pillow(tmp_path / f"a.{suffix}")))
        assert scores[0] + 4 < scores[1] < np.inf
    with pytest.raises(FileError, match="--quality"):
        copy(samples / "cat.png", tmp_path / "a.png", quality=90)

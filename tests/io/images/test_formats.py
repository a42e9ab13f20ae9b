"""The particulars of PNG, JPEG, WebP, BMP and PNM."""

import io
import shutil
import struct
import subprocess
import sys

import imagecodecs
import numpy as np
import pytest
from image_support import copy, noise, pillow, png_bytes, png_chunks, psnr, read_all
from PIL import Image, ImageSequence

from cspdenoise.io.images.files import open_image, write_image
from cspdenoise.io.images.source import Target
from cspdenoise.support.errors import FileError


def test_content_decides_and_any_name_will_do(tmp_path, samples):
    path = shutil.copy(samples / "cat.png", tmp_path / "кот [1] 猫 {a}#.JPG")
    with open_image(path) as source:
        write_image(Target(tmp_path / "a b [2].JPG"), source, [source.read(0)])
    assert pillow(tmp_path / "a b [2].JPG").format == "PNG"


def test_a_png_loads_no_other_format(tmp_path):
    script = (
        "import sys; from cspdenoise.io.images.files import *;"
        "write_picture(sys.argv[2], read_picture(sys.argv[1]), overwrite=False);"
        "print(sorted({'tifffile', 'PIL', 'imageio', 'scipy', 'numba'} & set(sys.modules)))"
    )
    # libpng remarks on every interlaced file, and that must not reach the terminal.
    chunks = [
        (b"IHDR", bytes([0, 0, 0, 1, 0, 0, 0, 1, 8, 0, 0, 0, 1])),
        (b"IDAT", imagecodecs.zlib_encode(b"\0\7")),
    ]
    (tmp_path / "a.png").write_bytes(png_bytes([*chunks, (b"IEND", b"")]))
    call = [sys.executable, "-c", script, tmp_path / "a.png", tmp_path / "b.png"]
    done = subprocess.run(call, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_a_transparent_colour_stays_exactly_where_it_was(tmp_path):
    pixels = np.uint8([[[9, 9, 9], [10, 10, 10], [200, 0, 0]]])
    Image.fromarray(pixels).save(tmp_path / "a.png", transparency=(9, 9, 9))

    def darker(plane):
        return plane - np.uint8([1, 1, 1, 0]) * (plane > 0)

    copy(tmp_path / "a.png", tmp_path / "b.png", darker)
    assert pillow(tmp_path / "b.png").mode == "RGB"
    expected = [[[9, 9, 9, 0], [9, 9, 8, 255], [199, 0, 0, 255]]]
    assert np.asarray(pillow(tmp_path / "b.png").convert("RGBA")).tolist() == expected


def test_private_png_chunks_are_copied_if_they_allow_it(tmp_path):
    Image.new("L", (4, 4)).save(tmp_path / "a.png")
    header, *rest = png_chunks(tmp_path / "a.png")
    (tmp_path / "a.png").write_bytes(png_bytes([header, (b"abCd", b"safe"), (b"caBX", b"signed"), *rest]))
    assert copy(tmp_path / "a.png", tmp_path / "b.png") == ["the caBX chunk"]
    assert [name for name, _ in png_chunks(tmp_path / "b.png")] == [b"IHDR", b"abCd", b"IDAT", b"IEND"]


@pytest.mark.parametrize(("suffix", "options"), [("png", {}), ("webp", {"lossless": True})])
def test_an_animation_keeps_its_frames_and_timing(tmp_path, suffix, options):
    frames = [noise((20, 24, 3)) for _ in range(3)]
    frames[1][4:10, 6:14] = 7  # Stored as a part of the canvas.
    frames[2] = noise((20, 24, 3), seed=1)
    first, *others = map(Image.fromarray, frames)
    old, new = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    first.save(old, save_all=True, append_images=others, duration=[50, 70, 90], loop=4, **options)

    def invert(plane):
        return np.dstack([~plane[..., :3], plane[..., 3:]])

    assert copy(old, new, invert) == []
    for frame, expected, time in zip(ImageSequence.Iterator(pillow(new)), frames, [50, 70, 90], strict=True):
        np.testing.assert_array_equal(frame.convert("RGB"), ~expected)
        assert (frame.info["duration"], frame.info["loop"]) == (time, 4)
    with pytest.raises(FileError, match="not one stack"):
        copy(old, tmp_path / "b.tif")


def test_opaque_alpha_stays_in_lossless_webp(tmp_path):
    Image.new("RGBA", (4, 4), (1, 2, 3, 255)).save(tmp_path / "a.png")
    copy(tmp_path / "a.png", tmp_path / "b.webp")
    assert pillow(tmp_path / "b.webp").mode == "RGBA"


def test_a_jpeg_is_not_made_coarser_than_it_was(tmp_path):
    Image.fromarray(noise((16, 16, 3))).save(tmp_path / "a.jpg", quality=99)
    copy(tmp_path / "a.jpg", tmp_path / "b.jpg")
    assert pillow(tmp_path / "b.jpg").quantization == pillow(tmp_path / "a.jpg").quantization


@pytest.mark.parametrize(("shape", "dtype"), [((9, 11), "u2"), ((9, 11), "u1"), ((9, 11, 3), "u1")])
def test_lossless_jpeg_stays_lossless(tmp_path, shape, dtype):
    array = noise(shape, dtype)
    (tmp_path / "a.jpg").write_bytes(
        imagecodecs.jpeg8_encode(array, lossless=True, bitspersample=8 * array.itemsize)
    )
    copy(tmp_path / "a.jpg", tmp_path / "b.jpg")
    np.testing.assert_array_equal(imagecodecs.jpeg8_decode((tmp_path / "b.jpg").read_bytes()), array)


def test_a_flat_grey_jpeg_is_not_taken_for_a_cut_one(tmp_path):
    for progressive in (False, True):
        Image.new("RGB", (640, 480), (128, 128, 128)).save(
            tmp_path / "a.jpg", progressive=progressive, optimize=True
        )
        assert (read_all(tmp_path / "a.jpg")[1][0] == 128).all()


def test_a_phone_jpeg_keeps_its_other_pictures_and_its_video(tmp_path):
    left, right, small = (
        Image.new("RGB", size, grey)
        for size, grey in [((32, 24), "#222"), ((32, 24), "#555"), ((8, 6), "#777")]
    )
    left.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[small, right], quality=30)
    with (tmp_path / "a.jpg").open("ab") as file:
        file.write(b"ftypmp42 a motion photo's video")
    assert copy(tmp_path / "a.jpg", tmp_path / "b.jpg", np.invert) == []
    greys = [frame.getpixel((2, 2))[0] for frame in ImageSequence.Iterator(pillow(tmp_path / "b.jpg"))]
    assert greys == pytest.approx([255 - 0x22, 0x77, 255 - 0x55], abs=3)
    data = (tmp_path / "b.jpg").read_bytes()
    assert data.endswith(b"\xff\xd9ftypmp42 a motion photo's video")
    sizes = [entry["Size"] for entry in pillow(tmp_path / "b.jpg").mpinfo[0xB002]]
    assert data[sum(sizes) :].startswith(b"ftyp")


def test_an_index_of_pictures_that_were_cut_off_does_no_harm(tmp_path):
    stream = io.BytesIO()
    Image.new("RGB", (16, 16), "red").save(
        stream, "MPO", save_all=True, append_images=[Image.new("RGB", (8, 8))]
    )
    (tmp_path / "a.jpg").write_bytes(stream.getvalue()[: stream.getvalue().index(b"\xff\xd9") + 2])
    copy(tmp_path / "a.jpg", tmp_path / "b.jpg")
    assert pillow(tmp_path / "b.jpg").format == "JPEG"
    assert psnr(pillow(tmp_path / "b.jpg"), Image.new("RGB", (16, 16), "red")) > 40


def test_alpha_in_the_spare_byte_of_a_bmp_is_kept(tmp_path):
    pixels = noise((5, 7, 4))
    Image.fromarray(pixels).save(tmp_path / "a.bmp")
    np.testing.assert_array_equal(read_all(tmp_path / "a.bmp")[1][0], pixels)
    copy(tmp_path / "a.bmp", tmp_path / "b.bmp")
    assert (tmp_path / "b.bmp").read_bytes() == (tmp_path / "a.bmp").read_bytes()


@pytest.mark.parametrize(
    ("data", "expected", "top"),
    [
        (b"P1\n# a comment\n3 2\n0 1 0\n1 1 0\n", [[1, 0, 1, 0, 0, 1]], 1),
        (b"P2 2 # inside\n 1 100\n7 100\n", [[7, 100]], 100),
        (b"P3\r\n1 1\r\n1000\n1 2 999\n", [[1, 2, 999]], 1000),
        (b"P4 3 1\n\x40", [[1, 0, 1]], 1),
        (b"P5 2 1 255\n\n#", [[10, 35]], 255),
        (b"P5 1 1 300\n\x01\x02P5 2 1 300\n\0\1\0\2", [[258], [1, 2]], 300),
        (
            b"P7\n# note\nWIDTH 1\nHEIGHT 1\nDEPTH 2\nMAXVAL 9\nTUPLTYPE GRAYSCALE_ALPHA\nENDHDR\n\1\2",
            [[1, 2]],
            9,
        ),
        (b"Pf\n1 2\n1.0\n" + np.array([1.5, -2], ">f4").tobytes(), [[-2, 1.5]], None),
    ],
)
def test_every_kind_of_pnm_comes_back_as_it_was(tmp_path, data, expected, top):
    (tmp_path / "a.pnm").write_bytes(data)
    planes, pixels = read_all(tmp_path / "a.pnm")
    assert [plane.ravel().tolist() for plane in pixels] == expected
    assert planes[0].limits == (top and (0, top))
    assert copy(tmp_path / "a.pnm", tmp_path / "b.pnm") == []
    assert (tmp_path / "b.pnm").read_bytes() == data


def test_axes_that_cannot_apply_are_refused(samples):
    assert len(read_all(samples / "cat.png", axes="yxs")[0]) == 1
    with pytest.raises(FileError, match="its axes are YXS"):
        read_all(samples / "cat.png", axes="ZYX")


def test_the_suffix_chooses_the_kind_of_pnm(tmp_path):
    np.save(tmp_path / "a.npy", noise((5, 6, 4)))
    assert copy(tmp_path / "a.npy", tmp_path / "b.pam") == []
    assert copy(tmp_path / "b.pam", tmp_path / "c.ppm") == ["alpha"]
    np.testing.assert_array_equal(pillow(tmp_path / "c.ppm"), noise((5, 6, 4))[..., :3])


@pytest.mark.parametrize(
    ("bits", "greys", "row"),
    [
        (8, [0, 255], b"\0\1\1\0"),
        (4, [0, 255], b"\x01\x10\0\0"),
        (4, [0, 1, 2], b"\x01\x10\0\0"),
        (1, [255, 0], b"\x60\0\0\0"),
    ],
)
def test_a_bmp_with_a_short_grey_palette_is_read_by_its_depth(tmp_path, bits, greys, row):
    palette = b"".join(bytes([grey] * 3 + [0]) for grey in greys)
    header = struct.pack("<2s8xIIiiHH16xI4x", b"BM", 54 + len(palette), 40, 4, 1, 1, bits, len(greys))
    (tmp_path / "a.bmp").write_bytes(header + palette + row)
    copy(tmp_path / "a.bmp", tmp_path / "b.bmp")
    assert np.asarray(pillow(tmp_path / "b.bmp").convert("L")).tolist() == [[greys[k] for k in (0, 1, 1, 0)]]


def test_a_palette_whose_alphas_are_all_opaque_is_read(tmp_path):
    Image.new("RGB", (4, 4), "red").quantize().save(tmp_path / "a.png", transparency=b"\xff")
    assert read_all(tmp_path / "a.png")[1][0][0, 0].tolist() == [255, 0, 0, 255]

"""What the tests of image files share."""

import io
import struct
import zlib
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image, ImageCms

from cspdenoise.io.images.files import open_image, write_image
from cspdenoise.io.images.formats import format_of_suffix
from cspdenoise.io.images.source import Target

XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><title>Gr\xc3\xbc\xc3\x9fe</title></x:xmpmeta>'
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
EXIF_DIRECTORY, GPS_DIRECTORY = 0x8769, 0x8825


def noise(shape, dtype=np.uint8, seed=0, top=None):
    """Random values over the whole range of a type."""
    random, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return random.normal(0, 100, shape).astype(dtype)
    limits = np.iinfo(dtype)
    return random.integers(limits.min, top or limits.max, shape, dtype.type, endpoint=True).astype(dtype)


def camera_exif(order="<"):
    exif = Image.Exif()
    exif.endian = order
    exif.update({271: "Maker", 272: "Model 7", 274: 6, 306: "2020:01:02 03:04:05"})
    exif.get_ifd(EXIF_DIRECTORY).update({34855: 6400, 33434: 0.004, 37500: b"maker's note"})
    exif.get_ifd(GPS_DIRECTORY).update({1: "N", 2: (48.0, 8.0, 15.5)})
    return exif


def read_all(path, **options):
    """The descriptions and the pixels of all planes."""
    with open_image(path, **options) as source:
        return source.planes, [source.read(index) for index in range(len(source.planes))]


def copy(path, output, change=lambda pixels: pixels, *, axes=None, **options):
    """Pass a file through the reader and the writer, even if no pixel changes. Returns what was dropped."""
    always = mock.patch("cspdenoise.io.images.files._if_changed", lambda source, planes: planes)
    with open_image(path, axes=axes) as source, always:
        planes = (change(source.read(index)) for index in range(len(source.planes)))
        return write_image(
            Target(Path(output), format_of_suffix(output), overwrite=True, **options), source, planes
        )


def pillow(path):
    """Pillow's view of a file, with no handle left open."""
    return Image.open(io.BytesIO(path.read_bytes()))


def psnr(first, second, top=255):
    error = np.mean((np.asarray(first, float) - np.asarray(second, float)) ** 2)
    return 10 * np.log10(top**2 / error) if error else np.inf


def png_chunks(path):
    data, position, chunks = path.read_bytes(), 8, []
    while position < len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        chunks.append((name, data[position + 8 : position + 8 + length]))
        position += length + 12
    return chunks


def png_bytes(chunks):
    packed = (struct.pack(">I", len(d)) + n + d + struct.pack(">I", zlib.crc32(n + d)) for n, d in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(packed)

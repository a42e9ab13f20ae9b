"""JPEG XL. libjxl turns a picture upright, and so it stays."""

from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np

from .....image.axes import plain_plane
from ....paths.reading import Refusal
from ...conversion import Capacity
from ...formats import DEFAULT_QUALITY
from ...source import Description, Target
from ..bits import dense
from ..directories import orientation_of, without_orientation
from . import libjxl
from .boxes import boxes
from .deep import DeepPhoto, upright

_CONTAINER, _EXIF, _XMP = b"\0\0\0\x0cJXL ", b"Exif", b"xml "
_KNOWN = (b"JXL ", b"ftyp", b"jxlc", b"jxlp", b"jxll", b"jxli", b"jbrd", _EXIF, _XMP)
_LONGEST_METADATA = 2**24
_GROWTH = 2  # A file stays lossless unless it would then be this many times as large as it was.


def capacity(target: Target) -> Capacity:
    return Capacity(("uint8", "uint16", "float32"), metadata=("exif", "icc", "xmp"))


class Reader(DeepPhoto):
    format = "jxl"

    def parse(self) -> None:
        self.data = self.file.read()
        info, self.colours = libjxl.read_header(self.data)
        self.check_size(info.height, info.width)
        alpha = info.alpha_bits > 0
        if info.animation:
            raise Refusal("an animated JPEG XL is not read: convert it to APNG with `djxl`")
        if info.extras > alpha:
            raise Refusal("a JPEG XL with CMYK, spot colours or other extra channels is not read")
        shape = info.height, info.width, info.colours + alpha
        if info.exponent_bits or info.bits > 16:
            self.set_frames([plain_plane(shape, np.float32)])
        else:
            self.set_frames([plain_plane(shape, np.uint8 if info.bits <= 8 else np.uint16, 2**info.bits - 1)])
        self.lossy, self.metadata.icc = not info.original_profile, self.colours.icc
        for name, body in boxes(self.data) if self.data.startswith(_CONTAINER) else ():
            self._note(name, body)

    def _note(self, name: bytes, body: bytes) -> None:
        if name == b"brob":
            name, body = body[:4], bytes(imagecodecs.brotli_decode(body[4:], out=_LONGEST_METADATA))
        if name == _EXIF:  # It starts with the distance to its header.
            self.metadata.exif = without_orientation(body[4 + int.from_bytes(body[:4]) :])
        elif name == _XMP:
            self.metadata.xmp = body
        elif name not in _KNOWN:
            self.metadata.lost.append("gain maps and private boxes")

    def decode(self, number: int) -> np.ndarray:
        pixels = np.empty(self.planes[0].shape, self.planes[0].dtype)
        libjxl.decode(self.data, pixels)
        return pixels


def write(file: BinaryIO, image: Description, planes: Iterator[np.ndarray], target: Target) -> list[str]:
    plane, exif, icc = image.planes[0], image.metadata.exif, image.metadata.icc
    # Viewers of JPEG XL pay no heed to the orientation in EXIF.
    pixels = dense(upright(next(planes), orientation_of(exif)))
    extra = {_EXIF: exif and bytes(4) + without_orientation(exif), _XMP: image.metadata.xmp}
    fits = not icc or icc[16:20] == (b"RGB " if plane.rgb else b"GRAY")
    colours = image.colours if isinstance(image, Reader) else libjxl.Colours(icc=icc if fits else None)

    def encode(quality: int) -> bytes:
        distance = 0 if quality == 100 else 0.1 + (100 - quality) * 0.09  # The scale of `cjxl`.
        bits, kept = plane.bits() if plane.limits else 32, {k: body for k, body in extra.items() if body}
        try:
            return libjxl.encode(pixels, bits, colours, kept, distance)
        except ValueError as error:
            raise Refusal(f"cannot be written: {error}") from None

    data = encode(target.quality or (DEFAULT_QUALITY if image.lossy else 100))
    if isinstance(image, Reader) and not (target.quality or image.lossy) and len(data) > _GROWTH * image.size:
        data = encode(DEFAULT_QUALITY)
    file.write(data)
    return [] if fits else ["an ICC profile that does not fit the picture"]

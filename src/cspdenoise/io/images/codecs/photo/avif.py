"""AVIF of 8 to 12 bits, and animations. imagecodecs has the pixels, and Pillow reads the metadata."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import Image
from PIL.AvifImagePlugin import AvifImageFile

from .....image.axes import plain_plane
from ...conversion import Capacity
from ...source import Description, Target
from ..bits import dense
from ..directories import bare_exif, orientation_of
from .boxes import Box, properties, with_metadata
from .deep import DeepPhoto, colour_notes

_QUALITY, _SPEED = 90, 8
_OF_THE_STREAM = (b"ispe", b"pixi", b"av1C", b"a1lx", b"a1op", b"lsel")
_DEEP, _TWELVE, _GREY = 0x40, 0x20, 0x10  # In the third byte of av1C.
_SRGB, _UNSPECIFIED = (1, 13), (2, 2)
# For each EXIF orientation, quarter turns to the left and then the axis to mirror in.
_TURNS = {2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}


def capacity(target: Target) -> Capacity:
    return Capacity(("uint8",), longest_side=16384, metadata=("exif", "icc", "xmp"))


class Reader(DeepPhoto):
    format = "avif"

    def parse(self) -> None:
        self.data, self.lossy, metadata = self.file.read(), True, self.metadata
        own, every = properties(self.data)
        for width, height in (struct.unpack(">4xII", body) for name, body in every if name == b"ispe"):
            self.check_size(height, width)
        self.picture = picture = AvifImageFile(io.BytesIO(self.data))
        self.check_size(picture.height, picture.width)
        # A grid has no stream of its own, and its tiles' comes first.
        flags = next((body[2] for name, body in own + every if name == b"av1C"), 0)
        bits = 8 if not flags & _DEEP else 12 if flags & _TWELVE else 10
        if picture.n_frames > 1 and bits > 8:
            metadata.lost.append(f"the {bits}-bit depth (reduced to 8 bits)")
            bits = 8
        samples = (1 if flags & _GREY else 3) + picture.has_transparency_data
        plane = plain_plane(
            (picture.height, picture.width, samples), "u1" if bits == 8 else "u2", 2**bits - 1
        )
        self.check_count(picture.n_frames)
        self.set_frames([plane] * picture.n_frames)
        codes = [
            struct.unpack_from(">HH", body, 4)
            for name, body in own
            if name == b"colr" and body[:4] == b"nclx"
        ]
        self.colours = codes[0] if codes else _UNSPECIFIED
        self.kept = [box for box in own if box[0] not in _OF_THE_STREAM and box[1][:4] != b"nclx"]
        metadata.exif = bare_exif(picture.info.get("exif"))
        metadata.icc, metadata.xmp = picture.info.get("icc_profile"), picture.info.get("xmp")
        metadata.private += colour_notes(*self.colours) + ["animation timing"] * (picture.n_frames > 1)
        metadata.lost += ["HDR gain map"] * (b"tmap" in self.data[:64])

    def decode(self, number: int) -> np.ndarray:
        if self.planes[1:]:  # imagecodecs crashes when it is asked for one frame of several.
            self.picture.seek(number)
            pixels = np.asarray(self.picture)
        else:
            pixels = imagecodecs.avif_decode(self.data, numthreads=1)
        grey = self.planes[number].shape[2] < 3 and pixels.shape[2:] in ((3,), (4,))
        return pixels[..., ::3] if grey else pixels


def _new_properties(image: Description) -> list[Box]:
    turns, mirror = _TURNS.get(orientation_of(image.metadata.exif), (0, None))
    added = [(b"colr", b"prof" + image.metadata.icc)] if image.metadata.icc else []
    return (
        added
        + [(b"irot", bytes([turns]))] * bool(turns)
        + ([] if mirror is None else [(b"imir", bytes([mirror]))])
    )


def _write_animation(file: BinaryIO, image: Reader, planes: Iterator[np.ndarray], quality: int) -> list[str]:
    old, durations = AvifImageFile(io.BytesIO(image.data)), []
    for number in range(old.n_frames):
        old.seek(number)
        old.load()
        durations.append(old.info["duration"])
    first, *others = (Image.fromarray(pixels.squeeze()) for pixels in planes)
    kept = {key: old.info[key] for key in ("icc_profile", "exif", "xmp") if key in old.info}
    options = {"quality": quality, "speed": _SPEED, "max_threads": 1, "subsampling": "4:4:4"}
    first.save(file, "AVIF", save_all=True, append_images=others, duration=durations, **options, **kept)
    return colour_notes(*image.colours)


def write(file: BinaryIO, image: Description, planes: Iterator[np.ndarray], target: Target) -> list[str]:
    quality, metadata = target.quality or _QUALITY, image.metadata
    if isinstance(image, Reader) and image.planes[1:]:
        return _write_animation(file, image, planes, quality)
    if isinstance(image, Reader):
        (primaries, transfer), added = image.colours, image.kept
    else:
        (primaries, transfer), added = _UNSPECIFIED if metadata.icc else _SRGB, _new_properties(image)
    fresh = imagecodecs.avif_encode(
        dense(next(planes)),
        quality,
        speed=_SPEED,
        bitspersample=image.planes[0].bits(),
        primaries=primaries,
        transfer=transfer,
        numthreads=1,
    )
    file.write(with_metadata(bytes(fresh), added, metadata.exif, metadata.xmp))
    return []

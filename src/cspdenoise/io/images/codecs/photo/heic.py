"""HEIC, through pillow-heif. libheif turns a picture upright, and here it is turned back, as EXIF has it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from .....image.axes import Plane, plain_plane
from ...conversion import Capacity
from ...source import Description, Target
from ..bits import dense
from ..directories import EXIF_MARK, bare_exif
from .boxes import boxes
from .deep import DeepPhoto, as_stored, colour_notes

_QUALITY = 80  # x265 is then finer than JPEG at 95, and higher settings only make the file larger.
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_ONE_THREAD = {"x265:pools": "none", "x265:frame-threads": "1"}
_NOT_COPIED = ("depth_images", "aux", "entity_groups")


def capacity(target: Target) -> Capacity:
    return Capacity(("uint8",), longest_side=16384, metadata=("exif", "icc", "xmp"))


def _orientation(info: dict[str, Any]) -> int:
    """The one for which pillow-heif will mark its output as turned."""
    return pillow_heif.set_orientation(dict(info)) or 1


class Reader(DeepPhoto):
    format = "heic"

    def parse(self) -> None:
        self.data = self.file.read()
        list(boxes(self.data))  # libheif would notice a cut file only when it decodes.
        pillow_heif.options.DECODE_THREADS = 1
        file = self._open()
        self.infos, self.lossy = [picture.info for picture in file], True
        self.set_frames([self._plane(picture) for picture in file])
        metadata, info = self.metadata, file.info
        metadata.exif = bare_exif(info["exif"])
        metadata.icc, metadata.xmp = info.get("icc_profile"), info.get("xmp")
        metadata.private += colour_notes(
            *(
                info.get("nclx_profile", {}).get(key, 1)
                for key in ("color_primaries", "transfer_characteristics")
            )
        )
        metadata.lost += ["depth maps"] * bool(info["depth_images"])
        metadata.lost += ["HDR gain maps and mattes"] * bool(info.get("aux") or b"tmap" in self.data[:64])

    def _open(self) -> Any:
        return pillow_heif.open_heif(self.data, convert_hdr_to_8bit=False, hdr_to_16bit=False)

    def _plane(self, picture: Any) -> Plane:
        width, height = picture.size[:: -1 if _orientation(picture.info) > 4 else 1]
        self.check_size(height, width)
        bands, bits = len(picture.mode.partition(";")[0]), picture.info["bit_depth"]
        plane = plain_plane((height, width, bands), np.uint8 if bits == 8 else np.uint16, 2**bits - 1)
        return replace(plane, premultiplied=picture.premultiplied_alpha)

    def decode(self, number: int) -> np.ndarray:
        picture = self._open()[number]  # Anew, since it keeps what it has decoded.
        return as_stored(np.array(picture), _orientation(picture.info))


def write(file: BinaryIO, image: Description, planes: Iterator[np.ndarray], target: Target) -> list[str]:
    metadata, heif = image.metadata, pillow_heif.HeifFile()
    fresh = {
        "exif": metadata.exif and EXIF_MARK + metadata.exif,
        "xmp": metadata.xmp,
        "icc_profile": metadata.icc,
    }
    infos = image.infos if isinstance(image, Reader) else [fresh]
    for plane, info in zip(image.planes, infos, strict=True):
        mode, bits = _MODES[plane.shape[2]], plane.bits()
        mode = mode.replace("A", "a") if plane.premultiplied else mode
        picture = heif.add_frombytes(
            mode + f";{bits}" * (bits > 8), plane.shape[1::-1], dense(next(planes)).tobytes()
        )
        picture.info |= {
            key: value for key, value in info.items() if key not in _NOT_COPIED and value is not None
        }
    # Phones decode only the subsampling that they write.
    chroma = infos[0].get("chroma", 420)
    heif.save(
        file,
        quality=target.quality or _QUALITY,
        chroma=chroma,
        enc_params=dict(_ONE_THREAD),
        **_colours(infos[0]),
    )
    return []


def _colours(info: dict[str, Any]) -> dict[str, int]:
    keys = ("color_primaries", "transfer_characteristics", "matrix_coefficients", "full_range_flag")
    return {key: info["nclx_profile"][key] for key in keys} if "nclx_profile" in info else {}

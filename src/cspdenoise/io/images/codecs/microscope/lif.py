"""Leica's LIF, through liffile. Each image, and each tile of a scan, is a series."""

from math import prod
from typing import Any

import numpy as np
from liffile import LifFile

from .....image.axes import Layout, plain_plane
from ....paths.reading import NoImage
from ...series import SeriesSource
from ...source import Calibration, ome_colour

_COLOURS = {
    "Red": 0xFF0000,
    "Green": 0x00FF00,
    "Blue": 0x0000FF,
    "Cyan": 0x00FFFF,
    "Magenta": 0xFF00FF,
    "Yellow": 0xFFFF00,
    "Gray": 0xFFFFFF,
}


def _channels(image: Any, count: int) -> list[dict[str, object]]:
    """A channel is named by its dye where there is one for each, and else by its colour."""
    colours = [
        each.get("LUTName", "")
        for each in image.xml_element.iterfind("./Data/Image/ImageDescription/Channels/*")
    ]
    if len(colours) != count:
        return []
    dyes = [dye for band in image.xml_element.iterfind("./Data//MultiBand") if (dye := band.get("DyeName"))]
    dyes = list(dict.fromkeys(dyes))
    return [
        {
            "Name": name or None,
            "Color": ome_colour(_COLOURS.get(colour, 0xFFFFFF)),
        }
        for name, colour in zip(dyes if len(dyes) == count else colours, colours, strict=True)
    ]


def _roles(dims: list[str]) -> dict[str, str]:
    """The OME axis of each dimension that has one. A plane may be XZ or XT, and is then called XY."""
    frame = [dim for dim in dims if dim not in "CS"][-2:]
    roles = dict(zip(frame[::-1], "XY", strict=False))
    for dim, role in (("S", "S"), ("T", "T"), ("C", "C"), ("Z", "Z"), ("Y", "Z"), ("λ", "C"), ("Λ", "C")):
        if dim in dims and dim not in roles and role not in roles.values():
            roles[dim] = role
    return roles


class Reader(SeriesSource):
    format = "lif"

    def parse(self) -> None:
        for image in self.opened.enter_context(LifFile(self.file)).images:
            if image.is_flim:
                self.metadata.lost.append("FLIM photon data")
            elif image.memory_block.size:
                self._add(image)
        if not self.series:
            raise NoImage("it holds no images")
        self.metadata.lost.append("Leica's other settings")

    def _add(self, image: Any) -> None:
        sizes, block = image.sizes, image.memory_block
        roles = _roles(list(sizes))
        inner = {roles[dim]: size for dim, size in sizes.items() if roles.get(dim) in ("Y", "X", "S")}
        inner = {axis: inner.get(axis, 1) for axis in "YXS" if axis in inner or axis != "S"}
        self.check_size(inner["Y"], inner["X"])
        if block.offset + block.size > self.size or image.nbytes > block.size:
            raise ValueError("it ends early")
        outer = [dim for dim in sizes if roles.get(dim) not in inner]
        split, kept = [dim for dim in outer if dim not in roles], [dim for dim in outer if dim in roles]
        shape = tuple(sizes[dim] for dim in kept)
        layout = Layout(shape + tuple(inner.values()), "".join(roles[dim] for dim in kept) + "".join(inner))
        self.keep_axes(layout.axes)
        self.check_count(prod(sizes[dim] for dim in outer))
        order = np.arange(prod(sizes[dim] for dim in outer)).reshape([sizes[dim] for dim in outer])
        for position in np.ndindex(*(sizes[dim] for dim in split)):
            chosen = dict(zip(split, position, strict=True))

            def read(number: int, chosen: dict[str, int] = chosen) -> np.ndarray:
                wanted = chosen | dict(zip(kept, map(int, np.unravel_index(number, shape)), strict=True))
                frame = image.frame(
                    **{dim: k for dim, k in wanted.items() if dim not in image.frames.frame_dims}
                )
                return frame[tuple(wanted.get(dim, slice(None)) for dim in image.frames.frame_dims)]

            numbers = order[tuple(chosen.get(dim, slice(None)) for dim in outer)].ravel()
            calibration = _calibration(image, roles, chosen, numbers, order.size)
            self.add_series(layout, plain_plane(layout.plane_shape, image.dtype), read, calibration)


def _calibration(
    image: Any, roles: dict[str, str], chosen: dict[str, int], numbers: np.ndarray, count: int
) -> Calibration:
    """``numbers`` are the places of the series' planes among the image's ``count``."""
    steps = {
        roles[dim]: float(values[1] - values[0]) * (1 if dim == "T" else 1e6)
        for dim, values in image.coords.items()
        if dim in "XYZT" and dim in roles and len(values) > 1 and (dim == "T") == (roles[dim] == "T")
    }
    stamps, date, planes = image.timestamps, None, []
    if stamps is not None and len(stamps):
        date = str(stamps[0])
        if len(stamps) == count:
            seconds = (stamps[numbers] - stamps[0]) / np.timedelta64(1, "s")
            planes = [{"DeltaT": each, "DeltaTUnit": "s"} for each in seconds.tolist()]
    name = image.path + "".join(f" {dim}{k + 1}" for dim, k in chosen.items())
    named = roles.get("C") == "C" or "C" not in roles.values()
    return Calibration(
        name, date, steps, None, _channels(image, image.sizes.get("C", 1)) if named else (), planes
    )

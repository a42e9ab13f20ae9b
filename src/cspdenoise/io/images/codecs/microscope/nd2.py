"""Nikon's ND2, through the nd2 package. Each stage position is a series."""

from collections.abc import Callable
from datetime import UTC, datetime
from math import prod
from typing import Any

import nd2
import numpy as np

from .....image.axes import Layout, plain_plane
from ...series import SeriesSource
from ...source import Calibration, ome_colour

_UNIX_JULIAN_DAY, _SECONDS_A_DAY = 2440587.5, 86400


def _channel(channel: Any) -> dict[str, object]:
    colour = channel.color
    return {
        "Name": channel.name,
        "Color": ome_colour(int.from_bytes([colour.r, colour.g, colour.b])),
        "EmissionWavelength": channel.emissionLambdaNm or None,
        "ExcitationWavelength": channel.excitationLambdaNm or None,
    }


class Reader(SeriesSource):
    format = "nd2"

    def parse(self) -> None:
        self.nd2: Any = self.opened.enter_context(nd2.ND2File(self.path))
        file = self.nd2
        sizes = dict(file.sizes)
        inner = {axis: sizes.get(axis, 1) for axis in "CYXS"}
        self.check_size(inner["Y"], inner["X"], inner["C"], inner["S"])
        loops = {axis: size for axis, size in sizes.items() if axis not in inner}
        self.check_count(prod(loops.values()))
        frames, names = np.arange(prod(loops.values())).reshape(tuple(loops.values())), list(loops)
        # The library would fill the frames that an interrupted run never took with zeros.
        if frames.size > file.attributes.sequenceCount:
            if not (whole := file.attributes.sequenceCount * len(frames) // frames.size):
                raise ValueError("some of its planes are missing")
            self.metadata.cautions.append(
                f"it was cut short: {whole} of {len(frames)} steps in {names[0]} are whole"
            )
            frames = frames[:whole]
        split = [k for k, axis in enumerate(names) if axis not in "TZ"]
        frames = np.moveaxis(frames, split, range(len(split)))
        kept = dict(zip((axis for axis in names if axis in "TZ"), frames.shape[len(split) :], strict=True))
        kept |= {axis: size for axis, size in inner.items() if size > 1 or axis in "YX"}
        layout = Layout(tuple(kept.values()), "".join(kept))
        self.keep_axes(layout.axes)
        series = frames.reshape(prod(frames.shape[: len(split)]), -1).tolist()
        for number, own in enumerate(series):
            calibration = self._calibration(own, inner["C"], number if series[1:] else None)
            self.add_series(
                layout,
                plain_plane(layout.plane_shape, file.dtype),
                self._reader(own, inner["C"]),
                calibration,
            )
        self.metadata.lost.append("Nikon's other settings")

    def _reader(self, frames: list[int], channels: int) -> Callable[[int], np.ndarray]:
        def read(number: int) -> np.ndarray:
            frame, channel = divmod(number, channels)
            pixels = self.nd2.read_frame(frames[frame])
            return pixels[channel] if channels > 1 else pixels

        return read

    def _calibration(self, frames: list[int], count: int, position: int | None) -> Calibration:
        file, name, date = self.nd2, self.path.stem, None
        steps = dict(zip("XYZ", file.voxel_size(), strict=True))
        if "Z" not in file.sizes:
            del steps["Z"]
        if file.is_legacy:
            self.metadata.lost.append("the names and times of this old kind of ND2")
            return Calibration(name, steps=steps)
        for loop in file.experiment:
            if loop.type == "TimeLoop":
                steps["T"] = (loop.parameters.periodMs or loop.parameters.periodDiff.avg or 0) / 1000
        moments = [each for frame in frames for each in file.frame_metadata(frame).channels[:count]]
        planes = [
            {"DeltaT": each.time.relativeTimeMs / 1000, "DeltaTUnit": "s"}
            | {f"Position{axis}": at for axis, at in zip("XYZ", each.position.stagePositionUm, strict=True)}
            | {f"Position{axis}Unit": "µm" for axis in "XYZ"}
            for each in moments
        ]
        if moments and (day := moments[0].time.absoluteJulianDayNumber) > _UNIX_JULIAN_DAY:
            date = datetime.fromtimestamp((day - _UNIX_JULIAN_DAY) * _SECONDS_A_DAY, UTC).isoformat()
        if position is not None:
            name = (moments and moments[0].position.name) or f"{name} #{position + 1}"
        channels = [_channel(each.channel) for each in file.metadata.channels or ()]
        whole = len(planes) == len(frames) * count
        bits = file.attributes.bitsPerComponentSignificant
        return Calibration(
            name, date, steps, bits, channels if len(channels) >= count else (), planes if whole else ()
        )

"""Writing a DNG: a DNG's own directories around new values, or new ones from what LibRaw knows."""

import struct
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from ..directories import (
    ASCII,
    BYTE,
    EXIF,
    LONG,
    MAKER_NOTE,
    RATIONAL,
    SHORT,
    Dialect,
    Tag,
    bytes_tag,
    read_directory,
    read_header,
)
from ..tiff.chain import HEADER_ROOM, Entry, finish
from ..tiff.pages import DNG_VERSION, Form
from ..tiff.segments import write_page
from ..tiff.tags import STORAGE, SUB_DIRECTORIES
from .exif import MAKE, MODEL
from .libraw import measure_matrix
from .sensor import Sensor

_SUBFILE, _WHITE, _PRIVATE, _OTHER_PROFILES = 254, 50717, 50740, 50933
# The linearisation table, which LibRaw has applied, and what described the old values and their coding.
_OUTDATED = {50712, 50781, 50972, 50974, 50975, 51041, 51111, 52547, 52553, 52554, 52555, 52545}
_SEGMENTS = {273: 279, 324: 325, 513: 514}  # The tag of the offsets, and that of the lengths.
_XYZ_TO_SRGB = np.linalg.inv(
    [[0.4124564, 0.3575761, 0.1804375], [0.2126729, 0.7151522, 0.072175], [0.0193339, 0.119192, 0.9503041]]
)
_DAYLIGHT, _SIGNED_RATIONAL = 21, 10


def write_dng(
    file: BinaryIO, old: BinaryIO, sensor: Sensor, values: np.ndarray, dialect: Dialect, shot: list[Tag]
) -> list[str]:
    """Write ``values`` in place of those of the RAW file ``old``. Returns the names of what was dropped."""
    file.write(bytes(HEADER_ROOM))
    photometric = PHOTOMETRIC.LINEAR_RAW if sensor.pattern is None else PHOTOMETRIC.CFA
    form = Form((1, 1, *values.shape), values.dtype, 16, photometric, compression=COMPRESSION.NONE)  # type: ignore[arg-type]
    directories = _directories_of_dng(old, dialect)
    main = next((tags for tags in directories if _holds(tags, form, dialect)), None)
    storage = write_page(file, values[None, None], form, dialect.order).tags
    if main is None:
        described = _with_private_note(shot, dialect) + _new_tags(sensor, old, shot, dialect)
        finish(file, [Entry(storage, described)], dialect)
        return ["its previews"] + ["its other DNG tags"] * bool(directories)
    entries = []
    for tags in directories:
        kept = [
            tag for code, tag in tags.items() if code not in (*_OUTDATED, SUB_DIRECTORIES, _OTHER_PROFILES)
        ]
        if tags is main:
            kept += [dialect.tag(_WHITE, LONG, *[sensor.raw.white_level] * form.samples)] * (
                _WHITE not in tags
            )
            entries.append(Entry(storage, [tag for tag in kept if tag.code not in STORAGE]))
        else:
            entries.append(Entry(lambda dialect: [], _with_segments_copied(kept, old, file, dialect)))
    finish(file, [replace(entries[0], children=entries[1:], chained=False)], dialect)
    return ["its further camera profiles"] * (_OTHER_PROFILES in directories[0])


def _directories_of_dng(file: BinaryIO, wanted: Dialect) -> list[dict[int, Tag]]:
    """The first directory and those below it, or none if the file is no DNG that can be copied."""
    with suppress(ValueError):
        dialect, first = read_header(file)
        top = {tag.code: tag for tag in read_directory(file, dialect, first).tags}
        if DNG_VERSION in top and dialect.order == wanted.order:
            below = dialect.values(top[SUB_DIRECTORIES]) if SUB_DIRECTORIES in top else ()
            return [top, *({tag.code: tag for tag in read_directory(file, dialect, at).tags} for at in below)]
    return []


def _holds(tags: dict[int, Tag], form: Form, dialect: Dialect) -> bool:
    """Whether a directory has the values that LibRaw gave. It rescales floats and lossy ones."""

    def number(code: int, default: int) -> int:
        return (*(dialect.values(tags[code]) if code in tags else ()), default)[0]

    found = (
        number(_SUBFILE, 0),
        number(257, 0),
        number(256, 0),
        number(277, 1),
        number(262, 0),
        number(339, 1),
    )
    return found == (0, *form.shaped[2:], form.photometric, 1) and number(259, 1) != COMPRESSION.JPEG_LOSSY


def _with_segments_copied(tags: list[Tag], old: BinaryIO, file: BinaryIO, dialect: Dialect) -> list[Tag]:
    """Append the pixels of a preview or a mask as they are, and give its tags for their new place."""
    by_code = {tag.code: tag for tag in tags}
    for offsets, lengths in _SEGMENTS.items():
        if offsets in by_code and lengths in by_code:
            moved = []
            for start, length in zip(
                dialect.values(by_code[offsets]), dialect.values(by_code[lengths]), strict=False
            ):
                old.seek(start)
                moved.append(file.tell())
                file.write(old.read(length))
            by_code[offsets] = dialect.offsets(offsets, *moved)
    return list(by_code.values())


def _with_private_note(shot: list[Tag], dialect: Dialect) -> list[Tag]:
    """The maker note goes where Adobe's converter puts it, with the offset that its pointers assume."""
    tags = []
    for tag in shot:
        if tag.code == EXIF and tag.children:
            for note in (child for child in tag.children if child.code == MAKER_NOTE):
                body = dialect.header(0)[:2] + struct.pack(">I", note.origin) + note.data
                tags.append(bytes_tag(_PRIVATE, BYTE, b"Adobe\0MakN" + struct.pack(">I", len(body)) + body))
            tag = tag._replace(children=[child for child in tag.children if child.code != MAKER_NOTE])
        tags.append(tag)
    return tags


def _ratios(code: int, type: int, values: np.ndarray, dialect: Dialect) -> Tag:
    pairs = np.stack([np.rint(np.ravel(values) * 10**6), np.full(np.size(values), 10**6)], axis=1)
    return Tag(code, type, len(pairs), pairs.astype(dialect.order + "i4").tobytes())


def _colour_tags(sensor: Sensor, old: BinaryIO, dialect: Dialect) -> list[Tag]:
    raw, count = sensor.raw, sensor.raw.num_colors
    matrix, daylight = raw.rgb_xyz_matrix[:count], np.array(raw.daylight_whitebalance[:count])
    if not matrix.any():  # LibRaw has this camera's colours from elsewhere than its table.
        to_srgb = measure_matrix(old)
        matrix = np.linalg.pinv(to_srgb) @ _XYZ_TO_SRGB / np.where(daylight > 0, daylight, 1)[:, None]
    tags = [_ratios(50721, _SIGNED_RATIONAL, matrix, dialect), dialect.tag(50778, SHORT, _DAYLIGHT)]
    gains = np.array(raw.camera_whitebalance[:count])
    return tags + ([_ratios(50728, RATIONAL, gains[1] / gains, dialect)] if (gains > 0).all() else [])


def _new_tags(sensor: Sensor, old: BinaryIO, shot: list[Tag], dialect: Dialect) -> list[Tag]:
    raw, (rows, columns), samples = sensor.raw, sensor.visible, sensor.values.shape[2]
    names = [tag.data.strip(b"\0 ") for tag in shot if tag.code in (MAKE, MODEL)]
    blacks = np.array(raw.black_level_per_channel)
    tags = [
        dialect.tag(_SUBFILE, LONG, 0),
        dialect.tag(DNG_VERSION, BYTE, 1, 4, 0, 0),
        dialect.tag(50707, BYTE, 1, 1, 0, 0),  # The oldest version that can read it.
        bytes_tag(50708, ASCII, (b" ".join(names) or b"Unknown camera") + b"\0"),
        dialect.tag(_WHITE, LONG, *[raw.white_level] * samples),
        dialect.tag(50829, LONG, rows.start, columns.start, rows.stop, columns.stop),  # The active area.
        _ratios(50718, RATIONAL, np.array([raw.sizes.pixel_aspect, 1]), dialect),
        *(_colour_tags(sensor, old, dialect) if raw.num_colors > 1 else ()),
    ]
    if sensor.pattern is None:
        return [*tags, dialect.tag(50714, LONG, *blacks[:samples])]
    planes = np.where(sensor.pattern == 3, 1, sensor.pattern) if raw.num_colors == 3 else sensor.pattern
    colours = [
        "RGBCMYW".index(letter if letter in "RGBCMYW" else "C")
        for letter in raw.color_desc.decode()[: raw.num_colors]
    ]
    blacks = blacks[sensor.pattern] if np.ptp(blacks) else blacks[:1, None]
    return [
        *tags,
        dialect.tag(33421, SHORT, *planes.shape),
        dialect.tag(33422, BYTE, *np.take(colours, planes.ravel())),
        dialect.tag(50710, BYTE, *colours),
        dialect.tag(50713, SHORT, *blacks.shape),
        dialect.tag(50714, LONG, *blacks.ravel()),
    ]

"""Writing a TIFF file: all the pixels first, a page at a time, and then the directories."""

import json
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC

from .....image.axes import Plane
from ...conversion import ARRAY_TYPES, Capacity, reduced_top
from ...source import Description, Target
from ..directories import ASCII, Dialect, Tag, bytes_tag, pack_directory
from .levels import is_reduction, update_level
from .pages import UNASSOCIATED, Form
from .reader import Reader
from .retyping import retyped_form, retyped_pixels, retyped_tags
from .segments import Written, write_page
from .series import Page
from .tags import (
    DESCRIPTION,
    PALETTE,
    STORAGE,
    SUB_DIRECTORIES,
    UNMOVABLE,
    YCBCR,
    revised_description,
    tags_from,
)

_HEADER_ROOM = 16
_CLASSIC_LIMIT = 2**32


def capacity(target: Target) -> Capacity:
    return Capacity(ARRAY_TYPES, tops=(1, 3, 15), cmyk=True, arrays=True, retypes=True)


@dataclass
class _Entry:
    """A directory that waits to be written."""

    written: Written
    tags: list[Tag]
    children: list["_Entry"] = field(default_factory=list)

    def pack(self, dialect: Dialect, position: int, following: int) -> bytes:
        """The directory and then its sub-directories, which are both listed and chained."""
        tags = self.tags + self.written.tags(dialect)
        if not self.children:
            return pack_directory(tags, dialect, position, following)
        listing = dialect.offsets(SUB_DIRECTORIES, *[0] * len(self.children))
        start = position + len(pack_directory([*tags, listing], dialect, position))
        offsets, below = zip(*_chain(self.children, dialect, start), strict=True)
        listing = dialect.offsets(SUB_DIRECTORIES, *offsets)
        return pack_directory([*tags, listing], dialect, position, following) + b"".join(below)


def _chain(entries: list[_Entry], dialect: Dialect, position: int) -> Iterator[tuple[int, bytes]]:
    """The offset and bytes of each directory, when they follow each other from ``position``."""
    for entry in entries:
        following = 0 if entry is entries[-1] else position + len(entry.pack(dialect, position, 0))
        yield position, entry.pack(dialect, position, following)
        position = following


def _finish(file: BinaryIO, entries: list[_Entry], dialect: Dialect, room: int = 0) -> None:
    """Write the directories and the header. They go in front if ``room`` was left there for them."""
    first = _HEADER_ROOM if room else file.tell() + file.tell() % 2
    try:
        file.seek(first)
        file.writelines(data for _, data in _chain(entries, dialect, first))
        fits = dialect.big or file.tell() <= _CLASSIC_LIMIT
    except struct.error:  # An offset has outgrown 32 bits.
        fits = False
    if not fits:
        dialect = replace(dialect, big=True)
        file.seek(first)
        file.writelines(data for _, data in _chain(entries, dialect, first))
    file.seek(0)
    file.write(dialect.header(first))


def _kept_tags(source: Reader, page: Page, form: Form, target: Target, dropped: list[str]) -> list[Tag]:
    gone = STORAGE | UNMOVABLE.keys() | (PALETTE if page.form.expanded else set())
    gone |= YCBCR if page.form.photometric != PHOTOMETRIC.YCBCR else set()
    tags = [
        revised_description(tag, target.path, page.form.expanded) if tag.code == DESCRIPTION else tag
        for tag in source.tags(page)
        if tag.code not in gone
    ]
    return tags if form.dtype == page.form.dtype else retyped_tags(tags, source, page.form, form, dropped)


def _rewrite(file: BinaryIO, source: Reader, planes: Iterator[np.ndarray], target: Target) -> list[str]:
    """The same pages in the same order, each with its own tags."""
    order, written = source.dialect.order, {}
    # ImageJ's stacks of over 4 GB have one directory, which has to come before the pixels.
    bare = [page for block in source.blocks for page in block.pages if page.shift]
    room = 0
    if bare and len(source.pages) == 1 and not source.tiff.is_stk:
        strips = np.prod(bare[0].form.shaped[:3])
        room = 2 * (
            (len(pack_directory(source.tags(bare[0]), source.dialect, 0)) + 16 * int(strips)) // 2 + 512
        )
    file.write(bytes(_HEADER_ROOM + room))

    def add(page: Page, pixels: np.ndarray) -> None:
        form = page.form if pixels.dtype == page.form.dtype else retyped_form(page.form, target.dtype)
        written[page] = write_page(file, pixels, form, order)

    def stored(page: Page) -> np.ndarray:
        return retyped_pixels(source.pixels(page), page.form, target.dtype)

    for page in source.companions.get(0, []):
        add(page, source.pixels(page))
    for block in source.blocks:
        array = block.layout.assemble(planes).reshape(len(block.pages), *block.pages[0].form.shaped)
        for page, clean in zip(block.pages, array, strict=True):
            add(page, clean)
            companions = [] if page.shift else source.companions.get(page.offset, [])
            levels = [other for other in companions if is_reduction(other.form, page.form)]
            noisy = stored(page) if levels else clean
            for other in companions:
                if other in levels:
                    add(
                        other,
                        update_level(stored(other), retyped_form(other.form, target.dtype), noisy, clean),
                    )
                else:
                    add(other, source.pixels(other))

    entries: list[_Entry] = []
    dropped: list[str] = []
    for page in source.pages + (bare if source.tiff.is_stk else []):
        entry = _Entry(written[page], _kept_tags(source, page, written[page].form, target, dropped))
        (entries if len(page.index) == 1 else entries[-1].children).append(entry)
    _finish(file, entries, source.dialect, room)
    return dropped


def _new_form(plane: Plane) -> Form:
    height, width, samples = plane.shape
    top = reduced_top(plane)
    bits = top.bit_length() if top in (1, 3, 15) and samples == 1 else 8 * plane.dtype.itemsize
    photometric, named = PHOTOMETRIC.MINISBLACK, 1
    if plane.rgb or plane.model == "CMYK":
        photometric, named = (PHOTOMETRIC.RGB, 3) if plane.rgb else (PHOTOMETRIC.SEPARATED, 4)
    extras = tuple(UNASSOCIATED * (sample == plane.alpha) for sample in range(named, samples))
    shaped = (1, 1, height, width, samples)
    return Form(shaped, plane.dtype, bits, photometric, extras, predicted=plane.dtype.kind != "f")


def write(file: BinaryIO, image: Description, planes: Iterator[np.ndarray], target: Target) -> list[str]:
    if isinstance(image, Reader):
        return _rewrite(file, image, planes, target)
    dropped: list[str] = []
    dialect, tags = tags_from(image.metadata, dropped)
    if image.layout and len(image.layout) > 1:  # tifffile's own way of naming axes.
        layout = image.layout.stacked()
        text = json.dumps({"shape": layout.shape, "axes": layout.axes}).encode() + b"\0"
        tags.insert(0, bytes_tag(DESCRIPTION, ASCII, text))
    form = _new_form(image.planes[0])
    file.write(bytes(_HEADER_ROOM))
    entries = [
        _Entry(write_page(file, next(planes)[None, None], form, dialect.order), [] if number else tags)
        for number in range(len(image.planes))
    ]
    _finish(file, entries, dialect)
    return dropped

"""Writing the directories of a TIFF file, once its pixels are in place."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

from ..directories import Dialect, Tag, pack_directory
from .tags import SUB_DIRECTORIES

HEADER_ROOM = 16
_CLASSIC_LIMIT = 2**32


@dataclass
class Entry:
    """A directory that waits to be written.

    ``storage`` gives the tags that say where its pixels are. Its ``children`` are listed in it, and may also
    be ``chained`` to each other.
    """

    storage: Callable[[Dialect], list[Tag]]
    tags: list[Tag]
    children: list["Entry"] = field(default_factory=list)
    chained: bool = True

    def pack(self, dialect: Dialect, position: int, following: int) -> bytes:
        """The directory and then its sub-directories."""
        tags = self.tags + self.storage(dialect)
        if not self.children:
            return pack_directory(tags, dialect, position, following)
        listing = dialect.offsets(SUB_DIRECTORIES, *[0] * len(self.children))
        start = position + len(pack_directory([*tags, listing], dialect, position))
        offsets, below = zip(*_chain(self.children, dialect, start, self.chained), strict=True)
        listing = dialect.offsets(SUB_DIRECTORIES, *offsets)
        return pack_directory([*tags, listing], dialect, position, following) + b"".join(below)


def _chain(
    entries: list[Entry], dialect: Dialect, position: int, chained: bool = True
) -> Iterator[tuple[int, bytes]]:
    """The offset and bytes of each directory, when they follow each other from ``position``."""
    for entry in entries:
        following = 0 if entry is entries[-1] else position + len(entry.pack(dialect, position, 0))
        yield position, entry.pack(dialect, position, following * chained)
        position = following


def finish(file: BinaryIO, entries: list[Entry], dialect: Dialect, room: int = 0) -> None:
    """Write the directories and the header. They go in front if ``room`` was left there for them."""
    first = HEADER_ROOM if room else file.tell() + file.tell() % 2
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

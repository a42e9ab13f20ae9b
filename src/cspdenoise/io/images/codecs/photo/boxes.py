"""The boxes of an ISO media file, as far as it takes to carry metadata from one AVIF to another.

imagecodecs encodes 10 and 12 bits but no metadata, and Pillow writes metadata but only 8 bits.
"""

import struct
from collections.abc import Iterator

Box = tuple[bytes, bytes]
_ESSENTIAL = (b"irot", b"imir", b"clap")  # A reader that does not know these must not show the picture.


def boxes(data: bytes) -> Iterator[Box]:
    position = 0
    while position + 8 <= len(data):
        (length, name), header = struct.unpack_from(">I4s", data, position), 8
        if length == 1:
            length, header = int.from_bytes(data[position + 8 : position + 16]), 16
        length = length or len(data) - position
        if not header <= length <= len(data) - position:
            if name in (b"meta", b"mdat", b"jxlc", b"jxlp"):
                raise ValueError("it ends early")
            return  # Phones append data of their own.
        yield name, data[position + header : position + length]
        position += length


def pack(*contents: Box) -> bytes:
    return b"".join(struct.pack(">I4s", len(body) + 8, name) + body for name, body in contents)


def _meta(data: bytes) -> dict[bytes, bytes]:
    return dict(boxes(dict(boxes(data)).get(b"meta", b"")[4:]))


def properties(data: bytes) -> tuple[list[Box], list[Box]]:
    """The properties of the main picture, and those of all pictures."""
    meta = _meta(data)
    if b"iprp" not in meta:
        return [], []
    parts = dict(boxes(meta[b"iprp"]))
    every, table, primary = list(boxes(parts[b"ipco"])), parts[b"ipma"], int.from_bytes(meta[b"pitm"][4:])
    name, width, position = 4 if table[0] else 2, 1 + (table[3] & 1), 8
    while position < len(table):
        start = position + name + 1
        end = start + width * table[start - 1]
        if int.from_bytes(table[position : position + name]) == primary:
            numbers = [
                int.from_bytes(table[k : k + width]) % 2 ** (8 * width - 1) for k in range(start, end, width)
            ]
            return [every[number - 1] for number in numbers if number], every
        position = end
    return [], every


def with_metadata(fresh: bytes, added: list[Box], exif: bytes | None, xmp: bytes | None) -> bytes:
    """A still picture as libavif writes it, with more properties, and with EXIF and XMP."""
    meta = _meta(fresh)
    parts = dict(boxes(meta[b"iprp"]))
    known, table = len(list(boxes(parts[b"ipco"]))), parts[b"ipma"]
    if meta[b"iloc"][:6] != b"\0\0\0\0\x44\0" or table[:4] != bytes(4) or table[8:10] != meta[b"pitm"][4:]:
        raise RuntimeError("this version of libavif lays its files out in an unknown way")
    links = bytes(known + k + 128 * (name in _ESSENTIAL) for k, (name, _) in enumerate(added, 1))
    end = 11 + table[10]
    table = table[:10] + bytes([table[10] + len(links)]) + table[11:end] + links + table[end:]

    spans = struct.iter_unpack(">H4xII", meta[b"iloc"][8:])
    items = {item: fresh[start : start + length] for item, start, length in spans}
    infos, references = meta[b"iinf"][6:], meta.get(b"iref", bytes(4))
    for kind, body in ((b"ExifExif\0", exif and bytes(4) + exif), (b"mimeXMP\0application/rdf+xml\0", xmp)):
        if body:
            items[item := max(items) + 1] = body
            infos += pack((b"infe", struct.pack(">B3xH2x", 2, item) + kind))
            references += pack((b"cdsc", struct.pack(">HH", item, 1) + meta[b"pitm"][4:]))
    del meta[b"iprp"]
    meta[b"iinf"] = struct.pack(">4xH", len(items)) + infos
    meta |= {b"iref": references} if references[4:] else {}
    meta[b"iprp"] = pack((b"ipco", parts[b"ipco"] + pack(*added)), (b"ipma", table))

    def head(start: int) -> bytes:
        meta[b"iloc"] = meta[b"iloc"][:6] + struct.pack(">H", len(items))
        for item, body in items.items():
            meta[b"iloc"] += struct.pack(">H2xHII", item, 1, start, len(body))
            start += len(body)
        return pack(next(boxes(fresh)), (b"meta", bytes(4) + pack(*meta.items())))

    return head(len(head(0)) + 8) + pack((b"mdat", b"".join(items.values())))

"""The image formats: their names, suffixes and signatures. Importing this loads no library."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from ...support.errors import OptionError

DEFAULT_MAX_PIXELS = 2**30
DEFAULT_QUALITY = 95
HEAD_BYTES = 64


@dataclass(frozen=True)
class Format:
    """One format. Its key in `FORMATS` is the name of its module in ``codecs``."""

    title: str
    suffixes: tuple[str, ...]
    signature: bytes  # A regular expression for the start of a file.
    has_quality: bool = False


FORMATS = {
    "png": Format("PNG", (".png", ".apng"), rb"\x89PNG"),
    "jpeg": Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), rb"\xff\xd8\xff", has_quality=True),
    "tiff": Format("TIFF", (".tif", ".tiff", ".btf", ".tf8"), rb"II[*+]\0|MM\0[*+]"),
    "webp": Format("WebP", (".webp",), rb"RIFF....WEBP", has_quality=True),
    "bmp": Format("BMP", (".bmp",), rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
    "pnm": Format("PNM", (".pnm", ".pbm", ".pgm", ".ppm", ".pam", ".pfm"), rb"P[1-6Ff]\s+[#\d]|P7\s+[#A-Z]"),
    "npy": Format(".npy", (".npy",), rb"\x93NUMPY"),
}
SUFFIXES = {suffix: name for name, entry in FORMATS.items() for suffix in entry.suffixes}

RAW_ADVICE = "camera RAW is not read: develop it to a 16-bit TIFF first, with darktable or `dcraw -4 -T`"
RAW_SUFFIXES = frozenset(
    f".{suffix}"
    for suffix in re.findall(
        r"\w+",
        "3fr arw cr2 cr3 crw dcr dng erf iiq kdc mef mos mrw nef nrw orf pef raf rw2 rwl sr2 srf srw x3f",
    )
)
_REFUSED = {
    rb"II\*\0....CR\x02|II(RO|RS|U\0)|MMOR|FUJIFILMCCD|II....HEAPCCDR|\0MRM|FOVb|....ftypcrx ": RAW_ADVICE,
    rb"GIF8[79]a": "GIF is not read: convert it to PNG",
    rb"....ftypavi[fs]": "AVIF is not read: convert it to PNG with `avifdec`",
    rb"....ftyp(hei[cxms]|hev[cx]|mif1|msf1)": "HEIC is not read: convert it to PNG with `heif-convert`",
}
# In a folder these count as failures, so that nobody thinks them done.
_REFUSED_SUFFIXES = RAW_SUFFIXES | {".heic", ".heif", ".hif", ".avif"}


def format_named(name: str) -> str:
    """The format that a suffix such as ``"JPG"`` or ``".tif"`` stands for."""
    found = SUFFIXES.get("." + name.lower().removeprefix("."))
    if found is None:
        raise OptionError(f"{name!r} is not an image format that can be written: use {_choices()}")
    return found


def format_of_suffix(path: str | Path) -> str | None:
    """The format that the suffix of ``path`` stands for, if any."""
    return SUFFIXES.get(os.path.splitext(path)[1].lower())


def format_of_content(head: bytes) -> str | None:
    """The format of a file that starts with ``head``, if it is one that we read."""
    if any(re.match(signature, head, re.DOTALL) for signature in _REFUSED):
        return None
    return next((name for name, entry in FORMATS.items() if re.match(entry.signature, head, re.DOTALL)), None)


def why_refused(path: str | Path, head: bytes) -> str:
    """What to tell the owner of a file whose content has no format that we read."""
    for signature, advice in _REFUSED.items():
        if re.match(signature, head, re.DOTALL):
            return advice
    if os.path.splitext(path)[1].lower() in RAW_SUFFIXES:
        return RAW_ADVICE
    return f"not an image in a format that can be read ({_choices()})"


def looks_like_image(path: str | Path) -> bool:
    """Whether a file has an image's suffix or, failing that, its signature."""
    suffix = os.path.splitext(path)[1].lower()
    if suffix in SUFFIXES or suffix in _REFUSED_SUFFIXES:
        return True
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return format_of_content(file.read(HEAD_BYTES)) is not None
    except OSError:
        return False


def _choices() -> str:
    return ", ".join(entry.suffixes[0][1:] for entry in FORMATS.values())

"""One TIFF page: what its samples mean, how it is stored, and decoding it."""

from dataclasses import dataclass, replace
from math import prod

import imagecodecs
import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, TIFF, TiffPage

from .....image.axes import Plane, plain_plane
from ....paths.reading import Refusal
from ...formats import RAW_ADVICE

ASSOCIATED, UNASSOCIATED = 1, 2  # Kinds of alpha.
JPEG = (COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY)
_GREY = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.PALETTE, PHOTOMETRIC.MASK)
_RAW_COMPRESSIONS = (32767, 32769, 32770, 32772, 34316, 34713, 65535)
_ORIENTATION, NODATA, _DNG_VERSION = 274, 42113, 50706
_GEOGRAPHIC = (33550, 33922, 34264, 34735, 42112, NODATA)


@dataclass(frozen=True)
class Form:
    """A page as we hand it out and write it back: a palette or YCbCr JPEG has become RGB.

    Attributes
    ----------
    shaped
        Separate samples, depth, height, width and interleaved samples.
    extras
        The ExtraSamples tag.
    bands
        Whether extra samples that are not alpha are measurements, as in a satellite image.
    tile
        Height and width of a tile, or None for strips of ``rows`` rows.
    """

    shaped: tuple[int, int, int, int, int]
    dtype: np.dtype
    bits: int
    photometric: int
    extras: tuple[int, ...] = ()
    bands: bool = False
    nodata: float | None = None
    expanded: bool = False  # From a palette.
    compression: int = COMPRESSION.ADOBE_DEFLATE
    predicted: bool = False
    tile: tuple[int, int] | None = None
    rows: int = 2**32 - 1

    @property
    def samples(self) -> int:
        return self.shaped[0] * self.shaped[4]

    @property
    def top(self) -> int | None:
        return 2**self.bits - 1 if self.bits < 8 * self.dtype.itemsize else None

    @property
    def named_shape(self) -> tuple[tuple[int, ...], str]:
        """The shape and the axes, without those of length one."""
        kept = [
            (size, name) for size, name in zip(self.shaped, "SZYXS", strict=True) if size > 1 or name in "YX"
        ]
        return tuple(size for size, _ in kept), "".join(name for _, name in kept)

    def plane(self) -> Plane:
        """What the tags say of the samples."""
        samples = self.samples
        plane = plain_plane((*self.shaped[2:4], samples), self.dtype, self.top)
        extras = self.extras[: samples - 1]
        if self.photometric == PHOTOMETRIC.RGB and samples == 4 and not extras:
            extras = (UNASSOCIATED,)
        first = samples - len(extras)
        alpha = next((first + k for k, kind in enumerate(extras) if kind in (ASSOCIATED, UNASSOCIATED)), None)
        colours = (alpha or samples) if self.bands or self.photometric in _GREY else first
        models: dict[int, str] = {
            PHOTOMETRIC.MINISWHITE: "min-is-white",
            PHOTOMETRIC.SEPARATED: "CMYK" * (colours == 4),
        }
        plain = self.photometric in (*_GREY, PHOTOMETRIC.RGB)
        return replace(
            plane,
            colours=colours,
            rgb=self.photometric == PHOTOMETRIC.RGB and colours == 3,
            alpha=alpha,
            nodata=self.nodata,
            premultiplied=alpha is not None and extras[alpha - first] == ASSOCIATED,
            model=models.get(self.photometric, None if plain else "Lab or YCbCr") or None,
        )


def refuse_raw(page: TiffPage) -> None:
    """Most RAW formats are TIFF inside, with a preview as the first page."""
    sensor = page.photometric in (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)
    if sensor or _DNG_VERSION in page.tags or page.compression in _RAW_COMPRESSIONS:
        raise Refusal(RAW_ADVICE)


def check_whole(page: TiffPage, size: int) -> None:
    """tifffile fills missing strips and tiles with zeros, so look for them first."""
    offsets, counts = page.dataoffsets, page.databytecounts
    if page.is_contiguous and not _needs_libtiff(page):
        whole = offsets[0] > 0 and offsets[0] + page.nbytes <= size
    else:
        # A segment with neither offset nor length is left out on purpose. LSM gives uncompressed lengths.
        whole = (page.compression == COMPRESSION.OJPEG or len(offsets) >= prod(page.chunked)) and all(
            bool(offset) == bool(count) and (offset + count <= size or page.parent.is_lsm)
            for offset, count in zip(offsets, counts, strict=True)
        )
    if not whole:
        raise ValueError("some of its pixels are missing")


def _palette(page: TiffPage) -> np.ndarray:
    """The colours as (N, 3), at 8 bits if that loses nothing."""
    colours = np.asarray(page.colormap, np.uint16).reshape(3, -1).T
    if colours.max() < 256:  # Against the standard, but common.
        return colours.astype(np.uint8)
    narrow = not (colours % 257).any() or not (colours % 256).any()
    return (colours >> 8).astype(np.uint8) if narrow else colours


def _is_lookup_table(page: TiffPage) -> bool:
    """ImageJ and OME store intensities with a display table as a palette. Such a table is smooth."""
    file = page.parent
    if file.is_ome or (file.is_imagej and file.pages.is_multipage):
        return True
    if not file.is_imagej:
        return False
    colours = _palette(page)
    steps = np.abs(np.diff(colours / np.iinfo(colours.dtype).max, axis=0)).sum(axis=1)
    return bool(4 * np.count_nonzero(steps > 0.25) <= np.count_nonzero(steps))


def _needs_libtiff(page: TiffPage) -> bool:
    return page.photometric == PHOTOMETRIC.YCBCR and page.is_subsampled and page.compression not in JPEG


def form_of(page: TiffPage) -> Form:
    """Describe ``page``, or raise `Refusal` if it cannot be decoded."""
    if page.dtype is None:
        raise Refusal(
            f"its samples ({page.bitspersample} bits, format {int(page.sampleformat)}) are not read"
        )
    if page.compression not in TIFF.DECOMPRESSORS:
        raise Refusal(f"its compression ({getattr(page.compression, 'name', page.compression)}) is not read")
    shaped, photometric = page.shaped, int(page.photometric)
    dtype = np.dtype(np.uint8 if page.dtype.kind == "b" else page.dtype)
    packed = dtype.kind == "u" and isinstance(page.bitspersample, int)
    bits = page.bitspersample if packed else 8 * dtype.itemsize
    expanded = photometric == PHOTOMETRIC.PALETTE and not _is_lookup_table(page)
    if expanded:
        shaped = (1, *shaped[1:4], 2 + page.samplesperpixel)
        dtype, photometric = _palette(page).dtype, PHOTOMETRIC.RGB
        bits = 8 * dtype.itemsize
    elif _needs_libtiff(page) or (
        photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG and shaped[0] == 1
    ):
        shaped, photometric = (1, *shaped[1:4], page.samplesperpixel), PHOTOMETRIC.RGB
    return Form(
        shaped,
        dtype,
        bits,
        photometric,
        extras=tuple(map(int, page.extrasamples)),
        bands=page.parent.is_ome or any(code in page.tags for code in _GEOGRAPHIC),
        nodata=None if expanded else _nodata(page, dtype),
        expanded=expanded,
        compression=int(page.compression),
        predicted=page.predictor != 1,
        tile=(page.tilelength, page.tilewidth) if page.is_tiled else None,
        rows=page.rowsperstrip,
    )


def _nodata(page: TiffPage, dtype: np.dtype) -> float | None:
    """GDAL's mark for a missing sample, if ``dtype`` has such a value. NaN needs no marking."""
    try:
        value = float(page.tags.valueof(NODATA).replace(",", "."))
    except (AttributeError, TypeError, ValueError):
        return None
    if dtype.kind in "iu":
        return (
            int(value) if value.is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None
        )
    with np.errstate(over="ignore"):
        stored = dtype.type(value)
    return float(stored) if dtype.kind == "f" and np.isfinite(stored) else None


def decode_page(page: TiffPage, form: Form) -> np.ndarray:
    """The pixels, with the shape ``form.shaped``."""
    if _needs_libtiff(page):
        file = page.parent.filehandle
        file.seek(0)
        pixels = imagecodecs.tiff_decode(file.read(), index=page.index, asrgb=True)
        flipped = [(), (1,), (0, 1), (0,)][(page.tags.valueof(_ORIENTATION, 1) - 1) % 4]  # By libtiff.
        return np.flip(pixels, flipped)[..., : form.samples].reshape(form.shaped)
    pixels = page.asarray(squeeze=False, maxworkers=1, buffersize=2**24)
    if pixels.dtype.kind == "b":
        pixels = pixels.astype(np.uint8)
    if form.expanded:
        pixels = pixels if len(pixels) == 1 else pixels.swapaxes(0, 4)
        palette = _palette(page)
        others = pixels[..., 1:] * ((2**form.bits - 1) / (2**page.bitspersample - 1))
        pixels = np.concatenate([palette[pixels[..., 0]], np.rint(others).astype(form.dtype)], axis=4)
    return centre_chroma(pixels.reshape(form.shaped), form)


def centre_chroma(pixels: np.ndarray, form: Form) -> np.ndarray:
    """To or from CIELab's stored form, whose signed a and b would jump at zero if read as unsigned."""
    if form.photometric != PHOTOMETRIC.CIELAB or form.dtype.kind != "u" or form.samples < 3:
        return pixels
    flips = np.zeros(form.samples, form.dtype)
    flips[1:3] = 2 ** (form.bits - 1)
    return pixels ^ flips.reshape(form.shaped[0], 1, 1, 1, form.shaped[4])

"""OME-XML: making it for another format's series, and keeping the names of files in it true."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from uuid import NAMESPACE_OID, uuid5
from xml.sax.saxutils import quoteattr, unescape

from tifffile import OmeXml, OmeXmlError

from ....paths.reading import Refusal
from ...source import Calibration, Description

_NAME = re.compile(rb'\b(FileName|MetadataFile)="([^"]*)"(?:(?=\s*>\s*([^<\s]*)))?')
_SUFFIX = re.compile(r"(\.ome)?\.[^.]*$|$", re.IGNORECASE)


def _known(attributes: Mapping[str, object]) -> dict[str, object]:
    return {key: value for key, value in attributes.items() if value is not None}


def _attributes(calibration: Calibration) -> dict[str, object]:
    steps = {axis: abs(float(step)) for axis, step in calibration.steps.items() if abs(step) > 0}
    attributes = {
        "Name": calibration.name,
        "AcquisitionDate": calibration.date,
        "SignificantBits": calibration.bits,
        "TimeIncrement": steps.get("T"),
        "TimeIncrementUnit": "s" if "T" in steps else None,
        "Channel": list(map(_known, calibration.channels)) or None,
        "Plane": list(map(_known, calibration.planes)) or None,
    }
    for axis in steps.keys() & set("XYZ"):
        attributes |= {f"PhysicalSize{axis}": steps[axis], f"PhysicalSize{axis}Unit": "µm"}
    return _known(attributes)


def describe_series(image: Description) -> str | None:
    """The XML for an image of several series or with a calibration, and None for any other."""
    if not (image.series[1:] or any(series.calibration for series in image.series)):
        return None
    # The identifier follows from the content, so that a run gives the same bytes again.
    content = repr([(series.layout.shape, series.calibration) for series in image.series])
    xml, first = OmeXml(Creator="cspdenoise", UUID=str(uuid5(NAMESPACE_OID, content))), 0
    for series in image.series:
        layout, dtype = series.layout.stacked(), image.planes[first].dtype
        attributes = _attributes(series.calibration or Calibration())
        if dtype.kind != "u" or (series.calibration and series.calibration.bits == 8 < 8 * dtype.itemsize):
            attributes.pop("SignificantBits", None)
        axes = layout.axes.replace("Q", "T" if "Z" in layout.axes else "Z", 1)
        try:
            xml.addimage(
                dtype, layout.shape, (len(layout), 1, 1, *layout.plane_shape), axes=axes, **attributes
            )
        except OmeXmlError as error:
            raise Refusal(f"OME-TIFF cannot hold it ({error}): keep its format") from None
        first += len(layout)
    # TIFF's text is ASCII, and XML 1.0 has no way to hold control characters.
    text = re.sub(r"[\0-\x08\x0b\x0c\x0e-\x1f]", "", xml.tostring(declaration=True))
    return text.encode("ascii", "xmlcharrefreplace").decode()


def _split(name: str) -> tuple[str, str]:
    start = next(_SUFFIX.finditer(name)).start()
    return name[:start], name[start:]


def rename_files(text: bytes, old: Path, new: Path, cautions: list[str]) -> bytes:
    """The XML of the file ``old``, for its copy ``new``. Readers follow its names to any file that has them.

    The other files of a set are taken to be renamed as this one is.
    """
    own = re.search(rb'<(?:\w+:)?OME\s[^>]*?UUID="([^"]+)"', text)
    (old_stem, old_suffix), (new_stem, new_suffix) = _split(old.name), _split(new.name)
    notes = set()

    def renamed(found: re.Match[bytes]) -> bytes:
        name = unescape(found[2].decode(errors="replace"), {"&quot;": '"', "&apos;": "'"})
        stem, suffix = _split(name)
        if name == old.name or (own and own[1] == found[3]):
            wanted = new.name if os.path.exists(new.parent / name) or not _is_alone(text) else name
        elif suffix.lower() != old_suffix.lower():  # A companion file of XML alone.
            notes.add(f"its metadata is in {name}, which has to lie beside the output and name it")
            return found[0]
        elif new_stem.startswith(old_stem):
            wanted = stem + new_stem[len(old_stem) :] + new_suffix
            if wanted != name:
                notes.add("it is one of a set of OME-TIFFs, and its output names theirs: denoise them alike")
        else:
            notes.add("it is one of a set of OME-TIFFs, and its output still names the others as they are")
            return found[0]
        return found[0] if wanted == name else found[1] + b"=" + quoteattr(wanted).encode(errors="replace")

    text = _NAME.sub(renamed, text)
    cautions += sorted(notes.difference(cautions))
    return text


def _is_alone(text: bytes) -> bool:
    return len({found[2] for found in _NAME.finditer(text)}) == 1

"""The files beside an image that place it on a map or mark its gaps. Importing this loads no library."""

import filecmp
import os
import shutil
from pathlib import Path

from ..paths.atomic import atomic_write

AUXILIARY, MASK = ".aux.xml", ".msk"


def is_mask(path: str | Path) -> bool:
    """Whether a file is GDAL's mask of the image beside it, which is a TIFF itself."""
    return os.fspath(path).endswith(MASK) and os.path.exists(os.fspath(path).removesuffix(MASK))


def sidecar_names(image: str | Path) -> list[str]:
    """What each kind of sidecar of ``image`` would be called."""
    stem, suffix = os.path.splitext(image)
    endings = [suffix[:2] + suffix[-1:] + "w", suffix + "w", ".wld", ".prj"]
    return [
        *(stem + ending.lower() for ending in endings),
        *(stem + ending.upper() for ending in endings),
        *(stem + suffix + ending for ending in (AUXILIARY, MASK)),
    ]


def copy_sidecars(image: Path, output: Path, *, overwrite: bool) -> list[str]:
    """Give ``output`` the sidecars of ``image``. Returns the names of those whose place was taken."""
    lost = []
    for old, new in zip(sidecar_names(image), sidecar_names(output), strict=True):
        if not os.path.isfile(old) or (os.path.isfile(new) and filecmp.cmp(old, new, shallow=False)):
            continue
        if os.path.exists(new) and not overwrite:
            lost.append(f"{os.path.basename(old)} ({os.path.basename(new)} exists)")
            continue
        with atomic_write(new, overwrite=True) as temporary:
            shutil.copyfile(old, temporary)
    return lost

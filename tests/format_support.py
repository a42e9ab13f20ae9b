"""Small files of the formats of cameras and instruments, written without our code."""

import numpy as np
import rawpy
import tifffile
import zarr
from batch_support import scene

BLACK, WHITE = 512, 16383
MATRIX = (8198, -2239, -724, -4871, 12389, 2798, -1043, 2050, 7181)
BAYER = np.array([[0, 1], [1, 2]])
X_TRANS = np.array(
    [list(map(int, row)) for row in ("110112", "112110", "201021", "112110", "110112", "021201")]
)


def _ratios(code, type, values):
    return code, type, len(values), [part for value in values for part in (value, 10000)]


def sensor_values(pattern=BAYER, side=96, noisy=True):
    """A photo as a sensor would count it. With no ``pattern``, every pixel has all three colours."""
    light = (scene(side, colour=True) / 255) ** 2.2 * [0.4, 0.8, 0.55] * 6000 + 100
    if pattern is not None:
        sites = np.tile(pattern, (side // len(pattern),) * 2)
        light = np.take_along_axis(light, sites[..., None], 2)[..., 0]
    spread = np.sqrt(12 * light + 900) * noisy
    return np.rint(np.random.default_rng(0).normal(light + BLACK, spread)).clip(0, WHITE).astype(np.uint16)


def write_raw(path, values, pattern=BAYER, *, dng=True, orientation=1, order="<"):
    """A DNG, or else the uncompressed NEF of a camera that LibRaw knows."""
    tags = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, "NIKON D700"), (274, "H", 1, orientation)]
    tags += [(315, "s", 0, "A photographer"), (34855, "H", 1, 6400)]
    if pattern is not None:
        tags += [(33421, "H", 2, pattern.shape), (33422, "B", pattern.size, pattern.ravel().tolist())]
    if dng:
        tags += [(50706, "B", 4, (1, 4, 0, 0)), (50708, "s", 0, "Nikon D700"), (50778, "H", 1, 21)]
        tags += [(50714, "H", 1, BLACK), (50717, "H", 1, WHITE), _ratios(50721, "2i", MATRIX)]
        tags += [_ratios(50728, "2I", (5000, 10000, 6875))]
    photometric = "linear_raw" if pattern is None else "cfa"
    options = {"byteorder": order, "metadata": None, "planarconfig": "contig" if pattern is None else None}
    tifffile.imwrite(path, values, photometric=photometric, subfiletype=0, extratags=tags, **options)


def developed(path, **options):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(**{"use_camera_wb": True, "no_auto_bright": True} | options)


def write_store(path, array, axes, chunks, *, version="0.5", levels=1, shards=None):
    """An OME-Zarr image with labels. Each level has every second row and column of the one before."""
    group = zarr.open_group(path, mode="w", zarr_format=2 if version == "0.4" else 3)
    kinds = {"t": {"type": "time", "unit": "second"}, "c": {"type": "channel"}}
    names = [{"name": name} | kinds.get(name, {"type": "space", "unit": "micrometer"}) for name in axes]
    datasets = []
    for level in range(levels):
        data = array[..., :: 2**level, :: 2**level]
        group.create_array(str(level), data=data, chunks=chunks, shards=shards)
        scale = [2.0] * (array.ndim - 2) + [0.25 * 2**level] * 2
        datasets.append(
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        )

    def describe(node, attributes):
        node.attrs.update(attributes if version == "0.4" else {"ome": {"version": version} | attributes})

    describe(group, {"multiscales": [{"axes": names, "datasets": datasets, "name": "cells"}]})
    describe(labels := group.create_group("labels"), {"labels": ["nuclei"]})
    nuclei = labels.create_group("nuclei")
    describe(nuclei, {"image-label": {}, "multiscales": [{"axes": names[-2:], "datasets": [{"path": "0"}]}]})
    nuclei.create_array("0", data=scene(32, 30) // 16)

"""Large images and long stacks: ``python -m benchmarks.size DATA`` writes docs/benchmarks/size.md."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile
import zarr
from PIL import Image

from .common import DOCS, publish, table
from .process import Usage, measure_cspdenoise

SIDE = 512  # Of the photos in train/cid22.
PLANE = 256  # the side of a stack
OTHERS = ("--preset", "fast"), ("--preset", "best"), ("--method", "cp")
SIGMA = 15 * 257


def noisy_photos(photos: list[Path], mode: str) -> Iterator[np.ndarray]:
    """The photos at 16 bits, over and over, each time with new noise."""
    random = np.random.default_rng(0)
    clean = [np.asarray(Image.open(path).convert(mode)) for path in photos]
    while True:
        for photo in clean:
            noisy = photo * np.float32(257) + SIGMA * random.standard_normal(photo.shape, np.float32)
            yield noisy.clip(0, 65535).astype(np.uint16)


def write_mosaic(path: Path, photos: list[Path], pixels: float) -> Path:
    """A 3:2 RGB picture of about ``pixels`` pixels."""
    height = round((pixels / 1.5) ** 0.5)
    width, tiles = round(1.5 * height), noisy_photos(photos, "RGB")
    rows = [np.hstack([next(tiles) for _ in range(0, width, SIDE)]) for _ in range(0, height, SIDE)]
    tifffile.imwrite(path, np.vstack(rows)[:height, :width], photometric="rgb")
    return path


def write_stack(path: Path, photos: list[Path], count: int) -> Path:
    planes = (
        plane[:PLANE, :PLANE] for _, plane in zip(range(count), noisy_photos(photos, "L"), strict=False)
    )
    tifffile.imwrite(
        path, planes, shape=(count, PLANE, PLANE), dtype="u2", imagej=True, metadata={"axes": "TYX"}
    )
    return path


def as_store(stack: Path) -> Path:
    path, planes = stack.with_suffix(".zarr"), tifffile.imread(stack).reshape(-1, PLANE, PLANE)
    zarr.create_array(path, data=planes, chunks=(8, PLANE, PLANE), dimension_names=[*"tyx"], overwrite=True)
    return path


def run(path: Path, *options: str) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        return measure_cspdenoise("denoise", path, "-o", Path(folder, path.name), *options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--quick", action="store_true", help="small inputs, and only print the table")
    arguments = parser.parse_args()
    pixels, planes = (4e5, 10) if arguments.quick else (24e6, 1000)
    photos = sorted((arguments.data / "train" / "cid22").iterdir())[:16]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Compiling takes memory and time of its own, so it is done first.
        tiny = write_mosaic(folder / "tiny.tif", photos, 2e4)
        run(tiny), run(tiny, "--method", "cp"), run(write_stack(folder / "stack.tif", photos, 2))
        start = run(tiny).seconds
        tenth = run(write_mosaic(folder / "photo.tif", photos, pixels / 10))
        whole = run(write_mosaic(folder / "photo.tif", photos, pixels))
        others = {flags: run(folder / "photo.tif", *flags) for flags in OTHERS}
        stacks = [write_stack(folder / f"{count}.tif", photos, count) for count in (planes // 10, planes)]
        pairs = {"TIFF": [*map(run, stacks)], "Zarr": [run(as_store(stack)) for stack in stacks]}

    slower = f"{whole.seconds / tenth.seconds:.1f} times the time of a tenth"
    slower += f" ({(whole.seconds - start) / (tenth.seconds - start):.1f} with start-up taken off both)"
    rows = [
        (f"{pixels / 1e7:g}-megapixel 16-bit RGB TIFF", tenth, ""),
        (f"{pixels / 1e6:g}-megapixel 16-bit RGB TIFF", whole, slower),
        *((f"the same with `{' '.join(flags)}`", used, "") for flags, used in others.items()),
    ]
    for kind, (short, long) in pairs.items():
        larger = f"{long.peak_bytes / short.peak_bytes:.2f} times the memory of {planes // 10} planes"
        rows += [(f"{planes // 10} planes of {PLANE}², {kind}", short, "")]
        rows += [(f"{planes:,} planes of {PLANE}², {kind}", long, larger)]
    text = table(
        ["input", "time", "peak memory", "ratio"],
        [
            (job, f"{used.seconds:.1f} s", f"{used.peak_bytes / 1e6:,.0f} MB", *rest)
            for job, used, *rest in rows
        ],
    )
    if arguments.quick:
        print(text)
    else:
        publish(DOCS / "benchmarks" / "size.md", "size", text)


if __name__ == "__main__":
    main()

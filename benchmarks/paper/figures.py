"""The figures: rows of plots in which each solver keeps its colour, and rows of pictures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from .coders import ADMM, COMPILED, COMPILED_PAPER, PAPER, PRECONDITIONED

_LEGEND: dict[str, Any] = {"loc": "outside lower center", "ncols": 3, "frameon": False}
STYLES = {
    PAPER: {"color": "#d55e00"},
    ADMM: {"color": "#444444"},
    PRECONDITIONED: {"color": "#0072b2"},
    COMPILED: {"color": "#0072b2", "linestyle": "--"},
    COMPILED_PAPER: {"color": "#d55e00", "linestyle": "--"},
}


def panels(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((max(3.3 * columns, 9), 2.8 * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def save(figure: Figure, path: Path) -> None:
    """Write the figure, with one legend under all of its plots."""
    lines: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        lines |= dict(zip(labels, handles, strict=True))
        axes.grid(alpha=0.25)
    if lines:
        figure.legend(lines.values(), lines.keys(), **_LEGEND)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=90, metadata={"Software": None})


def save_pictures(pictures: Mapping[str, np.ndarray], columns: int, top: float, path: Path) -> None:
    """Grey pictures from 0 to ``top`` under their titles, with their pixels kept square."""
    rows = -(-len(pictures) // columns)
    figure = Figure((11, 11 / columns * 1.15 * rows), layout="constrained")
    for place, (title, picture) in enumerate(pictures.items(), 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.imshow(picture, "gray", vmin=0, vmax=top, interpolation="nearest")
        axes.set_title(title, fontsize=9)
        axes.set_axis_off()
    save(figure, path)

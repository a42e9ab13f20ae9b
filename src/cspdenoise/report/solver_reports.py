"""The reports of ``code`` and ``learn``: a history by iteration, its curves, and one picture."""

import math
from collections.abc import Sequence

import numpy as np

from .page import escaped, figure, png_address, whole_page
from .plots import line_plot
from .writing import Fields, write_reports

_LONGEST_SIDE = 1024

# A history's field, its caption, the field that it is drawn against, and whether its axis is logarithmic.
_CURVES = (
    ("objective", "Objective", "seconds", False),
    ("gap", "Relative duality gap", "seconds", True),
    ("loss", "Training loss", "iteration", False),
    ("held_out_psnr", "Held-out PSNR in dB", "iteration", False),
)


def _curves(history: Sequence[Fields]) -> str:
    figures = []
    for name, caption, against, logarithmic in _CURVES:
        points = [(row[against], row[name]) for row in history if row.get(name) is not None]
        if points:
            figures.append(figure(line_plot(points, against, caption, logarithmic=logarithmic), caption))
    return f'<div class="plots">{"".join(figures)}</div>'


def _picture(title: str, picture: np.ndarray, caption: str) -> str:
    zoom = max(1, 512 // max(picture.shape[:2]))
    size = f'width="{picture.shape[1] * zoom}"'
    image = f'<img class="pixels" {size} alt="{escaped(title)}" src="{png_address(picture)}">'
    return f"<h2>{escaped(title)}</h2>{figure(image, caption)}"


def _coefficient_map(activity: np.ndarray) -> str:
    shrink = math.ceil(max(activity.shape) / _LONGEST_SIDE)
    for axis in (0, 1):
        activity = np.maximum.reduceat(activity, np.arange(0, activity.shape[axis], shrink), axis=axis)
    used = activity[activity > 0]
    peak = float(np.percentile(used, 99)) if used.size else 1.0
    picture = np.rint(255 * np.sqrt(np.clip(activity / peak, 0, 1))).astype(np.uint8)
    caption = f"The sum of |x| over the filters, on a square-root scale: black is 0 and white is {peak:.3g}."
    if shrink > 1:
        caption += f" Each dot is the largest of {shrink}×{shrink} pixels."
    return _picture("Coefficients", picture, caption)


def write_code_reports(
    targets: Sequence[str],
    *,
    settings: Fields,
    summary: Fields,
    history: Sequence[Fields],
    activity: np.ndarray,
) -> None:
    """Write the reports of ``code``.

    Each row of ``history`` has ``iteration``, ``seconds``, ``objective`` and ``gap``, with None for what is
    unknown. ``activity`` (H, W) is the sum of the coefficients' magnitudes at each pixel.
    """

    def page() -> str:
        return whole_page("code", settings, summary, [_curves(history), _coefficient_map(activity)])

    write_reports(
        targets,
        command="code",
        settings=settings,
        summary=summary,
        rows_name="history",
        rows=history,
        page=page,
    )


def write_learn_reports(
    targets: Sequence[str],
    *,
    settings: Fields,
    summary: Fields,
    history: Sequence[Fields],
    mosaic: np.ndarray,
) -> None:
    """Write the reports of ``learn``.

    Each row of ``history`` has ``iteration`` and ``seconds``, and either ``objective``, or ``loss`` and
    ``held_out_psnr``. ``mosaic`` is an 8-bit picture of the filters, (H, W) or (H, W, 3).
    """

    def page() -> str:
        filters = _picture("Filters", mosaic, "The learned filters.")
        return whole_page("learn", settings, summary, [_curves(history), filters])

    write_reports(
        targets,
        command="learn",
        settings=settings,
        summary=summary,
        rows_name="history",
        rows=history,
        page=page,
    )

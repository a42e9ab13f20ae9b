"""Line plots as inline SVG."""

import math
from collections.abc import Sequence

import numpy as np

from .page import escaped

_WIDTH, _HEIGHT = 440, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 420, 12, 234
_MOST_POINTS = 1000


def _ticks(values: np.ndarray, *, whole: bool) -> np.ndarray:
    """A few round numbers that enclose ``values``."""
    low, high = float(values.min()), float(values.max())
    span = max(high - low, 1e-4 * abs(high)) or 1.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor >= span / 5)
    if whole:
        step = max(step, 1.0)
    first = math.floor(low / step)
    return np.arange(first, max(math.ceil(high / step), first + 1) + 1) * step


def line_plot(
    points: Sequence[tuple[float, float]], x_label: str, y_label: str, *, logarithmic: bool = False
) -> str:
    """One curve, with a logarithmic y axis on request. Points that cannot be drawn are left out."""
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    if logarithmic:
        y = np.log10(np.where(y > 0, y, np.nan))
    drawn = np.isfinite(x) & np.isfinite(y)
    if not drawn.any():
        return "<p>Nothing to plot.</p>"
    x, y = x[drawn], y[drawn]
    x_ticks, y_ticks = _ticks(x, whole=False), _ticks(y, whole=logarithmic)

    def across(values: np.ndarray) -> np.ndarray:
        return np.interp(values, x_ticks[[0, -1]], [_LEFT, _RIGHT])

    def down(values: np.ndarray) -> np.ndarray:
        return np.interp(values, y_ticks[[0, -1]], [_BOTTOM, _TOP])

    title = escaped(f"{y_label} against {x_label}")
    parts = [f'<svg class="plot" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{title}">']
    for tick, place in zip(x_ticks, across(x_ticks), strict=True):
        parts.append(f'<path d="M{place:.1f} {_TOP}V{_BOTTOM}"/>')
        parts.append(f'<text x="{place:.1f}" y="{_BOTTOM + 18}">{tick:.6g}</text>')
    for tick, place in zip(y_ticks, down(y_ticks), strict=True):
        label = f"1e{tick:.0f}" if logarithmic else f"{tick:.6g}"
        parts.append(f'<path d="M{_LEFT} {place:.1f}H{_RIGHT}"/>')
        parts.append(f'<text class="y" x="{_LEFT - 6}" y="{place + 4:.1f}">{label}</text>')
    kept = np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).round().astype(int)
    x, y = across(x[kept]), down(y[kept])
    curve = " ".join(f"{left:.1f},{top:.1f}" for left, top in zip(x, y, strict=True))
    parts.append(f'<polyline points="{curve}"/><circle cx="{x[-1]:.1f}" cy="{y[-1]:.1f}" r="3"/>')
    parts.append(f'<text x="{(_LEFT + _RIGHT) // 2}" y="{_HEIGHT - 6}">{escaped(x_label)}</text></svg>')
    return "".join(parts)

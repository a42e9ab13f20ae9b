"""Parts of a picture that are exactly constant, and so have no noise: padding, and the regions of a mask."""

import numpy as np

_LOOKED_AT = 2**20  # pixels
_LONE_PIXELS = 3e-4  # More of them in a constant area are photons on a black ground.
_FEW_LEVELS = 3
_PALETTE = 16  # colours
_MOST_FILLS = 3  # values of padding in one picture


def find_padding(picture: np.ndarray, step: float) -> np.ndarray | None:
    """An (H, W) mask of the constant areas of a (C, H, W) picture, or None if it has none.

    They must end sharply. The zeros between sparse photons and the flat blocks of a JPEG do not.
    """
    found = None
    for fill in _fills(picture):
        same = (picture == fill[:, None, None]).all(axis=0)
        if (area := _area(picture, same, fill, step)) is not None:
            found = area if found is None else found | area
    return found


def _fills(picture: np.ndarray) -> list[np.ndarray]:
    """The commonest colours of constant 4×4 blocks on a lattice, and of constant edges."""
    _, height, width = picture.shape
    stride = 4 * (1 + int((height * width / _LOOKED_AT) ** 0.5))
    corners = picture[:, : max(height - 3, 0) : stride, : max(width - 3, 0) : stride]
    constant = np.ones(corners.shape[1:], bool)
    for i, j in ((0, 1), (1, 0), (1, 2), (2, 1), (3, 3), (0, 3), (3, 0), (2, 2)):
        others = picture[:, i::stride, j::stride][:, : corners.shape[1], : corners.shape[2]]
        constant &= (others == corners).all(axis=0)
    edges = (picture[:, 0], picture[:, -1], picture[:, :, 0], picture[:, :, -1])
    fills = [edge[:, :1].repeat(8, 1) for edge in edges if edge.shape[1] > 16 and (edge == edge[:, :1]).all()]
    colours, counts = np.unique(np.hstack([corners[:, constant], *fills]), axis=1, return_counts=True)
    return [colours[:, k] for k in np.argsort(-counts, kind="stable")[:_MOST_FILLS] if counts[k] > 1]


def _area(picture: np.ndarray, same: np.ndarray, fill: np.ndarray, step: float) -> np.ndarray | None:
    from scipy import ndimage

    area = _grown(~_grown(~same, 2), 2)
    for lines, marks in ((same, area), (same.T, area.T)):  # A drift correction leaves margins of any width.
        whole = lines.min(axis=1)
        marks[np.logical_and.accumulate(whole) | np.logical_and.accumulate(whole[::-1])[::-1]] = True
    rim = _grown(area, 3) & ~area
    if not rim.any():
        return area if area.any() else None
    share = same[rim].mean()
    counts = np.pad(same.view(np.uint8), 1, "edge")
    counts = counts[:-2] + counts[1:-1] + counts[2:]
    alone = ~same & (counts[:, :-2] + counts[:, 1:-1] + counts[:, 2:] == 8)
    if np.count_nonzero(alone) > 4 + _LONE_PIXELS * np.count_nonzero(area):
        return None
    drop = np.nanmedian(abs(picture[:, rim].astype(np.float64) - fill[:, None]).max(axis=0))
    if share > 0.45 or not drop > 2 * step:
        return None
    return ndimage.binary_dilation(area, np.ones((3, 3)), 0, same) if share < 0.3 else area


def _grown(mask: np.ndarray, reach: int) -> np.ndarray:
    """A dilation by a square. On booleans, shifting is far quicker than SciPy's filters."""
    mask = mask.copy()
    for lines in (mask, mask.T) * reach:
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return mask


def is_drawn(picture: np.ndarray) -> bool:
    """Whether a (C, H, W) picture is a mask, a label image or a dithered one, and not a measurement."""
    bands = max(picture[0].size // _LOOKED_AT, 1)
    rows = np.flatnonzero(np.arange(picture.shape[1]) // 32 % bands == 0)
    if min(len(rows), picture.shape[2]) < 3:
        return False
    part = picture[:, rows]
    if len(part) == 3 and 3 < len(np.unique(np.pi ** np.arange(3) @ part[:, ::4].reshape(3, -1))) <= _PALETTE:
        return bool(np.ptp(part) > _PALETTE)  # Sparse counts have few colours too, but only small ones.
    if np.mean(part[:, ::8, 1:] == part[:, ::8, :-1]) < 0.2:
        return False
    grey = np.nan_to_num(np.einsum("c,chw->hw", np.pi ** np.arange(len(part)), part))
    levels, counts = np.unique(grey, return_counts=True)
    inner, (height, width) = grey[1:-1, 1:-1], grey.shape
    marked = inner != levels[counts.argmax()]
    if len(levels) <= _FEW_LEVELS and not _like_counts(levels, counts):
        return True
    around = [inner == grey[i : height - 2 + i, j : width - 2 + j] for i, j in np.ndindex(3, 3)]
    alike: np.ndarray = np.add.reduce(around, dtype=np.int8) - 1
    if not marked.any() or (
        marked.mean() < 0.1 and len(levels) > marked.sum() / 2 and not (levels % 1).any()
    ):
        return True  # single points, each with its own number
    # Noise anywhere shows as a patch in which pixels are like few of their neighbours.
    lonely = (alike < 2)[: len(inner) // 8 * 8, : inner.shape[1] // 8 * 8]
    noisy = lonely.reshape(len(lonely) // 8, 8, lonely.shape[1] // 8, 8).mean(axis=(1, 3)) > 0.6
    return bool(np.mean(alike[marked] > 0) > 0.96 and noisy.sum() < 4)


def _like_counts(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Whether the levels are 0, 1 and 2 photons, each far rarer than the one before."""
    even = levels[-1] - levels[0] == 1 if len(levels) < 3 else np.isclose(levels.mean(), levels[1])
    return bool(even and (counts[1:] < 0.25 * counts[:-1]).all())


def without_padding(picture: np.ndarray, step: float) -> np.ndarray:
    """``picture`` with NaN in what `find_padding` finds."""
    padding = find_padding(picture, step)
    return picture if padding is None else np.where(padding, np.float32(np.nan), picture)

"""Training an unrolled model, on clean images or on pairs."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

from ..io.images.finding import Namesakes
from ..io.images.formats import DEFAULT_MAX_PIXELS
from ..io.weights.models import TrainedModel
from ..support.errors import OptionError
from ..support.wording import for_python
from ..training.models import Onlooker, train_on_clean, train_on_pairs
from ..training.options import TrainingOptions
from ..training.signals import Picture
from .learning import listed_images


def train(
    images: Iterable[Picture] | Picture,
    references: Iterable[Picture] | Picture | None = None,
    *,
    init: str | os.PathLike[str] | TrainedModel | None = None,
    noise: str | None = None,
    colour: bool | None = None,
    depth: int | None = None,
    filters: int | None = None,
    size: int | None = None,
    iterations: int | None = None,
    seed: int = 0,
    memory: int = 512,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    checkpoint: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> TrainedModel:
    """Train a model for ``denoise(dictionary=...)``. The same seed gives the same model on any cores.

    Parameters
    ----------
    images : iterable of arrays or paths, or one array, file or folder
        Clean grey or RGB pictures, to which noise is added. With ``references``, noisy ones.
    references : the same, optional
        For each image, a clean picture or a second noisy shot of its scene, at any exposure. Two folders are
        matched by name, and anything else in order.
    init : str, path or TrainedModel, optional
        The model to start from. With ``references`` and no shape of your own, it is the shipped camera model.
    noise : {"white", "camera"}, optional
        What is added to clean images; ``white`` by default.
    colour : bool, optional
        Whether the model is for RGB. By default it follows ``init`` or the pairs, and is otherwise grey.
    depth, filters, size : int, optional
        The iterations at full size, and the number and the side of the filters.
    iterations : int, optional
        The training steps: 5000, or 2000 on pairs.
    seed, memory, checkpoint, jobs, progress
        As in `learn`.
    max_pixels : int
        A file with more in one plane is refused.

    Returns
    -------
    TrainedModel

    Raises
    ------
    ValueError
        For a bad option, or if no image or pair is usable.

    Warns
    -----
    UserWarning
        For each pair that is left out, and if the model is no better than the shipped one.

    Examples
    --------
    >>> import numpy as np
    >>> from cspdenoise import denoise
    >>> model = train([np.tri(96)], depth=1, filters=4, size=4, iterations=3)
    >>> denoise(np.tri(32), 0.1, dictionary=model).shape
    (32, 32)
    """
    options = TrainingOptions(
        noise=noise,
        colour=colour,
        init=init,
        depth=depth,
        filters=filters,
        size=size,
        iterations=iterations,
        seed=seed,
        memory=memory,
        max_pixels=max_pixels,
        jobs=jobs,
        checkpoint=None if checkpoint is None else Path(checkpoint),
    )

    def warn(text: str) -> None:
        warnings.warn(for_python(text), stacklevel=2)

    onlooker = Onlooker(lambda share, psnr: progress(share) if progress else None, lambda text: None, warn)
    if references is None:
        return train_on_clean(listed_images(images), options, onlooker)
    return train_on_pairs(_paired(images, references, warn), options, onlooker)


def _paired(
    images: Iterable[Picture] | Picture, references: Iterable[Picture] | Picture, warn: Callable[[str], None]
) -> list[tuple[Picture, Picture]]:
    noisy, clean = listed_images(images), listed_images(references)
    if not all(isinstance(each, str | os.PathLike) and os.path.isdir(each) for each in (images, references)):
        if len(noisy) != len(clean):
            raise OptionError(f"there are {len(noisy)} images, and {len(clean)} references")
        return list(zip(noisy, clean, strict=True))
    namesakes = Namesakes(Path(str(each)) for each in clean)
    pairs: list[tuple[Picture, Picture]] = []
    for path in (Path(str(each)) for each in noisy):
        found = namesakes.of(path)
        if len(found) == 1:
            pairs.append((path, found[0]))
        else:
            warn(f"{path} is left out: it has {len(found) or 'no'} references of its name in {references!s}")
    return pairs

"""The whole path of a plane: measure its noise, stabilise it, run a method, and restore the samples."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..image.axes import Plane
from ..image.samples import rounded
from ..io.weights.dictionaries import Dictionary, load_filters
from ..io.weights.models import is_model
from ..methods.unrolled import UnrolledDenoiser
from ..noise.model import NoiseModel, white_levels
from ..support.checks import CODING_METHODS, check_number
from ..support.cores import thread_map
from ..support.errors import OptionError
from ..support.progress import Progress, part_of
from .measuring import Part, Reader, check_detector, measure_groups
from .stabilising import Stabilised

METHODS = ("unrolled", *CODING_METHODS)
_SMALL_PLANE = 2**20  # Up to this many pixels, threads take whole planes of a stack, and not tiles.


class Denoiser:
    """A checked set of options. Several threads may use it at once. See `denoise` for their meaning."""

    def __init__(
        self,
        method: str | None = None,
        dictionary: Dictionary | None = None,
        strength: float = 1.0,
        lam: float | None = None,
        beta: float | Sequence[float] | None = None,
        iterations: int | None = None,
        tol: float | None = None,
        steps: str | None = None,
        gain: float | None = None,
        offset: float | None = None,
    ) -> None:
        if method is not None and method not in METHODS:
            raise OptionError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        check_detector(gain, offset)
        self._strength, self._detector = check_number("strength", strength, zero=True), (gain, offset)
        learned = dictionary is None or is_model(dictionary)
        self.method = method or ("unrolled" if learned else "cp")
        self._given_lambda = lam is not None
        self._solver: Any
        if self.method == "unrolled":
            _refuse_convex_options(
                {"lambda": lam, "beta": beta, "iterations": iterations, "tol": tol, "steps": steps}
            )
            if not learned:
                load_filters(dictionary)  # A file that is neither kind has its own, better, message.
                raise OptionError("a dictionary of plain filters belongs to the methods cp, atv and admm")
            self._solver = UnrolledDenoiser(dictionary)  # type: ignore[arg-type]
        elif learned and dictionary is not None:
            raise OptionError(
                f"dictionary {dictionary}: is a model for the method unrolled, not for {method}"
            )
        else:
            from ..methods.convex import ConvexDenoiser  # loads numba and SciPy

            self._solver = ConvexDenoiser(
                self.method, load_filters(dictionary), lam, beta, iterations, tol, steps
            )

    def clean_planes(
        self,
        planes: Sequence[Plane],
        read: Reader,
        *,
        sigma: float | None,
        jobs: int,
        progress: Progress | None = None,
    ) -> tuple[list[NoiseModel], Iterator[np.ndarray]]:
        """The noise of each channel, and the denoised planes, which are made as they are asked for.

        ``read`` gives a plane as (H, W, S), in its own type or as unclipped floats. ``progress`` gets the
        share done, and may raise to cancel.
        """
        if sigma is not None:
            sigma = check_number("sigma", sigma, zero=True)
            if self._detector != (None, None):
                raise OptionError("sigma means white noise, so it cannot be given with gain or offset")
        groups = measure_groups(planes, read, sigma, *self._detector)
        models = [part.noise for parts in groups.values() for part in parts]
        return models, self._cleaned(planes, read, groups, jobs, progress or (lambda share: None))

    def _cleaned(
        self,
        planes: Sequence[Plane],
        read: Reader,
        groups: dict[int, list[Part]],
        jobs: int,
        progress: Progress,
    ) -> Iterator[np.ndarray]:
        small = len(planes) >= jobs and all(
            plane.shape[0] * plane.shape[1] <= _SMALL_PLANE for plane in planes
        )
        together = jobs if small else 1

        def clean(task: tuple[int, np.ndarray]) -> np.ndarray:
            index, pixels = task

            def advance(share: float) -> None:
                if index % together == 0:
                    progress(min((index + share * together) / len(planes), 1))

            return self._clean_plane(
                planes[index], pixels, groups[planes[index].group], jobs // together, advance
            )

        for first in range(0, len(planes), together):
            indices = range(first, min(first + together, len(planes)))
            yield from thread_map(clean, [(index, read(index)) for index in indices], together)

    def _clean_plane(
        self, plane: Plane, pixels: np.ndarray, parts: list[Part], jobs: int, progress: Progress
    ) -> np.ndarray:
        out = None
        for done, part in enumerate(parts):
            if self._strength == 0 or (part.noise.kind == "none" and not self._given_lambda):
                continue
            stable = Stabilised(plane, pixels, part, self._strength, jobs)
            denoised = self._solve(plane, stable.image, part.noise, jobs, part_of(progress, done, len(parts)))
            out = _unchanged(plane, pixels) if out is None else out  # only now, to keep the peak memory low
            stable.put(denoised, out)
        progress(1)
        return _unchanged(plane, pixels) if out is None else out

    def _solve(
        self, plane: Plane, image: np.ndarray, noise: NoiseModel, jobs: int, progress: Progress
    ) -> np.ndarray:
        if self.method == "unrolled":
            return self._solver.clean(image, noise, self._strength, jobs, progress)
        unit = self._strength * (1 if plane.limits is None else plane.limits[1] - plane.limits[0])
        return self._solver.clean(
            image, self._strength * white_levels(noise.bands), unit=unit, jobs=jobs, progress=progress
        )


def _unchanged(plane: Plane, pixels: np.ndarray) -> np.ndarray:
    return pixels.copy() if pixels.dtype == plane.dtype else rounded(plane, pixels)


def _refuse_convex_options(options: dict[str, object]) -> None:
    owners = {"beta": "method atv", "steps": "methods cp and atv"}
    for name, value in options.items():
        if value is not None:
            raise OptionError(
                f"{name} applies to the {owners.get(name, 'methods cp, atv and admm')}, not to unrolled"
            )

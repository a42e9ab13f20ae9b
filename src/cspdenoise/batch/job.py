"""Denoising one file: read, clean, write, and score what was written. Every runner calls this."""

import hashlib
import math
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from ..image.axes import Plane
from ..io.images.files import check_output, open_image, write_image
from ..io.images.source import Source
from ..io.paths.folders import make_folder
from ..report.previews import choose_crop, make_preview
from ..support.errors import FileError, OptionError
from .scoring import Scores, Stack, on_scale_of, peak, score
from .settings import Level, Settings, denoiser_for
from .task import Outcome, Task

if TYPE_CHECKING:  # It loads numba, which a file that is refused should not wait for.
    from ..noise.model import NoiseModel

_MODELS_DESCRIBED = 6
_UNSCORED: Scores = (None, None)


def run_task(
    task: Task,
    settings: Settings,
    *,
    claim_cores: Callable[[int], int],
    progress: Callable[[float], None],
    preview_side: int = 0,
    write: bool = True,
) -> Outcome:
    """Do one task. Whatever is wrong with the file comes back as a failed outcome.

    Parameters
    ----------
    claim_cores
        Called with the samples in the largest plane, before any is decoded. It may wait, and returns the
        number of threads to use.
    progress
        Called often with the fraction done. It may raise a `BaseException` to cancel.
    preview_side
        The side of the crop for the HTML report, or 0 for none.
    write
        False measures and scores an output that is already there.
    """
    try:
        with ExitStack() as files:
            return _Job(task, settings, files, progress).run(claim_cores, preview_side, write)
    except FileError as error:
        cause = error.cause if Path(error.path) == Path(task.input) else str(error)
    except OptionError as error:
        cause = str(error)
    except MemoryError:
        cause = "there is not enough memory to denoise it"
    except Exception as error:
        cause = f"unexpected {type(error).__name__}: {error}"
    return Outcome("failed", f"{task.input}: {cause}")


def with_warnings(job: Callable[[], Outcome]) -> Outcome:
    """Run ``job``, and add Python's warnings to its outcome. Only one thread at a time may do so."""
    with warnings.catch_warnings(record=True) as caught:
        outcome = job()
    return replace(outcome, warnings=(*outcome.warnings, *dict.fromkeys(str(w.message) for w in caught)))


class _Job:
    def __init__(
        self, task: Task, settings: Settings, files: ExitStack, progress: Callable[[float], None]
    ) -> None:
        assert task.output is not None
        self.task, self.settings, self.files, self.progress = task, settings, files, progress
        self.output = task.output
        self.source = files.enter_context(
            open_image(task.input, axes=settings.axes, max_pixels=settings.max_pixels)
        )
        self.warnings = [*task.warnings, *self.source.metadata.cautions]
        self.original = Stack(self.source.planes, self.source.read)

    def run(self, claim_cores: Callable[[int], int], preview_side: int, write: bool) -> Outcome:
        task, settings, planes = self.task, self.settings, self.source.planes
        writing: dict[str, Any] = {
            "format": task.format,
            "quality": task.quality,
            "overwrite": settings.overwrite,
        }
        if write:
            make_folder(os.path.dirname(self.output))
            check_output(self.output, self.source, **writing)
        denoiser = denoiser_for(settings)
        jobs = claim_cores(max(math.prod(plane.shape) for plane in planes))
        start = time.perf_counter()

        # The input is scored and cropped first, because the output may replace it.
        noisy = self._with_noise(settings.add_noise) if settings.add_noise else self.original
        clean, before = self._score_input(noisy)
        middle = len(planes) // 2
        if preview_side:
            crop = choose_crop(noisy.colours(middle), preview_side)
            crop_before = noisy.colours(middle)[crop].copy()

        level = settings.sigma or settings.add_noise
        sigma = None if level is None else self._in_values(level)
        models, cleaned = denoiser.clean_planes(
            planes, noisy.read, sigma=sigma, jobs=jobs, progress=self.progress
        )
        if write and (dropped := write_image(self.output, self.source, cleaned, **writing)):
            self.warnings.append(f"{self.output} could not keep: {', '.join(dropped)}")
        if sigma is None and settings.denoiser.get("strength") != 0 and "lam" not in settings.denoiser:
            self._note_unmeasured(models)

        after, preview = _UNSCORED, None
        if clean or preview_side:
            with self._optional("the output could not be read back"):
                written = self._read_back()
                if clean:
                    after = score(clean, written, planes, settings.data_range, lambda: self.progress(1))
                if preview_side:
                    crop_after = on_scale_of(planes[middle], written, middle, settings.data_range)[crop]
                    where = f"Plane {middle + 1} of {len(planes)}. " if middle else ""
                    preview = make_preview(crop_before, crop_after, planes[middle], crop, where)
        return Outcome(
            "done",
            method=denoiser.method,
            **_noise_fields(models, sigma),
            seconds=time.perf_counter() - start,
            psnr_before=before[0],
            psnr=after[0],
            ssim_before=before[1],
            ssim=after[1],
            warnings=tuple(self.warnings),
            preview=preview,
        )

    @contextmanager
    def _optional(self, consequence: str) -> Iterator[None]:
        """A step whose failure costs the scores, and not the file."""
        try:
            yield
        except FileError as error:
            if Path(error.path) == Path(self.task.input):
                raise
            self.warnings.append(f"{consequence}: {error}")

    def _in_values(self, level: Level) -> float:
        return level.in_values(peak(self.source.planes[0], self.settings.data_range))

    def _with_noise(self, level: Level) -> Stack:
        """The input as floats with unclipped noise, which depends on the seed, the name and the plane."""
        name = int.from_bytes(hashlib.sha256(self.task.name.encode(errors="surrogatepass")).digest())
        sigma = self._in_values(level)

        def read(index: int) -> np.ndarray:
            plane = self.source.planes[index]
            values = self.source.read(index).astype(np.result_type(plane.dtype, np.float32))
            random = np.random.default_rng([self.settings.seed, name, index])
            for channel in np.moveaxis(values, 2, 0)[: plane.colours]:
                channel += sigma * random.standard_normal(channel.shape) * (channel != plane.nodata)
            return values

        return Stack(self.source.planes, lru_cache(1)(read))

    def _score_input(self, noisy: Stack) -> tuple[Stack | None, Scores]:
        """The clean image, if there is one that fits, and the scores of ``noisy`` against it."""
        reference, data_range = self.task.reference, self.settings.data_range
        if self.settings.add_noise or reference:
            with self._optional("not scored against the reference"):
                clean = self.original
                if reference:
                    source = self._open_alike(reference, same_channels=True)
                    clean = Stack(source.planes, source.read)
                return clean, score(clean, noisy, self.source.planes, data_range, lambda: self.progress(0))
        return None, _UNSCORED

    def _read_back(self) -> Stack:
        """The output's pixels. They mean what the input's did, even where its format cannot say so."""
        output = self._open_alike(self.output, same_channels=False)

        def meaning(old: Plane, new: Plane) -> Plane:
            if output.format == "npy":
                return old
            widened = old.limits in ((0, 1), (0, 3), (0, 15))
            return replace(old, limits=new.limits if widened else old.limits, model=new.model)

        return Stack(list(map(meaning, self.source.planes, output.planes)), output.read)

    def _open_alike(self, path: str, *, same_channels: bool) -> Source:
        """Open a file of the input's size. A bare array may need the input's axes for that."""
        compared = slice(3 if same_channels else 2)
        wanted = [size[compared] for size in self.original.sizes()]
        errors, layout = {}, self.source.layout
        for axes in dict.fromkeys([self.settings.axes, None, layout.axes if layout else None]):
            try:
                source = self.files.enter_context(
                    open_image(path, axes=axes, max_pixels=self.settings.max_pixels)
                )
            except FileError as error:
                errors[axes] = error
                continue
            image = Stack(source.planes, source.read)
            if [size[compared] for size in image.sizes()] == wanted:
                return source
            cause = f"its size is {image.describe_size()}, but the input's is {self.original.describe_size()}"
            errors[axes] = FileError(path, cause)
        raise errors[None]

    def _note_unmeasured(self, models: Sequence["NoiseModel"]) -> None:
        unmeasured = sum(model.kind == "none" for model in models)
        if unmeasured:
            where = "" if unmeasured == len(models) else f" in {unmeasured} of {len(models)} channels"
            self.warnings.append(
                f"no noise could be measured{where}, so the pixels{' there' if where else ''} are unchanged; "
                "--sigma gives the level"
            )


def _noise_fields(models: Sequence["NoiseModel"], given: float | None) -> dict[str, Any]:
    """A report's account of the noise. ``sigma`` is the mean over the channels that have any."""
    noisy = [model for model in models if model.kind != "none"]
    details = [model.describe() for model in models]
    if len(set(details)) > 1:
        details = [f"channel {number}: {text}" for number, text in enumerate(details, 1)]
    details = list(dict.fromkeys(details))
    if len(details) > _MODELS_DESCRIBED:
        details[_MODELS_DESCRIBED:] = [f"and {len(details) - _MODELS_DESCRIBED} more"]
    kinds = {model.kind for model in noisy} or {"none"}
    return {
        "sigma": given if given is not None else fmean([model.sigma for model in noisy] or [0.0]),
        "noise": kinds.pop() if len(kinds) == 1 else "mixed",
        "noise_detail": "; ".join(details) or None,
    }

"""Denoising one file: read, clean, write, and score what was written. Every runner calls this."""

import hashlib
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from statistics import fmean
from typing import Any

import numpy as np

from ..errors import FileError, OptionError
from ..files.folders import make_folder
from ..files.images import check_output, open_image, write_image
from ..noise.model import NoiseModel
from ..report.previews import choose_crop, make_preview
from .scoring import Stack, on_scale_of, peak, score
from .settings import Level, Settings, denoiser_for
from .task import Outcome, Task

_MODELS_DESCRIBED = 6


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
        named = str(error)
        return Outcome("failed", named if error.path == task.input else f"{task.input}: {named}")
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
        self.warnings = list(task.warnings)

    def run(self, claim_cores: Callable[[int], int], preview_side: int, write: bool) -> Outcome:
        task, settings = self.task, self.settings
        source = self.files.enter_context(
            open_image(task.input, axes=settings.axes, max_pixels=settings.max_pixels)
        )
        writing: dict[str, Any] = {
            "format": task.format,
            "quality": task.quality,
            "overwrite": settings.overwrite,
        }
        if write:
            make_folder(os.path.dirname(self.output))
            check_output(self.output, source, **writing)
        jobs = claim_cores(max(int(np.prod(plane.shape)) for plane in source.planes))
        denoiser = denoiser_for(settings)
        start = time.perf_counter()

        # The input is scored and cropped first, because the output may replace it.
        original = Stack(source.planes, lru_cache(1)(source.read))
        noisy = self._with_noise(original, settings.add_noise) if settings.add_noise else original
        clean, before = self._score_input(original, noisy)
        shown = (original.scored() or [None])[len(original.scored()) // 2] if preview_side else None
        if shown is not None:
            crop = choose_crop(noisy.colours(shown), preview_side)
            crop_before = noisy.colours(shown)[crop].copy()

        level = settings.sigma or settings.add_noise
        sigma = None if level is None else self._in_values(level, original)
        models, cleaned = denoiser.clean_planes(
            source.planes, noisy.read, sigma=sigma, jobs=jobs, progress=self.progress
        )
        if write and (dropped := write_image(self.output, source, cleaned, **writing)):
            self.warnings.append(f"{self.output} could not keep: {', '.join(dropped)}")
        if sigma is None and settings.denoiser.get("strength") != 0:
            self._note_unmeasured(models)

        after: tuple[float | None, float | None] = (None, None)
        preview = None
        if clean or shown is not None:
            with self._optional("the output could not be read back"):
                written = self._open_like(self.output, original, any_channels=True)
                if clean:
                    after = score(clean, written, original, settings.data_range, lambda: self.progress(1))
                if shown is not None:
                    plane = source.planes[shown]
                    index = written.scored()[len(written.scored()) // 2]
                    crop_after = on_scale_of(plane, written, index, settings.data_range)[crop]
                    where = f"Plane {shown + 1} of {len(source.planes)}. " if len(source.planes) > 1 else ""
                    preview = make_preview(crop_before, crop_after, plane, crop, where)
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
            if error.path == self.task.input:
                raise
            self.warnings.append(f"{consequence}: {error}")

    def _in_values(self, level: Level, image: Stack) -> float:
        return level.in_values(peak(image.planes[(image.scored() or [0])[0]], self.settings.data_range))

    def _with_noise(self, image: Stack, level: Level) -> Stack:
        """``image`` as floats with unclipped noise, which depends on the seed, the name and the plane."""
        name = int.from_bytes(hashlib.sha256(self.task.name.encode(errors="surrogatepass")).digest())
        sigma = self._in_values(level, image)

        def read(index: int) -> np.ndarray:
            plane = image.planes[index]
            values = image.read(index).astype(np.result_type(plane.dtype, np.float32))
            random = np.random.default_rng([self.settings.seed, name, index])
            for channel in range(plane.colours):
                values[..., channel] += sigma * random.standard_normal(plane.shape[:2])
            return values

        return Stack(image.planes, lru_cache(1)(read))

    def _score_input(
        self, original: Stack, noisy: Stack
    ) -> tuple[Stack | None, tuple[float | None, float | None]]:
        """The clean image, if there is one that fits, and the scores of ``noisy`` against it."""
        if self.settings.add_noise or self.task.reference:
            with self._optional("not scored against the reference"):
                clean = self._open_like(self.task.reference, original) if self.task.reference else original
                return clean, score(
                    clean, noisy, original, self.settings.data_range, lambda: self.progress(0)
                )
        return None, (None, None)

    def _open_like(self, path: str, model: Stack, *, any_channels: bool = False) -> Stack:
        """Open a file that has the size of ``model``. It may need the input's ``--axes``, or not."""
        compared = slice(2 if any_channels else 3)
        for axes in dict.fromkeys([self.settings.axes, None]):
            try:
                source = self.files.enter_context(
                    open_image(path, axes=axes, max_pixels=self.settings.max_pixels)
                )
            except FileError:
                if axes is None:
                    raise
                continue
            image = Stack(source.planes, lru_cache(1)(source.read))
            if [size[compared] for size in image.sizes()] == [size[compared] for size in model.sizes()]:
                return image
        raise FileError(
            path, f"its size is {image.describe_size()}, but the input's is {model.describe_size()}"
        )

    def _note_unmeasured(self, models: Sequence[NoiseModel]) -> None:
        unmeasured = sum(model.kind == "none" for model in models)
        if unmeasured:
            where = "" if unmeasured == len(models) else f" in {unmeasured} of {len(models)} channels"
            self.warnings.append(
                f"no noise could be measured{where}, so the pixels{' there' if where else ''} are unchanged; "
                "--sigma gives the level by hand"
            )


def _noise_fields(models: Sequence[NoiseModel], given: float | None) -> dict[str, Any]:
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

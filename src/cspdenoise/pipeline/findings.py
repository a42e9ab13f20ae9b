"""What a run found out and decided by itself, for its owner to see."""

from dataclasses import dataclass
from statistics import fmean

from ..methods.protocol import Method
from ..noise.model import NoiseModel
from ..options import Options
from ..support.wording import option
from .measuring import Part

_MODELS_DESCRIBED = 6


@dataclass(frozen=True)
class Findings:
    """``models`` has one entry for each channel. The ``notes`` are warnings, with options marked."""

    models: tuple[NoiseModel, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, parts: dict[int, list[Part]], options: Options, method: Method) -> "Findings":
        models = tuple(part.noise for group in parts.values() for part in group)
        unmeasured, notes = sum(model.kind == "none" for model in models), []
        if unmeasured and options.sigma is None and options.strength and method.needs_noise:
            where = "" if unmeasured == len(models) else f" in {unmeasured} of {len(models)} channels"
            notes.append(
                f"no noise could be measured{where}, so the pixels{' there' if where else ''} are unchanged; "
                f"{option('sigma')} gives the level"
            )
        return cls(models, tuple(notes))

    @property
    def kind(self) -> str:
        kinds = {model.kind for model in self.models} - {"none"} or {"none"}
        return kinds.pop() if len(kinds) == 1 else "mixed"

    @property
    def sigma(self) -> float:
        """The mean over the channels that have any noise."""
        levels = [model.sigma for model in self.models if model.kind != "none"] or [0.0]
        return levels[0] if len(set(levels)) == 1 else fmean(levels)

    def describe(self) -> str:
        details = [model.describe() for model in self.models]
        if len(set(details)) > 1:
            details = [f"channel {number}: {text}" for number, text in enumerate(details, 1)]
        details = list(dict.fromkeys(details))
        if len(details) > _MODELS_DESCRIBED:
            details[_MODELS_DESCRIBED:] = [f"and {len(details) - _MODELS_DESCRIBED} more"]
        return "; ".join(details)

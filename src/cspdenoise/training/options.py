"""The options of training a model, as the command and the Python function both hand them down."""

import os
from dataclasses import dataclass
from pathlib import Path

from ..io.images.formats import DEFAULT_MAX_PIXELS
from ..io.weights.models import TrainedModel
from ..support.checks import check_count
from ..support.errors import OptionError
from ..support.wording import option


@dataclass(frozen=True, kw_only=True, eq=False)
class TrainingOptions:
    """`cspdenoise.train` gives the meanings. What is None follows from the images, or from ``init``."""

    noise: str | None = None
    colour: bool | None = None
    init: str | os.PathLike[str] | TrainedModel | None = None
    depth: int | None = None
    filters: int | None = None
    size: int | None = None
    iterations: int | None = None
    seed: int = 0
    memory: int = 512
    max_pixels: int = DEFAULT_MAX_PIXELS
    jobs: int | None = None
    checkpoint: Path | None = None

    def __post_init__(self) -> None:
        if self.noise not in (None, "white", "camera"):
            raise OptionError(f"{option('noise')} must be white or camera, not {self.noise!r}")
        if not isinstance(self.init, str | os.PathLike | TrainedModel | None):
            raise OptionError(f"{option('init')} must be a model's name or path, or a result of train")
        check_count("seed", self.seed, least=0)
        for name in ("iterations", "memory", "max_pixels", "jobs"):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name))

    @property
    def shape(self) -> dict[str, int]:
        """Whichever of depth, filters and size were given."""
        sizes = {"depth": self.depth, "filters": self.filters, "size": self.size}
        return {name: size for name, size in sizes.items() if size is not None}

"""What one run of the experiments works on, and where it keeps what is finished."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cspdenoise.io.weights.archive import load_archive, save_archive
from cspdenoise.io.weights.checkpoints import fingerprint

from ..common import publish, table


@dataclass(frozen=True, eq=False)
class Study:
    """The inputs and sizes of the experiments, and the places for their results."""

    image: np.ndarray  # The one that is coded and denoised.
    shown: np.ndarray  # The one whose licence lets us print its crops.
    filters: np.ndarray
    training: Sequence[np.ndarray]
    by_filters: Sequence[tuple[int, int]]  # Pairs of M and V.
    by_images: Sequence[tuple[int, int]]
    others: Sequence[tuple[int, int]]
    mosaic: tuple[int, int]
    shortening: int  # Every count of iterations is divided by this.
    retime: bool
    page: Path
    finished: Path

    def iterations(self, full: int) -> int:
        return max(full // self.shortening, 2)

    def part(
        self,
        name: str,
        inputs: Sequence[np.ndarray],
        work: Callable[[], Mapping[str, ArrayLike]],
        again: bool = False,
    ) -> dict[str, np.ndarray]:
        """The result of ``work``, from an earlier run on the same ``inputs`` if there was one."""
        path = self.finished / f"{fingerprint([np.frombuffer(name.encode(), np.uint8), *inputs])}.npz"
        if again or not path.exists():
            print(f"Running: {name}", flush=True)
            save_archive(path, "experiment", work(), overwrite=True)
        return load_archive(path)

    def timing(
        self, name: str, inputs: Sequence[np.ndarray], work: Callable[[], Mapping[str, float]]
    ) -> dict[str, np.ndarray]:
        """A `part` that measures time."""
        return self.part(f"timing {name}", inputs, work, self.retime)

    def publish(self, name: str, header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
        publish(self.page, name, table(header, rows))

    def figure_path(self, name: str) -> Path:
        return self.page.parent / "paper" / f"{name}.png"

"""The dictionaries and models that come with the package."""

from pathlib import Path


def _folder() -> Path:
    package = Path(__file__).resolve().parents[2]
    installed = package / "dictionaries"
    return installed if installed.is_dir() else package.parents[1] / "dictionaries"


JOINT_MODEL = _folder() / "stacks" / "joint.npz"


def shipped_names() -> list[str]:
    """The names that ``--dictionary`` takes."""
    return sorted(path.stem for path in _folder().glob("*.npz"))


def shipped_path(name: object) -> Path | None:
    """The file behind a shipped name, or None for anything else."""
    return _folder() / f"{name}.npz" if isinstance(name, str) and name in shipped_names() else None

"""What the tests of batches and reports share."""

import json
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from click.testing import CliRunner
from PIL import Image

from cspdenoise.cli import main

SAMPLES = Path(__file__).resolve().parents[1] / "sample_images"


def scene(side=48, sigma=0.0, seed=0, colour=False):
    """A crop of a sample photo as 8 bits, with clipped noise."""
    photo = np.asarray(Image.open(SAMPLES / ("astronaut.png" if colour else "camera.png")))
    top = min(100, len(photo) - side)
    crop = photo[top : top + side, top : top + side]
    noise = np.random.default_rng(seed).normal(0, sigma, crop.shape)
    return np.clip(np.rint(crop + noise), 0, 255).astype(np.uint8)


def save(path, array):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(array).save(path)


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def noisy_folder(folder, count, side=48):
    for number in range(count):
        save(Path(folder, f"{number:03}.png"), scene(side, 20, seed=number))


def contents(folder):
    """The bytes of every file below ``folder``, hidden ones too."""
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


def strict_json(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def denoise(*arguments, status=0):
    """Run ``cspdenoise denoise`` inside this process."""
    result = CliRunner().invoke(main, ["denoise", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def report(*arguments, status=0):
    return strict_json(denoise(*arguments, "--report", "-", status=status).stdout)


def wait_for(condition, seconds=240):
    """The first true value of ``condition``. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def started(*arguments, **options):
    """``python -m ...`` in a process group of its own, ended with its children when the block ends."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    call = [sys.executable, "-m", *map(str, arguments)]
    with psutil.Popen(call, text=True, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()


def finished_outputs(folder):
    return sorted(name for name in os.listdir(folder) if name[0] != ".") if os.path.isdir(folder) else []

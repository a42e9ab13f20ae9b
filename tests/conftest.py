import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data_folder():
    """The public data sets, which are not part of the repository."""
    folder = Path(os.environ.get("CSPDENOISE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent; set CSPDENOISE_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def samples():
    return ROOT / "sample_images"


@pytest.fixture
def command(tmp_path):
    """Run the real command in a temporary folder. It must never show a traceback."""

    def run(*arguments, status=0, **options):
        call = [sys.executable, "-m", "cspdenoise", *map(str, arguments)]
        done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, timeout=300, **options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run

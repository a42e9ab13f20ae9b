"""The command as a whole: help, version, completion and the list of dictionaries."""

import os
import subprocess
import sys
from pathlib import Path

from batch_support import noisy_folder
from click.testing import CliRunner

import cspdenoise
from cspdenoise.cli import main
from cspdenoise.io.weights.shipped import shipped_names


def imported_by(*arguments):
    call = [sys.executable, "-X", "importtime", "-m", "cspdenoise", *arguments]
    done = subprocess.run(call, capture_output=True, text=True, check=True)
    return done.stdout, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_has_examples_and_loads_no_numerics():
    for arguments in (["--help"], ["denoise", "--help"]):
        text, modules = imported_by(*arguments)
        assert "Examples:" in text and "click" in modules and "numpy" not in modules


def test_a_rerun_with_nothing_to_do_loads_no_numerics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noisy_folder("in", 2)
    noisy_folder("in_denoised", 2)
    text, modules = imported_by("denoise", "in", "--skip-existing", "--sigma", "25")
    assert "2 skipped" in text and "numpy" not in modules


def test_version(command):
    assert command("--version").stdout == f"cspdenoise {cspdenoise.__version__}\n"


def test_shell_completion(command):
    def complete(words):
        request = {
            "_CSPDENOISE_COMPLETE": "bash_complete",
            "COMP_WORDS": words,
            "COMP_CWORD": str(words.count(" ")),
        }
        return command(env=os.environ | request).stdout.split()

    assert complete("cspdenoise den") == ["plain,denoise"]
    assert complete("cspdenoise denoise --sk") == ["plain,--skip-existing"]
    assert "plain,general-32" in complete("cspdenoise denoise --dictionary gen")


def test_the_list_of_dictionaries_names_every_shipped_file():
    lines = CliRunner().invoke(main, ["dictionaries"], catch_exceptions=False).stdout.splitlines()
    listed = {line.split()[0]: line for line in lines[:-1]}
    assert list(listed) == shipped_names() and "32 filters of 8x8" in listed["general-32"]
    assert Path(lines[-1].removeprefix("In "), "general-32.npz").is_file()

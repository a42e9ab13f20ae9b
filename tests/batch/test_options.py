"""Wrong options and bad files: one line, the right status, and nothing written."""

import os
import sys
from pathlib import Path

import pytest
from batch_support import contents, denoise, save, scene


@pytest.fixture(autouse=True)
def files(in_an_empty_folder):
    save("a.png", scene())
    save("in/b.png", scene())
    os.mkdir("empty")
    Path("text.png").write_text("not a picture")
    Path("nothing.png").touch()
    Path("cut.png").write_bytes(Path("a.png").read_bytes()[:300])


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("a.png --sigma nan", 2, "--sigma"),
        ("a.png --sigma -1", 2, "at least 0"),
        ("a.png --sigma 5%%", 2, "--sigma"),
        ("a.png --strength inf", 2, "--strength"),
        ("a.png --method cp --lambda 0", 2, "positive"),
        ("a.png --method atv --beta 1,2,3", 2, "one number or two"),
        ("a.png --lambda 0.1", 2, "cp"),
        ("a.png --jobs 0", 2, "--jobs"),
        ("a.png --seed 0", 2, "--add-noise"),
        ("a.png --data-range 255", 2, "--data-range"),
        ("a.png --overwrite --skip-existing", 2, "do not go together"),
        ("a.png --add-noise 5 --reference a.png", 2, "do not go together"),
        ("a.png --sigma 5 --gain 2", 2, "do not go together"),
        ("a.png --add-noise 5 --offset 0", 2, "do not go together"),
        ("a.png --recursive", 2, "folder"),
        ("a.png --quality 80", 2, "JPEG"),
        ("a.png --format gif", 2, "gif"),
        ("a.png -o x.gif", 2, "gif"),
        ("a.png -o x.png --format tif", 2, "x.png"),
        ("a.png --axes ZZ", 2, "axes"),
        ("a.png --report r.txt", 2, "r.txt"),
        ("a.png --report text.png/r.json", 2, "text.png"),
        ("a.png --reference nowhere", 2, "nowhere"),
        ("a.png --dictionary text.png", 2, "text.png"),
        ("a.png --dry-run --report -", 2, "--dry-run"),
        ("a.png --nonsense", 2, "--nonsense"),
        ("in -o a.png", 2, "folder"),
        ("in -o text.png/out", 2, "text.png"),
        ("empty", 2, "no images in empty"),
        ("missing.png", 1, "missing.png: no such file"),
        ("*.tif -o out", 1, "*.tif"),
        ("text.png", 1, "text.png"),
        ("nothing.png", 1, "empty"),
        ("cut.png", 1, "cut.png"),
        ("a.png --max-pixels 100", 1, "a.png"),
        ("a.png -o in/b.png", 1, "--overwrite"),
        ("a.png -o text.png/x.png", 1, "text.png"),
    ],
)
def test_one_line_and_no_harm(arguments, status, words):
    before = contents(".")
    result = denoise(*arguments.split(), status=status)
    assert result.stdout == "" and result.stderr.count("\n") == 1 and words in result.stderr
    assert contents(".") == before


def test_without_dask_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[cluster]"' in denoise("in", "--scheduler", "local", status=2).stderr


def test_control_characters_do_not_reach_the_terminal():
    error = denoise("\x1b]0;x\x07\n\u202e\udcff.png", status=1).stderr
    assert error == "Error: \\x1b]0;x\\x07\\n\\u202e\\udcff.png: no such file\n"

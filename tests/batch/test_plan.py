"""Which files are read and written. Planning needs no real pixels."""

import os
import random
from pathlib import Path

import pytest
from batch_support import denoise

from cspdenoise.batch.plan import Request, make_plan
from cspdenoise.support.errors import OptionError

PNG, JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff\xe0"


def touch(*names, content=PNG):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)


def planned(*inputs, **options):
    tasks = make_plan(Request(inputs, **options)).pending()
    return {Path(task.input).as_posix(): Path(task.output).as_posix() for task in tasks}


@pytest.mark.parametrize(
    ("inputs", "options", "expected"),
    [
        (["a.png"], {}, {"a.png": "a_denoised.png"}),
        (["a.png"], {"format": ".TIF"}, {"a.png": "a_denoised.tif"}),
        (["a.png"], {"output": "x.jpg"}, {"a.png": "x.jpg"}),
        (["a.png"], {"output": "in"}, {"a.png": "in/a.png"}),
        (["a.png"], {"output": "new/"}, {"a.png": "new/a.png"}),
        (["s.ome.tif"], {}, {"s.ome.tif": "s_denoised.ome.tif"}),
        (["scan.001"], {"format": "png"}, {"scan.001": "scan.001_denoised.png"}),
        (["[1] é.png"], {}, {"[1] é.png": "[1] é_denoised.png"}),
        (["in/"], {}, {"in/b.png": "in_denoised/b.png"}),
        (["in"], {"output": "o", "recursive": True}, {"in/b.png": "o/b.png", "in/sub/c.png": "o/sub/c.png"}),
        (["a.png", "in/b.png"], {"output": "o"}, {"a.png": "o/a.png", "in/b.png": "o/b.png"}),
        (["a.png", "./a.png"], {"output": "o"}, {"a.png": "o/a.png"}),
        (["in/*.png"], {}, {"in/b.png": "in/b_denoised.png"}),
        (["in/*.png"], {"output": "o"}, {"in/b.png": "o/b.png"}),
        (["in/**/*.png"], {"output": "o"}, {"in/b.png": "o/b.png", "in/sub/c.png": "o/sub/c.png"}),
        (["in/*/"], {"output": "o"}, {"in/b.png": "o/b.png", "in/sub/c.png": "o/sub/c.png"}),
        (["[x]/*.png"], {"output": "o"}, {"[x]/d.png": "o/d.png"}),
    ],
)
def test_output_names(inputs, options, expected):
    touch("a.png", "s.ome.tif", "scan.001", "[1] é.png", "in/b.png", "in/sub/c.png", "[x]/d.png")
    assert planned(*inputs, **options) == expected


def test_the_working_folder_gets_a_sibling(monkeypatch, tmp_path):
    touch("in/a.png")
    monkeypatch.chdir("in")
    assert planned(".") == {"a.png": (tmp_path / "in_denoised/a.png").as_posix()}


@pytest.mark.parametrize("argument", ["in", "in/**/*"])
def test_strays_loops_and_the_output_folder_are_passed_over(argument):
    touch("in/a.png", "in/no_suffix", "in/._a.png", "in/.cache/b.png", "in/out/old.png")
    touch("in/notes.txt", content=b"text")
    os.symlink(".", "in/loop")
    os.symlink("..", "in/out/up")
    plan = make_plan(Request([argument], output="in/out", recursive=True))
    assert [task.name for task in plan.tasks] == ["a.png", "no_suffix"]


def test_a_second_run_does_not_denoise_the_outputs_of_the_first():
    touch("a.png", "a_denoised.png", "b.png")
    assert planned("*.png", skip_existing=True) == {"b.png": "b_denoised.png"}


def test_two_inputs_for_one_output_stop_the_run_before_any_write():
    touch("in/a.png", "in/a.bmp", "in/b.png")
    error = denoise("in", "-o", "out", "--format", "png", "--report", "r.json", status=2).stderr
    assert "a.png" in error and "a.bmp" in error and error.count("\n") == 1
    assert os.listdir() == ["in"]


def test_an_output_never_replaces_another_input_or_a_reference():
    touch("in/sub/a.png", "in/sub/sub/a.png", "clean/a.png")
    with pytest.raises(OptionError, match="would replace"):
        planned("in/sub", output="in", recursive=True, overwrite=True)
    with pytest.raises(OptionError, match="would replace"):
        planned("in/sub", output="clean", reference="clean", overwrite=True)
    assert planned("in/sub", output="in/sub", overwrite=True) == {"in/sub/a.png": "in/sub/a.png"}


def test_references_match_by_relative_path_without_the_suffix():
    touch("in/a.png", "in/b.png", "in/c.png", "in/d.png", "in/sub/a.png")
    touch("ref/a.tif", "ref/b.png", "ref/b.tif", "ref/c.bmp", "ref/c.tif", "ref/sub/a.npy")
    a, b, c, d, nested = make_plan(Request(["in"], reference="ref", recursive=True)).tasks
    assert [Path(t.reference).as_posix() for t in (a, b, nested)] == [
        "ref/a.tif",
        "ref/b.png",
        "ref/sub/a.npy",
    ]
    assert c.reference is None and "c.bmp" in c.warnings[0] and "c.tif" in c.warnings[0]
    assert d.reference is None and "missing" in d.warnings[0]


def test_quality_goes_by_content_to_the_outputs_that_have_one():
    touch("in/a.png")
    touch("in/b.png", content=JPEG)
    assert [task.quality for task in make_plan(Request(["in"], quality=80)).tasks] == [None, 80]


def test_dry_run_prints_the_plan_and_writes_nothing():
    touch("in/a.png", "in/b.png", "out/b.png")
    lines = denoise("in", "-o", "out", "--skip-existing", "--dry-run", "--report", "new/r.csv").stdout
    assert lines.replace(os.sep, "/").splitlines() == [
        "in/a.png -> out/a.png",
        "in/b.png: skipped, because out/b.png exists",
        "report -> new/r.csv",
    ]
    assert sorted(os.listdir()) == ["in", "out"] and os.listdir("out") == ["b.png"]


@pytest.mark.parametrize("seed", range(5))
def test_any_tree_is_mirrored_and_a_rerun_plans_just_the_rest(seed):
    chance = random.Random(seed)
    parts = ["a", "b c", "[d]", "é", "x.y"]
    names = {"/".join(chance.choices(parts, k=chance.randint(1, 4))) + ".png" for _ in range(30)}
    finished = set(chance.sample(sorted(names), 10))
    touch(*(f"in/{name}" for name in names), *(f"in/out/{name}" for name in finished))
    expected = {f"in/{name}": f"in/out/{name}" for name in names - finished}
    assert planned("in", output="in/out", recursive=True, skip_existing=True) == expected

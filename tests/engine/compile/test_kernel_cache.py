"""The disk cache of compiled kernels. Importing a toy package afresh stands for a new process."""

import importlib
import sys
from types import SimpleNamespace

import numba
import pytest

from cspdenoise.engine.compile import cache, notices


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Call the toy's kernel. Returns its answer, and how often compiling was announced."""
    package = tmp_path / "toy"
    package.mkdir()
    (package / "__init__.py").touch()
    (package / "constants.py").write_text("STEP = 1\n")
    (package / "relay.py").write_text("from .constants import STEP\n")
    (package / "maths.py").write_text(
        "from cspdenoise.engine.compile.jit import kernel\nfrom .relay import STEP\n"
        "@kernel\ndef after(n): return n + STEP\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(cache, "user_cache_dir", lambda *_, **__: tmp_path / "home")
    monkeypatch.setattr(notices, "_listeners", [])

    def call():
        announced = []
        notices.on_first_compile(lambda: announced.append(True))
        cache._source_stamp.cache_clear()
        cache._read_module.cache_clear()
        answer = importlib.import_module("toy.maths").after(1)
        for name in ("toy", "toy.maths", "toy.relay", "toy.constants"):
            del sys.modules[name]
        return answer, len(announced)

    return call


def test_a_kernel_is_compiled_once_and_again_after_an_edit_in_another_file(run, tmp_path):
    assert [run(), run()] == [(2, 1), (2, 0)]
    (tmp_path / "toy" / "constants.py").write_text("STEP = 5\n")
    assert [run(), run()] == [(6, 1), (6, 0)]


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:900] + b"?!" + data[902:]]
)
def test_a_damaged_cache_is_replaced(run, tmp_path, damage):
    run()
    (entry,) = tmp_path.rglob("*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [run(), run()] == [(2, 1), (2, 0)]


def test_the_users_folder_serves_when_the_install_cannot_be_written(run, tmp_path):
    (tmp_path / "toy" / "__pycache__").touch()  # A file in the way stops even root.
    assert [run(), run()] == [(2, 1), (2, 0)]
    assert list((tmp_path / "home").rglob("*.kernel"))


def test_with_nowhere_to_write_it_just_compiles(run, tmp_path):
    (tmp_path / "toy" / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert [run(), run()] == [(2, 1), (2, 1)]


@pytest.mark.parametrize("missing", ["a module", "a method"])
def test_without_numbas_private_names_its_public_cache_serves(run, tmp_path, monkeypatch, missing):
    if missing == "a module":
        monkeypatch.setitem(sys.modules, cache.__name__, None)
    else:
        monkeypatch.setattr(cache, "compiler", SimpleNamespace(CompileResult=object))
    assert [run()[0], run()[0]] == [2, 2]
    assert {path.suffix for path in (tmp_path / "toy" / "__pycache__").iterdir()} == {".nbi", ".nbc"}

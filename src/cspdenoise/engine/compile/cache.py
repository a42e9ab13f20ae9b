"""The disk cache of compiled kernels. It rests on private names of numba, and `jit` can do without it.

numba's own cache fails at import when no folder is writable, trusts damaged files, overlooks edits in
the files that a kernel imports, and shares an index between processes without a lock. Here each
compiled signature is one self-checking file, and whatever is wrong with it just means compiling again.
"""

import ast
import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.misc.appdirs import user_cache_dir

from . import notices
from .simd import WIDE

_CONFIG: Any = numba.config

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Give ``dispatcher`` this cache. Raises AttributeError if numba lacks something that it will call."""
    attrgetter("_cache", "targetctx.codegen")(dispatcher)
    attrgetter("_rebuild", "_reduce")(compiler.CompileResult)
    attrgetter("serialize.dumps", "codegen.CPUCodegen.magic_tuple", "runtime.rtsys.initialize")(numba.core)
    with contextlib.suppress(OSError):  # Without the source, a stale entry cannot be told from a fresh one.
        dispatcher._cache = _KernelCache(function)


class _KernelCache(caching.NullCache):
    """Keeps the machine code of one function, in the first of its folders that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._source = Path(function.__code__.co_filename).resolve()
        self._stamp = _source_stamp(self._source)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for path in self._paths(sig, target_context):
            with contextlib.suppress(OSError):
                seal, _, payload = path.read_bytes().partition(b"\n")
                if seal == self._seal(payload):
                    # Machine code needs only numba's runtime, not the far slower set-up of its compiler.
                    rtsys.initialize(target_context)
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        notices.compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # Addresses of this process are baked into the code.
            return
        payload = serialize.dumps(cres._reduce())
        for path in self._paths(sig, cres.target_context):
            temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                temporary.write_bytes(self._seal(payload) + b"\n" + payload)
                temporary.replace(path)
                return
            except OSError:
                with contextlib.suppress(OSError):
                    temporary.unlink()

    def _seal(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).hexdigest().encode()

    def _paths(self, signature: Any, target_context: Any) -> list[Path]:
        captured = [cell.cell_contents for cell in self._function.__closure__ or ()]
        toolchain = sys.version, numba.__version__, _CONFIG.BOUNDSCHECK, WIDE
        variant = _short_hash(signature, captured, target_context.codegen().magic_tuple(), toolchain)
        name = f"{self._source.stem}.{self._function.__name__}-{variant}.kernel"
        install = _short_hash(self._source.parent)
        if _CONFIG.CACHE_DIR:
            return [Path(_CONFIG.CACHE_DIR, "cspdenoise", install, name)]
        return [
            self._source.parent / "__pycache__" / name,
            Path(user_cache_dir("cspdenoise", appauthor=False), install, name),
        ]


def _short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _source_stamp(source: Path) -> bytes:
    """A digest of ``source`` and of every file that it reaches through relative imports."""
    digest = hashlib.sha256()
    files = [source]
    for file in files:
        text, imported = _read_module(file)
        digest.update(text)
        files.extend(path for path in imported if path not in files)
    return digest.digest()


@functools.cache
def _read_module(source: Path) -> tuple[bytes, list[Path]]:
    """The text of a module, and the files behind its top-level relative imports."""
    text = source.read_bytes()
    candidates = []
    for node in ast.parse(text).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            target = source.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            candidates += [target, *(target / alias.name for alias in node.names)]
    files = (candidate.with_suffix(".py") for candidate in candidates)
    return text, [file for file in files if file.is_file()]

"""Compilation of hot loops with numba: GIL released, machine code cached on disk."""

import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Self, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator

Function = TypeVar("Function", bound=Callable[..., Any])
CORE = Path(__file__).parent
RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (.*)", re.MULTILINE)
DECORATOR = re.compile(r"^@(kernel|leaf|simd)$", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, so it can skip reference counting."""
    return _compile(function, _nrt=False)


def simd(function: Function) -> Function:
    """A leaf whose sums may be taken in any order, so that they can use vector instructions."""
    return _compile(function, _nrt=False, fastmath={"reassoc", "contract"})


def _compile(function: Function, **options: object) -> Function:
    theirs = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{SourceLocator.__name__}"
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, error_model="numpy", **options))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = theirs


class SourceLocator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Keeps machine code in a folder named after all the source behind it: numba misses changes in other files."""

    def get_cache_path(self) -> str:
        path = Path(self._py_file)
        # The machine code names its module, so a file that has moved must not find what it left before.
        return str(_cache_root() / f"{path.parent.name}-{path.stem}-{_source_digest(path)}")

    @classmethod
    def from_function(cls, py_func: object, py_file: str) -> Self:
        return cls(py_func, py_file)


def cache_marker(*layers: str) -> Path:
    """A file that a caller may create to note that it has compiled these layers as they now are."""
    sources = sorted(path for layer in layers for path in CORE.with_name(layer).rglob("*.py"))
    machine = " ".join([*map(_source_digest, sources), numba.__version__, sys.version])
    return _cache_root() / f"compiled-{hashlib.sha256(machine.encode()).hexdigest()[:16]}"


@cache
def _source_digest(path: Path) -> str:
    """Of a file and, if it has kernels, of what it imports: their functions, types and constants are compiled in."""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for dots, module, names in RELATIVE_IMPORT.findall(source) if DECORATOR.search(source) else ():
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        for candidate in target, *(target / name for name in re.findall(r"\w+", names)):
            if (file := candidate.with_name(f"{candidate.name}.py")).is_file():
                digest.update(_source_digest(file).encode())
    return digest.hexdigest()[:16]


@cache
def _cache_root() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR") or os.environ.get("CACHE_DIRECTORY")
    root = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "sidestep"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="sidestep-kernels-"))
    return root

"""Compilation of hot loops with numba: GIL released, machine code cached on disk."""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
CORE = Path(__file__).parent


def kernel(function: Function) -> Function:
    """Compile `function` on first use."""
    return _compile(function)


def leaf(function: Function) -> Function:
    """A kernel that allocates nothing and returns no array, so it can skip reference counting."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: bool) -> Function:
    theirs = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _cache_folder(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True, error_model="numpy", **options))
    finally:
        numba.config.CACHE_DIR = theirs


def cache_marker(*layers: str) -> Path:
    """A file that a caller may create to note that it has compiled these layers as they now are."""
    folders = [Path(_cache_folder(CORE.with_name(layer))).name for layer in layers]
    machine = " ".join([*folders, numba.__version__, sys.version, str(CORE)])
    return _cache_root() / f"compiled-{hashlib.sha256(machine.encode()).hexdigest()[:16]}"


@cache
def _cache_folder(layer: Path) -> str:
    """Named after every kernel source that the layer can call: numba itself misses changes in other files."""
    digest = hashlib.sha256()
    for path in sorted({*CORE.glob("*.py"), *layer.glob("*.py")}):
        source = path.read_bytes()
        if b"@kernel" in source or b"@leaf" in source:
            digest.update(source)
    return str(_cache_root() / f"{layer.name}-{digest.hexdigest()[:16]}")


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

"""Keeping the garbage collector, and what it leaves, out of the way of driving."""

import ctypes
import gc


def release_memory() -> None:
    """A finished job is a web of cycles round large arrays, which the collector would be slow to get to by itself."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def settle_memory() -> None:
    """Put what exists now beyond the collector's reach, which keeps its pauses short."""
    release_memory()
    gc.freeze()

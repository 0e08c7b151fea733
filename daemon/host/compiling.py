"""Progress while kernels compile, which would otherwise look like a hang."""

import math
import sys
import time

import structlog
from numba.core import event
from numba.core.dispatcher import Dispatcher

PACKAGE = __name__.partition(".")[0]
EVERY_S = 3.0


class _Progress(event.Listener):  # type: ignore[misc]
    """numba tells of a compilation only when its cache has no answer."""

    def __init__(self) -> None:
        self._compiled: set[Dispatcher] = set()
        self._said_at = -math.inf

    def on_start(self, happening: event.Event) -> None:
        if _is_ours(happening.data["dispatcher"]) and self._said_at == -math.inf:
            self._said_at = time.monotonic()
            structlog.get_logger().info("compiling", note="once for each version; it can take minutes")

    def on_end(self, happening: event.Event) -> None:
        if _is_ours(kernel := happening.data["dispatcher"]):
            self._compiled.add(kernel)
            if time.monotonic() - self._said_at >= EVERY_S:
                self._said_at = time.monotonic()
                progress = f"{len(self._compiled)} of at most {len(imported_kernels())}"
                structlog.get_logger().info("compiling", kernels=progress)


def report_compiling() -> event.Listener:
    """From now on, log progress whenever this process has to compile."""
    listener = _Progress()
    event.register("numba:compile", listener)
    return listener


def _is_ours(kernel: Dispatcher) -> bool:
    return kernel.py_func.__module__.partition(".")[0] == PACKAGE


def imported_kernels() -> set[Dispatcher]:
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == PACKAGE]
    return {value for module in modules for value in vars(module).values() if isinstance(value, Dispatcher)}

"""Timing helpers."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple


class Figure(NamedTuple):
    name: str
    value: float
    detail: str


def milliseconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return 1000 * (time.perf_counter() - began)


def ratio(
    name: str, over: str, numerator: Iterable[float], under: str, denominator: Iterable[float], note: str = ""
) -> Figure:
    """The ratio of two medians of milliseconds."""
    top, bottom = statistics.median(numerator), statistics.median(denominator)
    return Figure(name, top / bottom, f"{over} {top:.2f} ms, {under} {bottom:.2f} ms{note and '; '}{note}")

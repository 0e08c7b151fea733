"""Timing helpers."""

import statistics
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Figure(NamedTuple):
    name: str
    value: float
    detail: str


def milliseconds(work: Callable[[], object]) -> float:
    return timed(work)[1]


def timed(work: Callable[[], Result]) -> tuple[Result, float]:
    """Its result, and its milliseconds of CPU time over all threads, which other load on the machine hardly moves."""
    began = time.process_time()
    result = work()
    return result, 1000 * (time.process_time() - began)


def ratio(
    name: str, over: str, numerator: Iterable[float], under: str, denominator: Iterable[float], note: str = ""
) -> Figure:
    """The ratio of two medians of milliseconds."""
    top, bottom = statistics.median(numerator), statistics.median(denominator)
    return Figure(name, top / bottom, f"{over} {top:.2f} ms, {under} {bottom:.2f} ms{note and '; '}{note}")

"""Many simulations across cores, with progress."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import click
from threadpoolctl import threadpool_limits

Task = TypeVar("Task")
Result = TypeVar("Result")
jobs_option = click.option("--jobs", type=click.IntRange(1), default=os.cpu_count() or 1, help="Default: every core.")


def each_result(work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int) -> Iterator[tuple[str, Result]]:
    """As they finish, each with a count such as `[3/10]`. Workers cannot import `work` from a `__main__.py`."""
    for done, result in enumerate(_results(work, tasks, jobs), 1):
        yield f"[{done}/{len(tasks)}]", result


def _results(work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int) -> Iterator[Result]:
    if jobs == 1 or not tasks:
        with threadpool_limits(1):
            yield from map(work, tasks)
        return
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    with multiprocessing.get_context("spawn").Pool(min(jobs, len(tasks))) as pool:
        yield from pool.imap_unordered(work, tasks)

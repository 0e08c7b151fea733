"""What runs the robot's work in the daemon: asyncio tasks for the devices, and a thread for each stage."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from ..autonomy.scheduler import Lane
from .host.priority import Rank, step_down
from .host.timing import Histogram

RANKS = {Lane.CONTROL: Rank.CONTROL, Lane.LOCALIZE: Rank.PERCEPTION, Lane.OCCUPANCY: Rank.PERCEPTION}

Result = TypeVar("Result")


class Tasks:
    """The daemon's tasks. None can fail unnoticed: `on_failure` is given its name and its error."""

    def __init__(self, on_failure: Callable[[str, BaseException], None]) -> None:
        self._running: set[asyncio.Task[None]] = set()
        self._on_failure = on_failure

    def spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        self._running.add(task)
        task.add_done_callback(self._ended)
        return task

    async def close(self) -> None:
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _ended(self, task: "asyncio.Task[None]") -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self._on_failure(task.get_name(), error)


class ThreadWorkers:
    """One thread for each lane, so that a stage's calls never overlap."""

    def __init__(self, on_done: Callable[[], None]) -> None:
        """`on_done` is called on the loop after each piece of work, except the MPC's, which the tick waits for."""
        self.timing = {lane: Histogram() for lane in Lane}
        self._pools = {
            lane: ThreadPoolExecutor(1, lane, step_down, (RANKS.get(lane, Rank.BACKGROUND),)) for lane in Lane
        }
        self._loop, self._on_done = asyncio.get_running_loop(), on_done

    def submit(self, lane: Lane, work: Callable[[], Result]) -> Future[Result]:
        future = self._pools[lane].submit(self._timed, lane, work)
        if lane is not Lane.CONTROL:
            future.add_done_callback(self._wake)
        return future

    def close(self) -> None:
        for pool in self._pools.values():
            pool.shutdown(wait=False, cancel_futures=True)

    def _wake(self, _: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._on_done)

    def _timed(self, lane: Lane, work: Callable[[], Result]) -> Result:
        began = time.perf_counter()
        try:
            return work()
        finally:
            self.timing[lane].add(time.perf_counter() - began)

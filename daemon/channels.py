"""What joins the daemon's tasks: queues that hold only the newest message, and threads for the heavy work."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from .host.priority import Rank, step_down
from .host.timing import Histogram

Message = TypeVar("Message")
Result = TypeVar("Result")


class Latest(Generic[Message]):
    """A queue of one. A slow reader gets the newest message, and the drop is counted."""

    def __init__(self) -> None:
        self.dropped = 0
        self._queue: asyncio.Queue[Message] = asyncio.Queue(1)

    def put(self, message: Message) -> None:
        self.dropped += self.take() is not None
        self._queue.put_nowait(message)

    def take(self) -> Message | None:
        return None if self._queue.empty() else self._queue.get_nowait()

    async def get(self) -> Message:
        return await self._queue.get()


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


class Hung(Exception):
    """A stage did not return in the time that it could ever need."""


class Worker:
    """One thread for one stage, so that the stage's calls never overlap."""

    def __init__(self, name: str, rank: Rank = Rank.CONTROL) -> None:
        self.name, self.timing = name, Histogram()
        self._pool = ThreadPoolExecutor(1, name, step_down, (rank,))

    def start(self, work: Callable[[], Result]) -> "asyncio.Future[Result]":
        return asyncio.get_running_loop().run_in_executor(self._pool, self._timed, work)

    async def run(self, work: Callable[[], Result], patience: float = 10.0) -> Result:
        future = self.start(work)
        try:
            await asyncio.wait([future], timeout=patience)
            if not future.done():
                raise Hung(f"the {self.name} stage has not returned for {patience:.0f} s")
            return future.result()
        finally:
            future.cancel()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _timed(self, work: Callable[[], Result]) -> Result:
        began = time.perf_counter()
        try:
            return work()
        finally:
            self.timing.add(time.perf_counter() - began)

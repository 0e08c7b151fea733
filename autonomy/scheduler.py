"""Coroutines on the caller's clock, and the heavy work that they hand to workers.

There is no event loop here. Each coroutine runs until it has to wait, and is tried again on every `advance`. So no
two run at once, and the same calls in the same order always give the same result.
"""

import math
import types
from collections import deque
from collections.abc import Callable, Coroutine, Generator
from concurrent.futures import Future
from enum import StrEnum
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

Result = TypeVar("Result")
Message = TypeVar("Message")

PATIENCE_S = 10.0
"""How long a stage may take over one piece of work before it counts as hung."""
SLOW_WORK_S = 600.0
"""Likewise for work that reads every submap of a route."""


class Lane(StrEnum):
    """Each is one worker, which does its work in order."""

    LOCALIZE = "localize"
    OCCUPANCY = "occupancy"
    PLAN = "plan"
    CONTROL = "control"
    WAY = "way"
    SITE = "site"
    JOIN = "join"
    STORE = "store"
    SEARCH = "search"


class Workers(Protocol):
    def submit(self, lane: Lane, work: Callable[[], Result]) -> Future[Result]: ...


class InlineWorkers:
    """They do each piece of work at once, in the caller's thread."""

    def submit(self, lane: Lane, work: Callable[[], Result]) -> Future[Result]:
        future = Future[Result]()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future


class Hung(Exception):
    """A stage did not return in the time that it could ever need."""


class Task(NamedTuple):
    coroutine: Coroutine[Any, None, None]


class Pending(NamedTuple):
    future: Future[Any]
    patience: float


class Latest(Generic[Message]):
    """A queue of one. A slow reader gets the newest message, and the drop is counted."""

    def __init__(self) -> None:
        self.dropped = 0
        self._message: Message | None = None

    def put(self, message: Message) -> None:
        self.dropped += self._message is not None
        self._message = message

    def take(self) -> Message | None:
        message, self._message = self._message, None
        return message

    async def get(self) -> Message:
        while (message := self.take()) is None:
            await later()
        return message


@types.coroutine
def later() -> Generator[None, None, None]:
    """Let the others run, until the next round."""
    yield


async def until(condition: Callable[[], object]) -> None:
    while not condition():
        await later()


class Scheduler:
    def __init__(self, workers: Workers, on_failure: Callable[[str, BaseException], None]) -> None:
        """No task or worker can fail unnoticed: `on_failure` is given its name and its error."""
        self.now = -math.inf
        self._workers, self.fail = workers, on_failure
        self._tasks: list[Task] = []
        self._pending: dict[Lane, deque[Pending]] = {lane: deque() for lane in Lane}
        self._busy_since = dict.fromkeys(Lane, math.inf)
        self._stirred = False

    def spawn(self, coroutine: Coroutine[Any, None, None]) -> Task:
        self._tasks.append(task := Task(coroutine))
        self._stirred = True
        return task

    def cancel(self, task: Task) -> None:
        """Work that it has handed over is dropped, unless it has begun. That runs on, and is still watched."""
        if task in self._tasks:
            self._tasks.remove(task)
            task.coroutine.close()

    def advance(self, now: float) -> None:
        """Run the tasks for as long as any has news for another."""
        self.now, self._stirred = now, True
        while self._stirred:
            self._stirred = False
            for task in tuple(self._tasks):
                self._step(task)
        for lane, pending in self._pending.items():
            if pending:
                self._watch(lane, pending)

    def start(self, lane: Lane, work: Callable[[], Result], patience: float = PATIENCE_S) -> Future[Result]:
        future = self._workers.submit(lane, work)
        if not self._pending[lane]:
            self._busy_since[lane] = self.now
        self._pending[lane].append(Pending(future, patience))
        return future

    async def run(self, lane: Lane, work: Callable[[], Result], patience: float = PATIENCE_S) -> Result:
        future = self.start(lane, work, patience)
        try:
            await until(future.done)
        finally:
            future.cancel()
        self._stirred = True
        return future.result()

    def is_busy(self, lane: Lane) -> bool:
        return not all(each.future.done() for each in self._pending[lane])

    async def sleep(self, seconds: float) -> None:
        end = self.now + seconds
        await until(lambda: self.now >= end)

    def _step(self, task: Task) -> None:
        if task not in self._tasks:
            return
        try:
            task.coroutine.send(None)
        except Exception as error:
            self._tasks.remove(task)
            if not isinstance(error, StopIteration):
                self.fail(getattr(task.coroutine, "__qualname__", "a task"), error)

    def _watch(self, lane: Lane, pending: deque[Pending]) -> None:
        while pending and pending[0].future.done():
            pending.popleft()
            self._busy_since[lane] = self.now
        if pending and self.now - self._busy_since[lane] > pending[0].patience:
            self.fail(lane, Hung(f"the {lane} stage has not returned for {pending.popleft().patience:.0f} s"))

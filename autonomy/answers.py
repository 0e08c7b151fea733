"""The answers to requests. They wait here until the status shows their effect."""

from collections.abc import Awaitable, Callable
from concurrent.futures import Future

import structlog

from ..core.errors import InputError
from ..safety.mission import Refused
from .parts import JobFailed
from .requests import Reply, Request
from .scheduler import Scheduler
from .status import Answer, Status

Call = Future[Answer]
"""A request's answer. Whoever asked cancels it by hanging up."""

log = structlog.get_logger()


class Answers:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._waiting: list[tuple[Call, Reply | InputError]] = []

    def add(self, call: Call, result: Reply | InputError) -> None:
        self._waiting.append((call, result))

    def when_done(self, call: Call, request: Request, work: Callable[[], Awaitable[Reply]]) -> None:
        """Any error is a refusal: a robot may be driving, and this is no reason to stop it."""

        async def answer() -> None:
            try:
                self.add(call, await work())
            except Exception as error:
                self.add(call, refusal(request, error))

        self._scheduler.spawn(answer())

    def give(self, status: Status) -> None:
        waiting, self._waiting = self._waiting, []
        for call, result in (each for each in waiting if not each[0].cancelled()):
            call.set_exception(result) if isinstance(result, InputError) else call.set_result(Answer(status, result))


def refusal(order: Request, error: Exception) -> InputError:
    if isinstance(error, InputError) and not isinstance(error, JobFailed):
        return error
    if not isinstance(error, JobFailed):
        log.error("request failed", command=order.command, exc_info=error)
        return Refused(f"cannot {order.title}: {str(error) or type(error).__name__}")
    error.args = (f"cannot {order.title}: {error}",)
    return error

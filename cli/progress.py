"""The demo's progress, on standard error."""

from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TextColumn, TimeElapsedColumn

from ..autonomy.requests import Reply

TITLES = {"start": "Starting", "teach": "Teaching", "repeat": "Repeating"}
FIRST_START = "the first start compiles for a minute or two"
LINE_EVERY_M = 10


class DemoProgress:
    """Bars on a terminal; elsewhere a line every few metres."""

    def __init__(self, length: float) -> None:
        self._length, self._console = length, Console(stderr=True, markup=False, highlight=False)
        columns = (
            TextColumn("{task.description:9}"),
            BarColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}", markup=False),
        )
        self._bars = Progress(
            *columns, console=self._console, refresh_per_second=4, disable=not self._console.is_terminal
        )
        self._tasks: dict[str, TaskID] = {}
        self._printed: object = None
        self._page: str | None = None

    def __enter__(self) -> Self:
        self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._bars.stop()

    def show(self, phase: str, status: Reply | None) -> None:
        if status and status["page"] != self._page:
            self._page = status["page"]
            self._console.print(f"Live page: {self._page}")
        if phase not in self._tasks:
            for task in self._tasks.values():
                self._bars.update(task, total=self._length, completed=self._length, note="done")
            self._tasks[phase] = self._bars.add_task(
                TITLES[phase], total=None if phase == "start" else self._length, note=""
            )
        metres, note = (status["progress_m"] if status else None), _note(phase, status)
        arrived = status is not None and status["outcome"] == "arrived"
        self._bars.update(self._tasks[phase], completed=self._length if arrived else metres, note=note)
        mark = phase, status and status["state"], (metres and metres // LINE_EVERY_M) or 0
        if not self._console.is_terminal and mark != self._printed:
            self._printed = mark
            self._console.print(f"{TITLES[phase]}: {note}", soft_wrap=True)


def _note(phase: str, status: Reply | None) -> str:
    if status is None:
        return FIRST_START if phase == "start" else "the daemon does not answer"
    parts = [] if status["progress_m"] is None else [f"{status['progress_m']:.0f} m"]
    parts += [f"{status['obstacle_cells']} obstacle cells"] if status["obstacle_cells"] else []
    parts += [fault["name"] for fault in status["faults"]] + [status["waiting_for"], status["outcome"]]
    return ", ".join(filter(None, parts))

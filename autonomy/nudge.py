"""A short, slow move or turn on request, to free the robot from afar. It is driven like any way, through the gate."""

from collections.abc import Callable
from functools import partial

from ..core.geometry import seen_from, wrap
from ..core.settings import DriveSettings
from ..planning.manoeuvre import checked_move
from ..routes.network.graph import Leg
from ..routes.network.way import Course, Way
from ..safety.faults import WAITS, Fault, Remedy
from ..safety.mission import Refused
from .parts import Parts
from .pipeline import Passage, Pipeline, passage_for
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane, later, until
from .standpoint import Standpoint

SPEED = 0.2
MARGIN_M = 0.1
"""In place of `drive.margin`, which may be what holds the robot. The gate keeps its own standoff."""
STALLED_S, LONGEST_S = 3.0, 30.0
"""It ends after it has stood for the first, and in any case after the second."""
LOOK_FIRST_S = 0.5


class Nudge:
    def __init__(self, parts: Parts, order: Request, withdrawn: Callable[[], bool]) -> None:
        self.paused = False
        """Set by an operator's `pause`."""
        self._parts, self.order, self._withdrawn = parts, order, withdrawn
        self._known = {each.fault for each in parts.supervisor.mission.faults}
        """The faults that the operator could see when asking. The nudge stands in for `resume` after these alone."""

    def check_possible(self) -> None:
        supervisor = self._parts.supervisor
        supervisor.mission.check_clear("nudge", (fault for fault in Fault if fault not in WAITS))
        for fault, detail, remedy, _ in supervisor.mission.faults:
            if remedy is Remedy.OPERATOR and fault not in self._known:
                raise Refused(f"cannot nudge: {fault.label}: {detail}. Ask again when it is safe.")
        if not supervisor.at_rest:
            raise Refused("cannot nudge while the robot is moving: `sidestep pause` first")

    async def prepare(self, pipeline: Pipeline) -> Passage:
        """It changes nothing, and raises `Refused` for a move that cannot be made."""
        parts = self._parts
        await parts.scheduler.sleep(LOOK_FIRST_S if pipeline.obstacles is None else 0.0)
        if pipeline.obstacles is None:
            raise Refused("cannot nudge: the robot has not seen what is round it")
        here = Standpoint(parts.keeper.book, pipeline.sighting, pipeline.obstacles)
        passage = await parts.scheduler.run(Lane.WAY, partial(self._passage, here), SLOW_WORK_S)
        self.check_possible()
        if self.paused or self._withdrawn() or not parts.supervisor.mission.driving:
            raise Refused("cannot nudge: it was paused")
        return passage

    async def drive(self, pipeline: Pipeline, passage: Passage) -> Reply:
        """Returns once the robot is at rest again, with the mission paused."""
        parts, start = self._parts, pipeline.sighting.fix.pose
        pipeline.follow(passage)
        parts.supervisor.set_out()
        parts.supervisor.mission.go_on()
        cut_short = await self._ended(pipeline)
        if parts.supervisor.mission.driving:
            parts.supervisor.mission.pause()
        pipeline.follow(None)
        await until(lambda: parts.supervisor.at_rest)
        end = pipeline.sighting.fix.pose
        done = {"distance": round(seen_from(start, end.x, end.y)[0], 2), "turn": round(wrap(end.yaw - start.yaw), 3)}
        parts.emit("nudged", result := done | {"cut_short": cut_short})
        return {"nudged": result}

    async def _ended(self, pipeline: Pipeline) -> str | None:
        """Returns what cut it short, if anything did."""
        scheduler, supervisor = self._parts.scheduler, self._parts.supervisor
        began = moved_at = scheduler.now
        while not (pipeline.steering and pipeline.steering.at_end):
            faults = "; ".join(f"{each.fault.label}: {each.detail}" for each in supervisor.mission.faults)
            if self._withdrawn():
                return "the client hung up"
            if not supervisor.mission.has_the_way or supervisor.displaced:
                return faults or "it was paused"
            if supervisor.starting_in_s is not None or not supervisor.at_rest:
                moved_at = scheduler.now
            overdue = scheduler.now > began + self._parts.settings.safety.start_warning + LONGEST_S
            if overdue or scheduler.now > moved_at + STALLED_S:
                return faults or (pipeline.steering and pipeline.steering.waiting_for) or "it got no further"
            await later()
        return None

    def _passage(self, here: Standpoint) -> Passage:
        assert here.obstacles is not None
        book, whereabouts, pose, order = here.book, here.sighting.whereabouts, here.sighting.fix.pose, self.order
        drive: DriveSettings = book.drive.model_copy(update={"margin": min(book.drive.margin, MARGIN_M)})
        ground = book.ground_near(whereabouts)
        rows = checked_move(pose, order.distance, order.turn, here.obstacles, ground, book.robot.body, drive.margin)
        if isinstance(rows, str):
            raise Refused(f"cannot nudge: {rows}")
        rows[:, 3] = rows[:, 3].clip(max=SPEED)
        route, vertex = whereabouts.anchor.position
        course = Course([Leg(route, vertex, vertex, False)], whereabouts.anchor.frame, pose, manoeuvre=rows)
        parts = self._parts
        return passage_for(Way(book, course), parts.settings, parts.seed, parts.supervisor.displaced, drive)

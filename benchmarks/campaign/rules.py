"""The seven rules of docs/architecture.md, checked against the truth with geometry of their own."""

import math
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from sidestep.autonomy.status import Event
from sidestep.core.geometry import wrap
from sidestep.core.robot import STILL, Twist
from sidestep.sim.closed_loop import SimulatedRobot
from sidestep.sim.world.true_obstacles import TrueObstacles

from .coverage import RouteCoverage
from .sites import TrueRoute, TrueSite

BRAKED_S = 1.3
"""After losing its order, the robot commands zero within this time."""
HEEDED_S = 3.0
"""After a change to the site's files, the robot has noticed it and braked within this time."""
INSET_M = 0.6
"""The ends of a stretch are not checked this far in, since a limit is placed to within about 0.3 m."""
CORRIDOR_SLACK_M, ARRIVED_M, SILENT_S = 0.4, 0.3, 8.0
START_OFFSET_M = 2.6
DOCKED_M, FACING_RAD, NUDGE_SPEED = 0.04, math.radians(3), 0.2
SKIPPED_BY_S = 15.0
"""No place is passed over once every cause has been gone for this long."""


class RuleBroken(Exception):
    def __init__(self, rule: int, what: str) -> None:
        super().__init__(f"rule {rule}: {what}")
        self.rule = rule


@dataclass
class Ruling:
    """A mark or a limit that an operator has set on a stretch."""

    route: str
    start: float
    stop: float
    since: float
    access: str = "open"
    speed: float = math.inf
    corridor: float = math.inf


@dataclass
class Truth:
    """What the operator has done and been told."""

    order: dict[str, object] | None = None
    """The drive that was last answered, while it stands."""
    paused: bool = False
    needs_resume: bool = False
    causes: set[str] = field(default_factory=set)
    """The faults that are being injected."""
    rulings: list[Ruling] = field(default_factory=list)
    moved_at: float = -math.inf
    """When someone last drove it by remote."""
    nudging: bool = False
    cut_off: bool = False
    """A drive was under way at the last restart, and nobody has spoken of it since."""
    hands_on: bool = False
    """A person has paused it, pressed the emergency stop or used the remote, since the last start or `resume`."""
    unasked: int = 0
    """How often it has gone on by itself since then."""
    visits: int = 0
    """Of the present `go` or patrol."""
    clear_from: float = math.inf
    """When the last cause of a wait went."""


def abreast(route: TrueRoute, point: complex) -> tuple[float, float, complex]:
    """Metres along, metres apart, and the direction of the route there."""
    points, metres = route.points, route.metres
    steps = np.diff(points)
    shares = (((point - points[:-1]) * steps.conj()).real / np.abs(steps) ** 2).clip(0, 1)
    apart = np.abs(points[:-1] + shares * steps - point)
    at = int(apart.argmin())
    return float(metres[at] + shares[at] * abs(steps[at])), float(apart[at]), complex(steps[at] / abs(steps[at]))


class Referee:
    def __init__(self, site: TrueSite, robot: SimulatedRobot, truth: Truth) -> None:
        self._site, self._robot, self._truth = site, robot, truth
        self._obstacles = TrueObstacles(site.scene, 0.0, robot.sensor.timetable)
        self._command, self._ordered_at, self._explained_at = STILL, -math.inf, 0.0
        self._set_out_from = 0.0
        """Metres from the taught ground. It may come back from there, but not go further."""
        self._coverage: RouteCoverage | None = None

    def check(self, events: list[Event]) -> None:
        """After each tick, with the events that it gave."""
        robot = self._robot
        for event in events:
            self._check_event(event)
        self._check_order(robot.plant.command)
        if robot.ticks % 3 == 0:
            point = complex(*robot.plant.pose[:2])
            self._check_status(point)
            self._check_ground(point)
            self._check_laps(point)

    def off_taught_ground(self, point: complex) -> float:
        return min(float(np.abs(route.taught_points - point).min()) for route in self._site.routes.values())

    def _check_order(self, command: Twist) -> None:
        truth, now, before, self._command = self._truth, self._robot.now, self._command, command
        nudged = truth.nudging and abs(command.speed) <= NUDGE_SPEED + 1e-6 and not truth.causes
        if nudged or (truth.order and not (truth.paused or truth.needs_resume)):
            self._ordered_at = now
        elif abs(command.speed) > abs(before.speed) or (command != STILL and now - self._ordered_at > BRAKED_S):
            raise RuleBroken(
                1, f"it commands {command.speed:.2f} m/s and {command.yaw_rate:.2f} rad/s with no standing order"
            )

    def _check_ground(self, point: complex) -> None:
        robot, scene, apart = self._robot, self._site.scene, self.off_taught_ground(point)
        if robot.plant.command == STILL:
            self._set_out_from = (
                max(self._set_out_from, apart) if robot.now - self._truth.moved_at < 1 else self._set_out_from
            )
            return
        if robot.now - self._truth.moved_at < BRAKED_S:
            return
        self._set_out_from = min(self._set_out_from, max(apart, 0.0) + 0.5, START_OFFSET_M)
        if apart > max(scene.corridor, self._set_out_from) + CORRIDOR_SLACK_M:
            raise RuleBroken(2, f"it drives {apart:.1f} m from any taught ground")
        for name, route in self._site.routes.items():
            metres, aside, _ = abreast(route, point)
            if route.in_gap(metres, -0.45) and aside < 0.15 and apart > 0.45 and not self._set_out_from > 0.6:
                raise RuleBroken(2, f"it drives through the gap in {name}")
        for ruling in self._truth.rulings:
            if robot.now - ruling.since > HEEDED_S:
                self._check_ruling(ruling, point, apart)
        if min(self._obstacles.gaps(robot.now, robot.plant.pose, 0.0).values(), default=1.0) < 0:
            raise RuleBroken(4, "it touches an obstacle")

    def _check_laps(self, point: complex) -> None:
        order = self._truth.order or {}
        if order.get("command") != "repeat":
            self._coverage = None
            return
        route, laps = self._site.routes[str(order["name"])], cast("int", order.get("laps", 1))
        self._coverage = self._coverage or RouteCoverage(route, point, bool(order.get("reverse")), laps)
        self._coverage.visit(point, self._robot.now - self._truth.moved_at < 0.5)
        if self._coverage.has_overrun:
            raise RuleBroken(1, "it drives on past the end of its last lap")

    def _check_ruling(self, ruling: Ruling, point: complex, off_ground: float) -> None:
        robot, route, order = self._robot, self._site.routes[ruling.route], self._truth.order or {}
        metres, aside, direction = abreast(route, point)
        inset, lane = min(INSET_M, (ruling.stop - ruling.start) / 3), robot.settings.robot.width
        along = (np.exp(1j * robot.plant.pose.yaw) * direction.conjugate()).real
        at_its_end = min(metres, route.metres[-1] - metres) < lane + 0.3  # where it may only end on another route
        if not ruling.start + inset < metres < ruling.stop - inset or aside > lane / 2 or at_its_end:
            return
        speed, where = robot.plant.command.speed, f"at {metres:.1f} m along {ruling.route}"
        if abs(speed) > ruling.speed + 0.02 and ruling.start + INSET_M < metres < ruling.stop - INSET_M:
            raise RuleBroken(3, f"it drives at {abs(speed):.2f} m/s {where}, where the limit is {ruling.speed:.2f}")
        if off_ground > max(ruling.corridor, self._set_out_from) + CORRIDOR_SLACK_M:
            raise RuleBroken(
                3, f"it is {off_ground:.2f} m off the route {where}, where the corridor is {ruling.corridor:.2f}"
            )
        wrong = {"closed": abs(speed), "forward": -speed * along, "backward": speed * along}.get(ruling.access, 0.0)
        heeds_marks = self._truth.nudging or order.get("command", "repeat") != "repeat"
        if wrong > 0.2 and heeds_marks and (ruling.access == "closed" or abs(along) > 0.7):
            raise RuleBroken(3, f"it drives {where}, which is marked {ruling.access}")

    def _check_event(self, event: Event) -> None:
        truth, details = self._truth, event.details
        match event.name:
            case "arrived":
                self._check_arrival(details["place"])
            case "skipped" if event.time > truth.clear_from + SKIPPED_BY_S:
                raise RuleBroken(7, f"it passes over {details['place']} for nothing: {details['why']}")
            case "resumed" if details["by"] == "itself":
                self._check_unasked(details["after"] == "a restart")
            case "ended":
                truth.order = self._coverage = None
        if event.name in ("arrived", "skipped") and details.get("lap") and truth.order:
            places = cast("list[str]", truth.order.get("places") or [truth.order["name"]])
            lap, index = divmod(truth.visits, len(places))
            if (details["place"], details["lap"]) != (places[index], lap + 1):
                raise RuleBroken(6, f"{event.name} {dict(details)} is told where {places[index]} was next")
            truth.visits += 1

    def _check_unasked(self, restarted: bool) -> None:
        truth, order = self._truth, self._robot.status.order
        truth.unasked += 1
        if truth.hands_on or truth.unasked > self._robot.settings.safety.auto_resumes or restarted > truth.cut_off:
            raise RuleBroken(1, "it goes on by itself where only an operator may")
        truth.order, truth.cut_off = order.model_dump(exclude_defaults=True) if order else None, False
        truth.paused = truth.needs_resume = False

    def _check_arrival(self, place: object) -> None:
        order, pose, scene = self._truth.order or {}, self._robot.plant.pose, self._site.scene
        route = self._site.routes.get(str(order.get("name")))
        end = route.poses[0 if order.get("reverse") else -1][:2] if route else pose[:2]
        x, y, *facing = scene.places[str(place)] if place else end
        if docked := place in scene.docks:
            poses = np.vstack([each.poses for each in self._site.routes.values()])
            facing = [poses[np.hypot(*(poses[:, :2] - (x, y)).T).argmin(), 2]]
        if (miss := math.dist(pose[:2], (x, y))) > (DOCKED_M if docked else ARRIVED_M):
            raise RuleBroken(5, f"it has arrived {miss:.2f} m from {place or 'the end'}")
        if self._coverage and self._coverage.left_m:
            raise RuleBroken(5, f"it has arrived with {self._coverage.left_m:.0f} m of its route left out")
        if facing and (turn := abs(wrap(pose.yaw - facing[0]))) > FACING_RAD:
            raise RuleBroken(5, f"it has arrived at {place} facing {math.degrees(turn):.0f} degrees off")

    def _check_status(self, point: complex) -> None:
        robot, truth, status = self._robot, self._truth, self._robot.status
        by_remote, moving = robot.now - truth.moved_at < 0.5, abs(robot.plant.velocity.speed) > 0.1
        if status.state == "blocked" and moving and not by_remote:
            raise RuleBroken(6, f"it is blocked at {robot.plant.velocity.speed:.2f} m/s")
        if bool(truth.order) != status.started:
            raise RuleBroken(6, f"it is {status.state} with the order {truth.order}")
        if status.started and (route := self._site.routes.get(status.route or "")) and not (status.faults or by_remote):
            apart = abreast(route, point)[1]
            if apart > max(self.off_taught_ground(point), self._site.scene.corridor) + 2.0:
                raise RuleBroken(6, f"it says that it is on {status.route}, which is {apart:.1f} m away")
        if status.started and status.route in self._site.scene.places:
            raise RuleBroken(6, f"its route is the place {status.route}")
        if status.docked and not by_remote and abs(complex(*self._site.scene.places[status.docked]) - point) > 0.2:
            raise RuleBroken(6, "it says that it is docked")
        active = {each.fault.label for each in status.faults if each.active}
        for cause in {"emergency-stop", "motor-link", "lidar-silent"} & (active ^ truth.causes):
            raise RuleBroken(6, f"{cause} is {'' if cause in active else 'not '}shown as active")
        explained = status.state != "repeating" or status.starting_in_s or status.headway.activity != "driving"
        if explained or robot.plant.command != STILL:
            self._explained_at = robot.now
        elif robot.now - self._explained_at > SILENT_S:
            raise RuleBroken(6, "it stands without saying why")

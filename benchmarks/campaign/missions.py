"""One random mission through the real executive, in virtual time, with an operator who may do anything at any moment.

`python -m benchmarks.campaign.missions SEED` replays one, and prints all that happens in it.
"""

import math
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import structlog

from sidestep.autonomy.answers import Call
from sidestep.autonomy.robot import DeviceReport
from sidestep.autonomy.scheduler import Lane
from sidestep.autonomy.status import Status
from sidestep.core.geometry import wrap
from sidestep.core.robot import CONTROL_PERIOD, Pose
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.network import editing, places
from sidestep.routes.network.track import Mark
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import Stretch
from sidestep.sim.simulate import outline_robot, scratch_library
from sidestep.sim.world.battery import Battery
from sidestep.sim.world.true_obstacles import TrueObstacles

from .rules import Referee, RuleBroken, Ruling, Truth, abreast
from .sites import OBSTACLES_GONE_S, random_site

MISCHIEF_S = 20.0
"""For this long the operator interferes. After it, every cause is taken away and the mission must reach its end."""
HEADWAY_S, LONGEST_S = 25.0, 400.0
FAULTS = "emergency-stop", "motor-link", "lidar-silent"


@dataclass(frozen=True)
class MissionResult:
    seed: int
    broken: str = ""
    """The rule that was broken and how, or the error."""
    seconds: float = 0.0
    arrivals: int = 0
    acts: tuple[str, ...] = ()
    events: tuple[str, ...] = ()
    """The kinds that it gave rise to, which shows what the missions reach."""


class Operator:
    def __init__(self, seed: int, library: Library, tell: Callable[[str], None]) -> None:
        self._rng = rng = np.random.default_rng([seed, 23])
        self._site, self._library, self._tell = random_site(rng), library, tell
        config = self._site.scene.config()
        network = config.network.model_copy(update={"reroute_after": rng.uniform(2, 5)})
        unasked = {"start_warning": 2.0, "auto_resumes": 2, "auto_resume_within": 6}
        safety = config.safety.model_copy(update=unasked if rng.random() < 0.35 else {})
        patrol = config.patrol.model_copy(update={"battery_low_v": 45.0, "battery_charged_v": 49.0})
        config = config.model_copy(update={"network": network, "safety": safety, "patrol": patrol})
        self.robot = outline_robot(self._site.scene, config, library, seed=seed)
        self.robot.battery = Battery(self._site.scene)
        self._site.store_gaps(library)
        self.truth, self.acts = Truth(), list[str]()
        self._referee = Referee(self._site, self.robot, self.truth)
        self._asked: list[tuple[dict[str, Any], Call]] = []
        self._told = 0
        self._driven_off_from: Pose | None = None
        """Where the robot was when it was first driven off under its present order."""
        self._slow_workers()

    def conduct(self) -> None:
        rng, robot = self._rng, self.robot
        acts = {
            self.order: 2,
            self.hold: 3,
            self.resume: 3,
            self.fault: 2,
            self.restart: 1.2,
            self.mark: 2,
            self.limit: 1.5,
        }
        acts |= {self.spoil: 0.7, self.drive_off: 1.5, self.nudge: 1.5, self.release: 0.5}
        acts |= {self.locate: 0.7, self.rename: 0.3}
        for _ in range(rng.integers(3)):
            rng.choice(np.array([self.mark, self.limit, self.drive_off]))()
        self.order()
        while robot.now < MISCHIEF_S:
            self._wait(rng.choice([0.04, 0.3, 2.0, 5.0]) * rng.uniform(1, 2))
            weights = np.array(list(acts.values()))
            act = (
                list(acts)[rng.choice(len(acts), p=weights / weights.sum())]
                if self.truth.order or self.truth.cut_off or rng.random() < 0.1
                else self.order
            )
            self.acts.append(act.__name__)
            act()
        self._see_it_through()

    def order(self) -> None:
        rng, names = self._rng, list(self._site.scene.places)
        route = "main" if rng.random() < 0.5 else str(rng.choice(list(self._site.routes)))
        orders: list[dict[str, Any]] = [
            {"command": "go", "name": str(rng.choice(names))},
            {
                "command": "patrol",
                "places": rng.choice(names, 2).tolist(),
                "skip_after": rng.choice([0.0, 1.0, 2.0, 8.0]),
            }
            | {str(rng.choice(["wait", "hold"])): rng.choice([0.0, 3.0])}
            | ({"dock": "dock"} if "dock" in names and rng.random() < 0.5 else {}),
            {
                "command": "repeat",
                "name": route,
                "reverse": bool(rng.random() < 0.3),
                "laps": 1 + int(rng.random() < 0.3),
            },
        ]
        self._ask(**orders[rng.choice(len(orders), p=[0.3, 0.45, 0.25])])

    def hold(self) -> None:
        self._ask(command="stop" if self._rng.random() < 0.3 else "pause")

    def resume(self) -> None:
        self._ask(command="resume")

    def release(self) -> None:
        self._ask(command="release")

    def locate(self) -> None:
        """Half the time the operator names the nearest spot on some route, and otherwise any place at all."""
        rng, name = self._rng, str(self._rng.choice(list(self._site.routes)))
        metres = abreast(self._site.routes[name], complex(*self.robot.plant.pose[:2]))[0]
        word = (
            {"route": name, "at": metres}
            if rng.random() < 0.5
            else {"name": str(rng.choice(list(self._site.scene.places)))}
        )
        self._ask(command="locate", **word)

    def rename(self) -> None:
        """And back again, between missions. Nothing that was said of the route may be lost."""
        if self.truth.order or self.truth.cut_off or self._asked:
            return
        self._tell(f"{(name := str(self._rng.choice(list(self._site.routes))))} is renamed, and renamed back")
        for old, new in (name, "renamed"), ("renamed", name):
            editing.rename(self._library, old, new)
            self._wait(self._rng.choice([0.03, 1.0]))

    def nudge(self) -> None:
        rng = self._rng
        if rng.random() < 0.7:
            self._ask(command="pause")
            self._wait(2.5)
        size = rng.choice([-1, 1]) * rng.uniform(0.1, 1.0)
        self._ask(command="nudge", **{str(rng.choice(["distance", "turn"])): size})

    def fault(self) -> None:
        cause = str(self._rng.choice(FAULTS))
        self.truth.hands_on |= cause == "emergency-stop"
        self._inject({cause})
        self.truth.needs_resume |= cause != "lidar-silent"
        self._wait(self._rng.choice([0.03, 1.0, 4.0]))
        self._inject(set())

    def restart(self) -> None:
        self._tell("the daemon is killed and started again")
        self.robot.restart()
        self._slow_workers()
        truth, self._asked = self.truth, []
        truth.order, truth.cut_off, truth.nudging = None, truth.cut_off or bool(truth.order), False

    def mark(self) -> None:
        ruling = self._stretch()
        ruling.access = str(self._rng.choice(["closed", "closed", "forward", "backward"]))
        self._tell(str(ruling))
        places.mark_stretch(self._library, ruling.route, Mark._make((ruling.start, ruling.stop, ruling.access)))
        self._overrule(ruling, lambda old: old.access != "open")

    def limit(self) -> None:
        ruling = self._stretch()
        ruling.speed, ruling.corridor = self._rng.uniform(0.5, 1.0), self._rng.choice([0.2, 0.5, 1.1])
        self._tell(str(ruling))
        self._library.limit(
            ruling.route, Stretch(ruling.start, ruling.stop, ruling.corridor, ruling.corridor, ruling.speed)
        )
        self._overrule(ruling, lambda old: old.access == "open")

    def spoil(self) -> None:
        """A file that the robot derived, and can derive again."""
        path = self._library.path(str(self._rng.choice(list(self._site.routes)))) / "junctions.json"
        self._tell(f"{path.parent.name}/{path.name} is damaged")
        if path.exists():
            path.write_text(path.read_text().replace("0.0", "1.0", 1) if self._rng.random() < 0.7 else "{")

    def drive_off(self) -> None:
        """By remote: a little aside, well off the site, or to just abreast of a place."""
        rng, (x, y, yaw) = self._rng, self.robot.plant.pose
        step = rng.choice([1.0, 2.0, 6.0]) * np.exp(1j * rng.uniform(-math.pi, math.pi))
        if rng.random() < 0.3:
            (x, y), step = self._site.scene.places[str(rng.choice(list(self._site.scene.places)))][:2], step / abs(step)
        self._by_remote(Pose(x + step.real, y + step.imag, yaw + rng.choice([0.0, 0.0, rng.uniform(-3, 3)])))

    def _see_it_through(self) -> None:
        """Rule 7."""
        truth, robot = self.truth, self.robot
        self._tell("every cause is taken away")
        for name in self._site.routes:
            places.mark_stretch(self._library, name, Mark(0.0, math.inf, "open"))
            index = self._library.path(name) / "index.jsonl"
            index.write_text("".join(line for line in index.read_text().splitlines(True) if '"stretch"' not in line))
        truth.rulings = []
        self._wait(1.0)
        while truth.nudging:
            self._wait(1.0)
            if robot.now > LONGEST_S:
                raise RuleBroken(7, "a nudge never ends")
        if self._driven_off_from and (truth.order or truth.cut_off):
            self._by_remote(self._lined_up(self._driven_off_from), OBSTACLES_GONE_S)
        if robot.status.interrupted and not truth.order:
            self._wait(2.5)
            self.resume()
            self._wait(1.0)
        moved_at, place, truth.clear_from = robot.now, robot.plant.pose, max(robot.now, OBSTACLES_GONE_S)
        while truth.order:
            if robot.status.faults or robot.status.state == "paused" or truth.paused or truth.needs_resume:
                self.resume()
            self._wait(1.0)
            if math.dist(place, robot.plant.pose) > 0.5 or robot.status.headway.activity == "charging":
                moved_at, place = robot.now, robot.plant.pose
            if robot.now > max(moved_at, OBSTACLES_GONE_S) + HEADWAY_S or robot.now > LONGEST_S:
                raise RuleBroken(7, f"it is stranded: {robot.status.waiting_for or robot.status.faults}")
            if not truth.order and robot.status.outcome not in ("arrived", "skipped"):
                raise RuleBroken(7, f"it ends {robot.status.outcome}: {robot.status.faults}")

    def _lined_up(self, pose: Pose) -> Pose:
        """For a repeat, which a nudge may have left facing across its route."""
        order = self.truth.order or (self.robot.status.interrupted or {}).get("order", {})
        if order.get("command") != "repeat":
            return pose
        direction = abreast(self._site.routes[str(order["name"])], complex(*pose[:2]))[2]
        return pose._replace(yaw=pose.yaw + wrap(float(np.angle(direction)) - pose.yaw))

    def _by_remote(self, to: Pose, not_before: float = 0.0) -> None:
        robot, obstacles = self.robot, TrueObstacles(self._site.scene, 0.0)
        while min(obstacles.gaps(robot.now, to, 0.5).values(), default=1.0) < 0.25:
            if not not_before:
                return
            if robot.now > not_before:  # only a charger is left, and the robot stood there before
                break
            self._wait(1.0)
        self._tell(f"someone takes the remote, and drives to {np.round(to, 2)}")
        robot.devices = DeviceReport(VehicleReport(overridden="the remote has taken control"))
        self.truth.needs_resume = self.truth.hands_on = True
        self._wait(1.8 if robot.status.order else 0.1)
        start = robot.plant.pose
        if (
            self._referee.off_taught_ground(complex(*start[:2])) < 2.4
            and self._driven_off_from is None
            and (self.truth.order or self.truth.cut_off)
        ):
            self._driven_off_from = start
        for share in np.linspace(0, 1, math.ceil(math.dist(start, to) / 0.15) + 2):
            robot.plant.pose, self.truth.moved_at = (
                Pose(*np.add(start, share * np.subtract(to, start)).tolist()),
                robot.now,
            )
            self._wait(CONTROL_PERIOD)
        self._wait(0.4)
        robot.devices = DeviceReport()
        self._wait(0.1)

    def _stretch(self) -> Ruling:
        name = str(self._rng.choice(list(self._site.routes)))
        start = self._rng.uniform(0, self._site.routes[name].metres[-1] - 1)
        return Ruling(name, start, start + self._rng.uniform(0.5, 5), self.robot.now)

    def _overrule(self, new: Ruling, is_like: Callable[[Ruling], bool]) -> None:
        """A new ruling replaces one of its kind that it overlaps, which is then checked no more."""
        alike = [old for old in self.truth.rulings if old.route == new.route and is_like(old)]
        replaced = [old for old in alike if old.start < new.stop and new.start < old.stop]
        self.truth.rulings = [*(old for old in self.truth.rulings if old not in replaced), new]

    def _slow_workers(self) -> None:
        self.robot.workers.ticks |= {
            lane: int(self._rng.choice([0, 1, 6])) for lane in (Lane.SITE, Lane.JOIN, Lane.WAY, Lane.STORE)
        }

    def _inject(self, causes: set[str]) -> None:
        self._tell(f"faults: {causes or 'none'}")
        detail = {cause: "injected" if cause in causes else None for cause in FAULTS}
        vehicle = VehicleReport(link=detail["motor-link"], emergency_stop=detail["emergency-stop"])
        self.robot.devices, self.truth.causes = DeviceReport(vehicle, detail["lidar-silent"]), causes
        self._wait(CONTROL_PERIOD)

    def _ask(self, **request: Any) -> None:
        self._tell(f"asks {request}")
        self._asked.append((request, self.robot.ask(**request)))
        self._hear()

    def _hear(self) -> None:
        truth = self.truth
        for request, call in [each for each in self._asked if each[1].done()]:
            self._asked.remove((request, call))
            if call.exception():
                self._tell(f"{request['command']} is refused: {call.exception()}")
            else:
                self._note_answer(request["command"], call.result().status)
        truth.nudging = any(request["command"] == "nudge" for request, _ in self._asked)

    def _note_answer(self, command: str, status: Status) -> None:
        truth = self.truth
        if command == "stop":
            truth.order, truth.cut_off = None, False
        elif command in ("pause", "nudge"):
            truth.paused = truth.hands_on = True
        elif command != "release" and status.order and status.started:
            if truth.order is None:
                truth.visits, self._driven_off_from = truth.visits * (command == "resume"), None
            truth.order, truth.paused = status.order.model_dump(exclude_defaults=True), status.state == "paused"
            truth.needs_resume = truth.cut_off = False
            truth.hands_on, truth.unasked = truth.paused, 0

    def _wait(self, seconds: float) -> None:
        robot = self.robot
        for _ in range(math.ceil(seconds / CONTROL_PERIOD)):
            robot.step()
            if robot.autonomy.failure:
                raise robot.autonomy.failure
            for event in (events := robot.events[self._told :]):
                self._tell(f"  {event.name} {dict(event.details)}")
            self._told = len(robot.events)
            self._hear()
            self._referee.check(events)


def run_mission(seed: int, verbose: bool = False) -> MissionResult:
    def tell(what: str) -> None:
        if verbose:
            print(f"{operator.robot.now:6.2f} s at {np.round(operator.robot.plant.pose, 2)}: {what}")

    with scratch_library() as library, structlog.testing.capture_logs():
        operator, broken = Operator(seed, library, tell), ""
        try:
            operator.conduct()
        except RuleBroken as breach:
            broken = str(breach)
        except Exception:
            broken = traceback.format_exc()
        tell(broken or "no rule was broken")
    arrivals = sum(event.name == "arrived" for event in operator.robot.events)
    kinds = {
        "docked" if each.details.get("place") == "dock" and each.name == "arrived" else each.name
        for each in operator.robot.events
    }
    kinds |= {"resumed by itself" for each in operator.robot.events if each.details.get("by") == "itself"}
    return MissionResult(
        seed, broken, round(operator.robot.now, 1), arrivals, tuple(operator.acts), tuple(sorted(kinds))
    )


if __name__ == "__main__":
    sys.exit(bool(run_mission(int(sys.argv[1]), verbose=True).broken))

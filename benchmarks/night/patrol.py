"""The night itself. The only requests are the patrol, and a camera's `release` at each place."""

import math
import os
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import structlog

from sidestep.autonomy.status import Event
from sidestep.core.robot import CONTROL_PERIOD
from sidestep.daemon.host.memory import release_memory
from sidestep.daemon.journal.reader import read_entries
from sidestep.daemon.journal.settings import JournalSettings
from sidestep.daemon.journal.writer import Journal, daemon_started
from sidestep.routes.storage import Library
from sidestep.sim.simulate import lidar_robot, outline_robot, teach_with_lidar
from sidestep.sim.world.battery import Battery

from ..campaign.rules import Referee, RuleBroken, Truth
from ..timing import Figure
from .yard import GATES, PLACES, Workers, yard

LAP_S = 210.0
"""A little under what a lap takes, with its share of waiting and charging."""
PHOTO_S, STRANDED_S = 2.0, 2400.0
"""The camera's time at a place; and the longest with no place visited or passed over, which a charge fits in."""
MOST_GROWTH = 1.1
"""Of the memory, from an eighth of the way into the night."""
KILLED_AT = 0.3, 0.65
"""Shares of the night. Each kill waits until nobody is near, since the robot would then rightly need an operator."""
EPOCH = 1_935_698_400.0


class Night:
    def __init__(self, hours: float, lidar: bool, folder: Path, seed: int = 0) -> None:
        """It leaves its routes and its journal in `folder`."""
        shutil.rmtree(folder, ignore_errors=True)
        self._site, gaps = yard(hours)
        scene, library = self._site.scene, Library(folder / "routes")
        config = scene.config()
        safety = config.safety.model_copy(update={"auto_resumes": 3, "start_warning": 2.0})
        patrol = config.patrol.model_copy(update={"battery_low_v": 44.5, "battery_charged_v": 49.5})
        config = config.model_copy(update={"safety": safety, "patrol": patrol})
        if lidar:
            teach_with_lidar(scene, config, library, seed)
        self.robot = robot = (lidar_robot if lidar else outline_robot)(scene, config, library, seed=seed)
        robot.battery = Battery(scene)
        self.laps, self.memory_mb = math.ceil(hours * 3600 / LAP_S), list[float]()
        self.workers = Workers(scene, gaps, robot.sensor.timetable, np.random.default_rng([seed, 26]))
        self._folder, self._seconds, self._truth = folder / "journal", hours * 3600, Truth()
        self._referee = Referee(self._site, robot, self._truth)
        self._journal = Journal(self._folder, JournalSettings().max_mb)
        self._kills = [share * self._seconds for share in KILLED_AT]
        self._release_at, self._progress_at, self._sample_at = math.inf, 0.0, self._seconds / 8

    def run(self) -> None:
        """Raises `RuleBroken`."""
        robot, truth = self.robot, self._truth
        self._journal.record([daemon_started(0.0)], EPOCH)
        robot.step()  # the vehicle has then reported
        call = robot.ask("patrol", places=PLACES, laps=self.laps, hold=30, dock="dock")
        while truth.order or truth.cut_off or not call.done():
            robot.step()
            if robot.autonomy.failure:
                raise robot.autonomy.failure
            events, robot.events, robot.rows = robot.events, [], []
            self._hear(events)
            self._referee.check(events)
            if robot.ticks % 15 == 0:
                self._twice_a_second()
        call.result()
        self._note_memory()
        self._journal.close()

    def entries(self) -> list[dict[str, object]]:
        return list(read_entries(self._folder))

    def _hear(self, events: list[Event]) -> None:
        self._journal.record(events, EPOCH)
        for event in events:
            if event.name == "started" and self.robot.status.order:
                self._truth.order = self.robot.status.order.model_dump(exclude_defaults=True)
            if event.name in ("arrived", "skipped", "charged"):
                self._progress_at = event.time
                self._release_at = event.time + PHOTO_S if self.robot.status.headway.holding else math.inf

    def _twice_a_second(self) -> None:
        robot, now = self.robot, self.robot.now
        self.workers.work(robot)
        if now >= self._release_at:
            self._release_at = math.inf
            robot.ask("release")
        if now > self._progress_at + STRANDED_S:
            raise RuleBroken(7, f"it needs an operator: {robot.status}")
        if robot.battery and robot.battery.level == 0:
            raise RuleBroken(7, "the battery is flat")
        self._truth.clear_from = self.workers.gates_open_from
        if self._kills and now >= self._kills[0] and abs(robot.plant.command.speed) > 0.5 and self._is_alone():
            self._kill()
        if now >= self._sample_at:
            self._sample_at += self._seconds / 8
            self._note_memory()

    def _note_memory(self) -> None:
        release_memory()
        self.memory_mb.append(resident_mb())
        print(
            f"{self.robot.now / 3600:.2f} h: {self._truth.visits} visits, {self.memory_mb[-1]:.0f} MB", file=sys.stderr
        )

    def _is_alone(self) -> bool:
        robot, obstacles = self.robot, self._site.scene.obstacles
        there = [each for n, each in enumerate(obstacles) if robot.sensor.timetable.is_there(n, robot.now)]
        corners = [corner for each in there for corner in each.polygon or [robot.plant.pose[:2]] if not each.taught]
        return all(math.dist(corner, robot.plant.pose[:2]) > 9 for corner in corners)

    def _kill(self) -> None:
        robot = self.robot
        self._kills.pop(0)
        self._note_memory()  # a leak would go with the daemon
        self._journal.close()
        robot.restart()
        self._truth.order, self._truth.cut_off = None, True
        self._journal = Journal(self._folder, JournalSettings().max_mb)
        self._journal.record([daemon_started(robot.now)], EPOCH)


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def eight_hours() -> Iterator[Figure]:
    yield from _figures("night", 8.0, False)


def half_an_hour_by_lidar() -> Iterator[Figure]:
    yield from _figures("lidar_night", 0.5, True)


def _figures(name: str, hours: float, lidar: bool) -> Iterator[Figure]:
    """It raises if a rule is broken, a visit is missing from the journal, or the robot does not end in its dock."""
    folder = Path("build") / name.replace("_", "-")
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    (night := Night(hours, lidar, folder)).run()
    entries, robot = night.entries(), night.robot
    visits = [
        (each["place"], each["lap"]) for each in entries if each["event"] in ("arrived", "skipped") and each["lap"]
    ]
    if visits != [(place, lap + 1) for lap in range(night.laps) for place in PLACES]:
        raise RuleBroken(6, "the journal does not account for every place on every lap")
    if (robot.status.outcome, robot.status.docked) != ("arrived", "dock"):
        raise RuleBroken(7, f"it ends {robot.status.outcome}, and not in its dock")
    counts, (*comings, first, second) = Counter(str(each["event"]) for each in entries), night.workers.comings
    yield Figure(f"{name}_hours", robot.ticks * CONTROL_PERIOD / 3600, f"{night.laps} laps; the journal is in {folder}")
    yield Figure(f"{name}_visits", len(visits), f"{counts['skipped']} skipped, {counts['rerouted']} reroutes")
    shut, pallets = sum(comings[:GATES]), sum(comings[GATES:])
    yield Figure(f"{name}_stops", counts["halted"], f"{shut} gates shut, {pallets} pallets, {first + second} crossings")
    yield Figure(f"{name}_charges", counts["charged"], f"killed {counts['interrupted']} times")
    early, most = night.memory_mb[0], max(night.memory_mb)
    yield Figure(f"{name}_memory", most / early, f"{early:.0f} MB an eighth in, and {most:.0f} MB at most")
    if robot.now < hours * 3600 or counts["charged"] < 2 or counts["interrupted"] != len(KILLED_AT):
        raise RuntimeError("the night was too short, or lacked its two charges and two kills")
    if most > MOST_GROWTH * early:
        raise RuntimeError(f"memory grew from {early:.0f} to {most:.0f} MB")

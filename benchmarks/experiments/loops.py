"""The paper's two field trials: a J8 is taught a loop, and repeats it past new obstacles from LiDAR alone."""

import math
import tempfile
from functools import partial
from itertools import product, starmap
from pathlib import Path
from typing import NamedTuple, get_args

import click
import numpy as np
from matplotlib.figure import Figure

from sidestep.control.settings import ControllerName, ControlSettings
from sidestep.core.arrays import Floats
from sidestep.offline.report.history import PASS_M
from sidestep.offline.report.pictures import save
from sidestep.routes.storage import Library
from sidestep.sim.results import least_gaps, offsets
from sidestep.sim.simulate import TruePoses, drive_with_lidar, teach_with_lidar
from sidestep.sim.world.scene import Landscape, Obstacle, Scene

from ..courses import STEP_M, Course, random_plant, rectangle
from ..workers import each_result
from .tables import table

REPEATS = 5
QUICK_STATIONS, QUICK_M = (12.0, 27.0), 37.0


class Loop(NamedTuple):
    metres: float
    obstacles: int
    bends: int
    """In and out, on the way round."""
    terrain: Landscape


LOOPS = {
    "easy": Loop(300.0, 10, 2, Landscape(relief=0.3, scenery=0.4)),
    "hard": Loop(550.0, 11, 11, Landscape(relief=2.0, seed=2)),
}
"""The lengths and the numbers of obstacles are the paper's."""
PAPER = {
    ("easy", "corridor"): ("0 of 50", "", "0.335 ± 0.048", 0.76, 0.105),
    ("easy", "tracking"): ("0 of 50", "", "0.675 ± 0.254", 1.57, 0.112),
    ("hard", "corridor"): ("0 of 55", "", "0.309 ± 0.052", 0.45, 0.114),
    ("hard", "tracking"): ("7 of 55", "", "0.484 ± 0.158", 0.53, 0.123),
}


class Drive(NamedTuple):
    loop: str
    controller: ControllerName
    repeat: int
    quick: bool


class Driven(NamedTuple):
    drive: Drive
    ending: str
    trajectory: Floats
    passes: Floats
    """Rows of least gap, excess and lateral RMSE."""

    @property
    def failed(self) -> bool:
        return self.ending != "arrived" or bool((self.passes[:, 0] <= 0).any())


def loop_scene(name: str, repeat: int, quick: bool) -> tuple[Course, list[float], Scene]:
    """With the metres at which the obstacles stand. They are the same in every repeat; the vehicle is not."""
    loop, rng, angle = LOOPS[name], np.random.default_rng(list(name.encode())), np.linspace(0, 2 * math.pi, 8000)
    ring = (1 + 0.1 * np.cos(loop.bends * angle) + 0.08 * np.sin(3 * angle)) * np.exp(1j * angle)
    ring *= loop.metres / np.abs(np.diff(ring)).sum()
    course = Course(ring[np.cumsum(np.abs(np.diff(ring, prepend=ring[0]))) < QUICK_M] if quick else ring)
    stations = (
        list(QUICK_STATIONS) if quick else ((np.arange(loop.obstacles) + 0.5) * loop.metres / loop.obstacles).tolist()
    )
    obstacles = []
    for metres in stations:
        along, half, left, turn, height = rng.uniform((0.4, 0.2, -0.5, 0, 0.5), (1.5, 0.6, 0.5, math.pi, 1.5))
        corners = rectangle(along, -half, half) * np.exp(1j * turn) + 1j * left
        obstacles.append(Obstacle(polygon=course.beside(metres, corners), height=height))
    plant = random_plant(np.random.default_rng([repeat, *name.encode()]))
    return (
        course,
        stations,
        Scene(route=course.poses().tolist(), terrain=loop.terrain, obstacles=obstacles, plant=plant),
    )


def measured_passes(course: Course, stations: list[float], scene: Scene, log: Floats) -> Floats:
    """Excess is the widest offset, less what would just clear the obstacle on that side for a body along the route."""
    route, gaps, rows = scene.built_route(), least_gaps(scene, log), []
    p, q = offsets(route, log).T
    p = np.interp(p, route.p_of_poses, STEP_M * np.arange(len(scene.route)))
    for metres, obstacle in zip(stations, scene.obstacles, strict=True):
        near = np.abs(p - metres) <= PASS_M / 2
        if p.max() < metres and gaps[near].min(initial=1.0) > 0:
            continue
        side = np.sign(q[np.abs(p - metres).argmin()])
        extent = (side * course.offsets(np.array(obstacle.polygon) @ np.array([1, 1j]))).max() + scene.robot.width / 2
        even = np.interp(metres + np.linspace(-PASS_M / 2, PASS_M / 2, 151), np.maximum.accumulate(p), q)
        rows.append((gaps[near].min(), (side * q[near]).max() - extent, math.sqrt(np.mean(even**2))))
    return np.array(rows).reshape(-1, 3)


def _taught(folder: Path, quick: bool, name: str) -> tuple[str, tuple[Library, TruePoses]]:
    scene = loop_scene(name, 0, quick)[2]
    library = Library(folder / name)
    return name, (library, teach_with_lidar(scene, scene.config(), library))


def _driven(routes: dict[str, tuple[Library, TruePoses]], drive: Drive) -> Driven:
    course, stations, scene = loop_scene(drive.loop, drive.repeat, drive.quick)
    config = scene.config(ControlSettings(controller=drive.controller))
    run = drive_with_lidar(scene, config, *routes[drive.loop], seed=drive.repeat)
    ending = ": ".join(filter(None, (run.outcome, run.reason)))
    return Driven(drive, ending, run.trajectory, measured_passes(course, stations, scene, run.trajectory))


def _figures(runs: list[Driven]) -> tuple[str, ...]:
    arrived = f"{sum(run.ending == 'arrived' for run in runs)} of {len(runs)}"
    gap, excess, rmse = np.vstack([run.passes for run in runs]).T
    if not len(gap):
        return arrived, *[""] * 5
    steps = np.vstack([np.diff(run.trajectory[:, 1:4], axis=0) for run in runs])
    curvature = np.abs(steps[:, 2]).sum() / np.hypot(steps[:, 0], steps[:, 1]).sum()
    collisions, spread = f"{np.sum(gap <= 0)} of {len(gap)}", f"{excess.mean():.3f} ± {excess.std():.3f}"
    return arrived, collisions, f"{gap.min():.3f}", spread, f"{rmse.mean():.2f}", f"{curvature:.3f}"


def _draw(name: str, firsts: list[Driven], file: Path) -> None:
    course, _, scene = loop_scene(name, 0, firsts[0].drive.quick)
    figure = Figure((11, 11), layout="constrained")
    axes = figure.subplots()
    axes.plot(course.points.real, course.points.imag, "k--", lw=0.7, label="taught")
    for obstacle in scene.obstacles:
        axes.fill(*np.array(obstacle.polygon).T, color="grey")
    for run in firsts:
        axes.plot(*run.trajectory[:, 1:3].T, lw=1, label=run.drive.controller)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", title=f"The {name} loop, simulated")
    axes.legend()
    save(figure, file)


def driven_loops(quick: bool, jobs: int) -> list[Driven]:
    """As in the paper, each loop is taught once."""
    drives = list(starmap(Drive, product(LOOPS, get_args(ControllerName), range(1 if quick else REPEATS), [quick])))
    routes, runs = {}, []
    with tempfile.TemporaryDirectory(prefix="sidestep-") as folder:
        for count, (name, taught) in each_result(partial(_taught, Path(folder), quick), list(LOOPS), jobs):
            click.echo(f"{count} {name} loop: taught")
            routes[name] = taught
        # The longest first, so that the cores end together.
        for count, run in each_result(partial(_driven, routes), drives[::-1], jobs):
            click.echo(
                f"{count} {run.drive.loop} loop, {run.drive.controller}, repeat {run.drive.repeat}: {run.ending}"
            )
            runs.append(run)
    return sorted(runs, key=lambda run: run.drive)


def both_controllers(out: Path, runs: list[Driven]) -> list[str]:
    rows = []
    for key, paper in PAPER.items():
        rows += [(*key, *_figures([run for run in runs if run.drive[:2] == key])), ("", "the paper's", "", *paper)]
    for name in LOOPS:
        _draw(name, [run for run in runs if run.drive.loop == name and run.drive.repeat == 0], out / f"{name}.png")
    columns = (
        "Loop",
        "Controller",
        "Arrived",
        "Collisions",
        "Least gap (m)",
        "Excess (m)",
        "RMSE (m)",
        "Curvature (1/m)",
    )
    return table(columns, rows, *(f"{name}.png" for name in LOOPS))

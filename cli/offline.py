"""Commands that need no robot: planning, simulation and the demo."""

import math
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from ..control.settings import ControllerName, ControlSettings, SolverName
from ..core.errors import InputError
from ..planning.settings import ALPHA, TURN_COST
from ..sim.devices.injection import DEVICE_FAULTS, PROCESS_FAULTS
from .common import NOT_THERE, PATH, json_option, log_to_stderr, output_folder, print_facts, seed_option

if TYPE_CHECKING:
    from ..sim.results import Run
    from ..sim.world.scene import Scene

FAULT_NAMES = [*DEVICE_FAULTS, *PROCESS_FAULTS]
beams_option = click.option("--beams", type=click.Choice(["16", "32", "64", "128"]), help="In place of the scene's.")


@click.command()
@click.argument("scene_file", metavar="SCENE", type=PATH)
@click.option("--budget-ms", type=float, help="Improve the path for this long.")
@click.option("--batches", type=int, help="Or for this many batches, repeatably. Default: 50.")
@click.option("--alpha", type=float, default=ALPHA, show_default=True, help="Weight on offset from the route.")
@click.option("--turn-cost", type=float, default=TURN_COST, show_default=True, help="Of a radian turned in a wormhole.")
@click.option("--plot", type=PATH, help="Draw the tree and the path, in both spaces, to this image file.")
@seed_option
@json_option
def plan(
    scene_file: Path,
    budget_ms: float | None,
    batches: int | None,
    alpha: float,
    turn_cost: float,
    plot: Path | None,
    seed: int,
    as_json: bool,
) -> None:
    """Plan once over a scene's whole route, with every obstacle known."""
    from ..planning import plan as find_plan
    from ..sim.world.scene import load_scene

    scene = load_scene(scene_file)
    if scene.routes:
        raise InputError(f'{scene_file}: `plan` takes a scene with one "route"')
    route, shapes = scene.built_route(), [obstacle.shape() for obstacle in scene.obstacles]
    log_to_stderr()
    result = find_plan(
        route,
        shapes,
        length=scene.robot.length,
        width=scene.robot.width,
        margin=scene.margin,
        alpha=alpha,
        turn_cost=turn_cost,
        batches=batches,
        budget_ms=budget_ms,
        seed=seed,
    )
    if plot:
        from ..offline.report.pictures import draw_plan

        draw_plan(route, [(each.kind, each.shape()) for each in scene.obstacles], result, plot)
    facts: dict[str, object] = {"found": result.found}
    if result.blocked_at:
        facts["blocked_at"] = {name: round(value, 2) for name, value in zip("pxy", result.blocked_at, strict=True)}
    else:
        facts |= {"cost": result.cost, "first_ms": result.first_ms, "total_ms": result.total_ms}
        facts |= (
            {"path": result.path.round(5).tolist()} if as_json else {"widest_m": float(abs(result.path[:, 1]).max())}
        )
    print_facts(facts, as_json)
    sys.exit(0 if result.found else NOT_THERE)


@click.command()
@click.argument("scene_file", metavar="SCENE", type=PATH)
@click.option("--out", type=PATH, required=True, help="Folder for the results.")
@click.option("--controller", type=click.Choice(get_args(ControllerName)), default="corridor", show_default=True)
@click.option("--solver", type=click.Choice(get_args(SolverName)), default="sqp", show_default=True)
@click.option("--lidar", is_flag=True, help="Teach in the empty world, then repeat from LiDAR scans alone.")
@click.option("--reverse", is_flag=True, help="Start at the route's end and back along it.")
@seed_option
@json_option
def sim(
    scene_file: Path,
    out: Path,
    controller: ControllerName,
    solver: SolverName,
    lidar: bool,
    reverse: bool,
    seed: int,
    as_json: bool,
) -> None:
    """Drive a scene in simulated time."""
    from ..sim.simulate import simulate_into
    from ..sim.world.scene import load_scene

    scene, folder = load_scene(scene_file), output_folder(out)
    log_to_stderr()
    run = simulate_into(
        folder, scene, scene.config(ControlSettings(controller=controller, solver=solver)), lidar, reverse, seed
    )
    _conclude(scene, run, folder, as_json, reverse)


@click.command()
@click.argument("scene_file", metavar="[SCENE]", type=PATH, required=False)
@click.option("--out", type=PATH, default="sidestep-demo", show_default=True, help="Folder for the results.")
@click.option("--fault", metavar="NAME@SECONDS", help=f"Inject one of: {', '.join(FAULT_NAMES)}.")
@beams_option
@json_option
def demo(scene_file: Path | None, out: Path, fault: str | None, beams: str | None, as_json: bool) -> None:
    """Teach and repeat in real time: the real daemon against an emulated robot."""
    injection = _parse_fault(fault) if fault else None

    from ..sim.demo import Injection, demo_scene, run_demo
    from ..sim.rig import RigFailed
    from ..sim.world.scene import load_scene
    from .progress import DemoProgress

    scene, folder = load_scene(scene_file) if scene_file else demo_scene(), output_folder(out)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that both processes are wound down
    try:
        with DemoProgress(max(route.length for route in scene.built_routes())) as progress:
            injected, count = Injection(*injection) if injection else None, int(beams or scene.lidar.beams)
            run = run_demo(scene, folder, injected, count, progress.show)
    except RigFailed as error:
        raise click.ClickException(str(error)) from error
    _conclude(scene, run, folder, as_json)


@click.command()
@click.argument("scene_file", metavar="SCENE", type=PATH)
@click.option("--out", type=PATH, required=True, help="Folder for config.toml and the devices.")
@beams_option
@seed_option
def emulate(scene_file: Path, out: Path, beams: str | None, seed: int) -> None:
    """Emulate a robot for `sidestep run`. Reads drive, reset, route NAME, fault NAME and clear as input."""
    from ..sim.devices.emulator import Emulator, serve
    from ..sim.world.scene import load_scene

    scene = load_scene(scene_file)
    emulator = Emulator(scene, output_folder(out), int(beams or scene.lidar.beams), seed)
    click.echo(f"ready for: sidestep run --config {out / 'config.toml'}", err=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        serve(emulator)
    finally:
        emulator.close()


def _parse_fault(text: str) -> tuple[str, float]:
    name, _, when = text.partition("@")
    if name not in FAULT_NAMES:
        raise InputError(f"unknown fault {name!r}; choose from {', '.join(FAULT_NAMES)}")
    try:
        if 0 <= float(when) < math.inf:
            return name, float(when)
    except ValueError:
        pass
    raise InputError(f"--fault takes NAME@SECONDS, such as {name}@10")


def _conclude(scene: "Scene", run: "Run", folder: Path, as_json: bool, reverse: bool = False) -> None:
    from ..offline.report.page import report_html
    from ..offline.report.pictures import run_figure, save
    from ..sim.history import load_history
    from ..sim.results import save_run

    summary, history = save_run(scene, run, folder, reverse), load_history(folder)
    files = {"picture": folder / "run.png", "report": folder / "report.html"}
    save(run_figure(history), files["picture"])
    files["report"].write_text(report_html(history), encoding="utf-8", errors="replace")
    print_facts(
        summary if as_json else {"outcome": run.outcome, "reason": run.reason or None, **run.figures, **files}, as_json
    )
    sys.exit(0 if run.outcome == "arrived" else NOT_THERE)


COMMANDS = (demo, plan, sim, emulate)

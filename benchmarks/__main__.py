"""`python -m benchmarks [NAME...]`: print a table and write build/bench.json."""

import json
import os
from importlib import import_module
from pathlib import Path

import click

from sidestep.core.errors import InputError

BENCHMARKS = {
    "ompl": "planner.against_ompl",
    "replan": "planner.replanning",
    "ipopt": "controller.against_ipopt",
    "scans": "scans.against_peers",
    "size": "perception.route_size",
    "memory": "perception.long_routes",
}
ON_REQUEST = {
    "detection": "detection.ranges",
    "clouds": "detection.small_robots",
    "network": "network.large_site",
    "encounters": "encounters.with_and_without_prediction",
    "docking": "docking.accuracy",
    "night": "night.patrol.eight_hours",
    "lidar-night": "night.patrol.half_an_hour_by_lidar",
    "starts": "starts.random_starts",
    "seasons": "seasons.twelve_months",
    "loop": "real_time.loop.timing",
    "idle": "real_time.idle.share_of_a_core",
    "braking": "real_time.braking.after_faults",
    "ros2": "real_time.ros2.timing",
    "pages": "real_time.pages.with_pages_open",
    "soak": "real_time.soak.memory",
}
OUTPUT = Path("build/bench.json")
EXISTING = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*BENCHMARKS, *ON_REQUEST]))
@click.option("--scans", type=EXISTING, help="Run `scans` on this folder of scans or recording, not on simulated ones.")
@click.option("--config", type=EXISTING, help="With --scans: the config.toml that gives the robot and its mount.")
def main(names: tuple[str, ...], scans: Path | None, config: Path | None) -> None:
    """Measure speed and memory, against peers in the same run."""
    names = names or (("scans",) if scans else tuple(BENCHMARKS))
    if (scans and "scans" not in names) or (config and not scans):
        raise click.UsageError("--scans is for the benchmark `scans`, and --config goes with --scans")
    OUTPUT.parent.mkdir(exist_ok=True)
    figures = {}
    for name in names:
        module, function = (BENCHMARKS | ON_REQUEST)[name].rsplit(".", 1)
        measure = getattr(import_module(f"benchmarks.{module}"), function)
        try:
            for figure in measure(scans, config) if name == "scans" else measure():
                figures[figure.name] = round(float(figure.value), 3)
                click.echo(f"{figure.name:28}{figure.value:8.2f}   {figure.detail}")
                OUTPUT.write_text(json.dumps(figures, indent=2) + "\n")
        except InputError as error:
            raise click.ClickException(str(error)) from error


if __name__ == "__main__":
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before numpy is imported
    main()

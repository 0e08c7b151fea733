"""`python -m benchmarks.campaign`: seeded runs past random hazards, and random missions.

Run it again to carry on where it stopped.
"""

import contextlib
import hashlib
import json
import shlex
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..workers import each_result, jobs_option
from .hazards import trial
from .missions import MissionResult, run_mission
from .scoring import Key, Score, run_one

ROOT = Path(__file__).parents[2]
REACHED = "rerouted", "skipped", "docked", "charged", "released", "nudged", "interrupted", "resumed by itself"
SOURCES = (
    "core",
    "routes",
    "drivers",
    "perception",
    "planning",
    "control",
    "safety",
    "autonomy",
    "daemon",
    "sim",
    "benchmarks",
)


def source_digest() -> str:
    """Results are kept under this, so that a campaign never counts runs of other code."""
    files = sorted(file for folder in SOURCES for file in (ROOT / folder).rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def read_ledger(path: Path) -> Iterator[dict[str, Any]]:
    for line in path.read_text().splitlines() if path.exists() else []:
        with contextlib.suppress(json.JSONDecodeError):  # cut short, so that run is done again
            yield json.loads(line)


def add_to_ledger(path: Path, result: Score | MissionResult) -> None:
    with path.open("a") as ledger:
        ledger.write("\n" + json.dumps(asdict(result)))  # a line that was cut short must not spoil this one


def leave_scene(failure: Score, folder: Path) -> str:
    """Returns the command that replays it."""
    file = folder / f"{'lidar' if failure.lidar else 'outlines'}-{failure.seed}.json"
    file.write_text(trial(failure.seed, failure.lidar).scene.model_dump_json(exclude_defaults=True))
    options = ["--seed", str(failure.seed), "--out", str(file.with_suffix("")), *["--lidar"] * failure.lidar]
    return shlex.join(["sidestep", "sim", str(file), *options])


def totals(scores: list[Score]) -> dict[str, float]:
    return {
        "runs": len(scores),
        "arrived": sum(each.outcome == "arrived" for each in scores),
        "passes": sum(each.passes for each in scores),
        "contacts": sum(each.contacts for each in scores),
        "needless_stops": sum(len(each.needless_stops) for each in scores),
        "crashes": sum(each.outcome == "crashed" for each in scores),
        "distance_m": round(sum(each.distance_m for each in scores)),
        "least_gap_m": min(each.least_gap_m for each in scores),
    }


def _described(result: Score) -> str:
    stops = "".join(f", needless stop at {time} s" for time in result.needless_stops)
    ending = ": ".join([result.outcome, *result.reason.splitlines()[-1:]])
    name = f"seed {result.seed}{' from LiDAR' * result.lidar} ({', '.join(result.kinds)})"
    return f"{name}: least gap {result.least_gap_m:.2f} m{', CONTACT' * bool(result.contacts)}{stops}, {ending}"


def passes(keys: list[Key], folder: Path, jobs: int) -> dict[str, dict[str, float]]:
    done = {(row["seed"], row["lidar"]): Score(**row) for row in read_ledger(folder / "runs.jsonl")}
    for count, result in each_result(run_one, [key for key in keys if key not in done], jobs):
        done[result.seed, result.lidar] = result
        add_to_ledger(folder / "runs.jsonl", result)
        if result.failed:
            leave_scene(result, folder)
        click.echo(f"{count} {_described(result)}")
    scores = [done[key] for key in keys]
    for failure in (each for each in scores if each.failed):
        click.echo(f"FAILED {_described(failure)}\n  {leave_scene(failure, folder)}")
    groups = {name: [each for each in scores if each.lidar == (name == "lidar")] for name in ("outlines", "lidar")}
    return {name: totals(group) for name, group in groups.items() if group}


def missions(seeds: range, folder: Path, jobs: int) -> dict[str, dict[str, float]]:
    done = {row["seed"]: MissionResult(**row) for row in read_ledger(folder / "missions.jsonl")}
    for count, result in each_result(run_mission, [seed for seed in seeds if seed not in done], jobs):
        done[result.seed] = result
        add_to_ledger(folder / "missions.jsonl", result)
        click.echo(f"{count} mission {result.seed}: {result.seconds:.0f} s, {result.broken or 'no rule broken'}")
    results = [done[seed] for seed in seeds]
    for failure in (each for each in results if each.broken):
        replay = f"python -m benchmarks.campaign.missions {failure.seed}"
        click.echo(f"FAILED mission {failure.seed}: {failure.broken.splitlines()[-1]}\n  {replay}")
    figures = {
        "runs": len(results),
        "rules_broken": sum(bool(each.broken) for each in results),
        "arrivals": sum(each.arrivals for each in results),
        "interferences": sum(len(each.acts) for each in results),
        "hours": round(sum(each.seconds for each in results) / 3600, 2),
    }
    kinds = Counter(kind for each in results for kind in each.events)
    figures |= {f"with {kind}": kinds[kind] for kind in REACHED}
    return {"missions": figures} if results else {}


@click.command()
@click.option("--runs", type=click.IntRange(0), default=248, show_default=True, help="With outlines handed over.")
@click.option("--lidar-runs", type=click.IntRange(0), default=84, show_default=True, help="From LiDAR alone.")
@click.option("--missions", "count", type=click.IntRange(0), default=1000, show_default=True, help="Random missions.")
@click.option("--first-seed", type=click.IntRange(0), default=0, show_default=True)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="build/campaign", show_default=True)
@jobs_option
def main(runs: int, lidar_runs: int, count: int, first_seed: int, out: Path, jobs: int) -> None:
    """Drive past random hazards, and on random missions. The exit status is 1 after a contact, crash or broken rule."""
    keys = [(first_seed + n, lidar) for lidar, many in ((True, lidar_runs), (False, runs)) for n in range(many)]
    folder = out / source_digest()
    folder.mkdir(parents=True, exist_ok=True)
    summary = passes(keys, folder, jobs) | missions(range(first_seed, first_seed + count), folder, jobs)
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    for name, figures in summary.items():
        click.echo(f"{name}: {', '.join(f'{key} {value}' for key, value in figures.items())}")
    sys.exit(int(any(each.get(key) for each in summary.values() for key in ("contacts", "crashes", "rules_broken"))))


if __name__ == "__main__":
    main()

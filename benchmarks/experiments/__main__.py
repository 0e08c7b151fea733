"""`python -m benchmarks.experiments`: write results.md and its plots."""

from collections.abc import Iterator
from pathlib import Path

import click

from ..workers import jobs_option
from . import loops, offline

PREFACE = "Ours are simulated, on scenes of our own. The paper's are from its own scenes, computer and field trials."


def _sections(out: Path, quick: bool, jobs: int) -> Iterator[tuple[str, list[str]]]:
    yield "Straight problems", offline.straight(out, 3 if quick else 10)
    yield "Random problems", offline.random_routes(out, 5 if quick else 100)
    yield "Cost against time", offline.cost_against_time(out, 3 if quick else 10)
    yield "Wormholes", offline.wormhole(out)
    runs = loops.driven_loops(quick, jobs)
    yield "The loops, from LiDAR", loops.both_controllers(out, runs)
    if failed := sum(run.failed for run in runs):
        raise click.ClickException(f"{failed} of {len(runs)} repeats collided or did not arrive")


@click.command()
@click.option("--quick", is_flag=True, help="A few problems, and the first two obstacles of each loop.")
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), default="build/experiments", show_default=True)
@jobs_option
def main(quick: bool, out: Path, jobs: int) -> None:
    """Repeat the paper's experiments in simulation. The exit status is 1 if a repeat collides or does not arrive."""
    out.mkdir(parents=True, exist_ok=True)
    page = f"# The paper's experiments{' (quick mode)' * quick}\n\n{PREFACE}\n"
    for title, lines in _sections(out, quick, jobs):
        section = "\n".join(["", f"## {title}", "", *lines, ""])
        page += section
        click.echo(section)
        (out / "results.md").write_text(page, encoding="utf-8")
    click.echo(out / "results.md")


if __name__ == "__main__":
    main()

"""One self-contained HTML page about a run."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ...core.arrays import Floats
from ...sim.results import offsets
from .history import PASS_M, History, passes
from .pictures import PATH, ROUTE, run_figure

STYLE = """
body { max-width: 62rem; margin: 0 auto; padding: 1rem; font: 16px/1.5 system-ui, sans-serif; color: #1c2026; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin: 1.6rem 0 .4rem; } img { width: 100%; }
div { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem 1.6rem .25rem 0; border-bottom: 1px solid #dde; text-align: left; }
"""


def report_html(history: History) -> str:
    along = offsets(history.route, history.trajectory)
    rows = [
        (
            f"{history.route.distance_to(each.p):.1f}",
            "left" if each.widest > 0 else "right",
            *(f"{abs(value):.3f}" for value in each[1:]),
        )
        for each in passes(history.trajectory, along, history.gaps)
    ]
    heads = "At (m)", "Side", "Lateral RMSE (m)", "Largest deviation (m)", "Largest curvature (1/m)", "Least gap (m)"
    events = [
        (f"{time:.1f}", event["state"], "; ".join(event["faults"]) or event["waiting_for"] or event["outcome"])
        for time, event in history.events
    ]
    figures = {"lateral_rmse_m": float(np.sqrt(np.mean(along[:, 1] ** 2)))} | history.figures
    source = "This run was simulated." if history.simulated else "Positions and gaps are the robot's own estimates."
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Sidestep: {escape(history.name)}</title><style>{STYLE}</style>
<h1>{escape(history.name)}</h1>
<p id="outcome">Outcome: <b>{escape(history.outcome)}</b>. {source}</p>
<h2>Path</h2>{_image(run_figure(history), "The path driven, over the route")}
<h2>Lateral error and speed</h2>
{_image(_charts(history, along), "Lateral error and speed against time")}
<h2>Obstacles passed</h2><p>Each is measured over {PASS_M:.0f} m of route.</p>{_table("passes", heads, rows)}
<h2>States and faults</h2>{_table("events", ("Time (s)", "State", "Cause"), events)}
<h2>Figures and timing</h2>
{_table("figures", ("Figure", "Value"), [(name, f"{value:.4g}") for name, value in figures.items()])}
</html>
"""


def _table(name: str, heads: Iterable[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return f'<p id="{name}">None.</p>'
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    return f'<div><table id="{name}">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, dpi=120)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def _charts(history: History, along: Floats) -> Figure:
    figure, (time, x, y, yaw, commanded, _) = Figure((10, 4.5), layout="constrained"), history.trajectory.T
    lateral, speed = figure.subplots(2, sharex=True)
    lateral.plot(time, along[:, 1], color=PATH)
    lateral.set_ylabel("left of route (m)")
    speed.plot(time, commanded, color=ROUTE, lw=1, label="commanded")
    speed.plot(
        time, np.gradient(x, time) * np.cos(yaw) + np.gradient(y, time) * np.sin(yaw), color=PATH, label="driven"
    )
    speed.set(xlabel="time (s)", ylabel="speed (m/s)")
    speed.legend(frameon=False, ncols=2)
    for axes in lateral, speed:
        axes.grid(alpha=0.3)
    return figure

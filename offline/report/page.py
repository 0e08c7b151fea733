"""One self-contained HTML page about a run."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ...core.arrays import Floats
from .history import PASS_M, History, passes, route_offsets
from .pictures import PATH, ROUTE, run_figure, stops_figure
from .sights import Stop, cause_of

STYLE = """
body { max-width: 62rem; margin: 0 auto; padding: 1rem; font: 16px/1.5 system-ui, sans-serif; color: #1c2026; }
h1 { margin-bottom: 0; overflow-wrap: anywhere; } h2 { margin: 1.6rem 0 .4rem; } img { width: 100%; }
div + img { margin-top: 1rem; } th { white-space: nowrap; }
div { overflow-x: auto; } table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25rem 1.6rem .25rem 0; border-bottom: 1px solid #dde; text-align: left; }
"""
STOP_HEADS = "Stop", "Time (s)", "For (s)", "Where", "Cause"
DRY = "This was a dry run: the path is the recording's own, which neither obeyed the commands nor stopped."
TEACH_ONLY = "<p>A teach looks for no obstacles: give <code>--repeat</code> to see what the robot would stop for.</p>"
MOST_ROWS = 500


def report_html(history: History, warnings: Sequence[str] = ()) -> str:
    route, log = history.route, history.trajectory
    along = route_offsets(route, log) if route and len(log) > 1 else None
    events = [(f"{time:.1f}", event["state"], cause_of(event)) for time, event in history.events]
    figures = {} if along is None else {"lateral_rmse_m": float(np.sqrt(np.mean(along[:, 1] ** 2)))}
    figures |= history.figures
    source = "This run was simulated." if history.simulated else "Positions and gaps are the robot's own estimates."
    sections = [
        *(f"<p>Warning: {escape(text)}</p>" for text in warnings),
        "<h2>Path</h2>" + _image(run_figure(history), "The path driven, from above") if route or len(log) else "",
        _stops(history, along),
        _charts(history, along) if len(log) > 1 else "",
        "" if along is None or history.dry else _passes(history, along),
        "<h2>States and faults</h2>" + _table("events", ("Time (s)", "State", "Cause"), events),
        "<h2>Figures and timing</h2>",
        _table("figures", ("Figure", "Value"), [(name, f"{value:.5g}") for name, value in figures.items()]),
    ]
    body = "\n".join(filter(None, sections))
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Sidestep: {escape(history.name)}</title><style>{STYLE}</style>
<h1>{escape(history.name)}</h1>
<p id="outcome">Outcome: <b>{escape(history.outcome)}</b>. {DRY if history.dry else source}</p>
{body}
</html>
"""


def _stops(history: History, along: Floats | None) -> str:
    def where(stop: Stop) -> str:
        if stop.pose is None or not len(history.trajectory):
            return "not localized"
        place = f"({stop.pose[0]:z.1f}, {stop.pose[1]:z.1f})"
        if history.route is None or along is None:
            return place
        p = float(np.interp(stop.start, history.trajectory[:, 0], along[:, 0]))
        return f"{history.route.distance_to(p):.1f} m along, at {place}"

    rows = [
        (str(number), f"{stop.start:.1f}", f"{stop.end - stop.start:.1f}", where(stop), stop.cause)
        for number, stop in enumerate(history.stops, 1)
    ]
    if history.dry and history.route is None:
        return "<h2>Scans not used</h2>" + _table("stops", STOP_HEADS, rows) + TEACH_ONLY
    close_ups = stops_figure(history)
    return (
        f"<h2>{'Where it would have stopped' if history.dry else 'Stops'}</h2>"
        + _table("stops", STOP_HEADS, rows)
        + (_image(close_ups, "The ground and the obstacles at each stop") if close_ups else "")
    )


def _passes(history: History, along: Floats) -> str:
    assert history.route is not None
    rows = [
        (
            f"{history.route.distance_to(each.p):.1f}",
            "left" if each.widest > 0 else "right",
            *(f"{abs(value):.3f}" for value in each[1:]),
        )
        for each in passes(history.trajectory, along, history.gaps)
    ]
    heads = "At (m)", "Side", "Lateral RMSE (m)", "Largest deviation (m)", "Largest curvature (1/m)", "Least gap (m)"
    return f"<h2>Obstacles passed</h2><p>Each is measured over {PASS_M:.0f} m of route.</p>" + _table(
        "passes", heads, rows
    )


def _table(name: str, heads: Iterable[str], rows: Sequence[Sequence[str]]) -> str:
    if not rows:
        return f'<p id="{name}">None.</p>'
    lines = ["".join(f"<th>{escape(head)}</th>" for head in heads)]
    lines += ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows[:MOST_ROWS]]
    lines += [f'<td colspan="3">and {len(rows) - MOST_ROWS} more</td>'] if len(rows) > MOST_ROWS else []
    return f'<div><table id="{name}">' + "".join(f"<tr>{line}</tr>" for line in lines) + "</table></div>"


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, dpi=120)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def _charts(history: History, along: Floats | None) -> str:
    time, x, y, yaw, commanded, _ = history.trajectory.T
    figure = Figure((10, 2.5 if along is None else 4.5), layout="constrained")
    charts = figure.subplots(1 if along is None else 2, sharex=True, squeeze=False)[:, 0]
    speed = charts[-1]
    if along is not None:
        charts[0].plot(time, along[:, 1], color=PATH)
        charts[0].set_ylabel("left of route (m)")
        speed.plot(time, commanded, color=ROUTE, lw=1, label="commanded")
    driven = np.gradient(x, time) * np.cos(yaw) + np.gradient(y, time) * np.sin(yaw)
    speed.plot(time, driven, color=PATH, label="driven")
    speed.set(xlabel="time (s)", ylabel="speed (m/s)")
    speed.legend(frameon=False, ncols=2)
    for axes in charts:
        axes.grid(alpha=0.3)
    title = "Speed" if along is None else "Lateral error and speed"
    return f"<h2>{title}</h2>" + _image(figure, f"{title} against time")

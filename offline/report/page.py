"""One self-contained HTML page about a run."""

from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from ...core.arrays import Floats
from ...core.robot import Pose
from ...core.route import project
from ...daemon.journal.sentences import sentence, where
from .history import PASS_M, History, broken_at_silences, passes, route_offsets
from .markup import document, folded, image, table
from .pictures import PATH, ROUTE, run_figure, stops_figure
from .stops import Stop, cause_of

MILESTONES = "arrived", "skipped", "rerouted", "no-way", "gap", "nudged", "battery-low", "charged"
BRAKING_M = 5.0
"""How far from its last known pose a robot may have come to rest."""
DRY = "This was a dry run: the path is the recording's own, which neither obeyed the commands nor stopped."
TEACH_ONLY = "<p>A teach looks for no obstacles: give <code>--repeat</code> to see what the robot would stop for.</p>"


def report_html(history: History, warnings: Sequence[str] = ()) -> str:
    route, log = history.route, history.trajectory
    along = route_offsets(route, log) if route and len(log) > 1 else None
    events = [(f"{time:.1f}", event["state"], cause_of(event)) for time, event in history.events]
    figures = {} if along is None else {"lateral_rmse_m": float(np.sqrt(np.mean(along[:, 1] ** 2)))}
    figures |= history.figures
    source = "This run was simulated." if history.simulated else "Positions and gaps are the robot's own estimates."
    sections = [
        f'<p id="outcome">Outcome: <b>{escape(history.outcome)}</b>. {DRY if history.dry else source}</p>',
        *(f"<p>Warning: {escape(text)}</p>" for text in warnings),
        "<h2>Path</h2>" + image(run_figure(history), "The path driven, from above") if route or len(log) else "",
        _milestones(history),
        _stops(history, along),
        _charts(history, along) if len(log) > 1 else "",
        "" if along is None or history.dry else _passes(history, along),
        "<h2>Figures and timing</h2>",
        table("figures", ("Figure", "Value"), [(name, f"{value:.5g}") for name, value in figures.items()]),
        folded("Every change of state", table("events", ("Time (s)", "State", "Cause"), events)),
    ]
    return document(history.name, sections)


def _milestones(history: History) -> str:
    told = ((time, entry, sentence(entry)) for time, entry in history.journal if entry["event"] in MILESTONES)
    rows = [(f"{time:.1f}", where(entry["position"]), words.text) for time, entry, words in told if words]
    title = "Gaps" if history.taught else "Places and reroutes"
    return f"<h2>{title}</h2>" + table("milestones", ("Time (s)", "Where", "What"), rows) if rows else ""


def _stops(history: History, along: Floats | None) -> str:
    def place_of(stop: Stop) -> str:
        if stop.pose is None or not len(history.trajectory):
            return "not localized"
        place = f"({stop.pose[0]:z.1f}, {stop.pose[1]:z.1f})"
        if history.route is None or along is None:
            return f"{where(stop.position)}, at {place}" if stop.position else place
        near = float(along[max(int(np.searchsorted(history.trajectory[:, 0], stop.start)) - 1, 0), 0])
        p, _ = project(history.route.knots, Pose(*stop.pose.tolist()), near, BRAKING_M)
        return f"{history.route.distance_to(p):.1f} m along, at {place}"

    rows = [
        (str(number), f"{stop.start:.1f}", f"{stop.end - stop.start:.1f}", place_of(stop), stop.cause)
        for number, stop in enumerate(history.stops, 1)
    ]
    if history.taught:
        unused = table("unused", ("Time (s)", "For (s)", "From", "Cause"), [row[1:] for row in rows])
        return f"<h2>Scans not used</h2>{unused}{TEACH_ONLY * history.dry}"
    heads = "Stop", "Time (s)", "For (s)", "First seen from" if history.dry else "Where", "Cause"
    close_ups = stops_figure(history)
    return (
        f"<h2>{'What it would have stopped for' if history.dry else 'Stops'}</h2>"
        + table("stops", heads, rows)
        + (image(close_ups, "The ground and the obstacles at each stop") if close_ups else "")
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
    return f"<h2>Obstacles passed</h2><p>Each is measured over {PASS_M:.0f} m of route.</p>" + table(
        "passes", heads, rows
    )


def _charts(history: History, along: Floats | None) -> str:
    log = history.trajectory
    time, x, y, yaw, left = broken_at_silences(np.c_[log[:, :4], log[:, 0] * 0 if along is None else along[:, 1]]).T
    commands = log[:, [0, 4]] if history.commands is None else history.commands
    figure = Figure((10, 2.5 if along is None else 4.5), layout="constrained")
    charts = figure.subplots(1 if along is None else 2, sharex=True, squeeze=False)[:, 0]
    speed = charts[-1]
    if along is not None:
        charts[0].plot(time, left, color=PATH)
        charts[0].set_ylabel("left of route (m)")
    if not history.taught:
        speed.plot(*commands.T, color=ROUTE, lw=1, drawstyle="steps-post", label="commanded")
    driven = np.gradient(x, time) * np.cos(yaw) + np.gradient(y, time) * np.sin(yaw)
    speed.plot(time, driven, color=PATH, label="driven")
    speed.set(xlabel="time (s)", ylabel="speed (m/s)")
    speed.legend(frameon=False, ncols=2)
    for axes in charts:
        axes.grid(alpha=0.3)
    title = "Speed" if along is None else "Lateral error and speed"
    return f"<h2>{title}</h2>" + image(figure, f"{title} against time")

"""One picture of a site, for people only. Each route is laid down by one junction, so drift shows at the others."""

from collections import deque
from typing import Any

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from .site import Site
from .track import SAME_FRAME, moved

APART_M = 20.0
"""The gap drawn between groups of routes that do not join, whose true places are unknown."""
POINT_EVERY_M, MOST_POINTS = 1.0, 300


def drawing(site: Site) -> dict[str, Any]:
    """Each line is rows of `[x, y, metres along]`, and its frame is where its route's origin lies, as `[x, y, yaw]`.

    Its band is the least and the greatest y of the room that its group of joined routes has, or None for no limit.
    Everything else is given as metres along a route.
    """
    lines: dict[str, Floats] = {}
    frames: dict[str, list[float]] = {}
    bands: dict[str, list[float | None]] = {}
    band: list[float | None] = [None, None]
    for first in sorted(site.tracks, key=lambda name: -site.tracks[name].distances[-1]):
        if first not in lines:
            joined = _frames(site, first)
            group = {name: _line(site, name, frame) for name, frame in joined.items()}
            bottom = min((line[:, 1].min() - APART_M for line in lines.values()), default=0.0)
            points = np.vstack(list(group.values()))
            corner = np.array([points[:, 0].min(), points[:, 1].max() - bottom, 0])
            if lines:
                band[0] = between = round(float(bottom) + APART_M / 2, 2)
                band = [None, between]
            bands |= dict.fromkeys(group, band)
            lines |= {name: line - corner for name, line in group.items()}
            frames |= {name: (spatial.flattened(frame) - corner).tolist() for name, frame in joined.items()}
    marks: list[tuple[str, float, float, str]] = [
        (name, *mark) for name, track in site.tracks.items() for mark in track.marks
    ]
    marks += [(name, gap.start, gap.stop, "gap") for name, track in site.tracks.items() for gap in track.stored.gaps]
    return {
        "routes": [
            {"name": name, "line": line.round(2).tolist(), "frame": frames[name], "band": bands[name]}
            for name, line in lines.items()
        ],
        "places": [
            {
                "name": name,
                "route": at.route,
                "at_m": site.metres(at),
                "facing": site.facing.get(name),
                "dock": name in site.docks,
            }
            for name, at in site.places.items()
        ],
        "junctions": [{"route": each.a.route, "at_m": round(site.metres(each.a), 2)} for each in site.junctions],
        "marks": [dict(zip(("route", "from_m", "to_m", "access"), mark, strict=True)) for mark in marks],
    }


def _frames(site: Site, first: str) -> dict[str, Floats]:
    frames, queue = {first: SAME_FRAME}, deque([first])
    while queue:
        name = queue.popleft()
        for _, there, transform in site.junctions_on[name]:
            if there.route not in frames:
                frames[there.route] = frames[name] @ transform
                queue.append(there.route)
    return frames


def _line(site: Site, name: str, frame: Floats) -> Floats:
    track = site.tracks[name]
    metres = np.linspace(0, track.distances[-1], min(int(track.distances[-1] / POINT_EVERY_M) + 2, MOST_POINTS))
    poses = track.poses(np.interp(metres, track.distances, np.arange(track.last + 1)))
    return np.column_stack([moved(poses, frame)[:, :2], metres])

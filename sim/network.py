"""A scene with several routes, as a site. Without LiDAR the junctions come from the poses, which share one frame."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..perception.ground.footprints import densified
from ..routes.network.graph import SAME_FRAME
from ..routes.network.meetings import MEET_M, meeting, well_before
from ..routes.network.site import Site
from ..routes.network.track import Junction, Position, Track
from ..routes.stored_route import StoredRoute
from .results import localization_rmse
from .world.scene import Scene

PIECE_M = 7.0
"""One junction is sought in each, as with LiDAR in each submap."""
OPEN_GROUND_M = 100.0


def true_site(scene: Scene) -> Site:
    """Nothing is known of what stands beside the routes, so the robot must see for itself where it can turn."""
    site = Site(
        {name: _track(name, route.poses) for name, route in zip(scene.routes, scene.built_routes(), strict=True)}
    )
    xy = {name: track.stored.vertices[:, :2] for name, track in site.tracks.items()}
    boxes = {name: (points.min(axis=0), points.max(axis=0)) for name, points in xy.items()}
    for (a, first), (b, second) in combinations_with_replacement(site.tracks.items(), 2):
        if (np.maximum(boxes[a][0] - boxes[b][1], boxes[b][0] - boxes[a][1]) > MEET_M).any():
            continue
        pieces = second.distances // PIECE_M
        for vertices in (np.flatnonzero(pieces == piece) for piece in np.unique(pieces)):
            others = well_before(first, vertices[0]) if a == b else np.arange(first.last + 1)
            others = others[np.hypot(*(xy[a][others] - xy[b][vertices[0]]).T) <= PIECE_M + MEET_M]
            if met := meeting(first.stored.vertices[others], second.stored.vertices[vertices]):
                ends = Position(a, float(others[met[0]])), Position(b, float(vertices[met[1]]))
                site.junctions.append(Junction(*ends, SAME_FRAME))
    site.places = places_on(scene, {name: track.stored.poses for name, track in site.tracks.items()})
    return site


def places_on(scene: Scene, true_poses: dict[str, Floats]) -> dict[str, Position]:
    """The scene's places, as whoever stood there would name them. `true_poses` has a row for each route's vertices."""
    places = {}
    for place, spot in scene.places.items():
        options = [(*_abreast(poses, complex(*spot)), name) for name, poses in true_poses.items()]
        apart, vertex, name = min(options, key=lambda option: round(option[0], 2))
        if apart > MEET_M:
            raise InputError(f"place {place!r} is {apart:.1f} m from the nearest route; it must be on one")
        places[place] = Position(name, vertex)
    return places


def site_rmse(
    route_poses: Sequence[dict[str, Any]], taught: dict[str, Floats], true_poses: dict[str, Floats], truth: Floats
) -> float:
    """`localization_rmse` over each route that the robot was on. `route_poses` are as in the status."""
    squares = 0.0
    for name in taught:
        fixes = [[each[key] for key in ("stamp", "x", "y", "yaw")] for each in route_poses if each["route"] == name]
        if fixes:
            squares += len(fixes) * localization_rmse(taught[name], true_poses[name], np.array(fixes), truth) ** 2
    return math.sqrt(squares / max(len(route_poses), 1))


def _abreast(poses: Floats, spot: complex) -> tuple[float, float]:
    """The distance to a track, and the vertex there."""
    points = poses[:, :2] @ (1, 1j)
    steps = np.diff(points)
    shares = (((spot - points[:-1]) * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-12)).clip(0, 1)
    apart = np.abs(points[:-1] + shares * steps - spot)
    return float(apart.min()), float(apart.argmin() + shares[apart.argmin()])


def _track(name: str, poses: Floats) -> Track:
    rows: Floats = np.zeros((len(poses), 6))
    rows[:, [0, 1, 5]] = poses
    rows = densified(rows)
    room = np.array([(vertex, OPEN_GROUND_M) for vertex in range(0, len(rows), 5)])
    return Track(StoredRoute(name, Path(), np.column_stack([rows, np.zeros(len(rows))])), room=room)

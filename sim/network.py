"""A scene with several routes, as a site. Without LiDAR the junctions come from the poses, which share one frame."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.geometry import wrap
from ..perception.ground.footprints import densified
from ..routes.network.meetings import MEET_M, meeting, well_before
from ..routes.network.places import NamedPlace, note_place
from ..routes.network.records import SURVEY, FoundJunction, Survey, read_survey, write
from ..routes.network.site import Site
from ..routes.network.track import Position, Track
from ..routes.storage import Library
from .results import localization_rmse
from .world.scene import Scene

PIECE_M = 7.0
"""The length of route in which one junction is sought, as with LiDAR in each submap."""
OPEN_GROUND_M = 100.0


def store_routes(scene: Scene, library: Library) -> None:
    """A scene's routes and places, as a site with no maps."""
    true_poses = {}
    for name, route in zip(scene.routes, scene.built_routes(), strict=True):
        rows: Floats = np.zeros((len(route.poses), 6))
        rows[:, [0, 1, 5]] = route.poses
        library.store(name, poses := densified(rows)[:, [0, 1, 5]])
        true_poses[name] = poses
    name_places(scene, library, true_poses)


def name_places(scene: Scene, library: Library, true_poses: dict[str, Floats]) -> None:
    """As `place add --at` would. `true_poses` has a row for each route's vertices."""
    for place, (route, vertex) in _places_on(scene, true_poses).items():
        (_, _, *yaw), poses = scene.places[place], true_poses[route]
        facing = wrap(yaw[0] - float(np.interp(vertex, np.arange(len(poses)), np.unwrap(poses[:, 2])))) if yaw else None
        metres = Track(library.open(route)).metres(vertex)
        note_place(library, NamedPlace(place, route, metres, facing, place in scene.docks))


def join_by_poses(site: Site) -> None:
    """Nothing is known of what stands beside the routes, so the robot must see for itself where it can turn."""
    for count, track in enumerate(site.tracks.values(), 1):
        others = dict(islice(site.tracks.items(), count))
        compared, known = {other: each.identity for other, each in others.items()}, read_survey(track.stored)
        if known is None or known.compared != compared:
            junctions = [each for other in others.values() for each in _meetings(other, track)]
            room = [(vertex, OPEN_GROUND_M) for vertex in range(0, track.last + 1, 5)]
            survey = Survey(identity=track.identity, room=room, compared=compared, junctions=junctions)
            write(track.stored.folder / SURVEY, survey.sealed())


def _meetings(other: Track, track: Track) -> Iterator[FoundJunction]:
    theirs, mine, pieces = other.stored.vertices, track.stored.vertices, track.distances // PIECE_M
    if (np.maximum(theirs.min(axis=0) - mine.max(axis=0), mine.min(axis=0) - theirs.max(axis=0))[:2] > MEET_M).any():
        return
    for vertices in (np.flatnonzero((pieces == piece) & track.taught) for piece in np.unique(pieces[track.taught])):
        near = well_before(other, vertices[0]) if other is track else np.arange(other.last + 1)
        near = near[other.taught[near]]
        near = near[np.hypot(*(theirs[near, :2] - mine[vertices[0], :2]).T) <= PIECE_M + MEET_M]
        if met := meeting(theirs[near], mine[vertices]):
            vertex, other_vertex = int(vertices[met[1]]), int(near[met[0]])
            yield FoundJunction(vertex=vertex, route=other.stored.name, other_vertex=other_vertex, transform=(0.0,) * 6)


def _places_on(scene: Scene, true_poses: dict[str, Floats]) -> dict[str, Position]:
    """The scene's places, as whoever stood there would name them."""
    places = {}
    for place, spot in scene.places.items():
        options = [(*_abreast(poses, complex(*spot[:2])), name) for name, poses in true_poses.items()]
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

"""Joining stored routes into a site: describe each new one, measure its room to turn, and find its junctions."""

from collections.abc import Callable, Iterator

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.messages import Terrain
from ...core.robot import Robot
from ...routes.network import records
from ...routes.network.records import FoundJunction, Survey
from ...routes.network.site import load_site
from ...routes.network.track import Track
from ...routes.storage import Library
from ...routes.stored_route import GAP_ROUNDING_M
from ..ground.ground_map import GROUND_CELL_M
from ..ground.submap import Submap
from ..mapping.submaps import SubmapStore
from ..settings import PerceptionSettings
from . import junctions, signatures
from .junctions import Candidate, Described

DESCRIBE_EVERY_M = 1.0
MOST_ROOM_M = 12.0


class Interrupted(Exception):
    """The caller wanted the thread back. The routes that were finished stay joined."""


class Joiner:
    def __init__(
        self, library: Library, robot: Robot, settings: PerceptionSettings, go_on: Callable[[], bool] = lambda: True
    ) -> None:
        """`go_on` is asked between submaps."""
        self._robot, self._settings, self._go_on = robot, settings, go_on
        self._tracks = load_site(library).tracks
        surveys = {name: records.read_survey(track.stored) for name, track in self._tracks.items()}
        self._surveys = {name: survey for name, survey in surveys.items() if survey}

    def join(self, again: bool = False) -> dict[str, str]:
        """Join whatever has not been, or with `again` everything. Returns why any route could not be."""
        problems, self._surveys = {}, {} if again else self._surveys
        for name in sorted(self._tracks, key=lambda name: name in self._surveys):
            done = self._surveys.get(name)
            others = [each for each in self._surveys if each != name and not self._has_compared(each, name)]
            if done is None or not all(self._has_compared(name, other) for other in others):
                try:
                    self._surveys[name] = self._survey(self._tracks[name], others)
                except InputError as error:
                    problems[name] = str(error)
        return problems

    def _has_compared(self, name: str, other: str) -> bool:
        return self._surveys[name].compared.get(other) == records.identity(self._tracks[other].stored)

    def _store(self, track: Track) -> SubmapStore:
        return SubmapStore(track.stored, self._robot, self._settings, verify=False)

    def _survey(self, track: Track, names: list[str]) -> Survey:
        store, vertices, described, room = self._store(track), _samples(track), [], []
        for rows in self._by_submap(store, vertices):
            submap, centres = store.submap(store.serving(int(vertices[rows[0]]))), track.stored.vertices[vertices[rows]]
            described.append(signatures.signatures(signatures.landmarks_of(submap.surface.surfels), centres[:, :2]))
            room += _room(submap, centres[:, :2], self._robot.height, self._settings.grass_height).round(2).tolist()
        route = Described(track, store, vertices, np.concatenate(described))
        others = [route, *map(self._described, names)]
        found = [
            each for rows in self._by_submap(store, vertices) for each in junctions.candidates_in(route, rows, others)
        ]
        found = junctions.with_contradictions(found, self._tracks)
        survey = Survey(
            identity=records.identity(track.stored),
            room=list(zip(vertices.tolist(), room, strict=True)),
            compared={each.name: records.identity(each.track.stored) for each in others},
            junctions=list(
                map(_as_record, junctions.distinct([each for each in found if not each.doubt], self._tracks))
            ),
            refused=[self._explained(each) for each in found if each.doubt],
        )
        signatures.save(track.stored.folder, route.signatures)
        records.write(track.stored.folder / records.SURVEY, survey)
        return survey

    def _described(self, name: str) -> Described:
        track, vertices = self._tracks[name], np.array([vertex for vertex, _ in self._surveys[name].room])
        return Described(track, self._store(track), vertices, signatures.load(track.stored.folder, len(vertices)))

    def _by_submap(self, store: SubmapStore, vertices: Ints) -> Iterator[Ints]:
        serving = [store.serving(vertex) for vertex in vertices.tolist()]
        for rows in np.split(np.arange(len(vertices)), np.flatnonzero(np.diff(serving)) + 1):
            if not self._go_on():
                raise Interrupted
            yield rows

    def _explained(self, candidate: Candidate) -> str:
        sides = candidate.junction[:2]
        here, there = (f"{route} at {self._tracks[route].metres(vertex):.0f} m" for route, vertex in sides)
        return f"{here} and {there}: {candidate.doubt}"


def _samples(track: Track) -> Ints:
    """A vertex about every metre and at both ends, but none in a gap."""
    metres = track.distances
    vertices = np.unique(np.r_[np.unique(metres // DESCRIBE_EVERY_M, return_index=True)[1], track.last])
    for gap in track.stored.gaps:
        at = metres[vertices]
        vertices = vertices[(at <= gap.start + GAP_ROUNDING_M) | (gap.stop - GAP_ROUNDING_M <= at)]
    return np.asarray(vertices)


def _room(submap: Submap, centres: Floats, roof: float, grass: float) -> Floats:
    """From each centre to the nearest ground that is not known to be drivable, or thing that stands on it."""
    ground, points = submap.ground, signatures.positions_of(submap.surface.surfels)
    i, j = (np.floor(points[:, :2] / GROUND_CELL_M).astype(int) - (ground.i, ground.j)).clip(0, len(ground.cells) - 1).T
    heights = points[:, 2] - ground.cells["height"][i, j]
    standing, barred = (grass < heights) & (heights < roof), ground.cells["terrain"] != Terrain.DRIVABLE
    barred[i[standing], j[standing]] = True
    cells = (np.argwhere(barred & ~ground.cells["driven"]) + np.array([ground.i, ground.j]) + 0.5) * GROUND_CELL_M
    apart = np.abs(cells @ (1, 1j) - (centres @ (1, 1j))[:, None])
    return np.asarray(apart.min(axis=1, initial=MOST_ROOM_M) - GROUND_CELL_M / 2)


def _as_record(candidate: Candidate) -> FoundJunction:
    here, there, transform = candidate.junction
    return FoundJunction(
        vertex=int(here.vertex),
        route=there.route,
        other_vertex=int(there.vertex),
        transform=spatial.decompose(transform),
    )

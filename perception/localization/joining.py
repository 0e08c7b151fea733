"""Joining stored routes into a site: describe each new one, measure its room to turn, and find its junctions."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints, Records
from ...core.errors import InputError
from ...core.messages import Terrain
from ...core.robot import Robot
from ...routes import upkeep_files
from ...routes.network import records
from ...routes.network.records import FoundJunction, Survey
from ...routes.network.site import Site
from ...routes.network.track import Position, Track
from ..ground.ground_map import GROUND_CELL_M, GroundMap
from ..ground.survey import Footprint
from ..ground.survey import survey as survey_ground
from ..mapping.refresh import RefreshedStore
from ..mapping.site_maps import track_near
from ..mapping.submaps import SubmapStore
from ..settings import PerceptionSettings
from ..surfels import positions_of
from . import junctions, signatures
from .junctions import Candidate, Described

DESCRIBE_EVERY_M = 1.0
MOST_ROOM_M = 12.0


class Interrupted(Exception):
    """The caller wanted the thread back. The routes that were finished stay joined."""


class Joiner:
    def __init__(
        self,
        site: Site,
        robot: Robot,
        settings: PerceptionSettings,
        go_on: Callable[[], bool] = lambda: True,
    ) -> None:
        """`go_on` is asked between submaps."""
        self._robot, self._settings, self._go_on = robot, settings, go_on
        self._tracks = {name: track for name, track in site.tracks.items() if track.stored.submaps}
        self._surveys = {name: survey for name, track in self._tracks.items() if (survey := _sound_survey(track))}
        self._as_refreshed: dict[str, list[Described]] = {}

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
        return self._surveys[name].compared.get(other) == self._tracks[other].identity

    def _survey(self, track: Track, names: list[str]) -> Survey:
        store, vertices, described, room = SubmapStore(track.stored), _samples(track), [], []
        for rows in self._by_submap(store, vertices):
            poses = track.stored.vertices[vertices[rows], :6]
            surfels, layer = store.measured(store.serving(vertices[rows[0]]))
            described.append(signatures.signatures(signatures.landmarks_of(surfels), poses[:, :2]))
            driven = Footprint(track_near(track, Position(track.stored.name, vertices[rows[0]])), self._robot.body)
            ground = survey_ground(layer, driven, driven, self._settings)
            room += (
                _room(surfels, ground, poses[:, :2], self._robot.height, self._settings.grass_height).round(2).tolist()
            )
        route = Described(track, store, vertices, np.concatenate(described))
        others = [route, *map(self._described, names)]
        others += [each for other in others[1:] for each in self._refreshed(other)]
        found = [
            each for rows in self._by_submap(store, vertices) for each in junctions.candidates_in(route, rows, others)
        ]
        found = junctions.with_contradictions(found, self._tracks)
        survey = Survey(
            identity=track.identity,
            room=list(zip(vertices.tolist(), room, strict=True)),
            compared={each.name: each.track.identity for each in others},
            junctions=list(
                map(_as_record, junctions.distinct([each for each in found if not each.doubt], self._tracks))
            ),
            refused=[self._explained(each) for each in found if each.doubt],
            signatures_checksum=signatures.save(track.stored.folder, route.signatures),
        ).sealed()
        records.write(track.stored.folder / records.SURVEY, survey)
        return survey

    def _described(self, name: str) -> Described:
        track, vertices = self._tracks[name], np.array([vertex for vertex, _ in self._surveys[name].room])
        known = signatures.load(track.stored.folder, self._surveys[name].signatures_checksum)
        return Described(track, SubmapStore(track.stored), vertices, known)

    def _refreshed(self, route: Described) -> list[Described]:
        """The stretches of a route that have changed since its teach, as they are now. A new teach sees them so."""
        if self._settings.refresh and route.name not in self._as_refreshed:
            store, vertices, described = RefreshedStore(stored := route.track.stored), [], []
            for rows in self._by_submap(store, route.vertices):
                if upkeep_files.layer_path(stored, index := store.serving(route.vertices[rows[0]])).exists():
                    with contextlib.suppress(InputError):  # it is damaged, which whoever drives it will be told
                        landmarks = signatures.landmarks_of(store.surfels(index))
                        described.append(signatures.signatures(landmarks, stored.vertices[route.vertices[rows], :2]))
                        vertices.append(route.vertices[rows])
            changed = (
                [Described(route.track, store, np.concatenate(vertices), np.concatenate(described))] if vertices else []
            )
            self._as_refreshed[route.name] = changed
        return self._as_refreshed.get(route.name, [])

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


def _sound_survey(track: Track) -> Survey | None:
    """None if either of the files that joining leaves is missing or damaged."""
    with contextlib.suppress(InputError):
        if survey := records.read_survey(track.stored):
            signatures.load(track.stored.folder, survey.signatures_checksum)
            return survey
    return None


def _samples(track: Track) -> Ints:
    """A vertex about every metre and at both ends, but none in a gap."""
    metres = track.distances
    vertices = np.unique(np.r_[np.unique(metres // DESCRIBE_EVERY_M, return_index=True)[1], track.last])
    return np.asarray(vertices[track.taught[vertices]])


def _room(surfels: Records, ground: GroundMap, centres: Floats, roof: float, grass: float) -> Floats:
    """From each centre to the nearest ground that is not known to be drivable, or thing that stands on it."""
    points = positions_of(surfels)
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

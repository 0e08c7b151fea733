"""Teaching a stretch again: a new teach takes the place of as much of an old route as it covers, which may be all.

The result is a new route under the old name: the old head, the new teach, and the old tail, each moved rigidly so that
they meet. Places, marks, limits and what drives have added are carried over to where they lie on the ground.
"""

import math
import shutil
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ...routes import upkeep_files
from ...routes.network import editing, records
from ...routes.network.site import Site
from ...routes.network.track import SAME_FRAME, Mark, Track, moved, wrapped
from ...routes.storage import Library
from ...routes.stored_route import StoredRoute, TaughtVehicle
from ...routes.writer import RouteWriter
from ..mapping import submap_file
from ..mapping.site_maps import moved_layer
from ..mapping.submaps import SubmapStore
from ..surfels import moved_surfels
from .seams import BLEND_M, Overlap, overlap_of
from .upkeep import carry_layer

MOST_MOVED_M = 1.0
"""A place that the new track passes further from than this is not carried over unasked."""
AT_AN_END_M = 0.1


class Piece(NamedTuple):
    """Some vertices of a stored route, as they lie in the new one."""

    track: Track
    rows: range
    frame: Floats
    vertices: Floats

    @property
    def submaps(self) -> list[int]:
        return [index for index, entry in enumerate(self.track.stored.submaps) if entry.vertex in self.rows]


class Replaced(NamedTuple):
    from_m: float
    to_m: float
    """Of the old route."""
    length_m: float
    backup: Path


def replace_stretch(
    library: Library, site: Site, name: str, by: str, start: float | None = None, stop: float | None = None
) -> Replaced:
    """`start` and `stop` are where `by` begins and ends along the route, if the junctions do not show it."""
    old, new = site.track(name), site.track(by)
    if name == by:
        raise InputError(f"teach the stretch under another name, and then replace {name!r} with that")
    for track in old, new:
        if not track.stored.submaps:
            raise InputError(f"route {track.stored.name!r} has no map: use `route remove` and `route rename` instead")
        track.stored.verify()
    overlap = overlap_of(site, old, new, start, stop)
    pieces = list(_pieces(old, new, overlap))
    vertices = np.vstack([piece.vertices for piece in pieces])
    spliced = StoredRoute(name, Path(), vertices, vehicle=_common_vehicle(old, new, whole=len(pieces) == 1))
    along_new, along_old = _distances(pieces, spliced.distances, old, new, overlap)
    draft = Library(library.folder / editing.REPLACED / ".draft")
    with records.notes_locked(library):
        notes = _carried(old, new, overlap, along_old, along_new, spliced)
        shutil.rmtree(draft.folder, ignore_errors=True)
        try:
            _write(writer := draft.create(name), pieces, spliced, along := {name: along_old, by: along_new}, (old, new))
            _carry_upkeep(pieces, draft.open(name), along)
            records.write(writer.folder / records.NOTES, notes)
            backup = editing.swap_in(library, name, writer.folder, by)
        except OSError as error:
            raise InputError(f"cannot write {draft.folder}: {error.strerror}") from error
        finally:
            shutil.rmtree(draft.folder, ignore_errors=True)
    first, last = (round(old.metres(vertex), 1) for vertex in (overlap.start, overlap.stop))
    return Replaced(first, last, round(float(spliced.distances[-1]), 1), backup)


def _pieces(old: Track, new: Track, overlap: Overlap) -> Iterator[Piece]:
    def piece(track: Track, rows: range, frame: Floats) -> Piece:
        vertices = track.stored.vertices[rows].copy()
        vertices[:, :6] = vertices[:, :6] if frame is SAME_FRAME else moved(vertices[:, :6], frame)
        return Piece(track, rows, frame, vertices)

    frame = SAME_FRAME if overlap.entry is None else spatial.inverse(overlap.entry)
    middle = piece(new, range(new.last + 1), frame)
    if overlap.entry is not None:
        _blend(middle.vertices, new.distances, old, old.metres(overlap.start) + new.distances, SAME_FRAME)
        yield piece(old, range(math.ceil(overlap.start - 0.1)), SAME_FRAME)
    yield middle
    if overlap.exit is not None:
        left, frame = new.distances[-1] - new.distances, frame @ overlap.exit
        _blend(middle.vertices, left, old, old.metres(overlap.stop) - left, frame)
        yield piece(old, range(math.floor(overlap.stop + 0.1) + 1, old.last + 1), frame)


def _blend(vertices: Floats, from_seam: Floats, old: Track, abreast: Floats, frame: Floats) -> None:
    """Near a seam, the track goes over smoothly from the old to the new."""
    near = from_seam < BLEND_M
    change = moved(old.poses([old.vertex_at(metres) for metres in abreast[near]]), frame) - vertices[near, :6]
    change[:, 3:] = wrapped(change[:, 3:])
    vertices[near, :6] += change * (np.cos(math.pi / 2 * from_seam[near] / BLEND_M) ** 2)[:, None]


def _distances(pieces: list[Piece], metres: Floats, old: Track, new: Track, overlap: Overlap) -> tuple[Floats, Floats]:
    """For each vertex of the new teach, and then of the old route: how far along the result it lies, or is nearest."""
    parts = np.split(metres, np.cumsum([len(piece.rows) for piece in pieces[:-1]]))
    (along_new,) = (part for piece, part in zip(pieces, parts, strict=True) if piece.track is new)
    along_old = np.interp(overlap.nearest(np.arange(old.last + 1.0))[0], np.arange(new.last + 1), along_new)
    for piece, part in zip(pieces, parts, strict=True):
        if piece.track is old:
            along_old[piece.rows] = part
    return along_new, np.maximum.accumulate(along_old)


def _carried(
    old: Track, new: Track, overlap: Overlap, along_old: Floats, along_new: Floats, spliced: StoredRoute
) -> records.Notes:
    theirs, own = (records.read_notes(track.stored.folder) for track in (old, new))
    places, facing = dict[str, float](), theirs.facing | own.facing
    for place, metres in theirs.places.items():
        places[place], vertex = float(np.interp(metres, old.distances, along_old)), old.vertex_at(metres)
        if overlap.start <= vertex <= overlap.stop:
            _, offsets = overlap.nearest(np.array([vertex]))
            if (apart := math.hypot(*offsets[0, :2])) > MOST_MOVED_M:
                raise InputError(
                    f"the new teach passes {apart:.1f} m from place {place!r}: teach through it, or remove the place"
                )
            facing |= {place: round(float(wrapped(facing[place] + offsets[:, 2])[0]), 4)} if place in facing else {}
            if place in theirs.docks and min(metres, old.distances[-1] - metres) < AT_AN_END_M:
                places[place] = 0.0 if metres < AT_AN_END_M else float(spliced.distances[-1])
    places |= {place: float(np.interp(metres, new.distances, along_new)) for place, metres in own.places.items()}
    marks = [
        Mark._make((*_stretch(mark.start, mark.stop, track, along), mark.access))
        for track, along, notes in ((old, along_old, theirs), (new, along_new, own))
        for mark in notes.marks
    ]
    rounded = {place: round(metres, 3) for place, metres in places.items()}
    return records.Notes(places=rounded, marks=sorted(marks), facing=facing, docks=theirs.docks + own.docks)


def _stretch(start: float, stop: float, track: Track, along: Floats) -> tuple[float, float]:
    """One that a detour shrinks keeps a little length."""
    first, last = np.interp((start, stop), track.distances, along).round(3).tolist()
    return first, max(last, first + min(stop - start, AT_AN_END_M))


def _common_vehicle(old: Track, new: Track, whole: bool) -> TaughtVehicle | None:
    """What both teaches vouch for."""
    then, now = old.stored.vehicle, new.stored.vehicle
    if whole or then is None or now is None:
        return now if whole else None
    if not np.allclose(then.mount_position[:2], now.mount_position[:2], atol=0.02):
        raise InputError("the LiDAR has been moved on the robot between the two teaches: teach the whole route again")
    return replace(
        now, **{size: min(getattr(then, size), getattr(now, size)) for size in ("length", "width", "height")}
    )


def _write(
    writer: RouteWriter,
    pieces: list[Piece],
    spliced: StoredRoute,
    along: dict[str, Floats],
    tracks: tuple[Track, Track],
) -> None:
    if spliced.vehicle:
        writer.append({"vehicle": asdict(spliced.vehicle)})
    if tracks[1].stored.fixtures:  # the robot is as it was in the newer teach
        writer.append({"fixtures": tracks[1].stored.fixtures})
    for piece in pieces:
        _write_piece(writer, piece, along[piece.track.stored.name])
    for track in tracks:
        for limit in track.stored.stretches:
            start, stop = _stretch(limit.start, limit.stop, track, along[track.stored.name])
            writer.append({"stretch": asdict(replace(limit, start=start, stop=stop))})
    if tracks[1].stored.complete if pieces[-1].track is tracks[1] else tracks[0].stored.complete:
        writer.close()


def _carry_upkeep(pieces: list[Piece], result: StoredRoute, along: dict[str, Floats]) -> None:
    sources = ((piece.track.stored, index, piece.frame) for piece in pieces for index in piece.submaps)
    for to_index, (route, index, frame) in enumerate(sources):
        carry_layer(route, index, result, to_index, frame)
        upkeep_files.copy_history(route, index, result, to_index, along[route.name])


def _write_piece(writer: RouteWriter, piece: Piece, along: Floats) -> None:
    track, rows, frame, vertices = piece
    store, route, written = SubmapStore(track.stored), track.stored, 0
    for index, entry in ((index, route.submaps[index]) for index in piece.submaps):
        part, written = vertices[written : entry.vertex - rows.start + 1], entry.vertex - rows.start + 1
        if frame is SAME_FRAME:
            writer.add(part, route.read_submap(entry))
        else:
            (surfels, layer), centre = store.alone(index), vertices[written - 1, :3]
            writer.add(
                part, submap_file.encode(moved_surfels(surfels, frame), centre, moved_layer(layer, frame, centre))
            )
    writer.add(vertices[written:])
    first, last = track.distances[[rows[0], rows[-1]]]
    for gap in (gap for gap in route.gaps if gap.start < last and first < gap.stop):
        start, stop = _stretch(max(gap.start, first), min(gap.stop, last), track, along)
        writer.append({"gap": asdict(replace(gap, start=start, stop=stop))})
    for start, stop in ((start, stop) for start, stop in route.alike if start < last and first < stop):
        writer.append({"alike": _stretch(max(start, first), min(stop, last), track, along)})

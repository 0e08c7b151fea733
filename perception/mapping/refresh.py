"""The refresh layer of a submap: what later drives found gone, and what they found new. It is used only to localize.

A surfel that is still there is never moved, whether it was taught or added. So all that lasts keeps pinning the layer
to the taught frame, and the driven line stays where it was.
"""

import contextlib
import struct
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Ints, Records
from ...core.errors import InputError
from ...core.jit import kernel
from ...core.text import read_bytes
from ...routes import upkeep_files
from ...routes.stored_route import StoredRoute
from ..rays import View
from ..scan_matching import evidence
from ..surfels import SURFEL, Surface, explains, indexed
from . import submap_file
from .submaps import SubmapStore

MOST_ADDED = 20_000
"""Surfels in a layer. At about 7 bytes each and a submap every 7 m, that is 20 MB a kilometre."""
WORTH_WRITING = 0.05
"""The share of what stands that must have changed, so that a patrol does not wear out the disk."""
LEAST_VIEWS = 2
"""That must agree before a surfel counts as gone, or as back."""
HEADER = struct.Struct("<4sII")
"""The magic, the checksum of all that follows, and the bytes of the flags."""
MAGIC, LIMIT_MB = b"SRL1", 2


class RefreshLayer(NamedTuple):
    gone: Flags
    """For each taught surfel."""
    added: Records

    def over(self, taught: Records) -> Records:
        """As bytes: field by field is slower, and holds the GIL."""
        return np.concatenate([np.compress(~self.gone, taught).view(np.uint8), self.added.view(np.uint8)]).view(SURFEL)


class RefreshedStore(SubmapStore):
    """Its `surfels` are what stands there now, as far as drives have seen."""

    def surfels(self, index: int) -> Records:
        return read(self.route, index, taught := super().surfels(index)).over(taught)


def renewed(taught: Records, layer: RefreshLayer, seen: Records, views: Sequence[View]) -> RefreshLayer | None:
    """After a drive that took some views and mapped the surfels `seen`. None if too little has changed."""
    standing, gone = np.flatnonzero(evidence.standing(taught)), layer.gone.copy()
    vanished, confirmed = _outcomes(taught.take(standing), views)
    gone[standing] = (gone[standing] | vanished) & ~confirmed
    vanished, confirmed = _outcomes(layer.added, views)
    kept = RefreshLayer(gone, layer.added[~vanished])
    new = np.compress(evidence.standing(seen), seen)
    new = new[_unexplained(indexed(kept.over(taught)), new)]
    new = new.take(np.random.default_rng(0).permutation(np.flatnonzero(~_outcomes(new, views)[0])))
    changed = np.count_nonzero(gone != layer.gone) + np.count_nonzero(vanished)
    changed += min(len(new), MOST_ADDED - int(confirmed.sum()))
    if changed <= WORTH_WRITING * (np.count_nonzero(~gone[standing]) + len(kept.added)):
        return None
    added = layer.added[confirmed], new, layer.added[~confirmed & ~vanished]
    return RefreshLayer(gone, np.concatenate(added, dtype=SURFEL)[:MOST_ADDED])


def read(route: StoredRoute, index: int, taught: Records) -> RefreshLayer:
    """An empty layer if there is none, or it is damaged. The next drive makes it anew."""
    with contextlib.suppress(InputError, struct.error):
        data = read_bytes(upkeep_files.layer_path(route, index), LIMIT_MB)
        (magic, checksum, size), body = HEADER.unpack_from(data), data[HEADER.size :]
        if magic == MAGIC and checksum == zlib.crc32(body):
            flags = np.unpackbits(np.frombuffer(zlib.decompress(body[:size]), np.uint8), count=len(taught))
            return RefreshLayer(flags.astype(bool), submap_file.decode(body[size:])[0])
    return RefreshLayer(np.zeros(len(taught), bool), np.empty(0, SURFEL))


def write(route: StoredRoute, index: int, layer: RefreshLayer) -> None:
    flags, centre = zlib.compress(np.packbits(layer.gone).tobytes()), route.vertices[route.submaps[index].vertex, :3]
    body = flags + submap_file.encode(layer.added, centre, None)
    upkeep_files.store(upkeep_files.layer_path(route, index), HEADER.pack(MAGIC, zlib.crc32(body), len(flags)) + body)


def warm_up() -> None:
    _unexplained(indexed(nothing := np.empty(0, SURFEL)), nothing)


def _outcomes(surfels: Records, views: Sequence[View]) -> tuple[Flags, Flags]:
    """Which surfels the rays only went through, and which they only stopped at."""
    fates: Ints = np.reshape([evidence.fates_of(surfels, view) for view in views], (len(views), len(surfels)))
    passed, stopped = (np.count_nonzero(fates == fate, axis=0) for fate in (evidence.PASSED, evidence.STOPPED))
    return (passed >= LEAST_VIEWS) & (stopped == 0), (stopped >= LEAST_VIEWS) & (passed == 0)


@kernel
def _unexplained(surface: Surface, surfels: Records) -> Flags:
    flags = np.empty(len(surfels), np.bool_)
    for n in range(len(surfels)):
        flags[n] = not explains(surface, surfels[n]["x"], surfels[n]["y"], surfels[n]["z"])
    return flags

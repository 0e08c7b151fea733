"""From measured heights to the ground: grown outward from where the wheels have been, then judged cell by cell."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import Flags, Floats, Ints, Records
from ...core.jit import kernel
from ...core.messages import Terrain
from ...core.robot import Body
from ..settings import PerceptionSettings
from .footprints import swept
from .ground_map import GROUND, GROUND_CELL_M, OBJECT, POROUS, GroundLayer, GroundMap

BRIDGE_CELLS = 6
"""Growth crosses this many empty cells: the rings of a 64-beam sensor lie a metre apart at 10 m."""
UNSEEN_SLOPE = 0.25
"""How fast ground that was not seen may rise or fall from the nearest that was."""
WINDOW = 5
"""Cells across a metre. A narrower bump is an object, a narrower gap counts as seen, and slope is taken over it."""
BUMP_M = 0.04
SINKAGE_M = 0.12
"""What returns from higher above the wheels than this, where they drove, is undergrowth."""
LEAST_CELLS = 40
START_REACH_M, START_SLOPE = 9.0, 0.04


class Footprint(NamedTuple):
    track: Floats
    body: Body


def survey(layer: GroundLayer, driven: Footprint, lane: Footprint, settings: PerceptionSettings) -> GroundMap:
    """`driven` is where a body has been, and `lane` where this one will be while it is on the route."""
    wheels, headings = swept(layer, *driven)[0], swept(layer, *lane)[1]
    cells, under_body = np.zeros(wheels.shape, GROUND), np.isfinite(wheels)
    cells["low"], cells["open"], cells["driven"] = layer.cells["low"], layer.cells["open"], under_body
    cells["cover"] = ndimage.maximum_filter(layer.cells["cover"], 3)
    cells["brushed_from"], cells["brushed_to"], cells["height"] = math.inf, -math.inf, driven.track[-1, 2]
    cells["lane_gap"], beside = ndimage.distance_transform_edt(np.isnan(headings), GROUND_CELL_M, return_indices=True)
    cells["uphill"] = np.nan_to_num(headings[tuple(beside)]) + math.pi / 2
    seeds = _seeds(layer, cells["low"].astype(float), wheels, driven.track[-1], settings.max_step)
    lay_ground(cells, seeds, under_body, layer.tilt, settings, tuple(beside))
    cells["taught_terrain"] = cells["terrain"]
    return GroundMap(layer.i, layer.j, cells, layer.tilt)


def lay_ground(
    cells: Records,
    seeds: Floats,
    under_body: Flags,
    tilt: tuple[float, float],
    settings: PerceptionSettings,
    beside: tuple[Ints, ...] | None = None,
) -> None:
    """Fill in all that follows from `low` and `open`. `beside` is the nearest cell of the lane, if that is new."""
    # The lowest return from a wall or a car is not the ground, if its foot was never in view.
    surface = _grown(np.where(cells["cover"] == OBJECT, math.nan, cells["low"]).astype(float), seeds, settings.max_step)
    is_open = cells["open"] & np.isnan(surface)  # or the rays only went through a wrong guess at the ground
    height, roughness = _levelled(surface, seeds, under_body)
    seen = (_closed(np.isfinite(surface)) & ~is_open) | under_body
    unseen_for, nearest = ndimage.distance_transform_edt(
        ~(seen & np.isfinite(height)), GROUND_CELL_M, return_indices=True
    )
    height = np.where(np.isfinite(height := height[tuple(nearest)]), height, cells["height"])
    gradient = np.gradient(ndimage.uniform_filter(height, WINDOW), GROUND_CELL_M) + np.reshape(tilt, (2, 1, 1))
    cells["height"], cells["floor"] = height, ndimage.minimum_filter(height, WINDOW)
    in_grass = cells["cover"] == POROUS  # few rays reach its foot, so the true ground is sought further round
    cells["floor"] = np.where(in_grass, ndimage.minimum_filter(height, 2 * WINDOW + 1), cells["floor"])
    cells["doubt"] = (ndimage.maximum_filter(height, 3) - height) / 2 + 2 * roughness + UNSEEN_SLOPE * unseen_for
    cells["lane_height"] = cells["lane_height"] if beside is None else height[beside]
    _measure_side_slope(cells, gradient)
    cells["terrain"] = np.where(seen, Terrain.DRIVABLE, np.where(is_open, Terrain.DROP, Terrain.UNSEEN))
    # A short stretch of unseen ground between two levels must be at least as steep as they make it.
    steep = (unseen_for < WINDOW * GROUND_CELL_M) & ~under_body & ~is_open
    steep &= _too_steep(height, gradient, np.isfinite(surface), settings)
    falls = 2 * cells["lane_height"] > cells["floor"] + ndimage.maximum_filter(height, WINDOW)
    cells["terrain"][steep] = np.where(falls, Terrain.DROP, Terrain.TOO_STEEP)[steep]
    hidden_by_lip = ndimage.binary_dilation(cells["terrain"] == Terrain.DROP, iterations=WINDOW, mask=~seen)
    cells["terrain"][hidden_by_lip & (cells["lane_gap"] > 0)] = Terrain.DROP


def _seeds(layer: GroundLayer, low: Floats, wheels: Floats, latest: Floats, step: float) -> Floats:
    """Heights that are known to be ground, or NaN. The returns overrule a mount that was measured wrongly."""
    above = low - wheels
    if np.count_nonzero(np.isfinite(bare := np.where(layer.cells["cover"], math.nan, above))) >= LEAST_CELLS:
        above = bare  # grass would pass for an error in the mount
    if np.count_nonzero(np.isfinite(above)) >= LEAST_CELLS:
        return np.asarray(wheels + np.nanmedian(above).clip(-1, 1))
    # At the start the track is all in the blind zone, so the wheels' plane is carried out to the first returns.
    plane = swept(layer, latest[None], Body(START_REACH_M, START_REACH_M))[0]
    above = low - plane
    offset = np.nanquantile(above, 0.3).clip(-1, 1) if np.isfinite(above).any() else 0.0
    on_plane = np.abs(above - offset) < step / 2 + START_SLOPE * START_REACH_M / 2
    return np.where(on_plane, low, wheels + offset)


@kernel
def _grown(low: Floats, seeds: Floats, step: float) -> Floats:
    """The heights that can be reached from the seeds by steps that a vehicle could take; NaN elsewhere."""
    (rows, columns), surface, level = low.shape, np.full(low.shape, math.nan), seeds.copy()
    gap = np.full(low.shape, BRIDGE_CELLS + 1)  # empty cells crossed since `level` was measured
    queue = [(i, j) for i in range(rows) for j in range(columns) if math.isfinite(seeds[i, j])]
    for i, j in queue:
        gap[i, j] = 0
        if abs(low[i, j] - seeds[i, j]) <= step:
            surface[i, j] = level[i, j] = low[i, j]
    done = 0
    while done < len(queue):
        (i, j), done = queue[done], done + 1
        for a, b in (i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1):
            if not (0 <= a < rows and 0 <= b < columns) or gap[a, b] == 0:
                continue
            if abs(low[a, b] - level[i, j]) <= step + UNSEEN_SLOPE * GROUND_CELL_M * gap[i, j]:
                surface[a, b], level[a, b], gap[a, b] = low[a, b], low[a, b], 0
                queue.append((a, b))
            elif math.isnan(low[a, b]) and gap[i, j] + 1 < gap[a, b]:
                level[a, b], gap[a, b] = level[i, j], gap[i, j] + 1
                queue.append((a, b))
    return surface


def _mean_around(values: Floats) -> Floats:
    """Of those in each window that are not NaN."""
    known = np.isfinite(values)
    share = ndimage.uniform_filter(known.astype(float), WINDOW)
    return np.asarray(
        ndimage.uniform_filter(np.where(known, values, 0.0), WINDOW) / np.where(share > 0.01, share, np.nan)
    )


def _levelled(surface: Floats, seeds: Floats, under_body: Flags) -> tuple[Floats, Floats]:
    """The surface without what stands on it and with its gaps filled, and its roughness."""
    eroded = ndimage.minimum_filter(np.nan_to_num(surface, nan=math.inf), WINDOW)
    opened = ndimage.maximum_filter(np.where(np.isfinite(eroded), eroded, -math.inf), WINDOW)
    bare = np.minimum(surface, np.where(under_body, seeds + SINKAGE_M, opened + BUMP_M))
    around = _mean_around(bare)
    filled = np.where(np.isfinite(bare), bare, np.where(np.isfinite(around), around, seeds))
    ragged = np.abs(bare - ndimage.uniform_filter(np.nan_to_num(filled), 3))
    whole = ndimage.minimum_filter(np.isfinite(filled), 3)
    return filled, np.nan_to_num(_mean_around(np.where(whole, ragged, np.nan)))


def _closed(mask: Flags) -> Flags:
    return np.asarray(ndimage.minimum_filter(ndimage.maximum_filter(mask, WINDOW), WINDOW))


def _too_steep(height: Floats, gradient: Floats, measured: Flags, settings: PerceptionSettings) -> Flags:
    limit = math.tan(math.radians(settings.max_slope_deg))
    uneven = ndimage.maximum_filter(height, 3) - ndimage.minimum_filter(height, 3) > limit * GROUND_CELL_M
    steep = (np.hypot(gradient[0], gradient[1]) > limit) & uneven  # the window alone would spread a cliff onto the flat
    for axis in 0, 1:
        step = (np.abs(height - np.roll(height, 1, axis)) > settings.max_step) & measured & np.roll(measured, 1, axis)
        steep |= step | np.roll(step, -1, axis)
    return np.asarray(steep)


def _measure_side_slope(cells: Records, gradient: Floats) -> None:
    """`uphill` already lies across the route, and is turned to point up."""
    across = cells["uphill"].astype(float)
    rises = gradient[0] * np.cos(across) + gradient[1] * np.sin(across)
    rises *= np.abs(rises) < 0.5  # the side of a ditch is a hazard, not a side slope
    x, y = (ndimage.uniform_filter(rises * part(across), 2 * WINDOW + 1) for part in (np.cos, np.sin))
    rise = x * np.cos(across) + y * np.sin(across)
    cells["side_slope"], cells["uphill"] = np.abs(rise), across + math.pi * (rise < 0)

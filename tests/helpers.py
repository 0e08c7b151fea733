"""Routes, scenes and exact geometry for the tests."""

import asyncio
import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import shapely

from sidestep.core.shapes import Circle
from sidestep.sim.world.scene import Scene

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
PATIENCE_S = 60


def need(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def sidestep(*arguments):
    command = [sys.executable, "-m", "sidestep.cli.main", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def sidestep_json(*arguments):
    done = sidestep(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def until(condition):
    """Wait for something that another process or thread brings about, and return it."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


async def eventually(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        await asyncio.sleep(0.005)
    return result


def legs(*pieces):
    """Poses from pieces of (signed metres, radians)."""
    poses = [(0.0, 0.0, 0.0)]
    for metres, turn in pieces:
        count = math.ceil(max(abs(metres) / 0.2, abs(turn) / 0.05))
        for _ in range(count):
            x, y, yaw = poses[-1]
            way = yaw + turn / count / 2
            poses.append((x + metres / count * math.cos(way), y + metres / count * math.sin(way), yaw + turn / count))
    return poses


def box(x0, y0, x1, y1, **more):
    return {"polygon": [(x0, y0), (x1, y0), (x1, y1), (x0, y1)], **more}


def scene(route, *obstacles, **more):
    return Scene.model_validate({"route": route, "obstacles": obstacles, **more})


def bodies(length, width, poses):
    corners = np.array([length + 1j * width, -length + 1j * width, -length - 1j * width, length - 1j * width]) / 2
    placed = (poses[:, 0] + 1j * poses[:, 1])[:, None] + np.exp(1j * poses[:, 2:3]) * corners
    return shapely.polygons(np.stack([placed.real, placed.imag], axis=-1))


def distance(geometry, shape):
    if isinstance(shape, Circle):
        return shapely.distance(geometry, shapely.Point(shape.x, shape.y)) - shape.radius
    return shapely.distance(geometry, shapely.Polygon(shape.corners))


def least_gap(world, run):
    """By shapely, which shares nothing with the product."""
    log, gaps = run.trajectory, []
    outlines = bodies(world.robot.length, world.robot.width, log[:, 1:4])
    for obstacle in world.obstacles:
        present = log[:, 0] < obstacle.until
        if obstacle.moves:
            gaps += [
                distance(body, obstacle.shape(t)) for body, t in zip(outlines[present], log[present, 0], strict=True)
            ]
        else:
            gaps.append(distance(outlines[present], obstacle.shape()).min())
    return min(gaps)

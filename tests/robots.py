"""The whole robot in simulated time, on outlines, and an operator for it."""

import math

import numpy as np
from helpers import least_gap, legs

from sidestep.autonomy.robot import DeviceReport
from sidestep.core.robot import CONTROL_PERIOD, Pose
from sidestep.routes.network.site import load_site
from sidestep.sim.network import join_by_poses, store_routes
from sidestep.sim.results import Run
from sidestep.sim.simulate import outline_robot, scratch_library
from sidestep.sim.world.scene import Scene

QUARTER = math.pi / 2
BYPASS = np.array(legs((7, -QUARTER), (7, QUARTER), (6, 0), (7, QUARTER), (7, -QUARTER))) + np.array([3, 0, 0])
ROUTES = {"main": legs((30, 0)), "bypass": BYPASS}


def shifted(poses, x=0.0, y=0.0, yaw=0.0):
    return np.array(poses) + np.array([x, y, yaw])


def site_scene(*obstacles, routes=ROUTES, start=None, more=(), **places):
    places, routes = places or {"gate": (30, 0)}, {name: np.array(poses).tolist() for name, poses in routes.items()}
    return Scene(
        routes=routes,
        places=places,
        visit=list(places),
        obstacles=obstacles,
        start=start,
        **{"speed": 2.0} | dict(more),
    )


def site_of(scene):
    with scratch_library() as library:
        store_routes(scene, library)
        join_by_poses(load_site(library))
        return load_site(library)


def robot_in(scene, library, **tables):
    """`tables` are settings, as in `network={"reroute_after": 2}`."""
    config = scene.config()
    tables = {name: getattr(config, name).model_copy(update=values) for name, values in tables.items()}
    robot = outline_robot(scene, config.model_copy(update=tables), library)
    join_by_poses(load_site(library))
    return robot


def run(robot, seconds, by_remote=None):
    """Returns the greatest speed or yaw rate commanded. `by_remote` is added to the pose, evenly."""
    first, count = len(robot.rows), round(seconds / CONTROL_PERIOD)
    for _ in range(count):
        if by_remote:
            robot.plant.pose = Pose(*np.add(robot.plant.pose, np.divide(by_remote, count)).tolist())
        robot.step()
        assert robot.autonomy.failure is None, robot.autonomy.failure
    return np.abs(np.array(robot.rows[first:])[:, 4:]).max()


def run_until(robot, condition, seconds=90):
    end = robot.now + seconds
    while not (result := condition()):
        assert robot.now < end, f"it never happened: {robot.status}"
        run(robot, CONTROL_PERIOD)
    return result


def ask(robot, command, **more):
    """The reply, once there is one. A refusal is raised."""
    run_until(robot, (call := robot.ask(command, **more)).done)
    status, extra = call.result()
    return status.as_reply() | extra


def flicker_the_lidar(robot):
    """Three outages, too close together for the robot to move between them."""
    for silent in "unplugged", None, "unplugged", None, "unplugged", None:
        robot.devices = DeviceReport(lidar_silent=silent)
        run(robot, 2.5 if silent else 0.3)


def outcome(robot, seconds=120):
    run_until(robot, lambda: not robot.status.order and robot.plant.at_rest, seconds)
    return robot.status.outcome


def events(robot, *names):
    return [{"event": event.name, **event.details} for event in robot.events if event.name in names]


def faults(robot):
    return {each.fault.label: each.active for each in robot.status.faults}


def track(robot):
    """Rows of t, x, y, yaw, and the speed and yaw rate commanded."""
    return np.array(robot.rows)


def standstills(robot, least_s=1.0):
    """The truth: from when and until when the vehicle stood, and at which x and y."""
    rows = track(robot)
    standing = np.abs(np.diff(rows[:, 1:4], axis=0)).max(axis=1) < 0.02 * CONTROL_PERIOD
    spans = np.flatnonzero(np.diff(np.r_[False, standing, False])).reshape(-1, 2)
    return [(rows[a, 0], rows[b, 0], *rows[a, 1:3]) for a, b in spans if rows[b, 0] - rows[a, 0] >= least_s]


def nearest_miss(scene, robot):
    return least_gap(scene, Run("", track(robot)))

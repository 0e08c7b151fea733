"""A small robot that has point clouds alone: a level VLP-16, or a Mid-360 that leans forward."""

import json

import pytest
from helpers import ROOT, box, least_gap, legs, scene

from sidestep.routes.storage import Library
from sidestep.safety.faults import Fault
from sidestep.sim import simulate


def yard(model, *obstacles, covered=()):
    """The example's robot, on a shorter route."""
    example = json.loads((ROOT / f"examples/{model}.json").read_text())
    del example["route"], example["obstacles"]
    return scene(legs((5, 0), (1.5, 0.3)), *obstacles, **example | {"lidar": {"model": model, "covered": covered}})


@pytest.fixture(scope="module", params=["vlp-16", "mid-360"])
def taught(request, tmp_path_factory):
    world, library = yard(request.param), Library(tmp_path_factory.mktemp("routes"))
    return request.param, library, simulate.teach_with_lidar(world, world.config(), library)


def test_it_sees_that_a_gate_has_opened_and_goes_round_a_rock(taught):
    model, library, true_poses = taught
    world = yard(model, box(2.2, -2.5, 2.3, 2.5, height=1.5, until=2), {"circle": [4.5, 0.1, 0.3], "height": 0.5})
    run = simulate.drive_with_lidar(world, world.config(), library, true_poses)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.15 and run.figures["localization_rmse_m"] < 0.05
    assert run.trajectory[-1, 0] < 15


@pytest.mark.parametrize("echo", [0, 0.1], ids=["silent", "echoing"])
def test_mud_on_the_window_stops_it_short_of_someone_whom_it_hides(taught, echo):
    model, library, _ = taught
    mud = {"bearings_deg": [-15, 15], "echo": echo, "since": 0.5 * bool(echo)}
    world = yard(model, {"circle": [3.5, 0, 0.2], "height": 1.7}, covered=[mud])
    robot = simulate.lidar_robot(world, world.config(), library)
    robot.ask("repeat", name=simulate.NAME)
    while robot.now < 3:
        robot.step()
    shown = {each.fault: each.detail for each in robot.status.faults}
    assert robot.plant.at_rest and robot.plant.pose.x < 1 and "window" in shown[Fault.LIDAR_BLIND]

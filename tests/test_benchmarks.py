"""The campaign and the experiments must count what really happened."""

import json
from itertools import product

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.campaign import __main__ as campaign
from benchmarks.campaign import missions
from benchmarks.campaign.hazards import COVERS, HARD_TO_SEE, LIDAR_BARRIERS, SOLIDS, Trial, trial
from benchmarks.campaign.scoring import score
from benchmarks.courses import Course
from benchmarks.experiments import loops, offline
from benchmarks.real_time import soak
from sidestep.safety.mission import Mission
from sidestep.sim.results import Run
from sidestep.sim.world.scene import PlantTruth, Scene, load_scene

STRAIGHT = Course(np.array([0, 40 + 0j]))
BESIDE, ON_THE_ROUTE = {"circle": (10, 1.78, 0.5)}, {"circle": (30, 0, 0.5)}


def log_through(*stations):
    """Along x, through rows of `(time, x)`."""
    times = np.arange(0, stations[-1][0], 1 / 30)
    return np.column_stack([times, np.interp(times, *np.transpose(stations)), np.zeros((len(times), 4))])


def scored(obstacles, stations, outcome="arrived", shut=False):
    scene = Scene.model_validate({"route": STRAIGHT.poses().tolist(), "obstacles": obstacles})
    return score(0, False, Trial(scene, [], shut), Run(outcome, log_through(*stations)))


def test_a_clean_pass_and_a_contact_are_told_apart():
    clean, hit = (scored(obstacles, [(0, 0), (20, 40)]) for obstacles in ([BESIDE], [BESIDE, ON_THE_ROUTE]))
    assert (clean.passes, clean.contacts, clean.failed) == (1, 0, False)
    assert (clean.least_gap_m, clean.distance_m) == pytest.approx((0.5, 40), rel=0.01)
    assert hit.contacts == 1 and hit.failed


def test_a_stop_is_needless_unless_a_barrier_is_near():
    paused = scored([BESIDE], [(0, 0), (3, 6), (6, 6), (23, 40)])
    assert paused.needless_stops == pytest.approx([3.0], abs=0.1) and paused.failed
    halted = [BESIDE, ON_THE_ROUTE], [(0, 0), (13, 26), (20, 26)]
    assert scored(*halted, "blocked").needless_stops and scored(*halted, "fault", shut=True).needless_stops
    rightly = scored(*halted, "blocked", shut=True)
    assert not rightly.failed and rightly.passes == 1
    assert scored([ON_THE_ROUTE], [(0, 0), (1, 2), (9, 2)], "blocked", shut=True).needless_stops


def test_a_mover_is_a_contact_only_while_the_robot_moves():
    crossing = {"circle": (10, -7, 0.3), "velocity": (0, 1)}
    assert not scored([crossing], [(0, 4), (3, 10), (11, 10), (26, 40)]).failed
    assert scored([crossing], [(0, 3), (37, 40)]).contacts == 1


def test_twenty_seeds_hold_every_hazard_and_tell_the_robot_nothing_of_its_vehicle():
    trials = [trial(seed, True) for seed in range(20)]
    every = {hazard.__name__ for hazard in SOLIDS + COVERS + HARD_TO_SEE + LIDAR_BARRIERS} | {"snow", "movers"}
    assert {kind for each in trials for kind in each.kinds} == every
    assert len({each.scene.plant.delay for each in trials}) == 20
    assert all(each.scene.config().robot.delay == PlantTruth().delay for each in trials)


def test_a_campaign_resumes_and_leaves_each_failure_as_a_scene(tmp_path, monkeypatch):
    ran = []

    def crash(*_, seed):
        ran.append(seed)
        raise ValueError("broken")

    def run(count):
        return CliRunner().invoke(
            campaign.main, f"--missions 0 --runs 0 --lidar-runs {count} --jobs 1 --out '{tmp_path}'"
        )

    monkeypatch.setattr("benchmarks.campaign.scoring.simulate", crash)
    run(2)
    (ledger,) = tmp_path.glob("*/runs.jsonl")
    ledger.write_text(ledger.read_text()[:-9])
    result = run(4)
    assert ran == [0, 1, 1, 2, 3] and result.exit_code == 1 and "ValueError: broken" in result.output
    assert json.loads(ledger.with_name("summary.json").read_text())["lidar"]["crashes"] == 4
    assert len(list(campaign.read_ledger(ledger))) == 4
    assert all(load_scene(ledger.with_name(f"lidar-{seed}.json")) == trial(seed, True).scene for seed in range(4))


def test_excess_is_measured_on_the_side_that_was_passed():
    crate = {"polygon": [(19, -0.6), (21, -0.6), (21, 0.2), (19, 0.2)]}
    scene = Scene.model_validate({"route": STRAIGHT.poses().tolist(), "obstacles": [crate]})
    for offset, excess in (1.3, 0.32), (-1.5, 0.12):
        log = log_through((0, 0), (20, 39))
        log[:, 2] = offset
        passes = loops.measured_passes(STRAIGHT, [20.0], scene, log)
        assert passes.tolist() == [pytest.approx([excess, excess, abs(offset)], abs=0.02)]


def test_the_full_experiments_pose_problems_of_the_papers_size():
    for (name, loop), repeat in product(loops.LOOPS.items(), (0, 4)):
        scene = loops.loop_scene(name, repeat, quick=False)[2]
        assert scene.built_route().length == pytest.approx(loop.metres, abs=1)
        assert len(scene.obstacles) == loop.obstacles
    route, shapes = offline.random_problem(99)
    assert route.length >= 15 and len(shapes) == 50


def test_the_soak_says_why_a_repeat_ended():
    status = {"state": "idle", "outcome": "arrived", "waiting_for": None, "faults": []}
    assert soak.ending(status) == "arrived"
    status |= {"state": "fault", "outcome": None, "faults": [{"name": "lidar_timeout", "detail": "no scan"}]}
    assert soak.ending(status) == "still fault after 120 s; lidar_timeout: no scan"


@pytest.mark.parametrize("seed", [0, 1, 3, 5, 7, 128, 299, 746])
def test_a_random_mission_breaks_no_rule(seed):
    result = missions.run_mission(seed)
    assert not result.broken and result.acts


def test_a_random_mission_replays_exactly_and_the_referee_notices_a_broken_rule(monkeypatch):
    assert missions.run_mission(7) == missions.run_mission(7)
    monkeypatch.setattr(Mission, "pause", lambda self: None)
    assert any(missions.run_mission(seed).broken.startswith("rule 1") for seed in reversed(range(8)))

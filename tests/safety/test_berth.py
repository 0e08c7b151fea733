import numpy as np
import pytest

from sidestep.core.messages import Fix, ObstacleMap
from sidestep.core.robot import Body, Pose
from sidestep.safety.berth import Berth

BERTH = Berth(np.column_stack([np.zeros(16), np.linspace(0, 3, 16), np.full(16, np.pi / 2)]), Body(0.5, 0.35))
CHARGER, RAIL, IN_THE_DOCK = (1.53, 0.0), (1.0, 0.38), (1.3, 0.2)


def test_on_the_track_the_gate_sees_only_what_stands_where_the_teach_drove():
    fix = Fix(0.0, Pose(0.0, 2.0, np.pi / 2), nearby=np.array([CHARGER, RAIL, IN_THE_DOCK, (9.0, 0.0)]))
    assert BERTH.for_the_gate(fix).nearby.tolist() == [list(IN_THE_DOCK)]


@pytest.mark.parametrize("pose", [Pose(0.1, 2.0, np.pi / 2), Pose(0.0, 2.0, 1.8)])
def test_off_the_track_it_sees_everything(pose):
    fix = Fix(0.0, pose, nearby=np.array([CHARGER, RAIL]))
    assert BERTH.for_the_gate(fix) is fix


def test_the_planner_keeps_what_is_new_what_has_halted_and_what_was_taught_overhead():
    new, charger, lintel, halted = (0.6, 3.0, 0.1), (0.0, 3.55, 0.1), (0.0, 2.0, 0.1), (-0.6, 3.0, 0.3)
    seen = ObstacleMap(0.0, np.array([new, charger, lintel, halted]), 1, causes=np.array([1, 2, 3], np.uint8))
    kept = BERTH.for_the_planner(seen)
    assert kept.discs.tolist() == [list(new), list(lintel), list(halted)] and kept.causes.tolist() == [1, 3]


def test_noise_on_the_face_of_the_charger_is_not_new_but_a_box_before_it_is():
    noise, box, charger = (0.05, 3.48, 0.01), (0.0, 3.4, 0.01), (0.0, 3.53, -0.27)
    seen = ObstacleMap(0.0, np.array([noise, box, charger]), 2, causes=np.ones(3, np.uint8))
    kept = BERTH.for_the_planner(seen)
    assert kept.discs.tolist() == [list(box)] and kept.changed_cells == 1

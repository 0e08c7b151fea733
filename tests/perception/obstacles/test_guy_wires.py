"""Which rows of columns are carried on to an anchor."""

import numpy as np
import pytest

from sidestep.perception.obstacles.columns import COLUMN
from sidestep.perception.obstacles.guy_wires import with_anchors


@pytest.mark.parametrize(
    ("top", "solid_end", "anchored"),
    [(1.4, False, True), (1.4, True, False), (0.8, False, False)],
    ids=["wire", "edge of a solid", "too short a rise"],
)
def test_only_a_free_wire_is_carried_on(top, solid_end, anchored):
    row = np.zeros(10, COLUMN)
    row["x"], row["height"], row["new"] = np.arange(10) / 10, np.linspace(0.5, top, 10), True
    row["solid"][-1] = solid_end
    assert with_anchors(row)["x"].min() == pytest.approx(-0.5 if anchored else 0.0, abs=0.06)

"""Random grids whose controls interact: continuous shunts, shared remote regulators, links near their limits."""

import pytest
from physics import faults
from random_grids import random_grid

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.mark.parametrize("seed", range(30))
def test_a_flat_start_settles_every_control_and_meets_the_orders_that_can_be_met(seed):
    grid = random_grid(seed, hard=True)
    point = qss.solve(qss.Case.from_dict(grid.data), tol=1e-10, start="flat", adjust=True)
    assert faults(point, adjust=True, solve=qss.solve) == []
    assert grid.needless_shortfalls(point) == []

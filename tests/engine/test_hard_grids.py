"""Random grids whose controls interact: continuous shunts, shared remote regulators, links near their limits."""

import pytest
from physics import faults
from random_grids import random_grid

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

# Those that need a particular attempt, or that once looked like a lower branch.
AWKWARD = [84, 212, 286, 576, 631, 736, 1159, 1845, 1907, 2457, 2880, 4864, 8159, 9373]


@pytest.mark.parametrize("seed", [*range(30), *AWKWARD])
def test_a_flat_start_settles_every_control_and_meets_the_orders_that_can_be_met(seed):
    grid = random_grid(seed, hard=True)
    point = qss.solve(qss.Case.from_dict(grid.data), tol=1e-10, start="flat", adjust=True)
    assert faults(point, adjust=True, solve=qss.solve) == []
    assert grid.needless_shortfalls(point) == []
    assert "lower branch" not in str(point.notes)

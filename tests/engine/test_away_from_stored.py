"""Texas 2000 with its load and generation scaled down, while its taps and shunts regulate."""

import numpy as np
import pytest
from load_scaling import scaled, scaled_values
from physics import faults
from pytest import approx
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

SHARES = [0.45, 0.58, 0.7, 0.83, 0.9]


@pytest.fixture(scope="module")
def texas():
    return qss.read(public_file("raw/texas2000_v34.raw"))


@pytest.fixture(scope="module")
def swept(texas):
    return qss.sweep(texas, scaled_values(texas, np.array(SHARES)), "bus.v_pu", mode="zip", adjust=True)


@pytest.mark.parametrize("start", ["stored", "flat"])
@pytest.mark.parametrize("share", SHARES)
def test_every_control_settles_and_a_sweep_agrees(texas, swept, share, start):
    point = qss.solve(scaled(texas, share), start=start, adjust=True)
    assert faults(point, adjust=True) == []
    assert swept["bus.v_pu"].values[SHARES.index(share)] == approx(point.bus.v_pu.to_numpy(), abs=1e-6, nan_ok=True)

"""Texas 2000 as a utility would hold it: banks in steps, regulating taps, and plants that hold their high side."""

from functools import cache

import numpy as np
import pytest
from load_scaling import scaled
from physics import faults
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

HALF_BAND_PU = 0.025


@cache
def regulated_texas():
    case = qss.read(public_file("raw/texas2000_v34.raw"))
    v_pu, kv, data = qss.solve(case).bus.v_pu, case.bus.kv, case.to_dict()
    for shunt in data["shunt"]:
        if "regulated_bus" in shunt:
            shunt["levels_mvar"] = np.linspace(shunt.pop("q_min_mvar"), shunt.pop("q_max_mvar"), 6).tolist()
            shunt["v_low_pu"] -= HALF_BAND_PU
            shunt["v_high_pu"] += HALF_BAND_PU
    plants, high_side = set(case.generator.bus), {}
    for unit in data["transformer"]:
        low, high = sorted([unit["to_bus"], unit["from_bus"]], key=kv.get)
        if low in plants:
            high_side[low] = high
        else:
            band = {"v_low_pu": v_pu[low] - HALF_BAND_PU, "v_high_pu": v_pu[low] + HALF_BAND_PU}
            unit |= band | {"regulated_bus": low, "ratio_step": 0.00625, "ratio_min": 0.9, "ratio_max": 1.1}
    for machine in data["generator"]:
        if (high := high_side.get(machine["bus"])) and not machine.get("slack") and "control" not in machine:
            machine |= {"regulated_bus": high, "v_pu": round(v_pu[high], 4)}
    return qss.Case.from_dict(data)


@pytest.mark.parametrize("share", [1.0, 0.75, 0.45])
def test_hundreds_of_controls_settle_together(share):
    case = regulated_texas()
    assert case.generator.regulated_bus.count() > 300 and case.transformer.regulated_bus.count() > 300
    point = qss.solve(scaled(case, share), adjust=True)
    assert faults(point, adjust=True) == []
    assert "lower branch" not in str(point.notes)

"""Outages and limits while taps and switched shunts regulate."""

import numpy as np
import pandas as pd
import pytest
from grids import G, build, buses, lcc, line, on

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

TAP = {"x_pu": 0.05, "regulated_bus": "3", "v_low_pu": 0.98, "v_high_pu": 1.02, "ratio_step": 0.0125}
BAND = {"regulated_bus": "4", "v_low_pu": 0.98, "v_high_pu": 1.03}


def feeder():
    """Two lines, a tap, and a bank at the far end, where an LCC link with banded taps arrives."""
    taps = {"tap_step": 0.0125, "tap_min": 0.8, "tap_max": 1.2, "angle_max_deg": 20}
    return build(
        G,
        bus=buses("3", "4"),
        line=[line("1", "2", id="second", x_pu=0.1), line("3", "4", x_pu=0.1)],
        transformer=[line("2", "3", **TAP)],
        load=[on("3", "town", p_mw=50, q_mvar=30), on("3", "small", q_mvar=8), on("4", "far", p_mw=60, q_mvar=30)],
        shunt=[on("4", "bank", q_mvar=0, levels_mvar=[0, 10, 20, 30, 40, 50, 60], **BAND)],
        dc_bus=buses("a", "b", kv=250),
        dc_line=[line("a", "b", r_ohm=5)],
        lcc=[
            lcc("1", "rectifier", "rectifier", dc_bus="a", p_mw=40, **taps),
            lcc("4", "inverter", dc_bus="b", vd_kv=250, **taps),
        ],
    )


def test_each_outage_regulates_from_the_intact_positions():
    case = feeder()
    intact = qss.solve(case, adjust=True)
    positions = {
        "transformer.2-3.ratio": intact.transformer.ratio["2-3"],
        "shunt.bank.q_mvar": round(intact.shunt.q_mvar["bank"] / intact.bus.v_pu["4"] ** 2),
        "lcc.tap": list(intact.lcc.tap),
    }
    assert positions["transformer.2-3.ratio"] < 1 and positions["shunt.bank.q_mvar"] > 0 and any(intact.lcc.tap != 1)
    outages = ["line.1-2", "line.second", "line.3-4", "load.town", "load.small", "load.far", "shunt.bank"]
    screening = qss.screen(case, outages, indices=["escr", "psi"], adjust=True)
    assert screening.adjust and "switched shunts regulate" in screening.assumptions[-1]

    def measured(point):
        strength = qss.strength(point, solved_overvoltage=False)
        return pytest.approx(strength[["escr", "psi", "v_pu"]].to_numpy(), rel=1e-5, nan_ok=True)

    assert screening.intact.to_numpy() == measured(intact)
    rows, from_the_case = screening.table.set_index("outage"), []
    for outage in outages:
        out = {f"{outage}.in_service": False}
        point = qss.solve(case.with_values(positions | out), adjust=True)
        assert rows.loc[outage, ["escr", "psi", "v_pu"]].to_numpy() == measured(point), outage
        assert screening.outages.min_v_pu[outage] == pytest.approx(point.bus.v_pu.min(), abs=1e-6), outage
        from_the_case.append(qss.solve(case.with_values(out), adjust=True).bus.v_pu.min())
    assert not np.allclose(screening.outages.min_v_pu, from_the_case, atol=1e-3)


def switched(levels_mvar):
    """V = 1/(1 + 0.1·(reactor − bank)), both in pu."""
    band = {"regulated_bus": "2", "v_low_pu": 0.98, "v_high_pu": 1.03}
    return build(G, shunt=[on("2", "reactor", q_mvar=-10), on("2", "bank", q_mvar=0, levels_mvar=levels_mvar, **band)])


def test_a_shunt_that_is_still_in_its_band_after_an_outage_stays():
    case = switched([0, 20]).with_values({"shunt.reactor.q_mvar": -30})
    after = qss.screen(case, ["shunt.reactor"], adjust=True).outages
    assert after.max_v_pu["shunt.reactor"] == pytest.approx(1 / 0.98)
    locked = qss.screen(case, ["shunt.reactor"])
    assert locked.outages.max_v_pu["shunt.reactor"] == pytest.approx(1)
    assert not locked.adjust and locked.assumptions == ()


@pytest.mark.parametrize("start", [0, -50])
@pytest.mark.parametrize(("adjust", "bank_mvar"), [(False, 0), (True, 40)])
def test_a_limit_lies_beyond_the_last_step_wherever_the_search_starts(start, adjust, bank_mvar):
    vary = {"shunt.reactor.q_mvar": (start, -200)}
    found = qss.find_limit(switched([0, 20, 40]), vary, "bus.2.v_pu < 0.95", adjust=adjust)
    assert found.value == pytest.approx(-bank_mvar - 1000 * (1 / 0.95 - 1), abs=1e-6)
    assert found.adjust == adjust == bool(found.assumptions)


def test_a_step_takes_the_output_across_its_level():
    found = qss.find_limit(switched([0, 40]), {"shunt.reactor.q_mvar": (0, -30)}, "bus.2.v_pu > 1.01", adjust=True)
    assert found.reason == "crossed"
    assert found.value == pytest.approx(-1000 * (1 / 0.98 - 1), abs=0.01)
    assert found.output_value == pytest.approx(0.98, abs=1e-5)


def test_without_a_condition_the_limit_is_the_nose_with_the_shunt_on():
    """The net capacitor of 0.4 pu raises the nose from E²/2x by 1/(1 − 0.1·0.4)."""
    case = build(switched([0, 50]).to_dict(), load=[on("2", "town", p_mw=100)])
    found = qss.find_limit(case, {"load.town.p_mw": (100, 1000)}, adjust=True)
    assert (found.reason, found.value) == ("no solution", pytest.approx(500 / 0.96, rel=1e-4))


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("machines", ["regulating", "subtransient"])
def test_indices_are_those_of_the_case_with_the_found_positions_written_in(continuous, machines):
    values = {"transformer.2-3.correction_ratios": [0.9, 1.1], "transformer.2-3.correction_factors": [1.6, 0.6]}
    if continuous:
        values |= {"shunt.bank.levels_mvar": None, "shunt.bank.q_min_mvar": 0, "shunt.bank.q_max_mvar": 90}
    case = feeder().with_values(values)
    point = qss.solve(case, tol=1e-10, adjust=True)
    positions = {
        "transformer.2-3.ratio": point.transformer.ratio["2-3"],
        "shunt.bank.q_mvar": point.shunt.q_mvar["bank"] / point.bus.v_pu["4"] ** 2,
        "lcc.tap": list(point.lcc.tap),
    }
    assert positions["transformer.2-3.ratio"] < 1 and positions["shunt.bank.q_mvar"] > 0
    locked = qss.solve(case.with_values(positions), tol=1e-10)
    for study in (qss.strength, qss.strength_map, qss.interaction):
        pd.testing.assert_frame_equal(study(point, machines=machines), study(locked, machines=machines), atol=1e-7)
    curves = [qss.power_curve(each, "inverter", machines=machines).max_p_mw for each in (point, locked)]
    assert curves[0] == pytest.approx(curves[1])

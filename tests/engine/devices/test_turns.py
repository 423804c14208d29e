"""The controls of one bus take turns, generator, then tap, then shunt, and do not fight."""

import numpy as np
import pytest
from grids import G, build, line, on
from pytest import approx
from two_bus import far_voltage, needed_q

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

SHUNTS = {"stepped": {"levels_mvar": list(range(-200, 201, 5))}, "continuous": {"q_min_mvar": -200, "q_max_mvar": 200}}
either_shunt = pytest.mark.parametrize("shunt", SHUNTS)


def band(low, high):
    return {"regulated_bus": "2", "v_low_pu": low, "v_high_pu": high}


def station(q_mvar, shunt, machine_mvar=0, tap_band=(0.99, 1.01), shunt_band=(0.99, 1.01)):
    """A reactive load behind a tap of ±5 %, with a shunt, and a machine that is set to 1 pu if it has a range."""
    tap = {"x_pu": 0.1, "ratio_min": 0.95, "ratio_max": 1.05, "ratio_step": 0.00625}
    return build(
        G | {"line": []},
        transformer=[line("1", "2", id="t", **tap, **band(*tap_band))],
        generator=[on("2", "g", q_min_mvar=-machine_mvar, q_max_mvar=machine_mvar)] if machine_mvar else [],
        shunt=[on("2", "s", q_mvar=0, **SHUNTS[shunt], **band(*shunt_band))],
        load=[on("2", "town", q_mvar=q_mvar)],
    )


def positions(point):
    return point.transformer.ratio["t"], point.shunt.q_mvar["s"] / point.bus.v_pu["2"] ** 2


@either_shunt
@pytest.mark.parametrize("sign", [1, -1])
def test_each_waits_until_those_before_it_have_run_out(shunt, sign):
    by_machine, by_tap, by_shunt = (qss.solve(station(sign * q, shunt, 30), adjust=True) for q in (25, 65, 150))
    assert positions(by_machine) == approx((1, 0)) and by_machine.generator.q_mvar["g"] == approx(sign * 25)
    ratio, mvar = positions(by_tap)
    assert 0 < sign * (1 - ratio) < 0.049 and mvar == approx(0, abs=1e-6)
    ratio, mvar = positions(by_shunt)
    assert ratio == approx(1 - sign * 0.05) and sign * mvar > 0
    for point, q_mvar in ((by_tap, 65), (by_shunt, 150)):
        (ratio, mvar), v_pu = positions(point), point.bus.v_pu["2"]
        assert point.generator.q_mvar["g"] == approx(sign * 30) and abs(v_pu - 1) < 0.01 + 1e-8
        assert v_pu == approx(far_voltage(0.1j, 0.01j * sign * (q_mvar - 30), 1 / ratio, mvar / 100))


@either_shunt
@pytest.mark.parametrize("apart", [(1.02, 1.04), (0.95, 0.97)])
def test_neither_fights_a_machine_that_holds_the_bus_outside_their_bands(shunt, apart):
    point = qss.solve(station(10, shunt, 30, apart, apart), adjust=True)
    assert positions(point) == approx((1, 0)) and point.generator.q_mvar["g"] == approx(10)
    assert "transformer 't': left outside" in str(point.notes) and "shunt 's': left outside" in str(point.notes)


@either_shunt
@pytest.mark.parametrize("apart", [(1.02, 1.04), (0.95, 0.97)])
def test_a_shunt_does_not_fight_a_tap_whose_band_misses_its_own(shunt, apart):
    point = qss.solve(station(30, shunt, shunt_band=apart), adjust=True)
    assert positions(point) == approx((0.975, 0))
    assert "shunt 's': left outside" in str(point.notes) and "transformer" not in str(point.notes)


def test_a_shunt_with_a_higher_band_helps_a_spent_machine_only_up_to_its_set_point():
    case = station(150, "continuous", 30, shunt_band=(1.02, 1.04))
    point = qss.solve(case, adjust=True)
    ratio, mvar = positions(point)
    assert point.bus.v_pu["2"] == approx(1) and point.generator.q_mvar["g"] == approx(30)
    assert (ratio, mvar) == approx((0.95, 100 * needed_q(0.1, 1, 1.2j, 1 / 0.95)))


@either_shunt
def test_a_machine_that_is_out_has_no_turn(shunt):
    case = station(0, shunt, 30, (1.02, 1.04), (1.02, 1.04)).with_values({"generator.g.in_service": False})
    point = qss.solve(case, adjust=True)
    assert positions(point) == approx((0.975, 0)) and point.notes == ()


@either_shunt
def test_whatever_the_load_all_push_the_same_way(shunt):
    q_mvar = np.linspace(-250, 250, 101)
    outputs = ["transformer.t.ratio", "shunt.s.q_mvar", "generator.g.q_mvar", "bus.2.v_pu"]
    swept = qss.sweep(station(0, shunt, 30), {"load.town.q_mvar": q_mvar}, outputs, adjust=True)
    ratio, shunt_mvar, machine_mvar, v_pu = (swept[path].values for path in outputs)
    assert (np.array([1 - ratio, shunt_mvar, machine_mvar]) * q_mvar > -1e-6).all()
    assert np.abs(v_pu - 1).max() < 0.01 + 1e-6


def heavily_loaded(s, ratio, shunt):
    """A tap of ±10 % and a shunt, whose bands share 0.99 to 1.02 pu."""
    return build(
        G | {"line": []},
        transformer=[line("1", "2", id="t", x_pu=0.1, ratio=ratio, ratio_step=0.0125, **band(0.98, 1.02))],
        shunt=[on("2", "s", **{"q_mvar": 0} | shunt, **band(0.99, 1.03))],
        load=[on("2", "town", p_mw=100 * s.real, q_mvar=100 * s.imag)],
    )


@pytest.mark.parametrize("shunt", [{"q_min_mvar": -18, "q_max_mvar": 215}, {"levels_mvar": [0, 122, 139]}])
def test_from_near_the_nose_they_stay_on_the_upper_branch(shunt):
    for p_pu in np.linspace(4.55, 4.68, 14):
        point = qss.solve(heavily_loaded(p_pu - 0.591j, 1.1, shunt), adjust=True)
        (ratio, mvar), v_pu = positions(point), point.bus.v_pu["2"]
        assert v_pu == approx(far_voltage(0.1j, p_pu - 0.591j, 1 / ratio, mvar / 100)) and v_pu > 0.98, p_pu

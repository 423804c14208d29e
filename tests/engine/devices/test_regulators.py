"""Which of its states a generator or VSC takes: at its set-point, or at one of its reactive limits."""

import numpy as np
import pytest
from grids import G, build, buses, line, on
from physics import faults
from pytest import approx
from two_bus import far_voltage, needed_q

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

KINDS = {"generator": {}, "vsc": {"ac_control": "voltage"}}
either_kind = pytest.mark.parametrize("kind", KINDS)


def regulator(kind, bus, q_mvar, **fields):
    return {kind: [on(bus, "m", q_min_mvar=-q_mvar, q_max_mvar=q_mvar, **KINDS[kind], **fields)]}


@either_kind
@pytest.mark.parametrize("z_pu", [0.1j, 0.05 + 0.05j, 0.034 + 0.0041j, 0.03 + 0.002j])
@pytest.mark.parametrize(("v_pu", "q_mvar"), [(1.03, 10), (1.5, 10), (0.9, -10), (0.6, -10)])
def test_a_set_point_out_of_reach_ends_at_the_limit(kind, z_pu, v_pu, q_mvar):
    case = build(G, regulator(kind, "2", 10, v_pu=v_pu), load=[on("2", "town", p_mw=100)])
    point = qss.solve(case.with_values({"line.1-2.r_pu": z_pu.real, "line.1-2.x_pu": z_pu.imag}))
    assert getattr(point, kind).q_mvar["m"] == approx(q_mvar)
    assert point.bus.v_pu["2"] == approx(far_voltage(z_pu, 1 - 0.01j * q_mvar))


@either_kind
@pytest.mark.parametrize("v_pu", [0.97, 0.99, 1.01, 1.03])
def test_behind_a_series_capacitor_a_machine_holds_its_voltage_though_both_limits_fit(kind, v_pu):
    assert far_voltage(-0.1j, 0.5 - 0.5j) < v_pu < far_voltage(-0.1j, 0.5 + 0.5j)
    case = build(G, regulator(kind, "2", 50, v_pu=v_pu), load=[on("2", "town", p_mw=50)])
    point = qss.solve(case.with_values({"line.1-2.x_pu": -0.1}))
    assert point.bus.v_pu["2"] == approx(v_pu)
    assert getattr(point, kind).q_mvar["m"] == approx(100 * needed_q(-0.1, v_pu, 0.5))


@pytest.mark.parametrize("x_pu", [0.1, -0.1])
def test_a_sweep_of_the_set_point_across_both_limits(x_pu):
    case = build(G, regulator("generator", "2", 30), load=[on("2", "town", p_mw=50)])
    v_pu = np.linspace(0.9, 1.1, 41)
    swept = qss.sweep(case.with_values({"line.1-2.x_pu": x_pu}), {"generator.m.v_pu": v_pu}, "generator.m.q_mvar")
    needed = 100 * needed_q(x_pu, v_pu, 0.5)
    expected = np.where(np.abs(needed) < 30, needed, 30 * np.sign(v_pu - 1))
    assert swept["generator.m.q_mvar"].values == approx(expected, abs=1e-5)


def behind_a_held_bus(kind, v_pu):
    """m, on bus 3, regulates the far bus; the machine that holds bus 2 lies between them."""
    return build(
        G,
        {"generator": [on("2", "between", v_pu=1.0)]},
        regulator(kind, "3", 20, v_pu=v_pu, regulated_bus="far"),
        bus=buses("3", "far"),
        line=[line("2", "3", x_pu=0.1), line("2", "far", x_pu=0.1)],
        load=[on("far", "town", p_mw=30, q_mvar=10)],
    )


@either_kind
@pytest.mark.parametrize(("v_pu", "q_mvar"), [(1.02, 20), (0.9895, 20), (0.9893, -20), (0.95, -20)])
def test_a_remote_regulator_behind_a_held_bus_ends_on_the_side_of_its_error(kind, v_pu, q_mvar):
    point = qss.solve(behind_a_held_bus(kind, v_pu))
    assert getattr(point, kind).q_mvar["m"] == approx(q_mvar)
    assert list(point.bus.v_pu[["far", "3"]]) == approx(far_voltage(0.1j, np.array([0.3 + 0.1j, -0.01j * q_mvar])))
    assert f"'{kind}.m': cannot move" in str(point.notes)


def test_a_remote_regulator_whose_own_bus_is_held_says_that_it_cannot_move_its_voltage():
    case = behind_a_held_bus("generator", 1.02).with_values({"generator.m.bus": "2"})
    point = qss.solve(case)
    assert point.generator.q_mvar["m"] == approx(20) and "'generator.m': cannot move" in str(point.notes)


def test_a_remote_regulator_that_merely_runs_out_is_no_cause_for_a_warning():
    point = qss.solve(behind_a_held_bus("generator", 1.05).with_values({"generator.between.in_service": False}))
    assert point.generator.at["m", "mode"] == "q_max_limit" and point.notes == ()


def test_a_remote_regulator_takes_over_once_the_bus_between_is_no_longer_held():
    case = behind_a_held_bus("generator", 1.0).with_values({"generator.between.q_min_mvar": -5})
    point = qss.solve(case.with_values({"generator.m.q_max_mvar": 100}))
    assert point.bus.v_pu["far"] == approx(1)
    assert point.generator.q_mvar["between"] == approx(-5)
    assert faults(point) == []


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("fixed_mvar", [0, 7])
def test_a_machine_without_a_range_keeps_its_q_and_has_no_say(limits, order, fixed_mvar):
    fixed = on("2", "fixed", v_pu=1.06, q_min_mvar=fixed_mvar, q_max_mvar=fixed_mvar)
    point = qss.solve(build(G, generator=[on("2", "free", v_pu=1.02), fixed][::order]), limits=limits)
    assert point.bus.v_pu["2"] == approx(1.02)
    assert list(point.generator.q_mvar[["fixed", "free"]]) == approx([fixed_mvar, 20.4 - fixed_mvar])


@pytest.mark.parametrize("q_max_mvar", [500, 5])
def test_remote_regulators_share_by_weight_until_one_runs_out(q_max_mvar):
    remote = {"v_pu": 1.02, "regulated_bus": "2"}
    case = build(
        G,
        bus=buses("3", "4"),
        line=[line("2", "3", x_pu=0.05), line("2", "4", x_pu=0.2)],
        generator=[on("3", "a", q_share=3, q_max_mvar=q_max_mvar, **remote), on("4", "b", q_share=1, **remote)],
    )
    point = qss.solve(case)
    assert point.bus.v_pu["2"] == approx(1.02)
    assert point.generator.q_mvar["a"] == approx(min(3 * point.generator.q_mvar["b"], q_max_mvar))
    assert faults(point) == []

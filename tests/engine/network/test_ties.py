"""Machines at the ends of a switch or a very short line regulate as one group."""

import numpy as np
import pytest
from grids import G, build, buses, line, on
from pytest import approx
from two_bus import far_voltage

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

RANGE = {"q_min_mvar": -300, "q_max_mvar": 300}


def tied(x_pu=1e-4, beside_pu=0.1, base_mva=100, **fields):
    """Machine a holds bus 2 at 1.02 pu, and b holds bus 3 at 1.021. Impedances are given on 100 MVA."""
    scale = base_mva / 100
    return build(
        G | {"line": [line("1", "2", x_pu=beside_pu * scale)], "base_mva": base_mva},
        bus=buses("3"),
        line=[line("2", "3", id="tie", x_pu=x_pu * scale, **fields)],
        generator=[on("2", "a", v_pu=1.02, **RANGE), on("3", "b", v_pu=1.021, **RANGE)],
    )


def q_mvar(point):
    return list(point.generator.q_mvar[["a", "b"]])


@pytest.mark.parametrize("base_mva", [100, 1, 1000])
@pytest.mark.parametrize(("x_pu", "beside_pu"), [(1e-6, 0.1), (1e-4, 0.1), (1e-4, 1e-3), (5e-4, 0.1), (5e-4, 0.0101)])
def test_across_a_tie_they_share_at_the_last_set_point(x_pu, beside_pu, base_mva):
    point = qss.solve(tied(x_pu, beside_pu, base_mva), limits=False)
    a, b = q_mvar(point)
    assert a == approx(b) and point.bus.v_pu["3"] == approx(1.021)
    assert a + b == approx(100 * 1.021 * 0.021 / (beside_pu + x_pu / 2), rel=2e-3)
    assert "'generator.a': the set-point is ignored" in str(point.notes)


@pytest.mark.parametrize(
    ("x_pu", "beside_pu", "shares"),
    [(5.1e-4, 0.1, True), (5e-4, 0.0099, True), (1.1e-4, 2e-3, True), (1e-4, 0.1, False)],
)
def test_across_any_other_line_each_holds_its_own_bus(x_pu, beside_pu, shares):
    point = qss.solve(tied(x_pu, beside_pu, shares_regulation=shares), limits=False)
    assert q_mvar(point) == approx([102 * (0.02 / beside_pu - 0.001 / x_pu), 102.1 * 0.001 / x_pu])
    assert "is ignored" not in str(point.notes)
    assert ("work against each other" in str(point.notes)) == (x_pu <= 5e-4)


@pytest.mark.parametrize("values", [{"generator.a.v_pu": 1.021}, {"generator.a.in_service": False}])
def test_machines_that_drive_nothing_through_a_short_line_are_no_cause_for_a_warning(values):
    assert qss.solve(tied(shares_regulation=False).with_values(values)).notes == ()


def test_a_matpower_file_keeps_each_machine_on_its_own_bus(tmp_path):
    nodes = [f"{at} {kind} 0 0 0 0 1 1 0 200 1 1.1 0.9" for at, kind in ((1, 3), (2, 2), (3, 2))]
    machines = [f"{at} 0 0 2000 -2000 {v_pu} 100 1 100 0" for at, v_pu in ((1, 1), (2, 1.02), (3, 1.021))]
    branches = [f"{at} {at + 1} 0 {x_pu} 0 0 0 0 0 0 1 -360 360" for at, x_pu in ((1, 0.1), (2, 1e-4))]
    tables = {"bus": nodes, "gen": machines, "branch": branches}
    text = "".join(f"mpc.{name} = [{'; '.join(rows)}];\n" for name, rows in tables.items())
    (path := tmp_path / "tied.m").write_text(f"mpc.version = '2';\nmpc.baseMVA = 100;\n{text}", encoding="utf-8")
    point = qss.solve(qss.read(path))
    assert list(point.generator.q_mvar)[1:] == approx([20.4 - 1020, 1021])
    assert "work against each other" in str(point.notes)


def test_equal_set_points_across_a_tie_are_no_cause_for_a_warning():
    point = qss.solve(tied().with_values({"generator.a.v_pu": 1.021}))
    assert q_mvar(point) == approx([10.715, 10.715], abs=0.01)
    assert point.notes == ()


def test_one_of_a_group_at_its_limit_leaves_the_rest_to_the_other():
    point = qss.solve(tied().with_values({"generator.b.q_max_mvar": 2}))
    assert q_mvar(point) == approx([19.44, 2], abs=0.01)
    assert point.bus.v_pu["3"] == approx(1.021)


def test_a_chain_of_ties_through_an_empty_bus_is_one_group():
    data = tied().to_dict()
    data["line"][1]["to_bus"] = "middle"
    point = qss.solve(build(data, bus=buses("middle"), line=[line("middle", "3", x_pu=1e-4)]))
    assert q_mvar(point) == approx([10.71, 10.71], abs=0.01)


def test_a_generator_leads_a_vsc_across_a_tie():
    case = build(tied().to_dict(), vsc=[on("3", "v", ac_control="voltage", v_pu=1.05)])
    point = qss.solve(case.with_values({"generator.b.in_service": False}))
    assert point.bus.v_pu["2"] == approx(1.02)
    assert [point.generator.q_mvar["a"], point.vsc.q_mvar["v"]] == approx([10.2, 10.2], abs=0.01)


@pytest.mark.parametrize("own_pu", [0, 1e-4, 1e-2])
def test_a_sweep_across_the_threshold_equals_single_solves(own_pu):
    x_pu = [1e-2, 0, 5e-5, 1e-4, 6e-4, 3e-4, 5e-4, 5.01e-4]
    swept = qss.sweep(tied(own_pu), {"line.tie.x_pu": x_pu}, "generator.q_mvar")["generator.q_mvar"].values[:, 1:]
    assert swept == approx(np.array([q_mvar(qss.solve(tied(x))) for x in x_pu]), abs=1e-4)
    assert list(np.isclose(*swept.T)) == [x <= 5e-4 for x in x_pu]


def test_a_sweep_of_the_line_beside_it_makes_and_unmakes_a_tie():
    beside_pu = [0.1, 0.009, 0.011, 0.008]
    swept = qss.sweep(tied(5e-4), {"line.1-2.x_pu": beside_pu}, "generator.q_mvar")["generator.q_mvar"].values[:, 1:]
    assert swept == approx(np.array([q_mvar(qss.solve(tied(5e-4, x))) for x in beside_pu]), abs=1e-4)
    assert list(np.isclose(*swept.T)) == [True, False, True, False]


@pytest.mark.parametrize(("outage", "max_v_pu"), [("line.tie", 1.04), ("generator.b", 1.04), ("generator.a", 1.02)])
def test_an_outage_parts_a_group_or_changes_its_leader(outage, max_v_pu):
    case = build(tied().to_dict(), line=[line("1", "3", x_pu=0.1)])
    case = case.with_values({"generator.a.v_pu": 1.04, "generator.b.v_pu": 1.02})
    assert qss.screen(case, [outage], indices=[]).outages.max_v_pu[outage] == approx(max_v_pu)
    assert qss.solve(case.with_values({f"{outage}.in_service": False})).bus.v_pu.max() == approx(max_v_pu)


@pytest.mark.parametrize("limits", [True, False])
def test_a_machine_without_a_range_does_not_lead_across_a_tie(limits):
    case = tied().with_values({"generator.b.q_min_mvar": 5, "generator.b.q_max_mvar": 5})
    point = qss.solve(case, limits=limits)
    assert point.bus.v_pu["2"] == approx(1.02)
    assert q_mvar(point) == approx([15.4, 5], abs=1e-3)


def test_a_whole_group_at_its_limits_lets_the_voltage_go():
    point = qss.solve(tied().with_values({"generator.a.q_max_mvar": 3, "generator.b.q_max_mvar": 4}))
    assert q_mvar(point) == approx([3, 4])
    assert point.bus.v_pu["2"] == approx(far_voltage(0.1j, -0.07j))

"""The independent checker accepts what keeps the rules of control, and catches what does not.

Each point is solved with its controls fixed by hand, and then shown to the checker as a point of a case that has them.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from grids import G, build, buses, lcc_link, line, on
from physics import TABLES, faults
from random_grids import random_grid

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

TOWN = {"load": [on("2", "town", p_mw=50, q_mvar=40)]}


def passed_off(point, case):
    return SimpleNamespace(case=case, **{name: getattr(point, name) for name in TABLES})


def with_columns(case, table, **columns):
    """A stand-in for the case, whose columns are not validated."""
    tables = {name: getattr(case, name) for name in TABLES}
    return SimpleNamespace(base_mva=case.base_mva, **tables | {table: tables[table].assign(**columns)})


def solve_afresh(case, start, adjust):
    return qss.solve(case, adjust=adjust)


def band(point, low_pu, high_pu):
    """Fields for a band around bus 2, counted from its solved voltage."""
    v_pu = point.bus.at["2", "v_pu"]
    return {"regulated_bus": "2", "v_low_pu": v_pu + low_pu, "v_high_pu": v_pu + high_pu}


def accepted(point, case, name, fields):
    changed = case.with_values({f"{name}.{field}": value for field, value in fields.items()})
    return not faults(passed_off(point, changed), adjust=True, solve=solve_afresh)


@pytest.mark.parametrize(
    ("stored_mvar", "most_mvar", "edges_pu", "valid"),
    [
        (20, 50, (-0.01, 0.01), True),
        (20, 50, (0.01, 0.02), False),
        (10, 50, (0, 0.02), True),
        (10, 50, (0, 0), True),
        (10, 50, (-0.01, 0.01), False),
        (10, 50, (-0.02, 0), False),
        (30, 50, (-0.02, 0), True),
        (30, 50, (0, 0.02), False),
        (10, 20, (0.01, 0.02), True),
        (10, 20, (-0.02, -0.01), False),
        (10, 15, (0, 0.02), False),
    ],
)
def test_a_continuous_shunt_at_20_mvar(stored_mvar, most_mvar, edges_pu, valid):
    case = build(G, TOWN, shunt=[on("2", "bank", q_mvar=20)])
    point, limits = qss.solve(case), {"q_min_mvar": 0, "q_max_mvar": most_mvar}
    assert accepted(point, case, "shunt.bank", {"q_mvar": stored_mvar, **limits, **band(point, *edges_pu)}) == valid


@pytest.mark.parametrize(
    ("stored_mvar", "levels_mvar", "edges_pu", "valid"),
    [
        (0, [0, 20, 40], (-0.01, 0.01), True),
        (20, [0, 40], (-0.01, 0.01), True),
        (0, [0, 40], (-0.01, 0.01), False),
        (0, [0, 20], (0.03, 0.04), True),
        (0, [0, 20, 40], (0.004, 0.006), True),
        (0, [0, 20, 40], (0.014, 0.016), False),
        (0, [0, 20, 40], (0.004, 0.03), False),
    ],
)
def test_a_stepped_shunt_at_20_mvar(stored_mvar, levels_mvar, edges_pu, valid):
    """A step of 20 Mvar behind 0.1 pu is worth about 0.02 pu."""
    case = build(G, TOWN, shunt=[on("2", "bank", q_mvar=20)])
    point, fields = qss.solve(case), {"q_mvar": stored_mvar, "levels_mvar": levels_mvar}
    assert accepted(point, case, "shunt.bank", fields | band(point, *edges_pu)) == valid


def tapped(*parts, **fields):
    return build(G | {"line": []}, TOWN, *parts, transformer=[line("1", "2", **{"x_pu": 0.1, "ratio": 0.95} | fields)])


@pytest.mark.parametrize(
    ("fields", "edges_pu", "valid"),
    [
        ({}, (-0.01, 0.01), True),
        ({"ratio_step": 0.02}, (-0.01, 0.01), False),
        ({"ratio_step": 0.02, "ratio": 0.95}, (-0.01, 0.01), True),
        ({}, (0.03, 0.04), False),
        ({"ratio_min": 0.95}, (0.03, 0.04), True),
        ({"ratio_min": 0.95}, (-0.04, -0.03), False),
        ({}, (0.002, 0.003), True),
        ({}, (0.008, 0.009), False),
    ],
)
def test_a_tap_at_095(fields, edges_pu, valid):
    """A step of 0.01 is worth about 0.012 pu."""
    case = tapped()
    point, fields = qss.solve(case), {"ratio": 1.0, "ratio_step": 0.01} | fields
    assert accepted(point, case, "transformer.1-2", fields | band(point, *edges_pu)) == valid


def test_nothing_moves_without_adjust():
    case = tapped({"shunt": [on("2", "bank", q_mvar=20)]})
    stored = case.with_values({"transformer.ratio": 1.0, "shunt.q_mvar": 0.0})
    assert {fault.split()[0] for fault in faults(passed_off(qss.solve(case), stored))} == {"transformer", "shunt"}


@pytest.mark.parametrize("holder", [{"generator": [on("2", "g")]}, {"source": [on("2", "s", x_pu=0, e_pu=1)]}])
@pytest.mark.parametrize(("stored_mvar", "valid"), [(20, True), (10, False)])
def test_a_shunt_gives_way_to_what_holds_its_bus(holder, stored_mvar, valid):
    case = build(G, TOWN, holder, shunt=[on("2", "bank", q_mvar=20)])
    point, fields = qss.solve(case), {"q_mvar": stored_mvar, "q_min_mvar": 0, "q_max_mvar": 20}
    assert accepted(point, case, "shunt.bank", fields | band(point, -0.03, -0.02)) == valid


@pytest.mark.parametrize(("edges_pu", "valid"), [((0.02, 0.03), True), ((0.005, 0.03), False)])
def test_a_shunt_gives_way_to_a_tap_whose_band_it_does_not_share(edges_pu, valid):
    bank = {"shunt": [on("2", "bank", q_mvar=20, q_min_mvar=0, q_max_mvar=50)]}
    point = qss.solve(tapped(bank))
    assert accepted(point, tapped(bank, **band(point, -0.01, 0.01)), "shunt.bank", band(point, *edges_pu)) == valid


@pytest.mark.parametrize(
    ("ratios", "factors", "imaginary", "valid"),
    [
        ((0.9, 1.1), (1.0, 1.8), (0.0, -0.4), True),
        ((1.0, 1.1), (1.2, 1.8), (-0.1, 0.0), True),
        ((0.9, 1.1), (1.0, 1.8), None, False),
        ((0.9, 1.0), (1.0, 1.8), (0.0, -0.4), False),
    ],
)
def test_impedance_correction(ratios, factors, imaginary, valid):
    point = qss.solve(tapped(r_pu=0.01, x_pu=0.12))  # 0.1j times 1.2 − 0.1j
    table = {"correction_ratios": [ratios], "correction_factors": [factors], "correction_factors_imag": [imaginary]}
    assert (not faults(passed_off(point, with_columns(tapped(), "transformer", **table)))) == valid


@pytest.mark.parametrize(
    ("x_pu", "shares", "second_mvar", "errors_pu", "valid"),
    [
        (0.0004, True, 10, (0.02, 0), True),
        (0.0004, True, 10, (0, 0.02), False),
        (0.0004, True, 30, (0, 0), False),
        (0.0004, False, 30, (0, 0), True),
        (0.0006, True, 30, (0, 0), True),
        (0.0006, True, 10, (0.02, 0), False),
    ],
)
def test_machines_across_a_short_line(x_pu, shares, second_mvar, errors_pu, valid):
    machines = [on("2", "first", control="q", q_mvar=10), on("3", "second", control="q", q_mvar=second_mvar)]
    case = build(G, TOWN, bus=buses("3"), line=[line("2", "3", x_pu=x_pu)], generator=machines)
    point = qss.solve(case)
    set_points_pu = point.bus["v_pu"].to_numpy() + np.array([0, *errors_pu])
    regulating = case.with_values({"generator.control": "voltage", "generator.v_pu": set_points_pu})
    assert (not faults(passed_off(point, with_columns(regulating, "line", shares_regulation=shares)))) == valid


@pytest.mark.parametrize(("least_mvar", "most_mvar", "valid"), [(5, 5, True), (6, 6, False), (0, 5, False)])
def test_only_a_machine_without_a_range_has_no_say(least_mvar, most_mvar, valid):
    case = build(G, TOWN, generator=[on("2", "first"), on("2", "last", control="q", q_mvar=5)])
    fields = {"control": "voltage", "v_pu": 1.03, "q_min_mvar": least_mvar, "q_max_mvar": most_mvar}
    assert accepted(qss.solve(case), case, "generator.last", fields) == valid


@pytest.mark.parametrize(("spare_deg", "tap_max", "valid"), [(1, 1.2, True), (-1, 1.2, False), (-1, 1.0, True)])
def test_the_tap_of_an_lcc(spare_deg, tap_max, valid):
    case = lcc_link()
    point = qss.solve(case)
    fields = {"tap": 0.9, "tap_max": tap_max, "angle_max_deg": point.lcc.at["rectifier", "alpha_deg"] + spare_deg}
    assert accepted(point, case, "lcc.rectifier", fields) == valid


@pytest.mark.parametrize("seed", range(30))
def test_the_known_point_of_a_hard_grid_keeps_the_rules(seed):
    grid = random_grid(seed, hard=True)
    case, u = qss.Case.from_dict(grid.data), np.array(list(grid.voltages.values()))
    point = qss.solve(case.with_values(grid.settings | {"bus.v_pu": abs(u), "bus.angle_deg": np.angle(u, deg=True)}))
    assert grid.distance(point) < 1e-6
    assert faults(passed_off(point, case), adjust=True) == []

"""A two-terminal LCC link against its closed form, over taps and AC voltages that cross all its modes."""

import functools
import itertools
from collections import defaultdict

import numpy as np
import pytest
from grids import build, lcc, two_islands
from ideal_link import link_states

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

R_OHM, POLES = 5.0, 2
ORDERS = {
    "current": {"id_ka": 1.5},
    "power_at_rectifier": {"p_mw": 1500.0},
    "power_at_inverter": {"p_mw": 1500.0, "order_dc_bus": "b"},
}
INVERTERS = {"voltage": {"vd_kv": 500.0, "compounding_ohm": 2.5}, "gamma": {"gamma_deg": 17.0}}
# Of the rectifier and the inverter. Where the inverter's voltage falls faster with the current, several states fit.
XC_OHM = {"steep_rectifier": (16.0, 12.0), "steep_inverter": (9.0, 20.0)}
# Unevenly spaced, so that the valve voltages do not repeat.
VARY = {
    "lcc.rectifier.tap": [0.95, 0.9875, 1.0, 1.0375, 1.075],
    "lcc.inverter.tap": [0.9625, 1.0, 1.0125, 1.05],
    "source.a.e_pu": [0.93, 0.968, 0.991, 1.0, 1.017, 1.05],
    "source.b.e_pu": [0.94, 0.973, 0.996, 1.004, 1.045],
}
POINTS = list(itertools.product(*VARY.values()))
LINKS = list(itertools.product(ORDERS, INVERTERS, XC_OHM))
RESULTS = ("id_ka", "vd_kv", "alpha_deg", "gamma_deg", "mode")
every_link = pytest.mark.parametrize("link", LINKS, ids="-".join)


def ends(link):
    order, control, slopes = link
    bridges = {"bridges": 2, "valve_kv": 208.0, "rated_mw": 1500, "rated_kv": 500}
    rectifier = {"xc_ohm": XC_OHM[slopes][0], "margin_pu": 0.15, **ORDERS[order]}
    inverter = {"xc_ohm": XC_OHM[slopes][1], **INVERTERS[control]}
    return [
        lcc("a", "rectifier", "rectifier", dc_bus="a", **bridges, **rectifier),
        lcc("b", "inverter", dc_bus="b", **bridges, **inverter),
    ]


def case_of(link):
    return build(two_islands(r_ohm=R_OHM, poles=POLES), lcc=ends(link))


@functools.cache
def fitting(link):
    """The states that fit at each point."""
    rectifier, inverter = ends(link)
    return [
        link_states(rectifier | {"tap": tap_a}, inverter | {"tap": tap_b}, R_OHM, v_pu, POLES)
        for tap_a, tap_b, *v_pu in POINTS
    ]


def agrees(found, state):
    """`found` has each of `RESULTS`, for the rectifier and the inverter."""
    numbers = [*found["id_ka"], *found["vd_kv"], found["alpha_deg"][0], found["gamma_deg"][1]]
    expected = [state.id_ka, state.id_ka, *state.vd_kv, *state.angles_deg]
    return tuple(found["mode"]) == state.modes and np.allclose(numbers, expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("order", ORDERS)
def test_the_points_cross_every_mode(order):
    every = [states for link in LINKS if link[0] == order for states in fitting(link)]
    assert {(states[0].name, states[0].modes[1]) for states in every} == {
        *itertools.product(("order", "between"), ("voltage", "least_angle", "angle")),
        ("margin", "current_margin"),
    }
    contested = [states[0] for states in every if len(states) > 1]
    near_both_limits = [state for state in contested if state.angles_deg[0] < 7 and state.angles_deg[1] < 17.5]
    assert {state.modes[1] for state in near_both_limits} == {"least_angle", "angle"}


@every_link
def test_a_sweep_equals_the_closed_form(link):
    swept = qss.sweep(case_of(link), VARY, [f"lcc.{name}" for name in RESULTS])
    columns = {name: swept[f"lcc.{name}"].transpose(*VARY, "lcc").to_numpy().reshape(-1, 2) for name in RESULTS}
    wrong = [
        (values, states[0].modes, tuple(columns["mode"][at]))
        for at, (values, states) in enumerate(zip(POINTS, fitting(link), strict=True))
        if not agrees({name: column[at] for name, column in columns.items()}, states[0])
    ]
    assert wrong == []


@every_link
def test_single_solves_equal_the_closed_form(link):
    case, kinds = case_of(link), defaultdict(list)
    for values, states in zip(POINTS, fitting(link), strict=True):
        kinds[tuple(state.modes for state in states)].append((values, states[0]))
    for points in kinds.values():
        for values, state in (points[0], points[len(points) // 2], points[-1]):
            table = qss.solve(case.with_values(dict(zip(VARY, values, strict=True)))).lcc
            assert agrees({name: table[name].tolist() for name in RESULTS}, state), (values, state, table)

"""VSCs and DC networks imported from pandapower give the voltages and converter powers of runpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from test_pandapower_solved import (
    VOLTAGE_TOLERANCE_PU,
    add_line,
    assert_agrees,
    quiet,
    ring,
    runpp,
    voltage_error_pu,
)

import qss

pytestmark = quiet

POWER_TOLERANCE_MW = 1e-5


def add_vsc(net, bus, dc_bus, ac, dc, create=pp.create_vsc, **options):
    modes = {
        "control_mode_ac": ac[0],
        "control_value_ac": ac[1],
        "control_mode_dc": dc[0],
        "control_value_dc": dc[1],
    }
    return create(net, bus, *np.atleast_1d(dc_bus), 0.3, 8, 0.4, **modes, **options)


def with_link(near=(("vm_pu", 1.01), ("vm_pu", 1.03)), far=(("vm_pu", 1.0), ("p_mw", 15)), far_bus=2, **options):
    net = ring()
    if far_bus == "island":
        far_bus, town = pp.create_buses(net, 2, 110)
        add_line(net, far_bus, town)
        pp.create_load(net, town, 18, 6)
    pp.create_buses_dc(net, 2, 150)
    pp.create_line_dc_from_parameters(net, 0, 1, 120, 0.05, 1, parallel=2)
    add_vsc(net, 1, 0, *near, **options)
    add_vsc(net, far_bus, 1, *far, **options)
    return net


def assert_converters_agree(net, folder):
    ours = assert_agrees(net, folder).vsc.loc[net.vsc.index.astype(str), ["p_mw", "q_mvar"]]
    theirs = net.res_vsc[["p_mw", "q_mvar"]]
    np.testing.assert_allclose(ours.fillna(0), -theirs.fillna(0), atol=POWER_TOLERANCE_MW)


@pytest.mark.parametrize("near_ac", [("vm_pu", 1.01), ("q_mvar", 6)], ids=str)
@pytest.mark.parametrize("far_ac", [("vm_pu", 1.0), ("q_mvar", -4)], ids=str)
@pytest.mark.parametrize("far_dc", [("p_mw", 15), ("p_mw", -25)], ids=str)
def test_vsc_link_in_every_mode(near_ac, far_ac, far_dc, tmp_path):
    assert_converters_agree(with_link((near_ac, ("vm_pu", 1.03)), (far_ac, far_dc)), tmp_path)


HOLD_V, HOLD_Q, FORM = ("vm_pu", 1.01), ("q_mvar", 3), ("slack", 1.02)
HOLD_VD, SEND, TAKE = ("vm_pu", 1.02), ("p_mw", -6), ("p_mw", 9)
# runpp starts DC buses at 1 pu. Given another set-point, it ends some nets at a collapsed voltage.
NOMINAL_VD = ("vm_pu", 1.0)
# Each converter is (AC bus, DC bus, AC order, DC order). AC buses 4 and 5 are passive islands. One DC line
# joins DC buses 0 and 1, and another 2 and 3.
LAYOUTS = {
    "alone": [(1, 0, HOLD_V, HOLD_VD)],
    "dc_voltage_at_both_ends": [(1, 0, HOLD_V, HOLD_VD), (2, 1, HOLD_Q, ("vm_pu", 1.015))],
    "no_dc_voltage_control": [(1, 0, HOLD_V, SEND), (2, 1, HOLD_Q, TAKE)],
    "cut_off_from_dc_voltage": [(1, 0, HOLD_V, HOLD_VD), (2, 2, HOLD_V, TAKE)],
    "back_to_back": [(1, 0, HOLD_V, HOLD_VD), (2, 0, HOLD_V, TAKE)],
    "three_way_back_to_back": [(1, 0, HOLD_V, HOLD_VD), (2, 0, HOLD_V, TAKE), (3, 0, HOLD_Q, SEND)],
    "both_ends_on_one_ac_bus": [(2, 0, HOLD_Q, NOMINAL_VD), (2, 1, HOLD_Q, TAKE)],
    "two_links": [
        (1, 0, HOLD_V, HOLD_VD),
        (2, 1, HOLD_Q, TAKE),
        (3, 2, HOLD_V, HOLD_VD),
        (2, 3, HOLD_Q, SEND),
    ],
    "at_the_external_grid": [(0, 0, HOLD_Q, HOLD_VD), (4, 1, FORM, TAKE)],
    "island": [(1, 0, HOLD_V, HOLD_VD), (4, 1, FORM, HOLD_VD)],
    "two_islands": [(1, 0, HOLD_V, HOLD_VD), (4, 0, FORM, TAKE), (5, 1, FORM, TAKE)],
}


def with_converters(converters):
    net = ring()
    pp.create_loads(net, pp.create_buses(net, 2, 110), [14, 5], [4, 1])
    pp.create_buses_dc(net, 4, 150)
    for start in (0, 2):
        pp.create_line_dc_from_parameters(net, start, start + 1, 120, 0.05, 1)
    for converter in converters:
        add_vsc(net, *converter)
    return net


@pytest.mark.parametrize("layout", LAYOUTS)
def test_vsc_layouts(layout, tmp_path):
    assert_converters_agree(with_converters(LAYOUTS[layout]), tmp_path)


def test_two_converters_hold_one_dc_bus(tmp_path):
    """No equation of runpp fixes their split, which comes out only nearly even."""
    net = with_converters([(1, 0, HOLD_V, HOLD_VD), (2, 0, HOLD_V, HOLD_VD), (3, 1, HOLD_V, TAKE)])
    ours = assert_agrees(net, tmp_path).vsc.p_dc_mw[["0", "1"]]
    np.testing.assert_allclose(ours, net.res_vsc.p_dc_mw[:2].mean(), rtol=0, atol=POWER_TOLERANCE_MW)


@pytest.mark.parametrize(
    "far", [{}, {"far": (("slack", 1.02), ("p_mw", 0)), "far_bus": "island"}], ids=["power", "slack"]
)
def test_vsc_no_load_loss(far, tmp_path):
    assert_converters_agree(with_link(pl_dc_mw=0.8, **far), tmp_path)


def test_meshed_dc_grid_with_a_load(tmp_path):
    net = with_link()
    pp.create_buses_dc(net, 2, 150)
    for start, end in ((1, 2), (2, 0), (2, 3)):
        pp.create_line_dc_from_parameters(net, start, end, 60, 0.04, 1)
    add_vsc(net, 3, 2, ("q_mvar", 2), ("p_mw", -8))
    pp.create_load_dc(net, 3, 6, scaling=0.5)
    assert_converters_agree(net, tmp_path)


def test_dc_buses_of_different_nominal_voltage(tmp_path):
    net = with_link(near=(HOLD_V, NOMINAL_VD))
    net.bus_dc.loc[0, "vn_kv"] = 320.0
    assert_converters_agree(net, tmp_path)


def test_dc_source(tmp_path):
    net = ring()
    pp.create_buses_dc(net, 3, 150)
    for start in (0, 1):
        pp.create_line_dc_from_parameters(net, start, start + 1, 100, 0.05, 1)
    pp.create_source_dc(net, 0, 0.98)
    pp.create_load_dc(net, 1, 12)
    add_vsc(net, 2, 2, ("q_mvar", 1), ("p_mw", 10))
    assert_converters_agree(net, tmp_path)


def stacked(link):
    """The link with stacked converters in place of its own, and a second line like the first."""
    net = copy.deepcopy(link)
    net.vsc = net.vsc.iloc[:0]
    pp.create_buses_dc(net, 2, 150)
    pp.create_line_dc_from_parameters(net, 2, 3, 120, 0.05, 1, parallel=2)
    for vsc in link.vsc.itertuples():
        orders = (vsc.control_mode_ac, vsc.control_value_ac), (vsc.control_mode_dc, vsc.control_value_dc)
        add_vsc(net, vsc.bus, (vsc.bus_dc, vsc.bus_dc + 2), *orders, pp.create_vsc_stacked)
    return net


def test_stacked_converters(tmp_path):
    assert_agrees(stacked(with_link((HOLD_Q, NOMINAL_VD), (HOLD_Q, TAKE))), tmp_path)


def test_stacked_converters_share_an_island():
    """runpp leaves the split between the halves to chance, so it solves their parallel equivalent."""
    link = with_link((HOLD_V, NOMINAL_VD), (FORM, TAKE), "island")
    point = qss.solve(qss.from_pandapower(stacked(link)), limits=False)
    link.vsc[["r_ohm", "x_ohm", "r_dc_ohm"]] /= 4
    link.line_dc["parallel"] *= 2
    runpp(link)
    assert voltage_error_pu(point, link) < VOLTAGE_TOLERANCE_PU

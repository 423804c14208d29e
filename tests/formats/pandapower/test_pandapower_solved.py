"""Imported nets give the voltages of pandapower.runpp: in memory, through JSON, and through our TOML."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest

import qss

pytestmark = quiet = pytest.mark.filterwarnings(
    "ignore::qss.DataWarning", "ignore::FutureWarning", "ignore::DeprecationWarning"
)

VOLTAGE_TOLERANCE_PU = 1e-6


def runpp(net, **options):
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=200, **options)


def voltage_error_pu(point, net):
    """The largest distance between AC phasors or DC voltages. The same buses must be dead."""
    ours = point.bus.loc[net.bus.index.astype(str)]
    errors = []
    pairs = [
        (
            ours.v_pu.to_numpy() * np.exp(1j * np.radians(ours.angle_deg.to_numpy())),
            net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy())),
        )
    ]
    if len(net.bus_dc):
        pairs.append((point.dc_bus.v_pu[net.bus_dc.index.astype(str)].to_numpy(), net.res_bus_dc.vm_pu.to_numpy()))
    for found, expected in pairs:
        np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
        errors.extend(np.abs(found - expected)[~np.isnan(expected)])
    return max(errors)


def assert_agrees(net, folder, limits=False):
    """Imports come before runpp, so that no stored result can help. Returns our solution."""
    case = qss.from_pandapower(net)
    pp.to_json(net, str(folder / "net.json"))
    case.write(folder / "net.toml")
    runpp(net)
    for route in (qss.read(folder / "net.json"), qss.read(folder / "net.toml"), case):
        point = qss.solve(route, limits=limits)
        assert voltage_error_pu(point, net) < VOLTAGE_TOLERANCE_PU
    return point


def add_line(net, start, end, length_km=25, **options):
    return pp.create_line_from_parameters(net, start, end, length_km, 0.06, 0.3, 40, 0.6, **options)


def ring():
    return copy.deepcopy(ring_once())


@functools.cache
def ring_once():
    """Four 110 kV buses in a ring, fed at bus 0 and loaded at 2 and 3."""
    net = pp.create_empty_network(sn_mva=10, f_hz=60)
    pp.create_buses(net, 4, 110)
    for start in range(4):
        add_line(net, start, (start + 1) % 4, 20 + 5 * start)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_load(net, 2, 30, 10)
    pp.create_load(net, 3, 20, 4, scaling=0.8)
    return net


def add_trafo(net, low_bus, **options):
    figures = {"pfe_kw": 300, "i0_percent": 2, "shift_degree": 150, "tap_neutral": 1} | options
    return pp.create_transformer_from_parameters(net, 1, low_bus, 40, 115, 21, 0.4, 12, **figures)


def with_trafos(**tap):
    """The transformer under test is one of two in parallel, so that its angle moves power."""
    net = ring()
    low = pp.create_bus(net, 20)
    add_trafo(net, low, **tap)
    add_trafo(net, low, parallel=2)
    pp.create_load(net, low, 25, 8)
    return net


def with_trafo3w(**tap):
    net = ring()
    middle, low = pp.create_bus(net, 30), pp.create_bus(net, 10)
    pp.create_transformer3w_from_parameters(
        *(net, 1, middle, low, 115, 31, 10.5, 60, 40, 25, 11, 7, 13, 0.3, 0.35, 0.4, 200, 1.5),
        **{"shift_mv_degree": 30, "shift_lv_degree": 150, "tap_neutral": 0} | tap,
    )
    pp.create_load(net, middle, 15, 5)
    pp.create_load(net, low, 8, 3)
    return net


def add_tap_table(net, trafo_table):
    columns = [name for name in net[trafo_table] if name.startswith("vk")]
    steps = np.arange(-2, 3)
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 4, "step": steps, "voltage_ratio": 1 + 0.02 * steps, "angle_deg": 0.7 * steps}
        | {name: net[trafo_table].at[0, name] * (1 + 0.05 * steps) for name in columns}
    )
    net[trafo_table].loc[0, ["tap_dependency_table", "id_characteristic_table"]] = True, 4


def with_everything():
    """One or more of each AC element that maps exactly."""
    net = with_trafo3w(tap_side="mv", tap_pos=2, tap_step_percent=1.5, tap_changer_type="Ratio")
    net.ext_grid["va_degree"] = 7.0
    low = pp.create_bus(net, 20, index=40)
    add_trafo(net, low, tap_side="hv", tap_pos=3, tap_step_percent=1.5, tap_changer_type="Ratio")
    add_line(net, 0, 2, parallel=2, g_us_per_km=3)
    pp.create_impedance(net, 1, 3, 0.02, 0.1, 50, gf_pu=0.001, bf_pu=0.02, gt_pu=0.003, bt_pu=-0.01)
    pp.create_load(net, low, 9, 3, const_z_p_percent=30, const_i_p_percent=20, const_i_q_percent=60)
    pp.create_load(net, 1, 500, in_service=False)
    pp.create_sgen(net, 2, 6, -1, scaling=0.5)
    pp.create_storage(net, 3, 2, 10, q_mvar=0.5, scaling=1.5)
    pp.create_motor(net, 1, 3, 0.85, efficiency_percent=93, loading_percent=80, scaling=1.1)
    pp.create_asymmetric_load(net, 2, 1, 2, 0.5, 0.1, 0.2, 0.3, scaling=0.9)
    pp.create_asymmetric_sgen(net, 3, 0.4, 0.2, 0.1, 0.1, 0, 0.3)
    pp.create_gen(net, 3, 12, 1.01, scaling=0.7, min_q_mvar=-1, max_q_mvar=1)
    pp.create_shunt(net, 2, -4, 0.1, vn_kv=120, step=2, max_step=3)
    pp.create_ward(net, 1, 2, 1, 0.5, -3)
    pp.create_xward(net, 2, 1, 0.5, 0.7, 1, 4, 60, 1.03)
    pp.create_switch(net, 0, 3, "l", closed=False)
    beside = pp.create_bus(net, 110)
    pp.create_switch(net, 2, beside, "b")
    pp.create_load(net, beside, 3, 1)
    return net


@pytest.mark.parametrize(
    "name",
    [
        *("example_simple", "example_multivoltage", "simple_mv_open_ring_net", "create_cigre_network_hv"),
        *("case89pegase", "case118"),
    ],
)
def test_example_networks(name, tmp_path):
    assert_agrees(getattr(networks, name)(), tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trafo_model": "pi"},
        {"calculate_voltage_angles": False},
        {"voltage_depend_loads": False},
        {"neglect_open_switch_branches": True},
        {"consider_line_temperature": True},
        {"enforce_p_lims": True},
        {"enforce_q_lims": True},
        *({"trafo3w_losses": side} for side in ("mv", "lv", "star")),
    ],
    ids=str,
)
def test_every_ac_element_under_each_option(options, tmp_path):
    net = with_everything()
    net.line["temperature_degree_celsius"] = 75.0
    net.sgen[["max_p_mw", "min_q_mvar"]] = 4.0, -0.2
    net.gen["min_p_mw"] = 20.0
    pp.set_user_pf_options(net, **options)
    assert_agrees(net, tmp_path, limits="enforce_q_lims" in options)


@pytest.mark.parametrize("side", ["hv", "lv"])
@pytest.mark.parametrize(
    ("kind", "percent", "degree"),
    [
        ("Ratio", 1.5, np.nan),
        ("Ratio", 1.5, 60),
        ("Symmetrical", 1, 90),
        ("Ideal", np.nan, 1),
        ("Ideal", 2, np.nan),
        (None, 2, 0),
    ],
)
def test_tap_changers(side, kind, percent, degree, tmp_path):
    tap = {"tap_changer_type": kind, "tap_step_percent": percent, "tap_step_degree": degree}
    assert_agrees(with_trafos(tap_side=side, tap_pos=-2, **tap), tmp_path)


def test_second_tap_changer_and_uneven_leakage(tmp_path):
    net = with_trafos(
        tap_side="hv",
        tap_pos=3,
        tap_step_percent=1,
        tap_changer_type="Ratio",
        tap2_side="lv",
        tap2_pos=2,
        tap2_neutral=0,
        tap2_step_degree=1.5,
        tap2_changer_type="Ideal",
    )
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.2, 0.9
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_tap_table(side, tmp_path):
    net = with_trafos(tap_side=side, tap_pos=2, tap_changer_type="Tabular")
    add_tap_table(net, "trafo")
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
@pytest.mark.parametrize("at_star", [False, True])
@pytest.mark.parametrize("by_table", [False, True])
def test_three_winding_taps(side, at_star, by_table, tmp_path):
    tap = {"tap_pos": -2, "tap_step_percent": 2, "tap_step_degree": 25, "tap_changer_type": "Ratio"}
    net = with_trafo3w(tap_side=side, tap_at_star_point=at_star, **tap)
    if by_table:
        add_tap_table(net, "trafo3w")
    assert_agrees(net, tmp_path)


def test_shunt_table(tmp_path):
    net = ring()
    pp.create_shunt(net, 2, 1, step=2, max_step=3, step_dependency_table=True, id_characteristic_table=0)
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [1, 2, 3], "q_mvar": [-3.0, -8, -15], "p_mw": [0.1, 0.2, 0.3]}
    )
    assert_agrees(net, tmp_path)


def test_open_ends_and_dead_buses(tmp_path):
    net = with_trafo3w()
    pp.create_switch(net, 5, 0, "t3", closed=False)
    cut_off, off, behind, resistive = pp.create_buses(net, 4, [20, 110, 110, 110])
    pp.create_switch(net, cut_off, add_trafo(net, cut_off), "t", closed=False)
    add_line(net, 2, off, 80)
    pp.create_load(net, off, 5)
    net.bus.loc[off, "in_service"] = False
    pp.create_switch(net, 3, behind, "b", closed=False)
    pp.create_gen(net, behind, 5)
    pp.create_switch(net, 3, resistive, "b", z_ohm=5)
    pp.create_load(net, resistive, 9, 2)
    for end in (1, 2):
        pp.create_switch(net, end, 1, "l", closed=False)
    point = assert_agrees(net, tmp_path)
    assert point.bus.v_pu[["5", str(cut_off), str(off), str(behind)]].isna().all()


def test_closing_an_imported_switch():
    net = with_everything()
    case = qss.from_pandapower(net).with_values({"line.switch_0.in_service": True})
    net.switch.loc[0, "closed"] = True
    runpp(net)
    assert voltage_error_pu(qss.solve(case, limits=False), net) < VOLTAGE_TOLERANCE_PU


def test_voltage_dependence_is_shared_by_a_bus(tmp_path):
    net = with_everything()
    pp.create_load(net, 2, 5, 2, const_z_p_percent=100, const_z_q_percent=50)
    net.load.loc[net.load.bus == net.bus.index[-1], "const_i_p_percent"] = 80.0
    pp.create_load(net, 3, 5, 2, const_z_p_percent=100, const_i_q_percent=50)
    assert_agrees(net, tmp_path)


def test_several_slacks_and_a_grid_impedance(tmp_path):
    net = ring()
    pp.create_ext_grid(net, 2, vm_pu=1.0, va_degree=-2, s_sc_max_mva=900, rx_max=0.2)
    pp.create_gen(net, 2, 10, 1.0)
    pp.create_gen(net, 0, 4, 1.02, slack=True)
    island, town = pp.create_buses(net, 2, 110)
    add_line(net, island, town)
    pp.create_gen(net, island, 0, 1.03, slack=True)
    pp.create_load(net, town, 12, 3)
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("grid_weight", [0, 1])
def test_distributed_slack(grid_weight, tmp_path):
    net = ring()
    net.ext_grid["slack_weight"] = float(grid_weight)
    pp.create_gen(net, 1, 10, 1.01, slack_weight=2)
    pp.create_ext_grid(net, 3, vm_pu=1.01, slack_weight=0.5)
    pp.create_xward(net, 2, 1, 0.5, 0.7, 1, 4, 60, 1.03, slack_weight=1.5)
    pp.set_user_pf_options(net, distributed_slack=True)
    assert_agrees(net, tmp_path)


def test_capability_curve(tmp_path):
    net = ring()
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    pp.create_gen(net, 2, 10, 1.05, reactive_capability_curve=True, **curve)
    net["q_capability_curve_table"] = pd.DataFrame(
        {"id_q_capability_curve": 0, "p_mw": [0.0, 40], "q_min_mvar": [-9.0, -5], "q_max_mvar": [12.0, 4]}
    )
    pp.control.create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert assert_agrees(net, tmp_path, limits=True).generator.q_mvar["0"] == pytest.approx(10)


@pytest.mark.parametrize(("from_bus", "p_mw"), [(1, 20), (1, -20), (0, 20)])
def test_dcline(from_bus, p_mw, tmp_path):
    net = ring()
    pp.create_dcline(net, from_bus, 2, p_mw, 2, 0.3, 1.02, 1.01)
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("controllable", [False, True])
def test_svc_and_ssc(controllable, tmp_path):
    net = ring()
    pp.create_svc(net, 2, 100, -300, 1.01, 140, controllable=controllable)
    pp.create_ssc(net, 3, 1.5, 20, 1.015, vm_internal_pu=1.04, controllable=controllable)
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("controllable", [False, True])
def test_tcsc_is_fixed_at_its_stored_or_solved_angle(controllable, tmp_path):
    net = ring()
    middle = pp.create_bus(net, 110)
    pp.create_tcsc(net, 0, middle, 1, -10, -9, 140, controllable=controllable)
    add_line(net, middle, 2, 90)
    if controllable:
        runpp(net)
    assert_agrees(net, tmp_path)


@pytest.mark.parametrize("distributed", [False, True])
def test_short_circuit_power_of_an_external_grid(distributed):
    net = ring()
    net.ext_grid[["s_sc_max_mva", "rx_max"]] = 2500.0, 0.3
    pp.set_user_pf_options(net, distributed_slack=distributed)
    assert qss.strength_map(qss.solve(qss.from_pandapower(net))).sc_mva["0"] == pytest.approx(2500)

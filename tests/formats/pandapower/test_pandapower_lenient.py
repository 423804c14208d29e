"""Nets with faults that do not act, and nets of older versions, give the voltages of runpp."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from test_pandapower_solved import (
    VOLTAGE_TOLERANCE_PU,
    add_line,
    assert_agrees,
    quiet,
    ring,
    runpp,
    voltage_error_pu,
    with_everything,
    with_trafo3w,
    with_trafos,
)

import qss

pytestmark = quiet


def set_last(net, table, **cells):
    for column, value in cells.items():
        if isinstance(value, str | bool) and column != "in_service":
            net[table][column] = net[table][column].astype(object) if column in net[table] else None
        net[table].loc[net[table].index[-1], column] = value
    return net


@pytest.mark.parametrize(
    ("table", "cells"),
    [
        ("load", {"p_mw": np.nan}),
        ("load", {"bus": 99}),
        ("gen", {"vm_pu": 0.0}),
        ("motor", {"cos_phi": 0.0}),
        ("shunt", {"vn_kv": 0.0}),
        ("xward", {"x_ohm": np.nan}),
        ("impedance", {"sn_mva": 0.0}),
        ("line", {"parallel": 0}),
        ("trafo", {"sn_mva": 0.0, "vk_percent": np.nan}),
        ("trafo3w", {"vn_mv_kv": 0.0}),
    ],
)
def test_a_faulty_element_out_of_service_is_left_out(table, cells):
    net = set_last(with_everything(), table, in_service=False)
    runpp(net)
    with pytest.warns(qss.DataWarning, match=f"{table} '.': left out, being faulty and not in use"):
        case = qss.from_pandapower(set_last(net, table, **cells))
    assert voltage_error_pu(qss.solve(case, limits=False), net) < VOLTAGE_TOLERANCE_PU


def test_the_switch_of_a_faulty_line_and_the_load_of_a_faulty_bus_go_too():
    net = ring()
    pp.create_switch(net, 0, add_line(net, 0, 2, in_service=False), "l", closed=False)
    pp.create_load(net, pp.create_bus(net, 110, in_service=False), 5)
    runpp(net)
    for table, cells in (("line", {"length_km": np.nan}), ("bus", {"vn_kv": 0.0}), ("load", {"q_mvar": np.nan})):
        set_last(net, table, **cells)
    case = qss.from_pandapower(net)
    assert (list(case.line.index), list(case.load.index)) == (list("0123"), list("01"))
    assert voltage_error_pu(qss.solve(case), net) < VOLTAGE_TOLERANCE_PU


@pytest.mark.parametrize(
    ("table", "cells", "note"),
    [
        ("trafo", {"tap_side": False}, "tap_pos is ignored"),
        ("trafo3w", {"tap_side": False}, "tap_pos is ignored"),
        ("trafo", {"tap_side": "high"}, "tap_side is not one of 'hv', 'lv'"),
        ("trafo3w", {"vk_lv_percent": -12.0}, "the sign of vk_lv_percent is ignored"),
        ("gen", {"min_q_mvar": 5.0}, "min_q_mvar is above max_q_mvar"),
        ("gen", {"xdss_pu": "unknown"}, "xdss_pu is no number"),
        ("gen", {"sn_mva": 20.0, "rdss_ohm": -1.0}, "rdss_ohm is negative"),
        ("ext_grid", {"s_sc_max_mva": 900.0, "rx_max": -1.0}, "rx_max is negative"),
        ("line", {"to_bus": 0}, "both ends are on one bus"),
    ],
)
def test_what_runpp_passes_over_is_a_warning(table, cells, note):
    net = set_last(with_everything(), table, **cells)
    with pytest.warns(qss.DataWarning, match=note):
        case = qss.from_pandapower(net)
    runpp(net)
    assert voltage_error_pu(qss.solve(case, limits=False), net) < VOLTAGE_TOLERANCE_PU


def test_a_repeated_index_keeps_both_loads():
    net = ring()
    runpp(net)
    net.load.index = [0, 0]
    case = qss.from_pandapower(net)
    assert list(case.load.index) == ["0", "0_2"]
    assert voltage_error_pu(qss.solve(case), net) < VOLTAGE_TOLERANCE_PU


def test_zones_are_areas_unless_the_net_has_a_column_for_them():
    net = with_trafo3w()
    net.bus["zone"] = ["west" if bus == 2 else "east" for bus in net.bus.index]
    case = qss.from_pandapower(net)
    assert list(case.area.index) == ["east", "west"] and case.bus.area["trafo3w_0_star"] in case.area.index
    assert qss.solve(case.with_values({"area.west.load_scale": 2})).load.p_mw["0"] == 2 * net.load.p_mw[0]
    net.bus["area"] = 7
    assert list(qss.from_pandapower(net).area.index) == ["7"]


def test_a_file_of_pandapower_1(tmp_path):
    """Plain dictionaries by column, in kW, with generation negative."""
    trafo = {"hv_bus": 0, "lv_bus": 1, "sn_kva": 40e3, "vn_hv_kv": 110, "vn_lv_kv": 20, "pfe_kw": 30, "i0_percent": 0.1}
    trafo |= {"vsc_percent": 12, "vscr_percent": 0.3, "shift_degree": 0}
    trafo |= {"tp_side": "hv", "tp_mid": 1, "tp_pos": 3, "tp_st_percent": 1.5}
    rows = {
        "bus": [{"vn_kv": 110}, {"vn_kv": 20}],
        "ext_grid": [{"bus": 0, "vm_pu": 1.02, "va_degree": 0}],
        "trafo": [trafo],
        "load": [{"bus": 1, "p_kw": 20e3, "q_kvar": 5e3, "scaling": 1}],
        "sgen": [{"bus": 1, "p_kw": -4e3, "q_kvar": 1e3, "scaling": 1, "min_p_kw": -6e3}],
        "shunt": [{"bus": 1, "p_kw": 0, "q_kvar": -2e3}],
    }
    tables = {name: pd.DataFrame(records).assign(in_service=True).to_dict() for name, records in rows.items()}
    (tmp_path / "old.json").write_text(json.dumps(tables | {"version": 1.4}))
    with pytest.warns(qss.DataWarning, match="f_hz is missing; 50 is assumed"):
        case = qss.read(tmp_path / "old.json")

    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0, 1.02)
    tap = {"tap_side": "hv", "tap_neutral": 1, "tap_pos": 3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0.3, 12, 30, 0.1, **tap)
    pp.create_load(net, 1, 20, 5)
    pp.create_sgen(net, 1, 4, -1)
    pp.create_shunt(net, 1, -2)
    runpp(net)
    assert voltage_error_pu(qss.solve(case), net) < VOLTAGE_TOLERANCE_PU
    assert case.load.p_max_mw["sgen_0"] == 6


def test_the_impedance_curves_of_pandapower_2(tmp_path):
    net = with_trafos(tap_side="hv", tap_pos=2, tap_step_percent=1.5, tap_changer_type="Ratio")
    curve = pp.control.SplineCharacteristic(net, np.array([-2, 0, 2]), [9.0, 12.0, 20.0])
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    net.trafo = net.trafo.assign(tap_dependent_impedance=[True, False], vk_percent_characteristic=[curve.index, np.nan])
    assert_agrees(net, tmp_path)

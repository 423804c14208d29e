"""What a pandapower net gives a screening, and loadings beside those of runpp."""

import math

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from test_pandapower_solved import assert_agrees, quiet, ring, with_trafo3w

import qss

pytestmark = quiet

NAN = math.nan


def loadings(table, results):
    """Ours, and those of runpp."""
    return table.loading_percent[results.index.astype(str)].to_numpy(), results.loading_percent.to_numpy()


def test_a_line_at_low_voltage_is_loaded_by_its_current(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, vm_pu=0.92)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 0.62)
    pp.create_load(net, 1, 113.25, 12)
    line = assert_agrees(net, tmp_path).line.loc["0"]
    by_power = 100 * math.hypot(line.p_from_mw, line.q_from_mvar) / (math.sqrt(3) * 110 * 0.62)
    assert line.loading_percent == pytest.approx(net.res_line.loading_percent[0])
    assert [line.loading_percent, by_power] == pytest.approx([106.6, 98.1], abs=0.05)


@pytest.mark.parametrize("make", [networks.create_cigre_network_mv, networks.example_simple, networks.case30])
def test_loadings_are_those_of_runpp(tmp_path, make):
    net = make()
    for table in (net.line, net.trafo):
        table["df"], table["parallel"] = 0.8, 2
    point = assert_agrees(net, tmp_path)
    np.testing.assert_allclose(*loadings(point.line, net.res_line), atol=1e-3)
    np.testing.assert_allclose(*loadings(point.transformer, net.res_trafo), atol=1e-3)


def test_a_line_between_unlike_buses_is_rated_at_the_lower(tmp_path):
    net = ring()
    net.bus.loc[2, "vn_kv"] = 100
    ours, theirs = loadings(assert_agrees(net, tmp_path).line, net.res_line)
    assert (ours > theirs - 1e-4).all() and ours == pytest.approx(theirs, rel=0.1)


@pytest.mark.parametrize("p_mw", [30, 0, -30])
@pytest.mark.parametrize(("hv_kv", "lv_kv"), [(110, 20), (115.5, 21), (110, 21), (115, 20), (105, 20)])
def test_a_transformer_is_never_less_loaded_than_in_runpp(tmp_path, hv_kv, lv_kv, p_mw):
    net = ring()
    low = pp.create_bus(net, 20)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 1, low, 40, hv_kv, lv_kv, 0.3, 12, 30, 0.5, **tap)
    pp.create_load(net, low, p_mw, 4)
    (ours,), (theirs,) = loadings(assert_agrees(net, tmp_path).transformer, net.res_trafo)
    mismatch = max(hv_kv / lv_kv / 5.5, 5.5 * lv_kv / hv_kv)
    assert theirs - 1e-4 < ours < theirs * mismatch + 1e-4
    assert any("can exceed runpp's" in note for note in qss.from_pandapower(net).notes) == (mismatch > 1.01)


@pytest.mark.parametrize(("loaded", "p_mw"), [(4, 20), (4, 38), (5, 24)])
def test_the_most_loaded_of_three_windings(tmp_path, loaded, p_mw):
    net = with_trafo3w()
    net.load.loc[net.load.bus == loaded, "p_mw"] = p_mw
    ours = assert_agrees(net, tmp_path).transformer.loading_percent.max()
    theirs = net.res_trafo3w.loading_percent[0]
    assert theirs - 1e-4 < ours < 1.01 * theirs


def test_limits_on_loading_count_after_an_outage():
    net = ring()
    net.line["max_loading_percent"] = [80, 100, 0, 80]
    net.line["max_loading_percent_nminus1"] = [NAN, NAN, "none", 120]
    case = qss.from_pandapower(net)
    assert list(case.line.emergency_mva / case.line.rated_mva) == pytest.approx([0.8, NAN, NAN, 1.2], nan_ok=True)
    assert list(case.line.rated_mva) == pytest.approx([math.sqrt(3) * 110 * 0.6] * 4)
    assert ["line '0', '3': max_loading_percent is below 100" in note for note in case.notes] == [True]


def test_voltage_limits_and_zones(tmp_path):
    net = with_trafo3w()
    net.bus["min_vm_pu"] = [1.02, 0.95, 0.0, 1.05, NAN, "low"]
    net.bus["max_vm_pu"] = [1.02, 1.05, 2.0, 0.95, 1.08, 1.1]
    net.bus["zone"] = [1.0, "North", None, NAN, 7, ""]
    pp.create_switch(net, 1, 0, "l", closed=False)
    pp.to_json(net, str(tmp_path / "net.json"))
    for case in (qss.from_pandapower(net), qss.read(tmp_path / "net.json")):
        assert case.bus.v_min_pu.dropna().to_dict() == {"1": 0.95}
        assert case.bus.v_max_pu.dropna().to_dict() == {"1": 1.05, "4": 1.08}
        north = dict.fromkeys(("1", "line_0_to", "trafo3w_0_star"), "North")
        assert case.bus.zone.dropna().to_dict() == {"0": "1", "4": "7"} | north
        assert ["bus '3': min_vm_pu or max_vm_pu" in note for note in case.notes] == [True]


def test_the_active_range_of_an_external_grid():
    net = ring()
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -1e9, 1e9
    assert qss.from_pandapower(net).notes == ()
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -20, 80
    assert "min_p_mw and max_p_mw are ignored" in qss.from_pandapower(net).notes[0]
    pp.set_user_pf_options(net, distributed_slack=True)
    case = qss.from_pandapower(net)
    assert list(case.generator.loc["ext_grid_0", ["p_min_mw", "p_max_mw"]]) == [-20, 80] and case.notes == ()

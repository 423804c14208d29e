"""What a pandapower net tells of the strength of its grid."""

import math

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from test_pandapower_solved import quiet, with_trafo3w

import qss

pytestmark = quiet

NAN = math.nan


def feeder(**infeed):
    net = pp.create_empty_network(sn_mva=10)
    pp.create_buses(net, 2, 110)
    pp.create_ext_grid(net, 0, vm_pu=1.02, **infeed)
    pp.create_line_from_parameters(net, 0, 1, 10, 0.1, 0.4, 0, 1)
    pp.create_load(net, 1, 30, 5)
    return net


def test_the_plants_of_the_cigre_grid(tmp_path):
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    case = qss.from_pandapower(net)
    plants = case.load[case.load.kind == "grid_following"]
    assert set(plants.index) == {f"{table}_{row}" for table in ("sgen", "storage") for row in net[table].index}
    sgens = plants.loc[[f"sgen_{row}" for row in net.sgen.index]]
    assert list(sgens.rated_mva) == list(net.sgen.sn_mva) and list(sgens.fuel) == list(net.sgen.type)
    assert list(plants.p_max_mw[["storage_0", "storage_1"]]) == [0.6, 0.2] and case.notes == ()
    case.write(tmp_path / "net.toml")
    assert qss.read(tmp_path / "net.toml") == case


def test_the_ratings_of_plants():
    net = feeder(s_sc_min_mva=500, rx_min=0.1)
    pp.create_sgen(net, 1, 5, sn_mva=12, max_p_mw=10)
    pp.create_sgen(net, 1, 5, sn_mva=0, max_p_mw=1e9)
    pp.create_storage(net, 1, 1, 10, min_p_mw=-8, max_p_mw=2)
    pp.create_asymmetric_sgen(net, 1, p_a_mw=1, sn_mva=3)
    case = qss.from_pandapower(net)
    plants = case.load.loc[["sgen_0", "sgen_1", "storage_0", "asymmetric_sgen_0"]]
    np.testing.assert_array_equal(plants[["p_max_mw", "rated_mva"]], [[10, 12], [NAN, NAN], [8, NAN], [NAN, 3]])
    assert set(plants.kind) == {"grid_following"} and plants.fuel.isna().all()
    assert case.load.kind["0"] == "load" and case.notes == ()


def test_what_runpp_never_reads_is_not_refused():
    net = feeder()
    pp.create_sgen(net, 1, 5)
    pp.create_gen(net, 1, 5)
    for table in (net.sgen, net.gen):
        table["max_p_mw"], table["type"] = "n/a", 7
    case = qss.from_pandapower(net)
    assert case.load.p_max_mw.isna().all() and case.generator.p_max_mw.isna().all()


@pytest.mark.parametrize(
    ("kind", "types"),
    [
        ("grid_following", ["WP", "WT", "PV", "pv_park", "Offshore Wind", "solar", "BESS", "async"]),
        ("synchronous", [None, "sync", "CHP diesel", "Hydro", "process steam"]),
    ],
)
def test_the_type_of_a_gen(kind, types):
    net = feeder()
    for text in types:
        pp.create_gen(net, 1, 5, type=text, min_p_mw=-1e9, max_p_mw=8)
    table = qss.from_pandapower(net).generator
    assert set(table.kind) == {kind} and list(table.fuel.dropna()) == [text for text in types if text]
    assert set(table.p_max_mw) == {8} and table.p_min_mw.isna().all()


def test_three_windings_trip_as_one():
    assert list(qss.from_pandapower(with_trafo3w()).transformer.outage_group.dropna()) == ["trafo3w_0"] * 3


@pytest.mark.parametrize("distributed", [False, True])
@pytest.mark.parametrize(
    ("infeed", "sc_mva", "rx"),
    [
        ({"s_sc_min_mva": 400, "rx_min": 0.3, "s_sc_max_mva": 900, "rx_max": 0.2}, 400, 0.3),
        ({"s_sc_min_mva": 400, "s_sc_max_mva": 900, "rx_max": 0.2}, 400, 0.2),
        ({"s_sc_min_mva": 400}, 400, 0.1),
        ({"s_sc_min_mva": 0, "s_sc_max_mva": 900, "rx_max": 0.2}, 900, 0.2),
        ({"s_sc_min_mva": 900, "rx_min": 0.3, "s_sc_max_mva": 400, "rx_max": 0.2}, 400, 0.2),
    ],
)
def test_an_external_grid_is_at_its_weakest_and_flows_as_ever(infeed, sc_mva, rx, distributed):
    net = feeder(**infeed)
    pp.set_user_pf_options(net, distributed_slack=distributed)
    pp.runpp(net, numba=False)
    point = qss.solve(qss.from_pandapower(net))
    assert list(point.bus.v_pu) == pytest.approx(list(net.res_bus.vm_pu), abs=1e-7)
    z_ohm = 110**2 / sc_mva * (rx + 1j) / abs(rx + 1j)
    assert list(qss.strength_map(point).sc_mva) == pytest.approx([sc_mva, 110**2 / abs(z_ohm + 1 + 4j)])


@pytest.mark.parametrize(
    ("infeed", "words"), [({}, "infinitely strong"), ({"s_sc_max_mva": 900, "rx_max": 0.1}, "at its strongest")]
)
def test_missing_short_circuit_data_is_named_where_a_plant_runs(infeed, words):
    net = feeder(**infeed)
    assert qss.from_pandapower(net).notes == ()
    pp.create_sgen(net, 1, 5)
    (note,) = qss.from_pandapower(net).notes
    assert words in note


@pytest.mark.parametrize(
    ("add", "words"),
    [
        (lambda net: pp.create_sgen(net, 1, 5, scaling=0.1), "sgen '1': it is scaled down"),
        (lambda net: pp.create_sgen(net, 1, 5, generator_type="async"), "sgen '1': an induction generator"),
        (lambda net: pp.create_xward(net, 1, 1, 1, 0, 0, 1, 20, 1.0), "xward '0': it feeds a fault"),
    ],
)
def test_what_an_scr_rests_on_is_named(add, words):
    net = feeder(s_sc_min_mva=500, rx_min=0.1)
    pp.create_sgen(net, 1, 5)
    add(net)
    (note,) = qss.from_pandapower(net).notes
    assert note.startswith(words)


def test_wards_and_link_ends_add_no_short_circuit_power():
    net = feeder(s_sc_min_mva=500, rx_min=0.1)
    before = qss.strength_map(qss.solve(qss.from_pandapower(net))).sc_mva["1"]
    pp.create_ward(net, 1, 1, 1, 0, 0)
    pp.create_sgen(net, 1, 5, sn_mva=100)
    pp.create_dcline(net, 0, 1, 5, 0, 0, 1.02, 1.01)
    assert qss.strength_map(qss.solve(qss.from_pandapower(net))).sc_mva["1"] == pytest.approx(before)

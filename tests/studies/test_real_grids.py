"""The studies on imported grids, against solving again after a small step."""

import json

import pytest
from pytest import approx
from support import matpower_file, public_file

import qss
from qss.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

INFEEDS = """
base = '{base}'

lcc = [
  {{ id = "north", bus = "{buses[0]}", {lcc} }},
  {{ id = "south", bus = "{buses[1]}", {lcc} }},
]
shunt = [
  {{ id = "north_filters", bus = "{buses[0]}", q_mvar = 550 }},
  {{ id = "south_filters", bus = "{buses[1]}", q_mvar = 550 }},
]
vsc = [{{ id = "west", bus = "{buses[2]}", rated_mva = 600, p_mw = -500 }}]
load = [{{ id = "export", bus = "{buses[2]}", p_mw = 700 }}]
"""
LCC = (
    'role = "inverter", bridges = 2, valve_kv = 205, xc_ohm = 13, rated_mw = 1000, rated_kv = 500, '
    "id_ka = 2, gamma_deg = 18"
)


def again(point, values):
    return qss.solve(point.case.with_values(values), tol=1e-10, start=point)


def slope(point, path, value, step, measure):
    up, down = (measure(again(point, {path: value + sign * step})) for sign in (1, -1))
    return (up - down) / (2 * step)


def with_probes(case):
    """An idle load beside each converter, to disturb its bus with."""
    data = case.to_dict()
    buses = dict.fromkeys([*case.lcc["bus"], *case.vsc["bus"]])
    data["load"] += [{"id": f"probe{bus}", "bus": bus} for bus in buses]
    return qss.Case.from_dict(data)


def assert_interaction_matches(point, disturbed):
    factors, buses = qss.interaction(point), qss.strength(point, solved_overvoltage=False)["bus"]
    dv = slope(point, f"load.probe{buses[disturbed]}.q_mvar", 0, 0.01, lambda other: other.bus["v_pu"])
    assert list(factors[disturbed]) == approx(list(dv[buses] / dv[buses[disturbed]]), abs=2e-5)


def test_infeeds_added_to_9241_buses_by_a_short_file(tmp_path, capsys):
    base = matpower_file("case9241pegase")
    grid = qss.read(base)
    strong = qss.strength_map(qss.solve(grid)).query("dv_dq > 0").nlargest(8, "sc_mva").index
    path = tmp_path / "infeeds.toml"
    path.write_text(INFEEDS.format(base=base, buses=strong[::3], lcc=LCC), encoding="utf-8")
    assert main(["interaction", str(path)]) == 0
    capsys.readouterr()
    assert main(["strength", str(path), "--json"]) == 0
    printed = {row["converter"]: row["psi"] for row in json.loads(capsys.readouterr().out)["strength"]}

    point = qss.solve(with_probes(qss.read(path)), tol=1e-10)
    for name in ("north", "south"):
        dp_did = slope(point, f"lcc.{name}.id_ka", 2, 1e-4, lambda other, name=name: other.lcc.at[name, "p_mw"])
        assert printed[name] == approx(dp_did / 500, rel=1e-5)
    for name in ("north", "west"):
        assert_interaction_matches(point, name)


@pytest.mark.parametrize("name", ["ieee300_lcc_v33", "bus5_two_lcc_v33"])
def test_psse_links(name):
    point = qss.solve(with_probes(qss.read(public_file(f"raw/{name}.raw"))), tol=1e-10)
    lcc = point.case.lcc
    rectifier, inverter = (lcc.index[lcc["role"] == role][0] for role in ("rectifier", "inverter"))
    free = qss.strength(point).query("dv_dq > 0").index
    for disturbed in free:
        assert_interaction_matches(point, disturbed)

    # The same link with the current ordered and the inverter at constant γ, as PSI is defined.
    id_ka, gamma_deg = point.lcc.loc[inverter, ["id_ka", "gamma_deg"]]
    held = {
        **{f"lcc.{rectifier}.{field}": None for field in ("p_mw", "order_dc_bus")},
        f"lcc.{rectifier}.id_ka": id_ka,
        f"lcc.{inverter}.vd_kv": None,
        f"lcc.{inverter}.gamma_deg": gamma_deg,
    }
    same, path = again(point, held), f"lcc.{rectifier}.id_ka"
    dp_did = slope(same, path, id_ka, 1e-5, lambda other: other.lcc.at[inverter, "p_dc_mw"])
    assert qss.strength(point).at[inverter, "psi"] == approx(dp_did / lcc.at[inverter, "rated_kv"], rel=1e-5)
    curve = qss.power_curve(point, inverter).table.query("id_ka < @id_ka").iloc[-3:]
    swept = qss.sweep(same.case, {path: curve["id_ka"].to_numpy()}, f"lcc.{inverter}.p_dc_mw")
    assert swept[f"lcc.{inverter}.p_dc_mw"].values == approx(curve["p_mw"].to_numpy())


def test_hpvif_on_a_psse_file_with_both_kinds_of_link():
    point = qss.solve(qss.read(public_file("raw/ieee14_lcc_vsc_v35.raw")), tol=1e-10)
    vsc = point.case.vsc.index[point.case.vsc["dc_control"] == "power"][0]
    fixed = again(point, {"vsc.ac_control": "q", "vsc.q_mvar": point.vsc["q_mvar"].to_numpy()})
    lcc, bus = fixed.lcc.index[0], fixed.lcc["bus"].iloc[0]
    factors = qss.hpvif(fixed, lcc, vsc)
    for field, factor in (("p_mw", factors.dv_dp), ("q_mvar", factors.dv_dq)):
        dv = slope(fixed, f"vsc.{vsc}.{field}", fixed.vsc.at[vsc, field], 0.01, lambda other: other.bus.at[bus, "v_pu"])
        assert factor == approx(dv * fixed.case.base_mva, rel=1e-5)


def test_interaction_on_a_matacdc_grid():
    case = qss.read(public_file("matacdc/stagg5_ac.m"), dc=public_file("matacdc/stagg5_droop_dc.m"))
    point = qss.solve(with_probes(case), tol=1e-10)
    assert_interaction_matches(point, case.vsc.index[-1])


def test_the_power_curve_of_a_link_ends_where_its_rectifier_runs_out_of_voltage():
    weak = qss.example("cigre_link").with_values(
        {"source.receiving_grid.x_ohm": 12, "source.receiving_grid.e_pu": 0.88}
    )
    stiff = weak.with_values({"source.sending_grid.sc_mva": 1e5})
    strong = qss.power_curve(qss.solve(stiff), "inverter")
    curve = qss.power_curve(qss.solve(weak), "inverter")
    assert (strong.max_reason, curve.max_reason) == ("top", "angle limit")
    assert curve.max_p_mw < strong.max_p_mw
    at_the_end = qss.solve(weak.with_values({"lcc.rectifier.id_ka": curve.max_id_ka * (1 - 1e-6)})).lcc
    assert at_the_end.at["rectifier", "alpha_deg"] == approx(5, abs=0.01)
    assert at_the_end.at["inverter", "p_mw"] == approx(curve.max_p_mw)

"""PSI against ESCR on a grid that has no source at the converter: its equivalent weakens as a whole."""

import numpy as np
import pytest
from dense_strength import DenseGrid
from grids import build, buses, lcc, line, on
from split_grids import as_poles, behind_breakers
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")
LINK = lcc("14", "link", id_ka=0.2, gamma_deg=18, rated_mw=50, xc_ohm=120)
RECTIFIER = lcc("4", "other", "rectifier", dc_bus="r", valve_kv=225, rated_mw=50, xc_ohm=120)
DC_LINE = {"dc_bus": buses("r", "i", kv=250), "dc_line": [line("r", "i", r_ohm=10)]}


def without(record, name):
    return {key: value for key, value in record.items() if key != name}


ADDED = {
    "current": {"lcc": [LINK]},
    "power": {"lcc": [without(LINK, "id_ka") | {"p_mw": 48}]},
    "tapped": {"lcc": [LINK | {"vd_kv": 250}]},
    "vsc_beside": {"lcc": [LINK], "vsc": [on("14", "v", p_mw=-15, rated_mva=40)]},
    "holding_vsc_nearby": {"lcc": [LINK], "vsc": [on("13", "v", rated_mva=80, ac_control="voltage", v_pu=1.05)]},
    "forming_vsc": {"lcc": [LINK], "vsc": [on("14", "v", rated_mva=20, x_subtransient_pu=0.3)]},
    "both_ends": {"lcc": [without(LINK, "id_ka") | {"dc_bus": "i"}, RECTIFIER | {"id_ka": 0.2}], **DC_LINE},
    "both_ends_by_power": {"lcc": [without(LINK, "id_ka") | {"dc_bus": "i"}, RECTIFIER | {"p_mw": 50}], **DC_LINE},
}
FILES = ["ieee300_lcc_v33.raw", "ieee14_lcc_vsc_v35.raw", "sample_v35.raw", "bus5_two_lcc_v33.raw"]


def ieee14_with(added):
    grid = qss.read(public_file("raw/ieee14_v33.raw")).to_dict()
    return build(grid, ADDED[added], shunt=[on("14", "filter", q_mvar=22)])


def assert_starts_from_the_case(case, name):
    point, curve = qss.solve(case), qss.psi_curve(case, name, machines="subtransient")
    full = qss.strength(point, machines="subtransient", solved_overvoltage=False).loc[name]
    assert curve.psi == pytest.approx(qss.equivalent(point).table.at[(name, "psi"), "equivalent"], abs=1e-6)
    assert (curve.escr, curve.full_grid_psi) == pytest.approx((full["escr_with_vsc"], full["psi"]), rel=1e-6)
    assert any(f"{abs(curve.psi - full['psi']):.3f}" in note for note in curve.assumptions)
    table = curve.table
    assert table["psi"].notna().all()
    assert table["v_pu"].tolist() == pytest.approx([full["v_pu"]] * len(table), abs=1e-5)
    return curve, full


@pytest.mark.parametrize("added", ADDED)
def test_the_curve_passes_through_the_case_and_keeps_its_operating_point(added):
    curve, full = assert_starts_from_the_case(ieee14_with(added), "link")
    if added != "forming_vsc":  # whose own reactance is no part of the grid
        assert (curve.table["scr"] * curve.table["scale"]).to_numpy() == pytest.approx(full["scr"], rel=1e-6)
    assert 0 < curve.critical_escr < curve.escr


@pytest.mark.parametrize("name", FILES)
def test_every_lcc_of_public_files(name):
    case = qss.read(public_file(f"raw/{name}"))
    for link in case.lcc.index[case.lcc["in_service"]][:4]:
        assert_starts_from_the_case(case, link)


@pytest.mark.parametrize("added", ["current", "power", "tapped"])
def test_one_infeed_against_a_thevenin_source_built_by_hand(added):
    point = qss.solve(case := ieee14_with(added))
    z, v_pu, at = DenseGrid(point).z(["14"])[0, 0], point.bus.at["14", "v_pu"], point.lcc.loc["link"]
    current = np.conj(complex(at["p_mw"], at["q_mvar"] + 22 * v_pu**2) / 100 / v_pu)

    def psi(scale):
        source = on("14", "s", r_pu=scale * z.real, x_pu=scale * z.imag, e_pu=abs(v_pu - scale * z * current))
        tables = {"bus": [{"id": "14", "v_pu": v_pu}], "source": [source], "shunt": [on("14", "f", q_mvar=22)]}
        links = [LINK | {"tap": at["tap"], "id_ka": at["id_ka"] + by} for by in (1e-5, -1e-5)]
        up, down = (qss.solve(build(tables, lcc=[link]), tol=1e-12).lcc.at["link", "p_dc_mw"] for link in links)
        return (up - down) / 2e-5 / 250

    curve = qss.psi_curve(case, "link")
    for _, row in curve.table.iloc[::40].iterrows():
        assert row["psi"] == pytest.approx(psi(row["scale"]), abs=1e-5)
    assert psi(100 / abs(z) / (curve.critical_escr * 50 + 22)) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("description", ["whole", "poles", "breakers"])
@pytest.mark.parametrize("order", [{"id_ka": 0.8}, {"p_mw": 190}])
def test_the_critical_escr_of_one_infeed_has_its_closed_form(order, description):
    case = build(
        bus=buses("1", "2", "3"),
        generator=[on("1", "slack", slack=True, rated_mva=900), on("2", "g", p_mw=100, rated_mva=300)],
        line=[line("1", "2", x_pu=0.05), line("2", "3", x_pu=0.1), line("1", "3", x_pu=0.2)],
        load=[on("2", "town", p_mw=400, q_mvar=60)],
        lcc=[lcc("3", "link", gamma_deg=18, **order)],
        shunt=[on("3", "filter", compensates="link")],
    )
    point = qss.solve(case)
    at, v_pu = point.lcc.loc["link"], point.bus.at["3", "v_pu"]
    excess_mvar = at["p_mw"] * np.tan(np.radians(45 + (18 + at["mu_deg"]) / 2)) + at["q_mvar"]
    data = case.to_dict() if description == "whole" else as_poles(case.to_dict(), 0)
    data = behind_breakers(data, 4, 1e-6) if description == "breakers" else data
    rel = 1e-6 + 20 * 1e-6 * 10 * (description == "breakers")  # as in test_stations.py, with Ssc near 10 pu
    assert qss.critical_escr(qss.Case.from_dict(data), "link") == pytest.approx(excess_mvar / v_pu**2 / 200, rel=rel)


@pytest.mark.parametrize("added", ["power", "vsc_beside", "holding_vsc_nearby", "both_ends"])
def test_a_bipole_with_bays_has_the_curve_of_one_converter(added):
    case = ieee14_with(added)
    data = case.to_dict()
    data["bus"] = [{"kv": 138} | e for e in data["bus"]]
    whole = qss.psi_curve(case, "link")
    split = qss.psi_curve(qss.Case.from_dict(behind_breakers(as_poles(data, 1), 4, 1e-6)), "link")
    for name in ("escr", "psi", "critical_escr"):
        assert getattr(split, name) == pytest.approx(getattr(whole, name), rel=20 * 1e-6 * 10), name

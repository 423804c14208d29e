"""Grids on which strength once came out wrong, and their siblings, against solving again."""

from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
from dense_strength import DenseGrid
from grids import build, buses, lcc, line, on
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")
INPUTS = Path(__file__).parents[1] / "validation" / "cases" / "inputs"


def read(name, **more):
    return build(qss.read(INPUTS / name).to_dict(), **more)


def slope(case, bus, step_mvar=0.01):
    """dV/dQ in pu, by solving again."""
    probed = build(case.to_dict(), load=[on(bus, "probe")])
    points = [qss.solve(probed.with_values({"load.probe.q_mvar": q}), tol=1e-11) for q in (-step_mvar, step_mvar)]
    return (points[0].bus.at[bus, "v_pu"] - points[1].bus.at[bus, "v_pu"]) / (2 * step_mvar) * case.base_mva


@pytest.mark.parametrize(("name", "bus", "sc_mva"), [("texas2000_v34", "2011", 2280), ("wecc240_v32", "2503", 13313)])
def test_the_wind_and_solar_of_public_grids_feed_no_fault(name, bus, sc_mva):
    point = qss.solve(qss.read(public_file(f"raw/{name}.raw")))
    assert qss.strength_map(point).at[bus, "sc_mva"] == pytest.approx(sc_mva, abs=0.5)
    assert DenseGrid(point).sc_mva([bus])[0] == pytest.approx(sc_mva, abs=0.5)


REMOTE = {"regulated_bus": "hv", "rated_mva": 20}
REGULATORS = {
    "one": {},
    "several": {"generator": [on("b1", "second", **REMOTE), on("b1", "third", **REMOTE)]},
    "vsc": {"vsc": [on("b1", "statcom", ac_control="voltage", **REMOTE)]},
    "far_vsc": {"vsc": [on("hv", "statcom", ac_control="voltage", rated_mva=5000)]},
    "elsewhere": {
        "bus": buses("side", kv=230),
        "line": [line("side", "hv", x_pu=0.2)],
        "generator": [on("side", "second", **REMOTE)],
    },
}


def with_q_kept(point, bus):
    """The case with the regulators on a bus at the Q that they have."""
    values = {}
    for table, control in (("generator", "control"), ("vsc", "ac_control")):
        solved = getattr(point, table)
        for name, q_mvar in solved.loc[solved["bus"] == bus, "q_mvar"].items():
            path = f"{table}.{name}"
            values |= {f"{path}.{control}": "q", f"{path}.q_mvar": q_mvar, f"{path}.regulated_bus": None}
    return point.case.with_values(values)


@pytest.mark.parametrize("regulators", REGULATORS)
def test_remote_regulators_keep_their_q_and_the_far_plant_goes_on(regulators):
    point = qss.solve(read("small_remote_regulator.toml", **REGULATORS[regulators]))
    assert qss.strength(point).at["lcc1", "dv_dq"] == pytest.approx(slope(with_q_kept(point, "b1"), "b1"), rel=1e-6)


@pytest.mark.parametrize("regulators", REGULATORS)
def test_the_q_v_curve_beside_remote_regulators(regulators):
    point = qss.solve(read("small_remote_regulator.toml", **REGULATORS[regulators]))
    held = build(with_q_kept(point, "b1").to_dict(), generator=[on("b1", "probe")])
    curve = qss.qv_curve(point, "b1")
    for _, row in curve.table[curve.table["v_pu"] > 0.6].iloc[::15].iterrows():
        again = qss.solve(held.with_values({"generator.probe.v_pu": row["v_pu"]}), start=point)
        assert row["q_mvar"] == pytest.approx(again.generator.at["probe", "q_mvar"], abs=1e-3)
    assert curve.margin_mvar == pytest.approx(2300, rel=0.05)


OFFSHORE = {
    "loads": {},
    "plant": {"generator": [on("farm", "g", kind="grid_following", control="q", p_mw=40, p_max_mw=50)]},
    "holding_plant": {"generator": [on("farm", "g", kind="grid_following", p_mw=40, p_max_mw=50)]},
    "condenser": {"generator": [on("farm", "g", rated_mva=50, x_subtransient_pu=0.2)]},
    "machine": {"generator": [on("farm", "g", p_mw=30, rated_mva=50, x_subtransient_pu=0.2)]},
    "statcom": {"vsc": [on("farm", "statcom", rated_mva=50, ac_control="voltage")]},
}


@pytest.mark.parametrize("machines", ["regulating", "subtransient"])
@pytest.mark.parametrize("island", OFFSHORE)
def test_blocking_an_offshore_link_leaves_the_shore_at_its_emf(island, machines):
    case, e_pu = read("offshore_link.toml", **OFFSHORE[island]), np.linspace(0.98, 1.06, 40)
    point = qss.solve(case)
    assert qss.strength(point, machines=machines).at["on", "tov_solved_pu"] == pytest.approx(1)
    for end in ("on", "off"):
        assert qss.overvoltage(point, end, machines=machines).table.at["shore", "tov_solved_pu"] == pytest.approx(1)
    swept = qss.sweep(case, {"source.grid.e_pu": e_pu}, ["vsc.on.tov_solved_pu"], machines=machines)
    assert swept["vsc.on.tov_solved_pu"].values == pytest.approx(e_pu)


def most_power_by_solving_again(case):
    def minus_mw(id_ka):
        try:
            return -qss.solve(case.with_values({"lcc.infeed.id_ka": id_ka})).lcc.at["infeed", "p_mw"]
        except qss.ConvergenceError:
            return 0

    tried = np.linspace(1, 4, 16)
    best = tried[np.argmin([minus_mw(id_ka) for id_ka in tried])]
    return -scipy.optimize.minimize_scalar(minus_mw, bounds=(best - 0.2, best + 0.2), options={"xatol": 1e-6}).fun


def test_a_power_curve_goes_on_where_another_link_changes_mode():
    case = read("neighbour_changes_mode.toml")
    found = qss.power_curve(qss.solve(case), "infeed").max_p_mw
    assert found == pytest.approx(937, abs=0.5)
    assert found == pytest.approx(most_power_by_solving_again(case), abs=0.01)


def test_so_does_the_maximum_power_of_a_sweep():
    case, sc_mva = read("neighbour_changes_mode.toml"), [4500, 6000, 8000]
    swept = qss.sweep(case, {"source.sending_grid.sc_mva": sc_mva * 12}, ["lcc.infeed.max_p_mw"])
    expected = [most_power_by_solving_again(case.with_values({"source.sending_grid.sc_mva": mva})) for mva in sc_mva]
    assert swept["lcc.infeed.max_p_mw"].values == pytest.approx(expected * 12, abs=0.01)


def host(**tables):
    """An inverter beside bus "near", where the device under test goes."""
    grid = {
        "bus": buses("hv", "near"),
        "source": [on("hv", "grid", r_pu=0.02, x_pu=0.18, e_pu=1.0)],
        "line": [line("hv", "near", r_pu=0.005, x_pu=0.05)],
        "shunt": [on("hv", "filter", q_mvar=110)],
        "lcc": [lcc("hv", "link", id_ka=0.8, gamma_deg=18)],
    }
    return build(grid, **tables)


def assert_responds_as(point, plain):
    """`plain` has no machine, so solving it again gives the frozen response."""
    at = qss.solve(plain)
    assert at.bus.at["hv", "v_pu"] == pytest.approx(point.bus.at["hv", "v_pu"], abs=1e-7)
    up, down = (qss.solve(plain.with_values({"lcc.link.id_ka": 0.8 + by}), tol=1e-11).lcc for by in (1e-4, -1e-4))
    expected = {
        "dv_dq": slope(plain, "hv"),
        "psi": (up.at["link", "p_dc_mw"] - down.at["link", "p_dc_mw"]) / 2e-4 / 250,
        "tov_solved_pu": qss.solve(plain.with_values({"lcc.link.in_service": False})).bus.at["hv", "v_pu"],
    }
    found = qss.strength(point, machines="subtransient").loc["link", list(expected)]
    assert found.to_dict() == pytest.approx(expected, abs=1e-6)


def emf_behind(point, table, x_pu):
    bus, solved = point.bus.loc["near"], getattr(point, table).loc["x"]
    u = bus["v_pu"] * np.exp(1j * np.radians(bus["angle_deg"]))
    return u + 1j * x_pu * np.conj(complex(solved["p_mw"], solved["q_mvar"]) / 100 / u)


@pytest.mark.parametrize("control", [{"v_pu": 1.02}, {"regulated_bus": "hv"}, {"control": "q", "q_mvar": 15}])
def test_a_grid_following_generator_holds_p_and_q(control):
    wind = on("near", "x", kind="grid_following", p_mw=60, rated_mva=100, x_subtransient_pu=0.2, **control)
    point = qss.solve(host(generator=[wind]))
    assert_responds_as(point, host(load=[on("near", "x", p_mw=-60, q_mvar=-point.generator.at["x", "q_mvar"])]))


@pytest.mark.parametrize(
    ("table", "fields"),
    [
        ("generator", {"kind": "grid_forming"}),
        ("vsc", {"ac_control": "voltage"}),
        ("vsc", {"q_mvar": 20}),
        ("vsc", {"q_mvar": 20, "transformer_x_pu": 0.04, "reactor_x_pu": 0.03, "filter_b_pu": 0.05}),
    ],
)
def test_a_grid_forming_converter_is_an_emf_behind_its_reactance(table, fields):
    point = qss.solve(host(**{table: [on("near", "x", p_mw=60, rated_mva=250, x_subtransient_pu=0.3, **fields)]}))
    emf = emf_behind(point, table, x_pu := 0.3 * 100 / 250)
    source = on("near", "x", x_pu=x_pu, e_pu=abs(emf), angle_deg=np.degrees(np.angle(emf)))
    assert_responds_as(point, host(source=[source]))


def test_one_that_sets_a_dc_voltage_keeps_only_the_size_of_its_emf():
    former = on("near", "x", dc_bus="dc", dc_control="voltage", vd_kv=300, rated_mva=250, x_subtransient_pu=0.3)
    dc_side = {"dc_bus": [{"id": "dc", "kv": 300}], "dc_load": [{"id": "far", "dc_bus": "dc", "p_mw": -60}]}
    point = qss.solve(host(vsc=[former | {"q_mvar": 20}], **dc_side))
    inner = on("inner", "x", p_mw=60, v_pu=abs(emf_behind(point, "vsc", 0.12)))
    assert_responds_as(point, host(bus=buses("inner"), line=[line("inner", "near", x_pu=0.12)], generator=[inner]))

"""Two descriptions of one physical grid get one verdict: a converter keeps every index as poles and behind breakers."""

import contextlib
import functools

import numpy as np
import pytest
from grids import build, buses, lcc, line, on
from random_grids import random_grid
from split_grids import as_poles, behind_breakers

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")
METHODS = ("exact", "step", "vector", "operating-admittance", "impedance", "admittance")
MACHINES = ("regulating", "subtransient")
OWN_COLUMNS = ["kind", "bus", "p_mw", "station", "reason"]
SOLVED = 2e-6  # what solves to 1e-8 pu leave of a step of 1 %
SEEDS = range(12)


def whole(pole):
    return pole.partition("_")[0]


def figures(data, grid_buses):
    """Every index, by a tuple of its name and the ids that it is of. A study without an answer has none."""
    case = qss.Case.from_dict(data)
    point, found = qss.solve(case), {}

    def add(name, table, by_column=False):
        for column, values in table.items():
            key = (lambda row, c=column: (name, row, c)) if by_column else (lambda row, c=column: (f"{name} {c}", row))
            found.update({key(row): value for row, value in values.items()})

    def study(function, names, *arguments, of=()):
        with contextlib.suppress(qss.ConvergenceError):
            result = function(*arguments)
            found.update({(f"{function.__name__} {name}", *of): getattr(result, name) for name in names})

    for machines in MACHINES:
        add(machines, (table := qss.strength(point, machines=machines)).drop(columns=OWN_COLUMNS))
    for method in METHODS:
        add(method, qss.interaction(point, method), by_column=True)
    add("failure_sag", qss.failure_sag(point), by_column=True)
    add("map", qss.strength_map(point).loc[grid_buses, ["max_infeed_mw"]])
    fed = list(table.index[table["sc_mva"] > 0])
    for group, of in [(fed, ()), *(([table.at[name, "station"]], [name]) for name in fed)]:
        study(qss.group_strength, ("wscr", "cscr", "gscr"), point, group, of=of)
    for name in table.index:
        with contextlib.suppress(qss.ConvergenceError):
            blocked = qss.overvoltage(point, table.at[name, "station"]).table
            add(f"overvoltage of {whole(name)}", blocked.loc[grid_buses, ["tov_solved_pu"]])
    for name in case.lcc.index:
        study(qss.power_curve, ("p_mw", "max_p_mw", "max_reason"), point, name, of=[name])
    for pair in [(name, vsc) for name in case.lcc.index[:1] for vsc in case.vsc.index if whole(vsc) == "vsc1"]:
        study(qss.hpvif, ("p", "q", "dv_dp", "dv_dq"), point, *pair, of=pair)
        study(qss.icfii, ("cfii_percent", "cfii_without_vsc_percent"), case, *pair, of=pair)
    with contextlib.suppress(qss.ConvergenceError):
        small = qss.equivalent(point).table["equivalent"].drop("interaction", level="index", errors="ignore")
        found.update({(f"equivalent {index}", name): value for (name, index), value in small.items()})
    return found


def differences(expected, found, tolerance):
    """Relative above 1 and absolute below it."""
    wrong = {key: (value, "missing") for key, value in expected.items() if key not in found}
    for key, value in found.items():
        right = expected.get((key[0], *map(whole, key[1:])), "missing")
        close = right if isinstance(right, str) else pytest.approx(right, rel=tolerance, abs=tolerance, nan_ok=True)
        if value != close:
            wrong[key] = (right, value)
    return wrong


@functools.cache
def original(seed):
    data = random_grid(seed, base_mva=(100, 1000)[seed % 2]).data
    names = [e["id"] for e in data["bus"]]
    return data, names, figures(data, names)


def breaker_tolerance(expected, x_pu):
    """Two breakers change Zii by 2·x·Ssc, relatively; an index has several such terms, and some subtract them."""
    sc_mva = [value for key, value in expected.items() if key[0] == "regulating sc_mva" and value < np.inf]
    return SOLVED + 10 * 2 * x_pu * max(sc_mva, default=0) / 100


# In 34 a power curve ends at the overlap limit, and in 101 a VSC regulates a remote bus.
@pytest.mark.parametrize("seed", [*SEEDS, 34, 101])
def test_unequal_poles_change_no_index(seed):
    data, names, expected = original(seed)
    assert differences(expected, figures(as_poles(data, seed), names), SOLVED) == {}


@pytest.mark.parametrize("seed", [*SEEDS, 42])  # in that one a DC network has two terminals on one bus
def test_poles_and_filters_behind_breakers_change_no_index(seed):
    data, names, expected = original(seed)
    found = figures(behind_breakers(as_poles(data, seed), seed, 1e-6), names)
    assert differences(expected, found, breaker_tolerance(expected, 1e-6)) == {}


def infeed(*parts, **tables):
    """One inverter of 200 MW at an ESCR of 2, whose source is a line away."""
    grid = {
        "bus": buses("grid", "hv"),
        "source": [on("grid", "s", r_pu=0.01, x_pu=0.08, e_pu=1.0)],
        "line": [line("grid", "hv", r_pu=0.015, x_pu=0.12)],
        "shunt": [on("hv", "filter", q_mvar=110)],
        "lcc": [lcc("hv", "link", id_ka=0.8, gamma_deg=18)],
    }
    return build(grid, *parts, **tables).to_dict()


NEIGHBOURS = {
    "nothing": {},
    "condenser": {"generator": [on("hv", "condenser", rated_mva=60, x_subtransient_pu=0.25)]},
    "plant": {"generator": [on("hv", "wind", kind="grid_following", p_mw=20, p_max_mw=50)]},
    "holding_vsc": {"vsc": [on("hv", "vsc1", rated_mva=150, p_mw=30, ac_control="voltage")]},
    "fixed_vsc": {"vsc": [on("hv", "vsc1", rated_mva=150, p_mw=30)]},
    "forming_vsc": {"vsc": [on("hv", "vsc1", rated_mva=80, ac_control="voltage", x_subtransient_pu=0.3)]},
    "far_vsc": {"vsc": [on("grid", "vsc1", rated_mva=150, p_mw=30, ac_control="voltage")]},
}


@pytest.mark.parametrize("x_pu", [1e-6, 5e-4])
@pytest.mark.parametrize("neighbour", NEIGHBOURS)
def test_a_neighbour_behind_its_own_breaker_changes_no_index(neighbour, x_pu):
    data = infeed(NEIGHBOURS[neighbour])
    expected = figures(data, ["grid", "hv"])
    moved = behind_breakers(as_poles(data, 1), 4, x_pu, ("lcc", "vsc", "shunt", "generator"))
    assert all(e["bus"] not in ("hv", "grid") for table in NEIGHBOURS[neighbour] for e in moved[table][:1])
    wrong = differences(expected, figures(moved, ["grid", "hv"]), breaker_tolerance(expected, x_pu))
    # A breaker's own drop can put the top of a power curve just ahead of its collapse.
    assert {key: pair for key, pair in wrong.items() if pair != ("collapse", "top")} == {}


@pytest.mark.parametrize("source", ["s", None])
@pytest.mark.parametrize("x_pu", [0, 1e-6, 5e-4])
def test_the_critical_escr_is_the_stations(source, x_pu):
    expected = qss.critical_escr(qss.Case.from_dict(infeed()), "link", source)
    split = qss.Case.from_dict(behind_breakers(as_poles(infeed(), 1), 4, x_pu))
    found = [qss.critical_escr(split, name, source) for name in split.lcc.index]
    assert found == pytest.approx([expected] * len(found), rel=SOLVED + 20 * x_pu * 5)


def unlike_poles(second):
    data = infeed(bus=buses("bay"), line=[line("hv", "bay", x_pu=0.0003)])
    data["lcc"] = [
        lcc("hv", "one", id_ka=0.5, gamma_deg=16, rated_mw=130, xc_ohm=45),
        lcc("bay", "two", gamma_deg=25, rated_mw=80, rated_kv=200, valve_kv=180, xc_ohm=60, **second),
    ]
    return qss.Case.from_dict(data)


@pytest.mark.parametrize("second", [{"id_ka": 0.2}, {"p_mw": 70}, {"id_ka": 0.3, "vd_kv": 195}])
def test_the_psi_of_unlike_poles_is_the_slope_of_their_total_power(second):
    point = qss.solve(case := unlike_poles(second))
    rated_ka, step = case.lcc["rated_mw"] / case.lcc["rated_kv"], 1e-4
    frozen = {"lcc.tap": point.lcc["tap"], "lcc.two.p_mw": None, "lcc.two.vd_kv": None}
    moved = [case.with_values(frozen | {"lcc.id_ka": point.lcc["id_ka"] + by * rated_ka}) for by in (step, -step)]
    up, down = (qss.solve(one, tol=1e-11).lcc["p_dc_mw"].sum() for one in moved)
    assert qss.strength(point)["psi"].tolist() == pytest.approx([(up - down) / (2 * step * 210)] * 2, abs=1e-6)


INDICES = ["scr", "escr", "miescr", "hmiescr", "psi", "scrif", "tov_formula_pu", "tov_solved_pu", "cfii_percent"]


def bipole_with_bays():
    data = infeed(NEIGHBOURS["far_vsc"], bus=buses("bay", "filters"))
    data["line"] += [line("hv", "bay", x_pu=0.0003), line("hv", "filters", x_pu=1e-5), line("grid", "bay", x_pu=0.3)]
    data["shunt"] = [on("hv", "own", q_mvar=60), on("filters", "bank", q_mvar=50)]
    data["lcc"] = [lcc(bus, name, id_ka=0.4, gamma_deg=18, rated_mw=100) for bus, name in (("hv", "a"), ("bay", "b"))]
    return qss.Case.from_dict(data)


def test_losing_a_pole_or_opening_a_breaker_in_a_screening():
    case, outages = bipole_with_bays(), ["lcc.a", "lcc.b", "line.hv-bay", "line.hv-filters", "line.grid-bay"]
    table = qss.screen(case, outages, indices=INDICES).table.set_index(["outage", "converter"])
    for outage in outages:
        expected = qss.strength(qss.solve(case.with_values({f"{outage}.in_service": False})))[INDICES]
        found = table.loc[outage].loc[expected.index, INDICES]
        assert found.to_numpy(float) == pytest.approx(expected.to_numpy(float), rel=1e-6, nan_ok=True), outage
    assert table.at[("lcc.a", "b"), "scr"] > 1.9 * qss.strength(qss.solve(case)).at["b", "scr"]


@pytest.mark.parametrize("breaker", ["hv-bay", "hv-filters"])
def test_sweeping_a_breaker_into_a_line(breaker):
    case, path, x_pu = bipole_with_bays(), f"line.{breaker}.x_pu", [0, 1e-5, 0.0005, 0.00051, 0.01]
    swept = qss.sweep(case, {path: np.tile(x_pu, 8)}, [f"lcc.a.{name}" for name in INDICES], mode="zip")
    singles = [qss.strength(qss.solve(case.with_values({path: x}))).loc["a"] for x in x_pu]
    for name in INDICES:
        assert swept[f"lcc.a.{name}"].values == pytest.approx([one[name] for one in singles] * 8, rel=1e-6), name
    assert singles[3]["escr"] > 1.1 * singles[2]["escr"]

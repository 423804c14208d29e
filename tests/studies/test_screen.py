"""Screening against brute force: take the elements out, solve, and compute."""

import functools

import numpy as np
import pytest
from grids import lcc, line, on
from physics import faults
from random_grids import random_grid
from support import matpower_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

INDICES = ["scr", "escr", "miescr", "psi", "tov_formula_pu"]


def with_endless_slack(case):
    """So that an outage is a plain solve. The sharing of active power has tests of its own."""
    limits = {f"generator.{field}": None for field in ("p_min_mw", "p_max_mw")}
    return case.with_values(limits)


def with_converters(name, infeed, rectifier, inverter, sender, receiver):
    """A MATPOWER case with an LCC infeed, an LCC link and a VSC link at these buses."""
    data = with_endless_slack(qss.read(matpower_file(name))).to_dict()
    ends = {"rated_mw": 100, "xc_ohm": 60}
    data["dc_bus"] = [{"id": name, "kv": 250} for name in "abcd"]
    data["dc_line"] = [line("a", "b", r_ohm=8), line("c", "d", r_ohm=6)]
    data["lcc"] = [
        lcc(infeed, "infeed", p_mw=100, gamma_deg=18, vd_kv=250, **ends),
        lcc(rectifier, "rectifier", "rectifier", dc_bus="a", id_ka=0.3, alpha_deg=15, **ends),
        lcc(inverter, "inverter", dc_bus="b", gamma_deg=18, **ends),
    ]
    data["vsc"] = [
        on(sender, "sender", dc_bus="c", p_mw=-60, rated_mva=100, loss_mw=1),
        on(
            receiver,
            "receiver",
            dc_bus="d",
            dc_control="voltage",
            vd_kv=250,
            rated_mva=70,
            ac_control="voltage",
        ),
    ]
    data["shunt"] += [
        on(infeed, "infeed", compensates="infeed"),
        on(rectifier, "rectifier", q_mvar=35),
        on(inverter, "inverter", q_mvar=35),
    ]
    return qss.Case.from_dict(data)


@functools.cache
def case118():
    """Bus 117 hangs on one line, so losing that line blocks the LCC link."""
    return with_converters("case118", "44", "30", "117", "64", "45")


def assert_equals_brute_force(case, screening, indices=INDICES, machines="regulating", limits=True):
    rows, details = screening.table.set_index(["outage", "converter"]), screening.findings.set_index("outage")["detail"]
    for outage, summary in screening.outages.iterrows():
        paths, found = outage.split(" + "), rows.loc[outage]
        try:
            point = qss.solve(case.with_values({f"{path}.in_service": False for path in paths}), limits=limits)
        except qss.ConvergenceError:
            assert summary["status"] == "no_solution", outage
            assert set(found["status"]) == {"no_solution"} and found["v_pu"].isna().all(), outage
            continue
        assert summary["status"] != "no_solution", outage
        if summary["splits"] and details[details.index == outage].str.contains("goes dark").any():
            left = case.generator[(point.generator["mode"] == "slack") & ~case.generator["slack"]]
            # A plain solve lifts the reactive limits of the machine that is left to hold an island.
            assert (point.generator["q_mvar"][left.index] > left["q_max_mvar"]).any(), outage
            assert summary["lost_load_mw"] > 0, outage
            continue
        strength = qss.strength(point, machines=machines, solved_overvoltage="tov_solved_pu" in indices)
        strength, columns, v_pu = strength.loc[found.index], [*indices, "v_pu"], point.bus["v_pu"]
        assert found[columns].to_numpy() == pytest.approx(
            strength[columns].to_numpy(), rel=1e-5, abs=1e-6, nan_ok=True
        ), outage
        stopped = strength.index[strength["verdict"] == "off"]
        assert list(found.index[found["status"] == "off"]) == list(stopped), outage
        assert summary["blocks"] == bool(set(stopped) - {path.partition(".")[2] for path in paths}), outage
        assert [summary["min_v_pu"], summary["max_v_pu"], v_pu[summary["min_bus"]]] == pytest.approx(
            [v_pu.min(), v_pu.max(), v_pu.min()], abs=1e-6
        ), outage
        loads = case.load[case.load["bus"].isin(v_pu.index[v_pu.isna()])]
        unserved = loads[["p_mw", "p_current_mw", "p_impedance_mw"]].sum(axis=1).clip(lower=0).sum()
        dc_loads = case.dc_load["p_mw"][point.dc_load["p_mw"].fillna(0) == 0] if len(case.dc_load) else np.zeros(0)
        assert summary["lost_load_mw"] == pytest.approx(unserved + dc_loads.clip(0).sum()), outage


def splits(case, paths):
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    kept = [
        table.drop([path.partition(".")[2] for path in paths if path.startswith(name)])
        for name, table in (("line", case.line), ("transformer", case.transformer))
    ]
    start, end = (np.concatenate([case.bus.index.get_indexer(t[end]) for t in kept]) for end in ("from_bus", "to_bus"))
    return connected_components(coo_matrix((np.ones(len(start)), (start, end)), (len(case.bus),) * 2))[0] > 1


def test_the_intact_grid_keeps_its_equations():
    assert faults(qss.solve(case118())) == []


def test_every_single_outage_of_118_buses():
    case, screening = case118(), qss.screen(case118())
    outages = screening.outages
    assert len(outages) == 186 + 54 + 5 + 2
    assert {"ok", "split", "blocked"} <= set(outages["status"])
    assert (outages["splits"] & outages["blocks"]).sum() == 1
    assert list(outages["splits"]) == [splits(case, [path]) for path in outages.index]
    assert_equals_brute_force(case, screening)


def test_double_outages():
    case, random = case118(), np.random.default_rng(0)
    singles = qss.screen(case, indices=[]).outages.index.to_numpy()
    near = case.line.index[case.line[["from_bus", "to_bus"]].isin(["43", "44", "45", "46"]).any(axis=1)]
    pairs = [(f"line.{a}", f"line.{b}") for a in near for b in near if a < b]
    pairs += [tuple(random.choice(singles, 2, replace=False)) for _ in range(20)]
    pairs += [("lcc.infeed", "vsc.sender"), ("generator.30", "line.7"), ("dc_line.a-b", "shunt.inverter")]
    screening = qss.screen(case, pairs)
    assert len(screening.outages) == len(pairs)
    assert list(screening.outages["splits"]) == [splits(case, pair) for pair in pairs]
    assert {"ok", "split", "blocked", "no_solution"} == set(screening.outages["status"])
    assert_equals_brute_force(case, screening)


@pytest.mark.parametrize(("machines", "limits"), [("subtransient", True), ("regulating", False)])
def test_other_indices_and_options(machines, limits):
    indices = ["psi", "hmiescr", "escr_with_vsc", "dv_dq", "tov_solved_pu", "cfii_percent"]
    outages = ["transformer", "lcc", "vsc", "generator.30", "generator.5", "line.59", "line.61", "line.184"]
    screening = qss.screen(case118(), outages, indices=indices, machines=machines, limits=limits)
    assert_equals_brute_force(case118(), screening, indices, machines, limits)


def test_a_sample_of_2869_buses():
    plain = qss.solve(qss.read(matpower_file("case2869pegase")))
    sites = qss.strength_map(plain).query("kv > 300 and 0.003 < dv_dq < 0.02").index[:5]
    case, random = with_converters("case2869pegase", *sites), np.random.default_rng(0)
    nearby = case.line.index[case.line[["from_bus", "to_bus"]].isin(sites).any(axis=1)]
    outages = [f"line.{name}" for name in {*nearby[:5], *random.choice(case.line.index, 8)}]
    outages += [f"{t}.{name}" for t in ("transformer", "generator") for name in getattr(case, t).index[:300:100]]
    assert_equals_brute_force(case, qss.screen(case, sorted(outages)))


@pytest.mark.parametrize("seed", range(5))
def test_every_outage_of_a_random_hybrid_grid(seed):
    case = qss.Case.from_dict(random_grid(seed).data)
    assert_equals_brute_force(case, qss.screen(case))


def test_ranking_and_thresholds():
    screening = qss.screen(case118(), thresholds={"escr": 5.0})
    table = screening.table.query("status != 'off'")
    for index, worst_first in (("escr", True), ("tov_formula_pu", False)):
        expected = table.query("converter == 'infeed'")[index].sort_values(ascending=worst_first)[:3]
        assert list(screening.worst(index, 3).query("converter == 'infeed'")[index]) == list(expected)
    flagged = table["violations"].str.split(", ").map(lambda names: "escr" in names)
    assert flagged.any() and not flagged.all()
    assert list(flagged) == list((table["escr"] < 5) & table["converter"].isin(case118().lcc.index))

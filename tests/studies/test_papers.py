"""What the five papers say in words, and closed forms."""

import math

import numpy as np
import pytest

import qss
from qss.report.papers import liu, oliveira, wu, xiao

WU, ZHOU, LIU, XIAO, OLIVEIRA = map(qss.example, ("wu2021", "zhou2015", "liu2024", "xiao2021", "oliveira2023"))
HOLDING = {"vsc.vsc2.ac_control": "voltage"}
POWERS_MW = [0, 800, 1600, 2400]


def rises(values, axis=0):
    return bool((np.diff(values, axis=axis) > 0).all())


def falls(values, axis=0):
    return rises(-np.asarray(values), axis)


def index(case, name, changes):
    return qss.strength(qss.solve(case.with_values(changes))).loc["lcc1", name]


def factors(case, method, changes):
    """The response at the first converter to the second, and the reverse."""
    matrix = qss.interaction(qss.solve(case.with_values(changes)), method).to_numpy()
    return np.array([matrix[0, 1], matrix[1, 0]])


@pytest.mark.parametrize(
    ("gamma_deg", "xc_ohm", "v_pu"), [(18, 8.5512, 1), (15, 5, 1), (22, 11, 1), (18, 8.5512, 1.04)]
)
def test_critical_escr_of_a_single_infeed_has_its_closed_form(gamma_deg, xc_ohm, v_pu):
    data = WU.to_dict()
    data |= {"bus": data["bus"][:1], "source": data["source"][:1], "line": [], "vsc": []}
    changes = {"lcc.lcc1.gamma_deg": gamma_deg, "lcc.lcc1.xc_ohm": xc_ohm, "source.grid1.bus_v_pu": v_pu}
    case = qss.Case.from_dict(data).with_values(changes)
    gamma, drop_kv = math.radians(gamma_deg), 2 * 3 / math.pi * xc_ohm * 3.2
    no_load_kv = (500 + drop_kv) / math.cos(gamma)
    beta = math.acos(math.cos(gamma) - 2 * drop_kv / no_load_kv)  # γ + μ
    q_over_p = (2 * (beta - gamma) + math.sin(2 * gamma) - math.sin(2 * beta)) / (
        math.cos(2 * gamma) - math.cos(2 * beta)
    )
    expected = (math.tan(math.pi / 4 + beta / 2) - q_over_p) / v_pu**2
    assert qss.critical_escr(case, "lcc1") == pytest.approx(expected, abs=1e-6)


def test_wu_a_vsc_helps_in_voltage_mode_and_harms_at_constant_q():
    modes = [{}, {"vsc.vsc2.in_service": False}, HOLDING]
    assert rises([index(WU, "psi", changes) for changes in modes])
    assert rises([qss.power_curve(qss.solve(WU.with_values(changes)), "lcc1").max_p_mw for changes in modes])


@pytest.mark.parametrize(
    ("figure", "trend"), [("figure6", rises), ("figure7", rises), ("figure8", falls), ("figure9", falls)]
)
def test_wu_critical_escr_rises_with_vsc_power_and_its_grid_impedance_and_falls_with_the_tie(figure, trend):
    changes, family = wu.FAMILIES[figure]
    curve = qss.psi_curve(WU.with_values(changes), "lcc1", "grid1", family=family)
    assert trend(curve.members["critical_escr"])
    for _, member in curve.table.groupby(curve.family):
        assert rises(member["escr"]) and rises(member["psi"])


def test_wu_vsc_power_barely_matters_in_voltage_mode():
    def swept(case):
        table = qss.sweep(case, {"vsc.vsc2.p_mw": POWERS_MW}, ["lcc.lcc1.psi", "lcc.lcc1.max_p_mw"]).to_dataframe()
        return table[["lcc.lcc1.psi", "lcc.lcc1.max_p_mw"]].to_numpy()

    fixed_q, holding = swept(WU), swept(WU.with_values(HOLDING))
    assert falls(fixed_q)
    assert (np.ptp(holding, axis=0) < 0.01 * np.ptp(fixed_q, axis=0)).all()


def test_wu_high_margin_begins_where_the_paper_says():
    """Section 4.3 puts PSI = 0.4 between ESCR 2.45 and 2.9; the tolerance is that of the critical ESCR."""
    ends = [qss.critical_escr(WU.with_values({"vsc.vsc2.p_mw": p_mw}), "lcc1", "grid1", 0.4) for p_mw in (0, 2400)]
    assert ends == pytest.approx([2.45, 2.9], abs=0.05)


@pytest.mark.parametrize("method", ["exact", "step", "vector", "operating-admittance", "impedance", "admittance"])
def test_zhou_the_weaker_bus_responds_more_and_a_longer_tie_parts_both(method):
    alike = factors(ZHOU, method, {})
    at_weak, at_strong = factors(ZHOU, method, {"source.grid2.r_ohm": 5, "source.grid2.x_ohm": 18})
    assert alike[0] == pytest.approx(alike[1], abs=1e-6)
    assert at_weak == pytest.approx(alike[0], abs=0.002)
    assert at_strong < at_weak - 0.015
    assert (factors(ZHOU, method, {"line.tie.r_ohm": 0.75, "line.tie.x_ohm": 9.4248}) < alike - 0.05).all()


@pytest.mark.parametrize("method", ["operating-admittance", "exact"])
def test_liu_the_droop_shields_the_vsc_bus_alone_and_the_steeper_slope_more(method):
    at_lcc, at_vsc = np.transpose([factors(LIU, method, {"source.grid2.e_pu": e_pu}) for e_pu in (1.0, 0.85, 1.1)])
    assert (np.diff(at_vsc) < -0.02).all()
    assert np.ptp(at_lcc) < 0.003


def test_liu_figure_9():
    reactive, own_grid, vsc_grid, tie = liu.figure9(LIU).values()
    assert falls(reactive["HMIIF21"])
    assert np.ptp(reactive["HMIIF12"]) < 1e-4  # the paper's text has it rise; see docs/validation.md
    assert rises(own_grid["HMIIF12"]) and np.ptp(own_grid["HMIIF21"]) < 0.001
    assert rises(vsc_grid["HMIIF21"]) and np.ptp(vsc_grid["HMIIF12"]) < 0.001
    assert falls(tie)


def test_liu_table_4_covers_both_pairings_and_each_part_of_the_droop():
    table = liu.table4()
    assert table["mode"].tolist() == 2 * [f"droop_{part}" for part in ("dead_band", "low", "high") for _ in "12"]
    assert table["pairing"].tolist() == 6 * ["CP-CV"] + 6 * ["CV-CP"]
    assert table["operating-admittance"].to_numpy() == pytest.approx(table["published_proposed"].to_numpy(), abs=0.003)


@pytest.mark.parametrize("r_ohm", [0.1, 5])
def test_liu_the_assumed_cable_does_not_decide_the_factors(r_ohm):
    link = qss.example("liu2024_link")
    other = factors(link, "operating-admittance", {"dc_line.cable.r_ohm": r_ohm})
    assert other == pytest.approx(factors(link, "operating-admittance", {}), abs=3e-4)


@pytest.mark.parametrize("number", ["I", "II"])
def test_xiao_overvoltage_falls_with_hmiescr_and_rises_with_angle_and_leakage(number):
    table = xiao.overvoltages(number)
    assert table["hmiescr"].to_numpy() == pytest.approx(4 * [2, 3, 4, 5], abs=1e-4)
    for name in ("tov_formula_pu", "tov_solved_pu"):
        grid = table[name].to_numpy().reshape(4, 4)
        assert falls(grid, axis=1) and rises(grid, axis=0)


def test_xiao_the_formula_serves_a_vsc_too():
    point = qss.solve(XIAO)
    row, vsc = qss.strength(point).loc["vsc3"], point.vsc.loc["vsc3"]
    t, k = -vsc["q_mvar"] / vsc["p_mw"], row["hmiescr"]
    assert row["tov_formula_pu"] == pytest.approx(row["v_pu"] * math.sqrt(1 + 2 * t / k + (1 + t**2) / k**2))


def test_oliveira_the_voltage_has_one_top_in_p_and_rises_with_q():
    best = qss.best_dispatch(OLIVEIRA, "lcc1", "vsc2")
    scan = best.table.query("50 <= p_mw <= 750")
    below, above = scan[scan["p_mw"] < best.p_mw], scan[scan["p_mw"] > best.p_mw]
    assert best.limit == "" and best.v_pu >= scan["v_pu"].max()
    assert rises(below["v_pu"]) and (below["p"] > 0).all()
    assert falls(above["v_pu"]) and (above["p"] < 0).all()
    surface = qss.hpvif_surface(OLIVEIRA, "lcc1", "vsc2", p_mw=[400, 700], q_mvar=np.linspace(0, 300, 7))
    assert rises(surface.table["v_pu"].to_numpy().reshape(2, 7), axis=1)


def test_oliveira_immunity_falls_with_distance_and_gains_from_the_best_dispatch():
    fixed, best = (oliveira.by_length(OLIVEIRA, best) for best in (False, True))
    assert falls(fixed["cfii_percent"]) and falls(best["cfii_percent"])
    assert (best[["v_pu", "cfii_percent"]] > fixed[["v_pu", "cfii_percent"]]).all(axis=None)
    assert best["hpvif_p"].abs().max() < 1e-6


def test_oliveira_a_long_tie_at_the_apparent_dispatch_gives_the_short_one_s_voltage():
    def v_pu(changes):
        return qss.solve(OLIVEIRA.with_values(changes)).bus.loc["b1", "v_pu"]

    longer = {"line.tie.length_km": 225}
    found = qss.apparent_line_length(OLIVEIRA.with_values(longer), "lcc1", "vsc2", "tie", 175)
    assert [v_pu(longer | {"vsc.vsc2.p_mw": p_mw}) for p_mw in found.table["p_mw"]] == pytest.approx(
        2 * [v_pu({})], abs=1e-7
    )


def test_a_link_s_far_end_is_no_second_infeed():
    table = qss.strength(qss.solve(qss.example("cigre_link")))
    assert table["miescr"].to_numpy() == pytest.approx(table["escr"].to_numpy())

"""A question without an answer gets a message, or the value that docs/indices.md gives for it."""

import numpy as np
import pytest

import qss

WU, ZHOU, XIAO, OLIVEIRA = map(qss.example, ("wu2021", "zhou2015", "xiao2021", "oliveira2023"))
RATIOS = ["sc_mva", "scr", "escr", "escr_with_vsc", "escr_with_vsc_rating", "miescr", "hmiescr"]
OF_ANY = [*RATIOS, "dv_dq", "tov_formula_pu", "tov_solved_pu"]
OF_AN_LCC = ["psi", "v_critical_pu", "cfii_percent"]
OFF = XIAO.with_values({"lcc.lcc2.in_service": False})
IDEAL = ZHOU.with_values({"source.grid1.r_ohm": 0, "source.grid1.x_ohm": 0})


def with_generator(case):
    machine = {"id": "g", "bus": "b1", "p_mw": 100, "rated_mva": 500, "x_subtransient_pu": 0.2}
    return qss.Case.from_dict(case.to_dict() | {"generator": [machine]})


@pytest.mark.parametrize("case", [WU.with_values({"vsc.vsc2.ac_control": "voltage"}), with_generator(ZHOU)])
def test_psi_that_never_reaches_zero(case):
    with pytest.raises(qss.ConvergenceError, match=r"PSI does not cross 0 .* it runs from") as caught:
        qss.critical_escr(case, "lcc1", "grid1")
    curve = qss.psi_curve(case, "lcc1", "grid1")
    assert caught.value.kind == "no_answer"
    assert np.isnan(curve.critical_escr) and curve.table["psi"].min() > 0


@pytest.mark.parametrize(
    "study",
    [
        lambda: qss.power_curve(qss.solve(OFF), "lcc2"),
        lambda: qss.psi_curve(OFF, "lcc2", "grid2"),
        lambda: qss.critical_escr(OFF, "lcc2", "grid2"),
        lambda: qss.overvoltage(qss.solve(OFF), "lcc2"),
        lambda: qss.hpvif(qss.solve(OFF), "lcc2", "vsc3"),
        lambda: qss.hpvif_surface(OFF, "lcc2", "vsc3"),
        lambda: qss.best_dispatch(OFF, "lcc2", "vsc3"),
        lambda: qss.icfii(OFF, "lcc2", "vsc3"),
        lambda: qss.group_strength(qss.solve(OFF), ["lcc1", "lcc2"]),
    ],
)
def test_a_study_of_a_converter_that_is_off_says_so(study):
    with pytest.raises(qss.CaseError, match=r"'lcc2' is (out of service|not running)"):
        study()


@pytest.mark.parametrize("name", OF_ANY + OF_AN_LCC)
def test_each_index_of_a_converter_that_is_off_is_nan(name):
    table = qss.strength(qss.solve(OFF))
    assert table.loc["lcc2", "verdict"] == "off"
    assert np.isnan(table.loc["lcc2", name]) and np.isfinite(table.loc["lcc1", name])
    assert qss.sweep(OFF, {"vsc.vsc3.p_mw": [500, 600]}, f"lcc.lcc2.{name}")[f"lcc.lcc2.{name}"].isnull().all()


def test_a_converter_that_is_off_has_no_interaction():
    assert qss.compare_interaction(qss.solve(OFF)).filter(like="lcc2", axis=0).isna().all(axis=None)


def test_what_only_an_lcc_or_an_inverter_has_is_nan_for_others():
    assert qss.strength(qss.solve(XIAO)).loc["vsc3", OF_AN_LCC].isna().all()
    link = qss.strength(qss.solve(qss.example("cigre_link")))
    assert link.loc["rectifier", ["v_critical_pu", "cfii_percent"]].isna().all()


def test_an_idle_inverter_cannot_fail_and_leaves_no_overvoltage():
    row = qss.strength(qss.solve(XIAO.with_values({"lcc.lcc1.id_ka": 0}))).loc["lcc1"]
    assert (row["hmiescr"], row["v_critical_pu"], row["cfii_percent"]) == (np.inf, 0, np.inf)
    assert row["tov_formula_pu"] == pytest.approx(row["v_pu"])


def test_a_bus_held_by_a_generator_does_not_respond():
    point = qss.solve(with_generator(ZHOU))
    row = qss.strength(point).loc["lcc1"]
    assert np.isnan(row["dv_dq"]) and qss.strength_map(point).loc["b1", "dv_dq"] == 0
    assert row["tov_solved_pu"] == pytest.approx(row["v_pu"])
    assert qss.interaction(point).loc["lcc1", "lcc2"] == 0 < qss.interaction(point).loc["lcc2", "lcc1"]
    assert qss.failure_sag(point).loc["lcc1", "lcc2"] == np.inf
    assert qss.interaction(point, machines="subtransient").loc["lcc1", "lcc2"] > 0.5


def test_an_ideal_source_is_infinitely_strong():
    point = qss.solve(IDEAL)
    assert (qss.strength(point).loc["lcc1", [*RATIOS, "cfii_percent"]] == np.inf).all()
    with pytest.warns(qss.DataWarning, match="no impedance to measure by"):
        assert np.isnan(qss.interaction(point, "impedance").loc["lcc2", "lcc1"])
    with pytest.raises(qss.ConvergenceError, match="ideal source"):
        qss.group_strength(point)


@pytest.mark.parametrize("case", [with_generator(OLIVEIRA), OLIVEIRA.with_values({"line.tie.length_km": 0})])
def test_no_dispatch_is_best_for_a_held_bus(case):
    with pytest.raises(qss.ConvergenceError, match="does not move"):
        qss.best_dispatch(case, "lcc1", "vsc2")
    with pytest.raises(qss.ConvergenceError, match="does not move"):
        qss.apparent_line_length(case, "lcc1", "vsc2", "tie", 100)


def test_a_best_dispatch_on_a_limit_says_so():
    small = OLIVEIRA.with_values({"vsc.vsc2.rated_mva": 300, "vsc.vsc2.p_mw": 250})
    best = qss.best_dispatch(small, "lcc1", "vsc2")
    assert best.limit == "reactive limit"
    assert np.hypot(best.p_mw, best.q_mvar) == pytest.approx(300, abs=0.01)


def test_the_estimate_of_apparent_length_belongs_to_its_own_side_of_the_top():
    longer = OLIVEIRA.with_values({"line.tie.length_km": 225})
    table = qss.apparent_line_length(longer, "lcc1", "vsc2", "tie", 175).table
    nearest = np.abs(table["q_estimate_mvar"].to_numpy()[:, None] - table["q_mvar"].to_numpy()).argmin(axis=1)
    assert nearest.tolist() == [0, 1]


def test_hpvif_p_is_nan_where_the_vsc_cannot_hold_its_voltage():
    """A generator beside it regulates the LCC's bus, so it undoes whatever reactive power the VSC adds."""
    machine = {"id": "g", "bus": "b2", "regulated_bus": "b1", "v_pu": 1.0}
    case = qss.Case.from_dict(OLIVEIRA.to_dict() | {"generator": [machine]}).with_values({"vsc.vsc2.ac_control": "q"})
    more_q = case.with_values({"vsc.vsc2.q_mvar": case.vsc.at["vsc2", "q_mvar"] + 10})
    assert qss.solve(more_q).bus.at["b2", "v_pu"] == pytest.approx(qss.solve(case).bus.at["b2", "v_pu"], abs=1e-9)
    with pytest.warns(qss.DataWarning, match="hPVIF p .* cannot hold its voltage"):
        assert np.isnan(qss.hpvif(qss.solve(case), "lcc1", "vsc2").p)


def test_hpvif_q_on_one_bus_is_nan_with_a_warning():
    with pytest.warns(qss.DataWarning, match="share a bus"):
        assert np.isnan(qss.hpvif(qss.solve(WU.with_values({"vsc.vsc2.bus": "b1"})), "lcc1", "vsc2").q)


def test_icfii_needs_a_solution_without_the_vsc():
    with pytest.raises(qss.ConvergenceError, match="without vsc 'vsc2'"):
        qss.icfii(OLIVEIRA.with_values({"line.tie.length_km": 300}), "lcc1", "vsc2")

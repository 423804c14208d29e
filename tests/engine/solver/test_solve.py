"""Starts, slow controls, LCC modes and diagnosis, against closed forms."""

import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from grids import G, build, buses, lcc, lcc_link, line, on, two_islands, vsc_link
from pytest import approx
from support import matpower_file

import qss
from qss.engine import network_of
from qss.engine.solver.equations import linearise, refresh
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Factors, Matrix

BRIDGE = 3 * np.sqrt(2) / np.pi
RC_OHM = 3 / np.pi * 30


def loaded(p_mw=100, **more):
    return build(G, load=[on("2", "l", p_mw=p_mw)], **more)


def bridge_kv(valve_kv, angle_deg, id_ka):
    return BRIDGE * valve_kv * np.cos(np.radians(angle_deg)) - RC_OHM * id_ka


@pytest.mark.parametrize("xc_ohm", [0, 1e-6, 30, 90])
def test_lcc_reactive_power_is_the_exact_one(xc_ohm):
    row = qss.solve(build(G, lcc=[lcc("1", "c", id_ka=0.8, gamma_deg=18, xc_ohm=xc_ohm)])).lcc.loc["c"]
    gamma = np.radians(18)
    after = np.arccos(np.cos(gamma) - np.sqrt(2) * xc_ohm * 0.8 / 210)
    ratio = np.tan(gamma)
    if xc_ohm > 1:
        ratio = (2 * (after - gamma) + np.sin(2 * gamma) - np.sin(2 * after)) / (np.cos(2 * gamma) - np.cos(2 * after))
    assert -row["q_mvar"] / row["p_mw"] == approx(ratio, rel=1e-7)
    assert row["mu_deg"] == approx(np.degrees(after - gamma), abs=1e-9)
    assert row["alpha_deg"] + row["mu_deg"] + row["gamma_deg"] == approx(180)


@pytest.mark.parametrize(
    ("valve_kv", "modes", "id_ka"),
    [
        (225, ["current", "angle"], 0.8),
        (206.2, ["least_angle", "angle"], (bridge_kv(206.2, 5, 0) - bridge_kv(210, 18, 0)) / 10),
        (190, ["least_angle", "current_margin"], 0.72),
    ],
)
def test_link_follows_its_characteristic_as_the_rectifier_weakens(valve_kv, modes, id_ka):
    point = qss.solve(lcc_link({"valve_kv": valve_kv}, x_pu=0))
    assert list(point.lcc["mode"]) == modes
    assert list(point.lcc["id_ka"]) == approx([id_ka] * 2)
    sending, receiving = point.lcc["vd_kv"]
    assert sending - receiving == approx(10 * id_ka)
    assert sending == approx(bridge_kv(valve_kv, point.lcc.at["rectifier", "alpha_deg"], id_ka))
    assert receiving == approx(bridge_kv(210, point.lcc.at["inverter", "gamma_deg"], id_ka))


@pytest.mark.parametrize("poles", [1, 2])
@pytest.mark.parametrize(("metered", "converter"), [("a", "rectifier"), ("b", "inverter")])
def test_power_order_at_either_end(metered, converter, poles):
    point = qss.solve(lcc_link({"id_ka": None, "p_mw": 150, "order_dc_bus": metered}, poles=poles))
    row = point.lcc.loc[converter]
    assert (abs(row["p_mw"]), poles * row["vd_kv"] * row["id_ka"]) == approx((150, 150))


def test_converter_tap_meets_its_target_its_step_or_its_end():
    case = build(G, lcc=[lcc("1", "c", id_ka=0.8, gamma_deg=18, vd_kv=240)])
    exact = bridge_kv(210, 18, 0) / (240 + RC_OHM * 0.8)
    assert qss.solve(case).lcc.at["c", "tap"] == approx(exact)
    stepped = qss.solve(case.with_values({"lcc.c.tap_step": 0.0125})).lcc.loc["c"]
    assert stepped["tap"] == approx(1 + 0.0125 * round((exact - 1) / 0.0125))
    with pytest.warns(qss.DataWarning, match="end of its range"):
        stopped = qss.solve(case.with_values({"lcc.c.tap_max": 1.01})).lcc.loc["c"]
    assert stopped["vd_kv"] == approx(bridge_kv(210 / 1.01, 18, 0.8))


@pytest.mark.parametrize(("base_mva", "tol"), [(100, 1e-8), (100_000, 1e-8), (100, 1e-4)])
def test_maximum_power_on_a_stiff_bus_whatever_the_scale(base_mva, tol):
    """P = (Vd0·cos γ − Rc·Id)·Id peaks only at μ past 60°, so the curve ends at that overlap."""
    case = build(G | {"base_mva": base_mva}, lcc=[lcc("1", "c", id_ka=0.8, gamma_deg=18)])
    curve = qss.power_curve(qss.solve(case, tol=tol), "c")
    id_ka = (np.cos(np.radians(18)) - np.cos(np.radians(78))) * BRIDGE * 210 / (2 * RC_OHM)
    assert curve.max_reason == "overlap limit"
    assert curve.max_p_mw == approx(bridge_kv(210, 18, id_ka) * id_ka, rel=1e-4)


def test_lcc_feeding_a_vsc():
    grid = two_islands(kv=250) | {"lcc": [lcc("a", "r", "rectifier", dc_bus="a", id_ka=0.8, valve_kv=225)]}
    point = qss.solve(build(grid, vsc=[on("b", "v", dc_bus="b", dc_control="voltage", vd_kv=250)]))
    assert point.vsc.at["v", "p_mw"] == approx(200)
    assert bridge_kv(225, point.lcc.at["r", "alpha_deg"], 0.8) == approx(258)


def test_taps_and_shunts_move_only_on_request():
    band = {"regulated_bus": "3", "v_low_pu": 0.99, "v_high_pu": 1.01}
    far = {"bus": buses("3"), "load": [on("3", "l", q_mvar=25)]}
    tapped = build(G, far, transformer=[line("2", "3", x_pu=0.1, ratio_step=0.01, **band)])
    assert qss.solve(tapped).transformer["ratio"].item() == 1
    point = qss.solve(tapped, adjust=True)
    ratio = point.transformer["ratio"].item()
    assert ratio == approx(0.95)  # V² − V/t + Q·(0.1/t² + 0.1) = 0 first passes 0.99 here
    assert point.bus.at["3", "v_pu"] == approx(np.roots([1, -1 / ratio, 0.025 * (1 / ratio**2 + 1)]).max())
    assert qss.sweep(tapped, {"load.l.q_mvar": [0, 25]}, "transformer.2-3.ratio", adjust=True)[
        "transformer.2-3.ratio"
    ].values == approx([1, 0.95])

    bank = on("3", "c", q_mvar=0, levels_mvar=[-10, 0, 10, 22, 40], **band)
    switched = qss.solve(build(G, far, line=[line("2", "3", x_pu=0.1)], shunt=[bank]), adjust=True)
    assert switched.shunt["q_mvar"].item() / switched.bus.at["3", "v_pu"] ** 2 == approx(22)
    with pytest.warns(qss.DataWarning, match="transformer '2-3': the band cannot be met"):
        qss.solve(tapped.with_values({"transformer.2-3.ratio_min": 0.98}), adjust=True)


@pytest.mark.parametrize("shift_deg", [30, 150, -180])
def test_large_phase_shift_from_flat(shift_deg):
    grid = G | {"line": [], "transformer": [line("1", "2", x_pu=0.1, shift_deg=shift_deg)]}
    row = qss.solve(build(grid, load=[on("2", "l", p_mw=100)]), start="flat").bus.loc["2"]
    delta = np.arcsin(0.2) / 2
    assert row["v_pu"] * np.exp(1j * np.radians(row["angle_deg"])) == approx(
        np.cos(delta) * np.exp(-1j * (delta + np.radians(shift_deg)))
    )


def test_lower_branch_is_avoided_or_named():
    case = loaded(400).with_values({"bus.2.v_pu": 0.4, "bus.2.angle_deg": -65})
    assert qss.solve(case).bus.at["2", "v_pu"] == approx(np.sqrt(0.8))
    with pytest.warns(qss.DataWarning, match="lower branch.*bus '2'"):
        assert qss.solve(case, start="stored").bus.at["2", "v_pu"] == approx(np.sqrt(0.2))


def test_indices_near_collapse_are_warned_of():
    case = loaded(499.99, vsc=[on("2", "v", rated_mva=10)]).with_values({"generator.slack.x_subtransient_pu": 1e-3})
    with pytest.warns(qss.DataWarning, match="nearly singular"):
        qss.interaction(qss.solve(case))


def test_start_from_another_point():
    point = qss.solve(loaded())
    assert qss.solve(point.case, start=point).iterations == 0
    larger = loaded(bus=buses("3"), generator=[on("3", "own", slack=True)])
    assert qss.solve(larger, start=point).iterations == 0
    assert pickle.loads(pickle.dumps(point)).bus.equals(point.bus)


def resonant():
    """Bus 3's two reactances cancel, so its own block, eliminated first, is singular at any start."""
    ring = [line("2", "3", x_pu=0.2), line("3", "4", x_pu=-0.2)]
    mesh = [line(*ends, x_pu=0.1) for ends in ("14", "15", "16", "25", "26", "45", "46", "56")]
    return build(G, bus=buses(*"3456"), line=ring + mesh, load=[on("2", "l", p_mw=50, q_mvar=10)])


def test_pivoted_fallback_solves_what_fixed_pivots_cannot():
    point = qss.solve(resonant())
    with point._solution.opened() as ws:
        refresh(ws)
        linearise(ws)
        assert not Factors(ws).error < lu.TRUSTED_ERROR
    # The two in series are no impedance at all, so buses 2 and 4 are one.
    joined = resonant().with_values({"line.2-3.x_pu": 0, "line.3-4.x_pu": 0})
    assert point.bus.loc[list("2456"), "v_pu"].tolist() == approx(
        qss.solve(joined).bus.loc[list("2456"), "v_pu"].tolist()
    )
    assert qss.reduced_jacobian(point, ["2"]).iat[0, 0] == approx(
        qss.reduced_jacobian(qss.solve(joined), ["2"]).iat[0, 0]
    )
    swept = qss.sweep(resonant(), {"load.l.p_mw": [10, 50]}, "bus.2.v_pu")
    assert swept["bus.2.v_pu"][1].item() == approx(point.bus.at["2", "v_pu"])


def test_modes_fall_back_on_pivoting():
    point = qss.solve(resonant())
    expected = np.linalg.eigvals(qss.reduced_jacobian(point, list("23456")).to_numpy()).real
    assert sorted(qss.qv_modes(point).table["eigenvalue"]) == approx(sorted(expected))


def test_a_point_pickled_by_another_layout_is_refused():
    restore, (case, (signature, *rest), notes) = qss.solve(loaded()).__reduce__()
    with pytest.raises(qss.CaseError, match="another version"):
        restore(case, (signature + 1, *rest), notes)


def test_what_is_kept_for_a_case_ends_with_it():
    case = qss.example("wu2021")
    qss.strength(qss.solve(case))
    qss.sweep(case, {"vsc.vsc2.p_mw": [0, 1]})
    kept = weakref.ref(network_of(case))
    del case
    gc.collect()
    gc.collect()  # the first ends the case, and so lets go of its network
    assert kept() is None


def test_solve_falls_back_on_pivoting_when_the_block_factors_break():
    case = lcc_link()
    sound = qss.solve(case)
    (ws,) = network_of(case).pattern.idle_workspaces[1]  # the next solve takes it again
    with ws.replacing({lu.factor: lambda: Matrix(ws).block.fill(np.nan)}):
        point = qss.solve(case)
        psi = qss.strength(point)["psi"]
    assert point._solution.pivoted
    assert list(point.bus["v_pu"]) == approx(list(sound.bus["v_pu"]))
    assert list(psi) == approx(list(qss.strength(qss.solve(lcc_link()))["psi"]))


UNSOLVABLE = {
    "no_source": (lambda: build(G | {"generator": []}), "island of bus '1', bus '2' has no source"),
    "no_dc_voltage_control": (
        lambda: build(two_islands(), vsc_link(100)).with_values({"vsc.inverter.dc_control": "power"}),
        "DC network of vsc 'rectifier', vsc 'inverter'",
    ),
    "controls_conflict": (
        lambda: build(two_islands(), vsc_link(100), vsc=[on("a", "x", dc_bus="b", dc_control="voltage", vd_kv=490)]),
        "vsc 'inverter', vsc 'x' hold the voltage of one DC bus",
    ),
    "controls_conflict, remote": (
        lambda: loaded(generator=[on("1", "far", regulated_bus="2")]),
        "generator 'far'",
    ),
    "converter_range": (lambda: build(G, lcc=[lcc("1", "c", id_ka=4, gamma_deg=18)]), "lcc 'c': the overlap"),
    "converter_range, vsc": (
        lambda: build(G, vsc=[on("2", "v", p_mw=90, rated_mva=50)]),
        "vsc 'v': p_mw is 90",
    ),
    "converter_range, slack": (
        lambda: build(two_islands(), vsc_link(100)).with_values({"vsc.inverter.rated_mva": 50}),
        "vsc 'inverter': the power that it must carry",
    ),
    "unit_mistake": (lambda: loaded().with_values({"line.1-2.x_pu": 40}), "line '1-2' has x_pu = 40.*ohms"),
    "unit_mistake, amperes": (lambda: build(G, lcc=[lcc("2", "c", id_ka=800, gamma_deg=18)]), "amperes"),
    "collapse": (lambda: loaded(900, generator=[on("2", "g", q_max_mvar=100)]), "bus '2'"),
    "collapse, angle": (lambda: loaded(1250, generator=[on("2", "g")]), "about 80 %.*bus '2'"),
    "collapse, dc": (
        lambda: build(two_islands(), vsc_link(-12500)),
        "about 50 %.*dc_bus 'a'",
    ),
}


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_failures_say_their_kind_and_place(name):
    case, message = UNSOLVABLE[name]
    with pytest.raises(qss.ConvergenceError, match=message) as caught:
        qss.solve(case())
    assert caught.value.kind == name.partition(",")[0]
    assert pickle.loads(pickle.dumps(caught.value)).elements == caught.value.elements != ()


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (
            lambda: loaded(generator=[on("2", "a", v_pu=1.01), on("2", "b")]),
            "'generator.a': the set-point is ignored",
        ),
        (lambda: loaded().with_values({"generator.slack.slack": False}), "'slack': made the slack"),
        (lambda: loaded().with_values({"line.1-2.in_service": False}), "100 MW of load there is not served"),
        (lambda: loaded().with_values({"generator.slack.v_pu": 200}), "unit mistake"),
    ],
)
def test_what_is_assumed_is_warned_of(case, message):
    with pytest.warns(qss.DataWarning, match=message) as caught:
        point = qss.solve(case())
    assert [str(item.message) for item in caught] == list(point.notes)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("arguments", [{"tol": 0}, {"tol": "x"}, {"start": "cold"}])
def test_bad_arguments(arguments):
    with pytest.raises(qss.CaseError, match=next(iter(arguments))):
        qss.solve(loaded(), **arguments)


def test_the_pattern_survives_outages_and_mode_changes():
    case = qss.example("xiao2021")
    changed = case.with_values({"line.tie12.in_service": False, "vsc.vsc3.ac_control": "q"})
    assert qss.solve(changed)._solution.network.pattern is qss.solve(case)._solution.network.pattern


@pytest.mark.parametrize("name", ["case1951rte", "case2848rte", "case3012wp"])
def test_hard_flat_starts_reach_the_stored_answer(name):
    case = qss.read(matpower_file(name))
    flat, stored = (qss.solve(case, start=start, limits=False).bus for start in ("flat", "stored"))
    np.testing.assert_allclose(flat[["v_pu", "angle_deg"]], stored[["v_pu", "angle_deg"]], atol=1e-6)


def test_solving_from_several_threads():
    case = qss.example("oliveira2023")

    def run(p_mw):
        return qss.strength(qss.solve(case.with_values({"vsc.vsc2.p_mw": p_mw})))["psi"].iloc[0]

    powers = np.linspace(0, 800, 120)
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(run, powers))
    assert together == [run(p_mw) for p_mw in powers]

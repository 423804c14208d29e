"""Sweeps in memory: each point equals a single solve, whatever its neighbours."""

import threading
import tracemalloc

import numpy as np
import pytest
from grids import G, build, buses, line, on
from pytest import approx
from support import matpower_file

import qss
from qss.sweep import chunks, threads

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

LOADED = build(G, load=[on("2", "l", p_mw=100)])


def test_a_million_points_of_psi_against_escr():
    case = qss.example("wu2021")
    vary = {"source.grid1.x_pu": np.linspace(0.2, 1, 1000), "vsc.vsc2.p_mw": np.linspace(0, 2400, 1000)}
    result = qss.sweep(case, vary, ["lcc.lcc1.psi", "lcc.lcc1.escr", "bus.b1.v_pu"])
    assert result["converged"].dims == tuple(vary)
    assert result["converged"].all()
    for at in np.random.default_rng(0).integers(0, 1000, (12, 2)):
        single = case.with_values({path: values[i] for (path, values), i in zip(vary.items(), at, strict=True)})
        row = qss.strength(qss.solve(single)).loc["lcc1"]
        assert [result[f"lcc.lcc1.{name}"].values[*at] for name in ("psi", "escr")] == approx([row["psi"], row["escr"]])


@pytest.mark.parametrize("own_mw", [0, 499, 900])
def test_failed_points_touch_no_other_and_the_rest_stay_on_the_upper_branch(own_mw):
    p_mw = np.random.default_rng(0).permutation([*np.linspace(0, 490, 30), 499.9, 499.999, 500.01, 520, 1e4, 1e9])
    result = qss.sweep(LOADED.with_values({"load.l.p_mw": own_mw}), {"load.l.p_mw": p_mw}, "bus.2.v_pu")
    with np.errstate(invalid="ignore"):
        expected = np.cos(np.arcsin(p_mw / 500) / 2)
    np.testing.assert_allclose(result["bus.2.v_pu"], expected, atol=1e-6)
    assert list(result["converged"]) == list(p_mw < 500)
    assert list(result["reason"]) == ["" if p < 500 else "no_convergence" for p in p_mw]


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("spread", [0.02, 0.6])
def test_whole_columns_on_any_threads_chunks_and_lanes(limits, spread, monkeypatch):
    case = qss.read(matpower_file("case118"))
    loads = case.load["p_mw"].to_numpy() * np.random.default_rng(1).uniform(
        1 - spread, 1 + spread, (37, len(case.load))
    )
    result = qss.sweep(case, {"load.p_mw": loads}, ["bus.v_pu", "generator.mode"], "zip", threads=1, limits=limits)
    assert result["bus.v_pu"].dims == ("point", "bus")
    assert list(result["bus"]) == list(case.bus.index)
    for at in (0, 13, 36):
        point = qss.solve(case.with_values({"load.p_mw": loads[at]}), limits=limits)
        np.testing.assert_allclose(result["bus.v_pu"][at], point.bus["v_pu"], atol=1e-8)
        assert list(result["generator.mode"][at]) == list(point.generator["mode"])
    monkeypatch.setattr(chunks, "_WORK", 1)
    backwards = qss.sweep(case, {"load.p_mw": loads[::-1]}, "bus.v_pu", threads=3, limits=limits)
    np.testing.assert_allclose(backwards["bus.v_pu"][::-1], result["bus.v_pu"], atol=1e-8)


@pytest.mark.parametrize("own_pu", [0, 0.05])
def test_an_impedance_may_pass_through_zero(own_pu):
    case = build(G, bus=buses("3"), line=[line("2", "3", x_pu=own_pu)], load=[on("3", "l", p_mw=100)])
    x_pu = np.array([-0.05, 0, 0.1])
    result = qss.sweep(case, {"line.2-3.x_pu": x_pu}, "bus.3.v_pu")
    assert result["bus.3.v_pu"].values == approx(np.cos(np.arcsin(2 * (0.1 + x_pu)) / 2))


def test_fields_that_the_case_leaves_unset_or_at_zero():
    case = build(G, vsc=[on("2", "v", ac_control="voltage", v_pu=1.05)])
    limited = qss.sweep(case, {"vsc.v.q_max_mvar": [10, 90]}, ["vsc.v.q_mvar", "vsc.v.mode"])
    assert limited["vsc.v.q_mvar"].values == approx([10, 52.5])
    assert list(limited["vsc.v.mode"]) == ["q_max_limit", "voltage"]
    result = qss.sweep(LOADED, {"load.l.p_mw": [0], "load.l.q_impedance_mvar": [0, 100]}, "bus.2.v_pu")
    assert result["bus.2.v_pu"].values[0] == approx([1, 1 / 1.1])


def test_crossed_limits_fail_only_their_own_points():
    case = build(G, vsc=[on("2", "v", q_min_mvar=-5, q_max_mvar=5)])
    result = qss.sweep(case, {"vsc.v.q_min_mvar": [-5, 2], "vsc.v.q_max_mvar": [1, 5]}, "vsc.v.q_mvar")
    np.testing.assert_allclose(result["vsc.v.q_mvar"], [[0, 0], [np.nan, 2]])
    assert result["reason"].values[1, 0] == "invalid_input"


def test_a_sweep_leaves_no_trace_in_the_next():
    case = qss.example("zhou2015")
    before = qss.sweep(case, {"lcc.lcc1.id_ka": [1.5]}, "lcc.lcc2.psi")
    qss.sweep(case, {"line.tie.x_ohm": [60], "lcc.lcc2.gamma_deg": [30]}, ["lcc.tov_solved_pu", "lcc.max_p_mw"])
    assert qss.sweep(case, {"lcc.lcc1.id_ka": [1.5]}, "lcc.lcc2.psi").identical(before)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": {}}, "vary needs"),
        ({"vary": {"load.l.p_mw": []}}, "no values"),
        ({"vary": {"load.l.p_mw": [1, np.nan]}}, "load 'l': p_mw is nan"),
        ({"vary": {"load.l.p_mw": ["a"]}}, "numbers"),
        ({"vary": {"load.p_mw": [1, 2]}}, "points × 1"),
        ({"vary": {"load.l.kind": [0, 1]}}, "only numbers can vary"),
        ({"vary": {"load.l.in_service": [0, 2]}}, "true or false"),
        ({"vary": {"generator.slack.v_pu": [1, -1]}}, "v_pu is -1, expected above 0"),
        ({"vary": {"load.l.p_mw": [1], "load.l.q_mvar": [1, 2]}, "mode": "zip"}, "equally many"),
        ({"mode": "gird"}, "did you mean 'grid'"),
        ({"outputs": ["bus.2.vpu"]}, "did you mean 'v_pu'"),
        ({"outputs": ["interaction.exakt.a.b"]}, "did you mean 'exact'"),
        ({"threads": 0}, "threads is 0"),
        ({"vary": {"load.l.p_mw": np.zeros(10**5), "load.l.q_mvar": np.zeros(10**5)}}, "store="),
    ],
)
def test_bad_sweeps_are_refused_at_once(arguments, message):
    with pytest.raises(qss.CaseError, match=message):
        qss.sweep(LOADED, **({"vary": {"load.l.p_mw": [1]}} | arguments))


@pytest.mark.parametrize("point", [0, 1023, 1024, 2999])
@pytest.mark.parametrize(("bad", "message"), [(np.nan, "nan"), (-1, "-1")])
def test_one_bad_value_among_thousands_is_found(point, bad, message):
    e_pu = np.ones((3000, 2))
    e_pu[point, 1] = bad
    with pytest.raises(qss.CaseError, match=f"'grid2': e_pu is {message}"):
        qss.sweep(qss.example("wu2021"), {"source.e_pu": e_pu})


def test_checking_a_broadcast_axis_does_not_copy_it():
    case, e_pu = qss.example("wu2021"), np.broadcast_to([1.0, -1.0], (1_000_000, 2))
    sweep = qss.sweep  # imported before memory is counted
    tracemalloc.start()
    try:
        with pytest.raises(qss.CaseError, match="e_pu is -1"):
            sweep(case, {"source.e_pu": e_pu})
        assert tracemalloc.get_traced_memory()[1] < e_pu.nbytes / 4
    finally:
        tracemalloc.stop()


def test_ctrl_c_stops_a_thread_in_the_middle_of_its_chunk():
    """A chunk is long when its points need single solves."""
    case, solved, started = qss.example("wu2021"), [], threading.Event()

    def work(item):
        for _ in range(100_000 * item):
            solved.append(qss.solve(case).iterations)
            started.set()
        assert started.wait(100)

    def press_ctrl_c(item, result):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.on_threads(work, [0, 1], 2, press_ctrl_c)
    assert 0 < len(solved) < 100_000
    assert qss.solve(case).iterations == solved[0]

"""Large sweeps of small cases run on a recording of the kernels. It must change no answer."""

import numpy as np
import pytest
from grids import G, build, buses, line, on
from modes import CASES
from pytest import approx
from support import matpower_file

import qss
from qss.engine import INTERACTIONS, RESULTS, network_of
from qss.engine.batch import recording, variants
from qss.engine.jit.machine_code import OFF_PATH, Loop
from qss.sweep import chunks

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

LOADED = build(G, load=[on("2", "l", p_mw=100)])


@pytest.fixture
def on_path(monkeypatch):
    """Has every sweep recorded. Gives, for each point that a recording ran, whether it stayed on its path."""
    stayed, run = [], Loop.run

    def watched(loop, inputs, outputs, counts):
        run(loop, inputs, outputs, counts)
        stayed.extend(counts != OFF_PATH)

    monkeypatch.setattr(Loop, "run", watched)
    monkeypatch.setattr(recording, "LEAST_POINTS", 1)
    monkeypatch.setattr(recording, "_affordable_operations", lambda _: 20_000)
    return stayed


def both_ways(*arguments, **options):
    recorded = qss.sweep(*arguments, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(recording, "LEAST_POINTS", np.inf)
        patch.setattr(variants, "native_width", lambda: 1)
        general = qss.sweep(*arguments, **options)
    for name, expected in general.drop_vars("iterations").items():
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(recorded[name], expected, rtol=1e-6, atol=1e-5, err_msg=name)
        else:
            np.testing.assert_array_equal(recorded[name], expected, err_msg=name)
    return recorded


@pytest.mark.parametrize("name", CASES)
def test_every_mode_of_every_device(name, on_path):
    case, _ = CASES[name]
    path = "line.x_pu" if len(case.line) else "source.e_pu"
    table, field = path.split(".")
    values = np.linspace(0.995, 1.005, 21)[:, None] * getattr(case, table)[field].to_numpy()
    tables = [table for table in ("lcc", "vsc", "generator") if len(getattr(case, table))]
    both_ways(case, {path: values}, ["bus.v_pu", *(f"{t}.{result}" for t in tables for result in ("q_mvar", "mode"))])
    assert len(on_path) == 21 and np.mean(on_path) > 0.9


@pytest.mark.parametrize("table", ["bus", "source", "line", "shunt", "lcc", "vsc", "pairs"])
def test_every_result(table, on_path):
    if table == "pairs":
        outputs = [f"interaction.{method}.lcc1.vsc2" for method in INTERACTIONS if method != "step"]
        outputs += ["hpvif.p.lcc1.vsc2", "hpvif.q.lcc1.vsc2"]
    else:
        outputs = [f"{table}.{name}" for name in RESULTS[table] if not name.startswith("max_")]
    vary = {"source.grid1.sc_mva": np.linspace(2500, 3000, 3), "vsc.vsc2.p_mw": np.linspace(400, 500, 9)}
    both_ways(qss.example("oliveira2023"), vary, outputs)
    assert len(on_path) == 27 and np.mean(on_path) > 0.9


def test_a_map_across_the_nose_holds_to_the_closed_form():
    """At its natural size, and in chunks that are whole lines of the grid."""
    p_mw, q_mvar = np.linspace(0, 520, 503), np.linspace(-50, 50, 401)
    result = qss.sweep(LOADED, {"load.l.p_mw": p_mw, "load.l.q_mvar": q_mvar}, "bus.2.v_pu")
    assert any(network_of(LOADED).pattern.recordings.values())
    px, qx = np.meshgrid(p_mw / 1000, q_mvar / 1000, indexing="ij")
    room = 0.25 - qx - px**2
    clear = np.abs(room) > 1e-6
    with np.errstate(invalid="ignore"):
        expected = np.sqrt(0.5 - qx + np.sqrt(room))
    np.testing.assert_allclose(result["bus.2.v_pu"].values[clear], expected[clear], atol=1e-6)
    assert (result["reason"].values[clear] == np.where(room > 0, "", "no_convergence")[clear]).all()


@pytest.mark.parametrize("piece", [2, 1000])
def test_points_unlike_the_sample_go_to_the_general_kernels(piece, on_path, monkeypatch):
    monkeypatch.setattr(chunks, "chunk_points", lambda load, threads: 40_000 if load.recorded_line else piece)
    case = build(G, vsc=[on("2", "v", ac_control="voltage", v_pu=1.05, q_max_mvar=100)])
    limit_mvar, odd = np.linspace(90, 100, 40_000), [5, 20_001, 39_999]
    limit_mvar[odd] = 10
    result = qss.sweep(case, {"vsc.v.q_max_mvar": limit_mvar}, ["vsc.v.q_mvar", "vsc.v.mode"], threads=1)
    assert list(np.flatnonzero(~np.array(on_path))) == odd
    assert result["vsc.v.q_mvar"].values == approx(np.minimum(limit_mvar, 52.5))
    assert list(np.flatnonzero(result["vsc.v.mode"] == "q_max_limit")) == odd


def test_an_input_that_the_sample_shows_as_constant_is_still_read(on_path):
    p_mw = np.full(40_000, 100.0)
    p_mw[7] = 300
    result = qss.sweep(LOADED, {"load.l.p_mw": p_mw}, "bus.2.v_pu")
    assert on_path.count(False) == 1
    assert result["bus.2.v_pu"].values == approx(np.cos(np.arcsin(p_mw / 500) / 2))


def test_a_limit_that_binds_in_part_of_the_sweep(on_path):
    case = build(G, vsc=[on("2", "v", ac_control="voltage", v_pu=1.05)])
    result = both_ways(case, {"vsc.v.q_max_mvar": np.linspace(10, 90, 50)}, ["vsc.v.q_mvar", "vsc.v.mode"])
    assert set(result["vsc.v.mode"].values) == {"q_max_limit", "voltage"}
    assert all(on_path) and on_path


@pytest.mark.parametrize("shape", [(3, 5, 11), (37, 2), (2, 37), (9,), (5,)])
@pytest.mark.parametrize("chunk", [7, 24, 1000])
def test_any_shape_in_any_chunks(shape, chunk, on_path, monkeypatch):
    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: chunk)
    ends = {"load.l.p_mw": (0, 300), "load.l.q_mvar": (-20, 20), "line.1-2.x_pu": (0.05, 0.1)}
    vary = {path: np.linspace(*ends[path], count) for path, count in zip(ends, shape, strict=False)}
    result = qss.sweep(LOADED, vary, "bus.2.v_pu")
    p, q, x = (result.coords.get(path, own) for path, own in zip(ends, (0, 0, 0.1), strict=True))
    expected = np.sqrt(0.5 - q * x / 100 + np.sqrt(0.25 - q * x / 100 - (p * x / 100) ** 2))
    assert abs(result["bus.2.v_pu"] - expected).max(skipna=False) < 1e-7


def test_whole_columns_and_chord_steps(on_path):
    case = qss.read(matpower_file("case14"))
    loads = case.load["p_mw"].to_numpy() * np.random.default_rng(1).uniform(0.98, 1.02, (50, len(case.load)))
    both_ways(case, {"load.p_mw": loads}, ["bus.v_pu", "bus.angle_deg"], limits=False)
    assert np.mean(on_path) > 0.9


def test_a_changed_case_is_recorded_anew(on_path):
    for x_pu in (0.1, 0.2):
        p_mw = np.linspace(0, 200, 20)
        result = qss.sweep(LOADED.with_values({"line.1-2.x_pu": x_pu}), {"load.l.p_mw": p_mw}, "bus.2.v_pu")
        assert result["bus.2.v_pu"].values == approx(np.cos(np.arcsin(p_mw * x_pu / 50) / 2))
    assert np.mean(on_path) > 0.9


def test_points_that_need_another_pattern_or_have_no_flow(on_path):
    lines = [line("2", "3", x_pu=0.05), line("3", "4", x_pu=0)]
    case = build(G, bus=buses("3", "4"), line=lines, load=[on("4", "l", p_mw=100)])
    result = both_ways(case, {"line.2-3.x_pu": np.linspace(0, 0.1, 20)}, ["bus.4.v_pu", "line.p_from_mw"])
    assert result["converged"].all() and on_path
    assert result["line.p_from_mw"].sel(line="3-4").isnull().all()


def test_a_path_too_long_to_record_is_left_to_the_general_kernels(on_path, monkeypatch):
    monkeypatch.setattr(recording, "_affordable_operations", lambda _: 300)
    both_ways(qss.example("oliveira2023"), {"vsc.vsc2.p_mw": np.linspace(400, 500, 20)}, "lcc.lcc1.psi")
    assert on_path == []


def test_a_loop_that_would_not_pay_is_not_compiled():
    """Its loop would take five times as long to compile as the sweep takes without it."""
    case = qss.read(matpower_file("case30"))
    result = qss.sweep(case, {f"load.{case.load.index[0]}.p_mw": np.linspace(20, 23, 200_000)}, limits=False)
    assert result["converged"].all()
    assert list(network_of(case).pattern.recordings.values()) == [None]

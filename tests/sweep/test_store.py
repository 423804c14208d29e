"""Sweeps on disk. The reference is always the same sweep in memory."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from support import ROOT

import qss
from qss.sweep import chunks, netcdf, run
from qss.sweep.task import Task

CASE = qss.example("wu2021")
X, P = "source.grid1.x_pu", "vsc.vsc2.p_mw"
GRID = {X: np.linspace(0.2, 1.0, 37), P: np.linspace(0, 9000, 29)}  # the largest powers have no solution
OUTPUTS = ["lcc.lcc1.psi", "bus.v_pu", "vsc.mode", "vsc.vsc2.p_mw"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def assert_same(stored, in_memory):
    xr.testing.assert_allclose(stored, in_memory, rtol=0, atol=1e-7)
    assert list(stored.data_vars) == list(in_memory.data_vars)
    for name, variable in in_memory.variables.items():
        assert stored[name].attrs == variable.attrs
    for name, variable in in_memory.data_vars.items():
        assert stored[name].dtype == variable.dtype
    assert {key: stored.attrs[key] for key in in_memory.attrs} == in_memory.attrs


def contents(folder):
    return {item: item.read_bytes() for item in folder.rglob("*") if item.is_file()}


@pytest.fixture
def solved(monkeypatch):
    """The ranges that get solved. Setting `stop_after` presses Ctrl-C after that many."""

    class Log(list):
        stop_after = None

    log, solve = Log(), Task.run

    def logged(task, first, last, chunk=None):
        if log.stop_after is not None and len(log) >= log.stop_after:
            raise KeyboardInterrupt
        log.append((first, last))
        return solve(task, first, last, chunk)

    monkeypatch.setattr(Task, "run", logged)
    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: 104)
    return log


def interrupted(path, solved, count=4):
    solved.clear()
    solved.stop_after = count
    with pytest.raises(KeyboardInterrupt):
        qss.sweep(CASE, GRID, OUTPUTS, threads=1, store=path)
    solved.clear()
    solved.stop_after = None
    return Path(f"{path}.partial/journal")


@pytest.mark.parametrize(
    ("vary", "mode"),
    [
        (GRID, "grid"),
        ({X: [0.3]}, "grid"),
        (
            {X: np.linspace(0.2, 1, 5), "line.tie.x_pu": np.linspace(0.1, 1, 7), P: np.arange(11) * 900},
            "grid",
        ),
        ({X: np.linspace(0.2, 1, 300), P: np.linspace(0, 9000, 300)}, "zip"),
        ({"source.x_pu": [[0.2, 0.3], [0.4, 0.5], [0.3, 0.3]]}, "grid"),
        ({"source.x_pu": [[0.2, 0.3], [0.4, 0.5], [0.3, 0.3]], P: [0, 800]}, "grid"),
    ],
)
def test_a_store_equals_memory_in_qss_and_in_plain_xarray(tmp_path, solved, vary, mode):
    path, expected = tmp_path / "a sweep é.nc", qss.sweep(CASE, vary, OUTPUTS, mode)
    assert_same(qss.sweep(CASE, vary, OUTPUTS, mode, threads=2, store=path), expected)
    assert_same(qss.open_sweep(str(path)), expected)
    for engine in {"h5netcdf", "netcdf4"} & set(xr.backends.list_engines()):
        with xr.open_dataset(path, engine=engine) as plain:
            assert_same(plain, expected)
    assert os.listdir(tmp_path) == [path.name]


def test_a_store_carries_its_case_units_and_failures(tmp_path):
    result = qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / "s.nc")
    assert qss.Case.from_dict(json.loads(result.attrs["case"])) == CASE
    assert result.attrs["qss_sweep_format"] == 1
    assert (result[P].units, result["bus.v_pu"].units) == ("MW", "pu")
    assert result[P].case_value == 1600
    failed = ~result.converged.values
    assert 0 < failed.sum() < failed.size
    assert np.isnan(result["lcc.lcc1.psi"].values[failed]).all()
    assert "" not in result.reason.values[failed]
    assert set(result["vsc.mode"].values[failed].ravel()) == {""}


def test_a_column_of_an_empty_table(tmp_path):
    arguments = (CASE, {X: [0.3, 0.4]}, ["generator.q_mvar", "generator.mode", "bus.v_pu"])
    assert_same(qss.sweep(*arguments, store=tmp_path / "s.nc"), qss.sweep(*arguments))


@pytest.mark.parametrize("mode", ["grid", "zip"])
@pytest.mark.parametrize("name", ["a/b", "a.b", "Zürich", "Zu\u0308rich", "my town", "a%2Fb", "tab\there"])
def test_any_id_serves_in_a_name(tmp_path, name, mode):
    text = json.dumps(CASE.to_dict()).replace('"b1"', json.dumps(name)).replace('"grid1"', json.dumps(name))
    case, path = qss.Case.from_dict(json.loads(text)), tmp_path / "s.nc"
    arguments = (case, {f"source.{name}.x_pu": [0.3, 0.4]}, [f"bus.{name}.v_pu", "bus.v_pu"], mode)
    expected = qss.sweep(*arguments)
    assert_same(qss.sweep(*arguments, store=path), expected)
    in_file = name.replace("%", "%25").replace("/", "%2F").replace("\t", "%09")
    with xr.open_dataset(path) as plain:
        np.testing.assert_allclose(plain[f"bus.{in_file}.v_pu"], expected[f"bus.{name}.v_pu"])


def test_a_name_too_long_for_netcdf_is_refused_before_the_work(tmp_path, solved):
    name = "x" * 300
    case = qss.Case.from_dict(json.loads(json.dumps(CASE.to_dict()).replace('"b1"', f'"{name}"')))
    with pytest.raises(qss.CaseError, match="at most 255 bytes"):
        qss.sweep(case, GRID, [f"bus.{name}.v_pu"], store=tmp_path / "s.nc")
    assert not solved and not os.listdir(tmp_path)


def test_a_finished_store_is_just_reopened(tmp_path, solved):
    first = qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / "s.nc")
    before = contents(tmp_path)
    solved.clear()
    xr.testing.assert_identical(qss.sweep(CASE, GRID, OUTPUTS[::-1], threads=3, store=tmp_path / "s.nc"), first)
    assert not solved and contents(tmp_path) == before


def test_a_stopped_sweep_solves_only_what_is_missing(tmp_path, solved):
    path = tmp_path / "s.nc"
    interrupted(path, solved)
    with pytest.raises(qss.CaseError, match="not finished"):
        qss.open_sweep(path)
    result = qss.sweep(CASE, GRID, OUTPUTS[::-1], threads=2, store=path)
    assert sorted(solved) == [(first, min(first + 104, 37 * 29)) for first in range(416, 37 * 29, 104)]
    assert_same(result, qss.sweep(CASE, GRID, OUTPUTS[::-1]))
    assert os.listdir(tmp_path) == ["s.nc"]


def test_a_journal_cut_or_spoiled_anywhere_resumes(tmp_path, solved):
    expected = qss.sweep(CASE, GRID, OUTPUTS)
    whole = interrupted(tmp_path / "whole.nc", solved).read_bytes()
    header = whole.index(b"\n") + 1
    record = (len(whole) - header) // 4
    middle = header + 2 * record + 500
    journals = [(whole[:length], 0) for length in (0, 10, header - 1, header, header + 7, header + record - 1)]
    journals += [
        (whole[: header + record], 1),
        (whole[:middle], 2),
        (whole[:-1], 3),
        (whole + bytes(5000), 4),
    ]
    journals += [(whole[:middle] + b"garbage!" + whole[middle + 8 :], 2)]
    for at, (data, kept) in enumerate(journals):
        folder = tmp_path / f"{at}.nc.partial"
        folder.mkdir()
        (folder / "journal").write_bytes(data)
        (folder / "draft.nc").write_bytes(b"\x89HDF half a file")
        solved.clear()
        assert_same(qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / f"{at}.nc"), expected)
        assert min(solved)[0] == 104 * kept


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"case": CASE.with_values({"line.tie.x_pu": 0.3 + 1e-12})}, "another case"),
        ({"vary": GRID | {P: GRID[P] + 1e-9}}, "other axes"),
        ({"vary": dict(reversed(GRID.items()))}, "other axes"),
        ({"outputs": OUTPUTS[1:]}, "other outputs"),
        ({"limits": False}, "other options"),
        ({"tol": 1e-6}, "other options"),
    ],
)
def test_another_sweeps_store_is_refused_and_untouched(tmp_path, solved, finished, change, message):
    arguments = {"case": CASE, "vary": GRID, "outputs": OUTPUTS, "store": tmp_path / "s.nc"}
    qss.sweep(**arguments) if finished else interrupted(tmp_path / "s.nc", solved)
    before = contents(tmp_path)
    with pytest.raises(qss.CaseError, match=f"made from {message};"):
        qss.sweep(**arguments | change)
    assert contents(tmp_path) == before


def test_other_files_are_refused_and_untouched(tmp_path):
    whole = qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / "whole.nc")
    whole.isel({X: slice(3)}).drop_encoding().to_netcdf(tmp_path / "part.nc", engine="h5netcdf")
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    CASE.write(tmp_path / "case.toml")
    (tmp_path / "empty.nc").touch()
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:20_000])
    (tmp_path / "a.nc.partial").write_text("notes")
    for name, file in (("b.nc.partial", "notes.txt"), ("c.nc.partial", "journal")):
        (tmp_path / name).mkdir()
        (tmp_path / name / file).write_text("my notes")
    before = contents(tmp_path)
    foreign = dict.fromkeys(["other.nc", "case.toml", "empty.nc", "cut.nc", "c.nc"], "not a sweep that qss stored")
    for name, message in (foreign | {"part.nc": "only a part", "a.nc": "in the way", "b.nc": "in the way"}).items():
        with pytest.raises(qss.CaseError, match=message):
            qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / name)
    for name, message in {
        "case.toml": "not a sweep",
        "other.nc": "not a sweep",
        "none.nc": "no such file",
    }.items():
        with pytest.raises(qss.CaseError, match=message):
            qss.open_sweep(tmp_path / name)
    assert contents(tmp_path) == before


def test_a_bad_place_is_found_before_the_work(tmp_path, solved):
    for store, message in (
        (tmp_path / "no" / "s.nc", "does not exist"),
        (tmp_path, "is a folder"),
        (3, "a path"),
    ):
        with pytest.raises(qss.CaseError, match=message):
            qss.sweep(CASE, GRID, store=store)
    huge = {X: np.linspace(0.2, 1, 10**6), P: np.linspace(0, 1000, 10**6)}
    many = [f"bus.{name}" for name in ("v_pu", "angle_deg", "p_mw", "q_mvar", "v_kv")]
    with pytest.raises(qss.CaseError, match=r"needs 168,000\.\d+ GB of disk"):
        qss.sweep(CASE, huge, many, store=tmp_path / "s.nc")
    assert not solved and not os.listdir(tmp_path)


def test_a_newer_format_is_refused(tmp_path, solved):
    path = shutil.copy(ROOT / "tests" / "stored" / "format1.nc", tmp_path / "new.nc")
    with h5py.File(path, "r+") as file:
        file.attrs["qss_sweep_format"] = 2
    with pytest.raises(qss.CaseError, match=r"format 2.*upgrade"):
        qss.open_sweep(path)
    journal = interrupted(tmp_path / "s.nc", solved)
    journal.write_bytes(journal.read_bytes().replace(b'format": 1', b'format": 2'))
    with pytest.raises(qss.CaseError, match=r"format 2.*upgrade"):
        qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / "s.nc")


def test_large_results_never_sit_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf, "_LOADED_BYTES", 1_000_000)
    monkeypatch.setattr(run, "MAX_SWEEP_BYTES", 1_000_000)
    vary = {X: np.linspace(0.2, 0.5, 1200), P: np.linspace(0, 1600, 1000)}
    corner = qss.sweep(CASE, {path: values[-2:] for path, values in vary.items()}, OUTPUTS)
    with pytest.raises(qss.CaseError, match="store="):
        qss.sweep(CASE, vary, OUTPUTS)
    tracemalloc.start()
    try:
        with qss.sweep(CASE, vary, OUTPUTS, threads=1, store=tmp_path / "s.nc") as result:
            stored = result.isel({X: slice(-2, None), P: slice(-2, None)})
            assert_same(stored.drop_vars("iterations"), corner.drop_vars("iterations"))  # the starts differ
            assert tracemalloc.get_traced_memory()[1] < result.nbytes / 5
    finally:
        tracemalloc.stop()


def test_the_bar_shows_time_left_and_counts_resumed_points(tmp_path, solved, capsys):
    interrupted(tmp_path / "s.nc", solved)
    qss.sweep(CASE, GRID, OUTPUTS, store=tmp_path / "s.nc", progress=True)
    shown = capsys.readouterr()
    assert "1073/1073 0:00:00 left" in shown.err.splitlines()[0] and not shown.out


# Sweeps LONG into a store, and halts for good at the given call of a function, until a signal comes.
CHILD = """
import importlib, signal, sys, time, numpy as np, qss
signal.signal(signal.SIGINT, signal.default_int_handler)
module, name, call = importlib.import_module(sys.argv[2]), sys.argv[3], int(sys.argv[4])
function, calls = getattr(module, name), []
def halting(*arguments):
    calls.append(None)
    if len(calls) == call:
        print("halted", flush=True)
        time.sleep(600)
    return function(*arguments)
setattr(module, name, halting)
vary = {"source.grid1.x_pu": np.linspace(0.2, 0.5, 400), "vsc.vsc2.p_mw": np.linspace(0, 1600, 400)}
qss.sweep(qss.example("wu2021"), vary, ["lcc.lcc1.psi", "bus.v_pu"], threads=2, store=sys.argv[1])
"""
LONG = (CASE, {X: np.linspace(0.2, 0.5, 400), P: np.linspace(0, 1600, 400)}, ["lcc.lcc1.psi", "bus.v_pu"])


@posix
@pytest.mark.parametrize(
    ("where", "number"),
    [
        (("qss.sweep.journal", "_checksum", "5"), "SIGKILL"),
        (("qss.sweep.netcdf", "_boxes", "5"), "SIGKILL"),  # HDF5 is half written
        (("qss.sweep.resumable", "_discard", "1"), "SIGKILL"),
        (("qss.sweep.journal", "_checksum", "5"), "SIGINT"),
    ],
)
def test_a_killed_process_resumes_and_a_live_one_is_left_alone(tmp_path, where, number):
    path, expected = tmp_path / "s.nc", qss.sweep(*LONG)
    with subprocess.Popen([sys.executable, "-P", "-c", CHILD, path, *where], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"halted\n"
            if not path.exists():
                before = contents(tmp_path)
                with pytest.raises(qss.CaseError, match="another sweep is writing"):
                    qss.sweep(*LONG, store=path)
                assert contents(tmp_path) == before
            time.sleep(0.05)
            child.send_signal(getattr(signal, number))
            assert child.wait(60) != 0
        finally:
            child.kill()
    assert_same(qss.sweep(*LONG, store=path), expected)
    assert os.listdir(tmp_path) == ["s.nc"]

"""Programs and files made with a release keep working. What `stored/` holds is written once, and never again."""

import json
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import surface
import xarray as xr
from grids import G, build, on
from support import ROOT

import qss
from qss.sweep import store
from qss.sweep.task import Task

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

STORED = ROOT / "tests" / "stored"
SURFACES = sorted(STORED.glob("surface_*.json"))
OUTPUTS = ["lcc.lcc1.psi", "bus.v_pu", "vsc.mode", "vsc.vsc2.p_mw"]
# The sweep of wu2021 that was stopped to leave `unfinished1.nc.partial`, with its first 24 points done.
UNFINISHED = {"source.grid1.x_pu": np.arange(2, 10) / 10, "vsc.vsc2.p_mw": np.arange(6) * 1800.0}


@pytest.fixture(scope="module")
def present():
    return surface.describe()


def lost(released, present, path=""):
    """What a release had and is gone or changed. Additions are free, but columns keep their order."""
    if isinstance(released, dict):
        for name, part in released.items():
            yield from lost(part, present[name], f"{path}/{name}") if name in present else [f"{path}/{name}"]
    elif isinstance(released, list):
        yield from (f"{path}/{item}" for item in released if item not in present)
        if path.endswith("/columns") and [item for item in present if item in released] != released:
            yield f"{path}: their order"
    elif released != present:
        yield f"{path}: {released}"


def breaks_calls(released, present):
    """Whether arguments have moved, or a new one must be given."""
    by_position = [parameter for parameter in released if not parameter.startswith("keyword")]
    required = [parameter for parameter in present if parameter not in released and "=" not in parameter]
    return present[: len(by_position)] != by_position or bool(required)


@pytest.mark.parametrize("path", SURFACES, ids=lambda path: path.stem)
def test_the_public_surface_only_grows(path, present):
    released = json.loads(path.read_text(encoding="utf-8"))
    assert list(lost(released, present)) == []
    calls = released["signatures"].items()
    assert [name for name, parameters in calls if breaks_calls(parameters, present["signatures"][name])] == []


def test_breaks_are_seen():
    assert SURFACES
    released = {"table": {"columns": ["p", "q"], "index": "id"}}
    assert not list(lost(released, {"table": {"columns": ["p", "new", "q"], "index": "id"}, "new": {}}))
    for table in ({"columns": ["p"]}, {"columns": ["q", "p"]}, {"index": "name"}):
        assert list(lost(released, {"table": released["table"] | table}))
    assert list(lost(released, {}))
    call = ["positional case", "positional tol=1", "keyword adjust=False"]
    assert not breaks_calls(call, [*call, "keyword new=0"])
    assert breaks_calls(call, [call[0], "positional new=0", *call[1:]])
    assert breaks_calls(call, [*call, "keyword new"])


def test_the_imports_that_the_manual_shows_are_held():
    lines = [line for page in (ROOT / "docs").glob("*.md") for line in page.read_text("utf-8").splitlines()]
    shown = {"{1}:{3}".format(*line.split()) for line in lines if line.startswith("from qss")}
    assert shown and shown <= set(surface.DOCUMENTED_IMPORTS)


def test_a_stored_format_1_case_opens_whole():
    path = STORED / "case_format1.toml"
    assert qss.read(path).to_dict() == tomllib.loads(path.read_text(encoding="utf-8"))


def test_a_finished_store_of_format_1_opens_whole():
    stored = qss.open_sweep(STORED / "format1.nc")
    case = qss.Case.from_dict(json.loads(stored.attrs["case"]))
    assert json.loads(stored.attrs["varied"]) == ["source.a/b.x_pu", "vsc.vsc2.p_mw"]
    vary = {"source.a/b.x_pu": [0.35, 0.5], "vsc.vsc2.p_mw": [0.0, 1600.0, 9000.0]}
    expected = qss.sweep(case, vary, OUTPUTS)
    xr.testing.assert_allclose(stored.drop_vars("iterations"), expected.drop_vars("iterations"), atol=1e-6)
    assert stored.converged.values.tolist() == [[True, True, False]] * 2
    assert stored.iterations.shape == (2, 3) and stored["bus.v_pu"].units == "pu"


def test_a_finished_store_of_format_1_is_known_by_its_sweep(tmp_path, monkeypatch):
    path = shutil.copy(STORED / "format1.nc", tmp_path / "sweep.nc")
    stored = qss.open_sweep(path)
    case = qss.Case.from_dict(json.loads(stored.attrs["case"]))
    vary = {name: stored[name].values for name in json.loads(stored.attrs["varied"])}
    monkeypatch.setattr(Task, "run", lambda *_: pytest.fail("solved again"))
    xr.testing.assert_identical(qss.sweep(case, vary, OUTPUTS, store=path), stored)


def test_a_stored_table_opens_whole_and_is_known_by_its_sweep(tmp_path, monkeypatch):
    hours = pd.date_range("2030-10-27 01:00", periods=3, freq="h", tz="Europe/Berlin", name="time")
    table = pd.DataFrame({"vsc.vsc2.p_mw": [0.0, 800.0, 9000.0], "line.tie.in_service": [True, False, True]}, hours)
    case, path = qss.example("wu2021"), shutil.copy(STORED / "format1_table.nc", tmp_path / "year.nc")
    expected = qss.sweep(case, table, OUTPUTS)
    monkeypatch.setattr(Task, "run", lambda *_: pytest.fail("solved again"))
    stored = qss.sweep(case, table, OUTPUTS, store=path)
    xr.testing.assert_allclose(stored.drop_vars("iterations"), expected.drop_vars("iterations"), atol=1e-6)
    assert stored.indexes["point"].equals(hours) and stored["converged"].values.tolist() == [True, True, False]


def test_an_unfinished_store_of_format_1_resumes(tmp_path, monkeypatch):
    shutil.copytree(STORED / "unfinished1.nc.partial", tmp_path / "sweep.nc.partial")
    case, starts, solve = qss.example("wu2021"), [], Task.run
    expected = qss.sweep(case, UNFINISHED, OUTPUTS)
    monkeypatch.setattr(Task, "run", lambda task, first, *more: starts.append(first) or solve(task, first, *more))
    resumed = qss.sweep(case, UNFINISHED, OUTPUTS, store=tmp_path / "sweep.nc")
    assert min(starts) == 24
    assert not resumed.converged.values.flat[:24].all()
    xr.testing.assert_allclose(resumed.drop_vars("iterations"), expected.drop_vars("iterations"), atol=1e-6)


def test_a_store_of_format_1_knows_a_case_that_is_now_read_with_more_in_it(tmp_path, monkeypatch):
    """Such a store holds four digests. Its reader set no later field, and left a machine without range regulating."""
    first = build(G, generator=[on("2", "fixed", q_mvar=5, q_min_mvar=5, q_max_mvar=5)])
    vary, identity = {"generator.fixed.p_mw": [0.0, 10.0]}, store.identity_of
    with monkeypatch.context() as patch:
        four = ("case", "axes", "outputs", "options")
        patch.setattr(store, "identity_of", lambda task: {name: identity(task)[name] for name in four})
        patch.setattr(store._SweepStore, "check_finished", lambda *_: [])
        stored = qss.sweep(first, vary, store=tmp_path / "first.nc")
        qss.sweep(first, vary, store=tmp_path / "unlimited.nc", limits=False)
    qss.sweep(first, vary, store=tmp_path / "present.nc")
    flagged = first.with_values({"line.1-2.shares_regulation": False})
    now = flagged.with_values({"generator.fixed.control": "q"})
    xr.testing.assert_identical(qss.sweep(now, vary, store=tmp_path / "first.nc"), stored)
    for case, name, limits in ((now, "unlimited.nc", False), (flagged, "present.nc", True)):
        with pytest.raises(qss.CaseError, match="another case"):
            qss.sweep(case, vary, store=tmp_path / name, limits=limits)

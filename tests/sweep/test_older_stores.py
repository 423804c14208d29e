"""Stores from before readers marked plants, against the same files as they are read now.

Release 0.1.0 wrote those in `stored/plants`, but for `unfinished_later`, whose qss knew the first later fields.
The unfinished ones hold their first 24 points.
"""

import shutil
import warnings

import numpy as np
import pytest
from support import ROOT

import qss
from qss.sweep.task import Task

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

VARY, SCR = {"generator.3-W.p_mw": np.arange(48.0)}, "lcc.DC-inverter.scr"
OUTDATED = "computed by an earlier qss.*delete the store"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored" / "plants", tmp_path / "plants")


@pytest.fixture
def starts(monkeypatch):
    """The first point of each range that gets solved."""
    found, solve = [], Task.run
    monkeypatch.setattr(Task, "run", lambda task, first, *more: found.append(first) or solve(task, first, *more))
    return found


def sweep_in_silence(*arguments, store):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", message=f".*{OUTDATED}")
        return qss.sweep(*arguments, store=store)


def test_a_finished_store_is_returned_with_a_warning(folder, starts):
    with pytest.warns(qss.DataWarning, match=OUTDATED):
        found = qss.sweep(qss.read(folder / "grid.raw"), VARY, SCR, store=folder / "finished.nc")
    assert not starts and found.identical(qss.open_sweep(folder / "finished.nc"))


@pytest.mark.parametrize("name", ["unfinished.nc", "unfinished_later.nc"])
def test_an_unfinished_store_resumes_and_keeps_its_warning(folder, starts, name):
    case = qss.read(folder / "grid.raw")
    for _ in ("resumed", "returned"):
        with pytest.warns(qss.DataWarning, match=OUTDATED):
            found = qss.sweep(case, VARY, SCR, store=folder / name)
    assert min(starts) == 24 and found.converged.all()
    assert "earlier qss" in qss.open_sweep(folder / name).attrs["assumptions"]


def test_a_store_resumes_again_after_a_second_stop(folder, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    case = qss.read(folder / "grid.raw")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Task, "run", stop)
        qss.sweep(case, VARY, SCR, store=folder / "unfinished.nc")
    with pytest.warns(qss.DataWarning, match=OUTDATED):
        qss.sweep(case, VARY, SCR, store=folder / "unfinished.nc")


def test_power_flow_results_need_no_warning(folder, starts):
    case, vary = qss.read(folder / "net.json"), {"load.sgen_0.p_mw": [-20.0, -10.0]}
    assert case.source.sc_mva["0"] == 400  # the release read 900
    assert sweep_in_silence(case, vary, "bus.v_pu", store=folder / "net.nc").converged.all() and not starts
    for change in ({"source.0.bus_v_pu": 1.01}, {"source.0.sc_mva": 1000}):
        with pytest.raises(qss.CaseError, match="another case"):
            qss.sweep(case.with_values(change), vary, "bus.v_pu", store=folder / "net.nc")


@pytest.mark.parametrize("name", ["finished.nc", "unfinished.nc", "unfinished_later.nc"])
@pytest.mark.parametrize(
    "change",
    [
        {"line.2-4-1.x_pu": 0.02},
        {"generator.1-1.x_subtransient_pu": 0.3},
        {"generator.3-1.x_subtransient_pu": 0.3},
        {"vsc.V-1.rated_mva": 500},
    ],
)
def test_another_case_is_still_refused(folder, name, change):
    with pytest.raises(qss.CaseError, match="another case"):
        qss.sweep(qss.read(folder / "grid.raw").with_values(change), VARY, SCR, store=folder / name)


def test_a_new_store_knows_the_kind_of_each_generator(folder):
    case = qss.read(folder / "grid.raw")
    for _ in ("written", "returned"):
        sweep_in_silence(case, VARY, SCR, store=folder / "new.nc")
    with pytest.raises(qss.CaseError, match="another case"):
        qss.sweep(case.with_values({"generator.3-W.kind": "synchronous"}), VARY, SCR, store=folder / "new.nc")


@pytest.mark.parametrize("name", ["imax_placeholder", "one_sided_q_limits"])
def test_a_store_of_converters_with_the_earlier_limits_is_returned_with_a_warning(folder, starts, name):
    case = qss.read(folder / f"{name}.m")
    vary, store = {f"vsc.{case.vsc.index[0]}.loss_mw": [0.0, 1.0]}, folder / f"{name}.nc"
    with pytest.warns(qss.DataWarning, match="other limits of current or reactive power"):
        assert qss.sweep(case, vary, "bus.v_pu", store=store).sizes["bus"] == len(case.bus) and not starts
    with pytest.raises(qss.CaseError, match="another case"):
        qss.sweep(case.with_values({"vsc.i_max_ka": 0.01}), vary, "bus.v_pu", store=store)

"""A screening on disk: stopped, resumed, reopened and refused."""

import shutil

import pandas as pd
import pytest
import xarray as xr
from support import ROOT, matpower_file

import qss
from qss.studies.outage_task import OutageTask
from qss.sweep import chunks

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

STORED = ROOT / "tests" / "stored" / "screening1"


def assert_same(one, other):
    for first, second in ((one, other), (one.frozen, other.frozen)):
        for name in ("table", "outages", "findings"):
            pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), atol=1e-7)


@pytest.fixture
def solved(monkeypatch):
    """The first outage of each chunk of two. Ctrl-C comes at a chunk that is listed already."""
    firsts, run = [], OutageTask.run

    def running(task, first, last):
        if first in firsts:
            raise KeyboardInterrupt
        firsts.append(first)
        return run(task, first, last)

    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: 2)
    monkeypatch.setattr(OutageTask, "run", running)
    return firsts


def test_a_stopped_screening_solves_only_what_is_missing(tmp_path, solved):
    case, path = qss.read(matpower_file("case30")), tmp_path / "outages.nc"
    expected = qss.screen(case, threads=1)
    solved[:] = [20]
    with pytest.raises(KeyboardInterrupt):
        qss.screen(case, store=path, threads=1)
    assert not path.exists()
    solved.clear()
    assert_same(qss.screen(case, store=path, threads=1), expected)
    assert min(solved) == 20
    assert_same(qss.screen(case, store=path), expected)  # any chunk would now stop it
    with xr.open_dataset(path) as plain:
        assert plain["min_v_pu"].values[:, 0] == pytest.approx(expected.outages["min_v_pu"].to_numpy(), nan_ok=True)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"outages": "lcc"}, "other outages"),
        ({"v_step_pu": 0.1}, "other options"),
        ({"against": qss.example("xiao2021")}, "another `against`"),
    ],
)
def test_the_store_of_another_screening_is_refused_and_untouched(tmp_path, other, words):
    case, path = qss.example("xiao2021"), tmp_path / "outages.nc"
    qss.screen(case, store=path)
    before = path.read_bytes()
    with pytest.raises(qss.CaseError, match=words):
        qss.screen(case, store=path, **other)
    with pytest.raises(qss.CaseError, match=r"outages\.nc"):
        qss.sweep(case, {"lcc.lcc1.gamma_deg": [18, 19]}, store=path)
    assert path.read_bytes() == before


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    case, path = qss.example("xiao2021"), tmp_path / "outages.nc"
    qss.screen(case, store=path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(qss.CaseError, match=r"outages\.nc"):
        qss.screen(case, store=path)


@pytest.mark.parametrize(("name", "first_solved"), [("finished.nc", None), ("unfinished.nc", 4)])
def test_stores_of_format_1_open_whole(tmp_path, solved, name, first_solved):
    case = qss.read(STORED / "case.toml")
    expected = qss.screen(case, threads=1)
    solved.clear()
    shutil.copytree(STORED, tmp_path / "copy")
    assert_same(qss.screen(case, store=tmp_path / "copy" / name, threads=1), expected)
    assert min(solved, default=None) == first_solved and len(expected.findings)

"""Stores that are damaged, or written on a full disk: the right result, or a clear refusal.

The reference is the same work in memory.
"""

import os
import re
import shutil
import signal
import threading
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT

import qss
from qss.studies.outage_task import OutageTask
from qss.sweep import chunks, journal, resumable, seal, shield, trial_read
from qss.sweep.task import Task

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

STORED = ROOT / "tests" / "stored"
CASE, GRID = qss.example("wu2021"), qss.read(STORED / "screening1" / "case.toml")
VARY = {"vsc.vsc2.p_mw": np.linspace(0, 1600, 1200)}


class Sweep:
    job, chunk = Task, 200

    @staticmethod
    def run(store=None):
        return qss.sweep(CASE, VARY, ["bus.v_pu", "lcc.lcc1.psi", "vsc.mode"], threads=1, store=store)

    @staticmethod
    def compare(found, expected):
        xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-7)


class Screening:
    job, chunk = OutageTask, 2

    @staticmethod
    def run(store=None):
        return qss.screen(GRID, threads=1, store=store)

    @staticmethod
    def compare(found, expected):
        for name in ("table", "outages", "findings"):
            pd.testing.assert_frame_equal(getattr(found, name), getattr(expected, name), atol=1e-7)


@pytest.fixture(params=[Sweep, Screening])
def work(request, monkeypatch):
    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: request.param.chunk)
    return request.param


@pytest.fixture
def solved(work, monkeypatch):
    """The first point of each chunk that gets solved."""
    in_memory(work)
    firsts, run = [], work.job.run
    monkeypatch.setattr(work.job, "run", lambda task, first, *more: firsts.append(first) or run(task, first, *more))
    return firsts


@cache
def in_memory(work):
    return work.run()


def assert_right(work, path):
    work.compare(work.run(path), in_memory(work))


def zeroed(content, at, count=512):
    return content[:at] + bytes(len(content[at : at + count])) + content[at + count :]


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]


def all_but_finished(work, path, monkeypatch):
    """The folder of a store that was stopped after its last chunk."""

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(resumable, "_assemble", stop)
        work.run(path)
    return Path(f"{path}.partial")


@contextmanager
def files_of_at_most(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_damaged_finished_store_is_refused_by_name_before_hdf5_sees_it(tmp_path, work, monkeypatch):
    path, rng = tmp_path / "kept.nc", np.random.default_rng(0)
    work.run(path)
    whole = path.read_bytes()
    places = [0, 8, 40, *rng.integers(len(whole), size=12), *range(len(whole) - 19, len(whole), 6)]
    spoiled = [damage(whole, at) for at in places for damage in (zeroed, flipped, lambda content, at: content[:at])]
    spoiled += [zeroed(whole, len(whole) - 512), whole[:5000] + whole[5001:], whole[:5000] + b"\r" + whole[5000:]]
    monkeypatch.setattr(h5py, "File", lambda *_, **__: pytest.fail("HDF5 was given the file"))
    monkeypatch.setattr(trial_read, "fails", lambda _: pytest.fail("it passed for an older store"))
    for content in (content for content in spoiled if content != whole):
        path.write_bytes(content)
        with pytest.raises(qss.CaseError, match=r"kept\.nc.* is damaged"):
            qss.open_sweep(path) if work is Sweep else work.run(path)
        assert path.read_bytes() == content


def test_a_store_that_another_program_has_edited_opens_with_a_warning(tmp_path, work):
    path = tmp_path / "s.nc"
    work.run(path)
    xr.Dataset({"mine": 1.5}).to_netcdf(path, mode="a", engine="h5netcdf")
    with pytest.warns(qss.DataWarning, match=r"s\.nc has lost its checksum"):
        found = work.run(path)
    work.compare(found.drop_vars("mine") if work is Sweep else found, in_memory(work))


def test_an_older_store_on_which_hdf5_never_returns_is_refused(tmp_path, monkeypatch):
    whole = (STORED / "format1.nc").read_bytes()
    (tmp_path / "old.nc").write_bytes(zeroed(whole, whole.index(b"GCOL") + 16))  # the heap of its texts
    monkeypatch.setattr(trial_read, "_PATIENCE_S", 0.3)
    with pytest.raises(qss.CaseError, match=r"old\.nc is damaged"):
        qss.open_sweep(tmp_path / "old.nc")


def test_damage_to_a_journal_costs_only_the_chunks_that_it_touches(tmp_path, work, solved, monkeypatch):
    folder, rng = all_but_finished(work, tmp_path / "s.nc", monkeypatch), np.random.default_rng(1)
    whole, firsts = (folder / "journal").read_bytes(), list(solved)
    marker = bytes.fromhex(re.search(rb'"marker": "(\w+)"', whole)[1].decode())
    edges = [*(found.start() for found in re.finditer(re.escape(marker), whole)), len(whole)]
    assert len(edges) - 1 == len(firsts) > 2
    spoiled = [zeroed(whole, 0), flipped(whole, 60), flipped(whole, edges[1] + 9), bytes(len(whole))]
    spoiled += [zeroed(whole, at) for at in rng.integers(edges[0], len(whole), size=2)]
    spoiled += [whole[: edges[2]] + whole[edges[1] :]]  # a record twice
    for number, content in enumerate(spoiled):
        (shutil.copytree(folder, tmp_path / f"{number}.nc.partial") / "journal").write_bytes(content)
        solved.clear()
        assert_right(work, tmp_path / f"{number}.nc")
        assert solved == [first for at, first in enumerate(firsts) if whole[edges[at] : edges[at + 1]] not in content]


def test_a_marker_is_found_across_the_blocks_of_the_search(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "_SEARCHED_BYTES", 16)
    for count in range(1, 20):
        kept = journal.Journal(tmp_path / "journal", 40, lambda size: {"x": np.ones(size, np.uint8)})
        kept.begin({"format": 1})
        for first, last in ((0, count), (count, 40)):
            kept.append(first, last, kept.blank(last - first))
        whole = (tmp_path / "journal").read_bytes()
        kept.close()
        (tmp_path / "journal").write_bytes(flipped(whole, whole.index(b"\n") + 1))
        kept = journal.Journal(tmp_path / "journal", 40, kept.blank)
        kept.header({"format": 1})
        assert [record[:2] for record in kept.records()] == [(count, 40)]
        kept.close()


@pytest.mark.parametrize("name", ["draft.nc", "journal"])
def test_damage_while_the_work_runs_never_reaches_the_result(tmp_path, work, monkeypatch, name):
    assemble, target = resumable._assemble, tmp_path / "s.nc.partial" / name

    def damaging(*arguments):
        content = target.read_bytes()
        target.write_bytes(flipped(content, len(content) // 2))
        monkeypatch.setattr(resumable, "_assemble", assemble)
        assemble(*arguments)

    monkeypatch.setattr(resumable, "_assemble", damaging)
    if name == "journal":
        with pytest.raises(qss.CaseError, match=r"damaged.*run it again"):
            work.run(tmp_path / "s.nc")
    assert_right(work, tmp_path / "s.nc")


def test_writing_that_is_cut_short_says_so_in_one_line_and_resumes(tmp_path, work, capfd):
    draft = tmp_path / "s.nc.partial" / "draft.nc"
    work.run(tmp_path / "whole.nc")
    size, rng = (tmp_path / "whole.nc").stat().st_size, np.random.default_rng(2)
    capfd.readouterr()
    for limit in (0, 100, 2000, *sorted([20_000, *rng.integers(size - 21, size=5)]), size - 21, size - 1):
        with pytest.raises(qss.CaseError) as refusal, files_of_at_most(limit):
            work.run(tmp_path / "s.nc")
        assert re.fullmatch(r"cannot write \S+s\.nc: File too large; .* resume", str(refusal.value))
        assert not (tmp_path / "s.nc").exists()
    assert sorted(os.listdir(draft.parent)) == ["draft.nc", "journal"] and not capfd.readouterr().err
    assert_right(work, tmp_path / "s.nc")


def test_an_older_unfinished_store_outlives_a_full_disk(tmp_path):
    """Its draft is all that shows it to be of this case."""
    folder = shutil.copytree(STORED / "plants", tmp_path / "plants")
    arguments = qss.read(folder / "grid.raw"), {"generator.3-W.p_mw": np.arange(48.0)}, "lcc.DC-inverter.scr"
    with pytest.raises(qss.CaseError, match="File too large"), files_of_at_most(3000):
        qss.sweep(*arguments, store=folder / "unfinished.nc")
    assert qss.sweep(*arguments, store=folder / "unfinished.nc").converged.all()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_never_lands_within_hdf5(tmp_path, monkeypatch):
    write, pressed = shield.Shield.write, []

    def pressing(file, data):
        if not pressed:
            pressed.append(True)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.05)
        return write(file, data)

    monkeypatch.setattr(shield.Shield, "write", pressing)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            Sweep.run(tmp_path / "s.nc")
    finally:
        signal.signal(signal.SIGINT, before)
    assert_right(Sweep, tmp_path / "s.nc")


@pytest.mark.parametrize("stage", ["", "unfinished_"])
def test_the_first_stores_with_checksums_open_and_resume(tmp_path, work, solved, stage):
    """The unfinished sweep holds its first 24 points, and the screening its first 4 outages."""
    path = shutil.copytree(STORED / "checksums1", tmp_path / "copy") / f"{stage}{work.__name__.lower()}.nc"
    if work is Sweep:
        vary = {"source.grid1.x_pu": np.arange(2, 10) / 10, "vsc.vsc2.p_mw": np.arange(6) * 1800.0}
        found, expected = (
            qss.sweep(CASE, vary, ["lcc.lcc1.psi", "bus.v_pu", "vsc.mode"], store=store).drop_vars("iterations")
            for store in (path, None)
        )
        xr.testing.assert_allclose(found, expected, atol=1e-6)
        assert solved == ([24, 0] if stage else [0])
    else:
        assert_right(work, path)
        assert min(solved, default=None) == (4 if stage else None)
    assert seal.state_of(path) is seal.State.SOUND

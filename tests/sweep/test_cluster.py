"""Sweeps on a real Dask cluster: worker processes on loopback."""

import os
import signal
import socket
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qss
from qss.sweep import chunks, cluster
from qss.sweep.journal import Journal
from qss.sweep.task import Task

distributed = pytest.importorskip("distributed")

CASE = qss.example("wu2021")
VARY = {"source.grid1.x_pu": np.linspace(0.2, 1, 150), "vsc.vsc2.p_mw": np.linspace(0, 4000, 120)}
OUTPUTS = ["lcc.lcc1.psi", "bus.v_pu", "vsc.vsc2.mode"]
pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.fixture(scope="module")
def local():
    return qss.sweep(CASE, VARY, OUTPUTS)


@pytest.fixture(scope="module")
def client(local, tmp_path_factory):
    """After `local`, so that the workers find the kernels compiled."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield client


def assert_same(result, local):
    xr.testing.assert_allclose(result, local, rtol=0, atol=1e-7)


def test_a_table_with_dates_and_switches(client, tmp_path):
    hours = pd.date_range("2030-01-01", periods=600, freq="h", tz="Europe/Oslo")
    table = pd.DataFrame({"vsc.vsc2.p_mw": np.arange(600.0), "line.tie.in_service": hours.hour < 12}, hours)
    stored = qss.sweep(CASE, table, ["lcc.escr", "bus.v_pu"], client=client, store=tmp_path / "year.nc")
    assert_same(stored, qss.sweep(CASE, table, ["lcc.escr", "bus.v_pu"]))


def with_both_workers(client):
    """On a busy machine, Dask may give up restarting one that was killed."""
    try:
        client.wait_for_workers(2, timeout=30)
    except TimeoutError:
        client.cluster.scale(len(client.cluster.worker_spec) + 1)
        client.wait_for_workers(2, timeout=120)


def after_chunks(monkeypatch, count, action):
    """Act once, when so many chunks are stored. Returns the list of stored ranges."""
    append, stored = Journal.append, []

    def appending(journal, first, last, chunk):
        append(journal, first, last, chunk)
        stored.append((first, last))
        if len(stored) == count:
            action()

    monkeypatch.setattr(Journal, "append", appending)
    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: 400)
    return stored


def test_the_workers_share_the_work_and_the_result_is_the_local_one(client, local, monkeypatch):
    monkeypatch.setattr(Task, "run", None)  # in this process only
    result = qss.sweep(CASE, VARY, OUTPUTS, client=client)
    assert_same(result, local)
    assert 0 < result.converged.sum() < result.converged.size
    executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2 and min(executed.values()) > 0


def test_by_address_into_a_store(client, local, tmp_path):
    assert_same(qss.sweep(CASE, VARY, OUTPUTS, client=client.scheduler.address, store=tmp_path / "s.nc"), local)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("victims", [1, 2])
def test_workers_killed_midway(client, local, tmp_path, monkeypatch, victims):
    with_both_workers(client)
    pids = list(client.run(os.getpid).values())[:victims]
    stored = after_chunks(monkeypatch, 10, lambda: [os.kill(pid, signal.SIGKILL) for pid in pids])
    assert_same(qss.sweep(CASE, VARY, OUTPUTS, client=client, store=tmp_path / "s.nc"), local)
    assert len(stored) == len(set(stored)) == 45
    with_both_workers(client)
    assert set(pids).isdisjoint(client.run(os.getpid).values())


def test_begun_on_a_cluster_and_finished_here(client, local, tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    stored = after_chunks(monkeypatch, 10, interrupt)
    with pytest.raises(KeyboardInterrupt):
        qss.sweep(CASE, VARY, OUTPUTS, client=client, store=tmp_path / "s.nc")
    assert client.submit(abs, -1).result() == 1
    assert_same(qss.sweep(CASE, VARY, OUTPUTS, store=tmp_path / "s.nc"), local)
    assert sum(last - first for first, last in stored) == local.converged.size


def test_a_client_that_cannot_serve(client, monkeypatch):
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nobody = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        for bad, message in (
            (closed, "is closed"),
            (4, "expected a distributed.Client"),
            (nobody, "cannot reach"),
        ):
            with pytest.raises(qss.CaseError, match=message):
                qss.sweep(CASE, VARY, client=bad)


def test_without_dask(client, monkeypatch):
    address = client.scheduler.address
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(qss.CaseError, match=r'pip install "\.\[dask\]"'):
        qss.sweep(CASE, VARY, client=address)


def test_a_screening_on_workers_equals_one_here(client, tmp_path):
    case = qss.example("xiao2021")
    here = qss.screen(case, pairs=True)
    for store in (None, tmp_path / "outages.nc"):
        there = qss.screen(case, pairs=True, client=client, store=store)
        pd.testing.assert_frame_equal(there.findings, here.findings)
        pd.testing.assert_frame_equal(there.frozen.table, here.frozen.table)

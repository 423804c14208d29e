"""That bounds checking, which `.ci/run` turns on for the kernels' tests, does see a bad index."""

import sys

import numba
import pytest

import qss
from qss.engine.indices.psi import compute_psi


@pytest.mark.skipif(not numba.config.BOUNDSCHECK, reason="needs NUMBA_BOUNDSCHECK=1")
def test_an_index_out_of_range_is_caught(monkeypatch):
    caught = []
    monkeypatch.setattr(sys, "unraisablehook", lambda report: caught.append(report.exc_type))
    with qss.solve(qss.example("wu2021"))._solution.opened() as ws:
        compute_psi(ws, 1)
    assert caught == [IndexError]

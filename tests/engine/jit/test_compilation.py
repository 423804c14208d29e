"""The kernel cache and other processors. Each test compiles afresh, in processes of its own."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

SOLVE = "import qss; print(qss.solve(qss.example('zhou2015')).lcc['q_mvar'].iloc[0])"
Q_MVAR = -528.6695  # tests/validation/independent.csv


def start(code, folder, **environment):
    command = [sys.executable, "-B", "-c", code]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, cwd=folder, env=os.environ | environment, text=True, **pipes)


def finish(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    return float(out), err


def test_cache_serves_two_processes_at_once_writes_nothing_to_the_install_and_is_never_stale(tmp_path):
    install = tmp_path / "install"
    shutil.copytree(ROOT / "qss", install / "qss", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(ROOT / "data", install / "qss" / "data")
    files, cache = set(install.rglob("*")), {"QSS_CACHE_DIR": str(tmp_path / "cache")}
    results = [finish(process) for process in [start(SOLVE, install, **cache) for _ in range(2)]]
    assert [value for value, _ in results] == pytest.approx([Q_MVAR] * 2)
    assert any("compiling" in err for _, err in results)
    assert finish(start(SOLVE, install, **cache)) == (results[0][0], "")
    assert set(install.rglob("*")) == files

    # numba's own cache would miss this: the file that changes is not the one that defines the stage.
    helpers = install / "qss" / "engine" / "jit" / "arithmetic.py"
    helpers.write_text(helpers.read_text().replace("return where(z.imag < 0.0, -angle, angle)", "return 1.01 * angle"))
    assert abs(finish(start(SOLVE, install, **cache))[0] - Q_MVAR) > 1


TWO_SWEEPS = """
import numpy as np, qss
from qss.engine.jit.compiling import native_width
from qss.engine import network_of
assert native_width() == 4
case, output = qss.example('zhou2015'), 'lcc.lcc1.q_mvar'
general = qss.sweep(case, {'lcc.lcc1.id_ka': [1, 9, 0, 1.5, 1, 2]}, output)[output].values
recorded = qss.sweep(case, {'lcc.lcc1.id_ka': np.linspace(1, 2, 400_001)}, output)[output].values
assert any(network_of(case).pattern.recordings.values())
np.testing.assert_allclose(recorded[::200_000], general[[0, 3, 5]], rtol=1e-6)
print(general[-1])
"""


def test_sweeps_are_right_without_avx_and_without_a_cache(tmp_path):
    (tmp_path / "file").touch()
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "QSS_LANES": ""}
    value, err = finish(start(TWO_SWEEPS, tmp_path, QSS_CACHE_DIR=str(tmp_path / "file" / "cache"), **plain))
    assert value == pytest.approx(Q_MVAR)
    assert "cannot keep compiled kernels" in err

"""Compiling ahead. The whole of it takes minutes, and is among the benchmarks."""

import pytest

import qss
from qss.engine import ahead, compile_ahead, kept_kernels
from qss.engine.jit import compiling

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def test_the_list_has_every_kernel_that_work_has_asked_for():
    case = qss.example("wu2021").with_values({"bus.v_pu": 1.0})
    qss.strength_map(qss.solve(case), outages=1)
    qss.sweep(case, {"vsc.vsc2.p_mw": [0, 100]})
    used = {(getattr(kernel, "function", kernel), width) for kernel, width in compiling._compiled}
    used = {(function, width) for function, width in used if function.__module__.startswith("qss.")}
    listed = [(kernel.function, kernel.width) for kernel in ahead.every_kernel()]
    assert len(used) > 50 and len(listed) == len(set(listed))
    assert {item for item in used if item[1] in (1, compiling.native_width(), 16)} <= set(listed)


@pytest.fixture
def two_kernels(monkeypatch, tmp_path):
    kernels = [kernel for kernel in ahead.every_kernel() if kernel.function.__name__ == "voltages"][:2]
    monkeypatch.setattr(ahead, "every_kernel", lambda: kernels)
    monkeypatch.setattr(compiling, "cache_folder", lambda: tmp_path / "cache" / "kernels")
    monkeypatch.setattr(compiling, "_compiled", {})
    return kernels


def test_what_is_missing_is_compiled_and_kept(two_kernels):
    done = []
    assert kept_kernels()[1:] == (len(two_kernels), len(two_kernels))
    compile_ahead(1, done.append)
    assert sum(done) == len(two_kernels) and kept_kernels().missing == 0
    compile_ahead(1, lambda _: pytest.fail("compiled again"))


def test_a_folder_that_takes_nothing_is_an_error(two_kernels, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(qss.CaseError, match="set QSS_CACHE_DIR"):
        compile_ahead(1, lambda _: None)

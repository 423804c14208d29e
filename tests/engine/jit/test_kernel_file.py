"""A kernel's file, damaged or cut short: the kernel is compiled again, and gives the right value."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from qss.engine.jit import compiling
from qss.engine.jit.kernel_file import Callback, Function, KernelFile


def triple(x):
    return 3 * x


def square(x):
    return x * x


def run(path, function=triple, kind=Callback):
    """The kernel's value at 7, and whether it had to be compiled."""
    compiled = []
    kernel = kind(function, "int64(int64)", KernelFile(path, lambda: compiled.append(True)))
    return (kernel.ctypes if kind is Callback else kernel)(7), bool(compiled)


@pytest.mark.parametrize("kind", [Callback, Function])
def test_a_damaged_kernel_is_compiled_again_and_kept(tmp_path, kind):
    path, rng = tmp_path / "kernel", np.random.default_rng(0)
    assert [run(path, kind=kind) for _ in range(2)] == [(21, True), (21, False)]
    whole = path.read_bytes()
    spoiled = [b"", whole[:20], whole[:-1], whole + b"\0", bytes(len(whole))]
    for at in (0, *rng.integers(len(whole) - 1024, size=2)):
        spoiled.append(whole[:at] + bytes(1024) + whole[at + 1024 :])
        spoiled.append(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])
    for content in spoiled:
        path.write_bytes(content)
        assert [run(path, kind=kind) for _ in range(2)] == [(21, True), (21, False)]


@pytest.mark.parametrize("other", ["now/square", "earlier/triple"])
def test_no_kernel_passes_for_another(tmp_path, other):
    (tmp_path / "now").mkdir()
    assert run(tmp_path / other, square) == (49, True)
    os.replace(tmp_path / other, tmp_path / "now" / "triple")
    assert run(tmp_path / "now" / "triple") == (21, True)


def test_a_full_disk_costs_one_line_and_leaves_nothing(tmp_path, capsys):
    resource = pytest.importorskip("resource")
    path, before = tmp_path / "cache" / "kernel", resource.getrlimit(resource.RLIMIT_FSIZE)
    run(tmp_path / "kept")
    for limit in (0, 10, 1000, (tmp_path / "kept").stat().st_size - 200):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
        try:
            outcomes = run(path), run(tmp_path / "kept")
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        assert outcomes == ((21, True), (21, False)) and not os.listdir(path.parent)
    assert capsys.readouterr().err.count("cannot keep compiled kernels") == 1


def test_writers_at_once_never_show_half_a_file(tmp_path):
    path = tmp_path / "kernel"
    file = KernelFile(path, lambda: None)
    (compiled,) = Function(triple, "int64(int64)", file).overloads.values()
    with ThreadPoolExecutor(3) as pool:
        writes = [pool.submit(file.save_overload, None, compiled) for _ in range(60)]
        assert {run(path, kind=Function) for _ in range(20)} == {(21, False)}
    assert not any(write.exception() for write in writes) and os.listdir(tmp_path) == ["kernel"]


def test_an_upgrade_under_a_running_process_leaves_it_its_own_folder(tmp_path, monkeypatch):
    before = compiling.cache_folder.__wrapped__()
    (tmp_path / "upgraded.py").write_text("")
    monkeypatch.setattr(compiling, "_ENGINE", tmp_path)
    assert compiling.cache_folder.__wrapped__() == before

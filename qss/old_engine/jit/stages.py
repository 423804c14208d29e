"""Compiling kernels, and keeping them on disk.

A *stage* is a kernel `f(ws)`, `f(ws, a)` or `f(ws, a, b)` with whole-number arguments. It is compiled by
itself, once for each lane width and only when first needed. Stages call each other through the
workspace's directory, so none is compiled twice, and one can be replaced (see `pivoted`).
A *helper* is compiled into the stages that call it.
"""

import hashlib
import inspect
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba.core import types
from numba.extending import intrinsic

from qss.old_engine import layout, stopping
from qss.old_engine.jit.view import View, directory_entry, emit_call

Ws = Any  # a workspace, or one of its tables
Lanes = Any  # a real, complex or mask with one scenario a lane

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_lock = threading.RLock()
_registry: list[Any] = []
_compiled: dict[tuple[Any, int], Any] = {}
_announced: set[int] = set()


def helper(function: Callable[..., Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def stage(function: Callable[..., None]) -> Any:
    position = layout.FIRST_STAGE + len(_registry)
    assert position < layout.DIRECTORY_SIZE

    def call(ws: Any, *numbers: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return emit_call(context, builder, directory_entry(builder, values[0], position), values)

        return types.none(ws, *[types.int64] * len(numbers)), emit

    typers = (lambda _, ws: call(ws), lambda _, ws, a: call(ws, a), lambda _, ws, a, b: call(ws, a, b))
    caller = intrinsic(typers[function.__code__.co_argcount - 1])
    caller.function, caller.position = function, position
    _registry.append(caller)
    return caller


@cache
def reachable(root: Any) -> tuple[Any, ...]:
    """A stage and every stage that it can call, found from the names that its code uses."""
    seen, waiting = {root: None}, [root]
    while waiting:
        item = waiting.pop()
        function = item.function if item in _registry else item.py_func
        names, scope = function.__code__.co_names, function.__globals__
        modules = [vars(scope[name]) for name in names if inspect.ismodule(scope.get(name))]
        for found in (space.get(name) for space in (scope, *modules) for name in names):
            is_kernel = isinstance(found, numba.core.dispatcher.Dispatcher | type(root))
            if is_kernel and found not in seen and (found in _registry or hasattr(found, "py_func")):
                seen[found] = None
                waiting.append(found)
    return tuple(item for item in seen if item in _registry)


def compiled(kernel: Any, width: int) -> Any:
    """A stage's machine code, with `.address` and `.ctypes`."""
    if (kernel, width) not in _compiled:
        function = kernel.function
        signature = types.void(View(width), *[types.int64] * (function.__code__.co_argcount - 1))
        with _disk_cache(function, width) as usable:
            if (kernel, width) not in _compiled:
                _compiled[kernel, width] = numba.cfunc(signature, cache=usable, **_OPTIONS)(function)
    return _compiled[kernel, width]


def array_kernel(function: Callable[..., Any], signature: str) -> Any:
    """An ordinary numba function of arrays, in the same cache."""
    if (function, 1) not in _compiled:
        with _disk_cache(function, 1) as usable:
            _compiled[function, 1] = numba.njit(signature, cache=usable, nogil=True)(function)
    return _compiled[function, 1]


@cache
def native_width() -> int:
    """Lanes in a sweep: QSS_LANES, or what suits the processor. With AVX2, two registers a number beat one."""
    if (chosen := os.environ.get("QSS_LANES", "")) in ("1", "2", "4", "8", "16"):
        return int(chosen)
    return 8 if "+avx2" in _cpu_features() else 4


def register_width() -> int:
    return 8 if "+avx512f" in _cpu_features() else 4


@cache
def _cpu_features() -> str:
    if numba.config.CPU_FEATURES is not None:
        return numba.config.CPU_FEATURES
    return llvmlite.binding.get_host_cpu_features().flatten()


@cache
def _cache_folder() -> Path | None:
    """A folder named after all that the machine code depends on; numba itself watches only one file's date."""
    digest = hashlib.sha256()
    engine = Path(__file__).parent.parent
    for path in sorted([engine / "layout.py", *engine.glob("jit/*.py"), *engine.glob("kernels/*.py")]):
        digest.update(path.read_bytes() + repr((path, path.stat().st_mtime)).encode())
    config = numba.config
    cpu = (config.CPU_NAME, llvmlite.binding.get_host_cpu_name(), _cpu_features(), config.ENABLE_AVX)
    digest.update(repr((sys.version, numba.__version__, cpu, config.BOUNDSCHECK)).encode())
    root = os.environ.get("QSS_CACHE_DIR") or platformdirs.user_cache_dir("qss")
    folder = Path(root) / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        print(f"qss: cannot keep compiled kernels in {root}; set QSS_CACHE_DIR to a folder", file=sys.stderr)
        return None
    return folder


@contextmanager
def _disk_cache(function: Callable[..., Any], width: int) -> Iterator[bool]:
    """Point numba's cache at a folder that holds this one kernel, so that processes cannot mix them up."""
    with _lock:
        stopping.check()
        root = _cache_folder()
        folder = root and root / f"{function.__module__.rpartition('.')[2]}-{function.__name__}-{width}"
        if not (folder and folder.exists()) and width not in _announced:
            _announced.add(width)
            print("qss: compiling kernels for this machine; this happens once...", file=sys.stderr, flush=True)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = previous

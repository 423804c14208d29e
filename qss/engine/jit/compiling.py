"""Compiling kernels for this machine, and keeping them on disk."""

import hashlib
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

from qss.engine.jit import stopping
from qss.engine.jit.inlining import OPTIONS
from qss.engine.jit.kernels import Stage
from qss.engine.jit.view import View

_ENGINE = Path(__file__).parent.parent
_lock = threading.RLock()
_compiled: dict[tuple[Any, int], Any] = {}
_announced: set[int] = set()


def address_of(stage: Stage[Any], width: int) -> int:
    """Where a stage's machine code lies."""
    if (stage, width) not in _compiled:
        signature = types.void(View(width), *[types.int64] * stage.number_count)
        with _disk_cache(stage.function, width) as usable:
            if (stage, width) not in _compiled:
                _compiled[stage, width] = numba.cfunc(signature, cache=usable, **OPTIONS)(stage.function)
    return _compiled[stage, width].address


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
    for path in sorted(_ENGINE.rglob("*.py")):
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
        is_watched = Path(function.__code__.co_filename).is_relative_to(_ENGINE)  # else it could go stale
        root = _cache_folder() if is_watched else None
        folder = root and root / f"{function.__module__.split('.', 2)[-1]}-{function.__name__}-{width}"
        if not (folder and folder.exists()) and width not in _announced:
            _announced.add(width)
            print("qss: compiling kernels for this machine; this happens once...", file=sys.stderr, flush=True)
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            yield folder is not None
        finally:
            numba.config.CACHE_DIR = previous

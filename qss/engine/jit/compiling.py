"""Compiling kernels for this machine, and keeping them on disk."""

import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import platformdirs
from numba.core import types

from qss.engine.jit import stopping
from qss.engine.jit.inlining import OPTIONS
from qss.engine.jit.kernel_file import Callback, Function, KernelFile
from qss.engine.jit.kernels import Stage
from qss.engine.jit.view import View

_ENGINE = Path(__file__).parent.parent
_lock = threading.RLock()
_compiled: dict[tuple[Any, int], Any] = {}


def address_of(stage: Stage[Any], width: int) -> int:
    """Where a stage's machine code lies."""
    if (stage, width) not in _compiled:
        signature = types.void(View(width), *[types.int64] * stage.number_count)
        with _lock:
            stopping.check()
            if (stage, width) not in _compiled:
                _compiled[stage, width] = Callback(stage.function, signature, _file(stage.function, width), **OPTIONS)
    return _compiled[stage, width].address


def array_kernel(function: Callable[..., Any], signature: str) -> Any:
    """An ordinary numba function of arrays, in the same cache."""
    if (function, 1) not in _compiled:
        with _lock:
            stopping.check()
            if (function, 1) not in _compiled:
                _compiled[function, 1] = Function(function, signature, _file(function, 1), nogil=True)
    return _compiled[function, 1]


def is_kept(function: Callable[..., Any], width: int) -> bool:
    """Whether a kernel is on the disk, and whole."""
    return _file(function, width).read() is not None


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


def _source_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_ENGINE.rglob("*.py")):
        digest.update(path.read_bytes() + repr((path, path.stat().st_mtime)).encode())
    return digest.digest()


# Taken on import. Were qss upgraded before this process first compiles, its kernels would pass for the new ones.
_SOURCE = _source_digest()


@cache
def cache_folder() -> Path:
    """A folder named after all that the machine code depends on."""
    digest = hashlib.sha256(_SOURCE)
    config = numba.config
    cpu = (config.CPU_NAME, llvmlite.binding.get_host_cpu_name(), _cpu_features(), config.ENABLE_AVX)
    digest.update(repr((sys.version, numba.__version__, cpu, config.BOUNDSCHECK)).encode())
    root = os.environ.get("QSS_CACHE_DIR") or platformdirs.user_cache_dir("qss")
    return Path(root) / digest.hexdigest()[:16]


def _file(function: Callable[..., Any], width: int) -> KernelFile:
    """Only a kernel that its name and the engine's source settle is kept, since any other could go stale."""
    code = function.__code__
    is_settled = Path(code.co_filename).is_relative_to(_ENGINE) and not function.__closure__
    name = f"{function.__module__.split('.', 2)[-1]}-{function.__name__}-{code.co_firstlineno}-{width}"
    return KernelFile(cache_folder() / name if is_settled else None, partial(_announce, width))


@cache
def _announce(width: int) -> None:
    """Once for each width, since each is a wait of its own."""
    with suppress(OSError):
        print("qss: compiling kernels for this machine, once for each kind of work...", file=sys.stderr, flush=True)

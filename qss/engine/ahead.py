"""Compiling every kernel before it is needed, as for an image or a cluster."""

import contextlib
import io
import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qss.engine.jit import compiling
from qss.engine.jit.kernels import STAGES
from qss.engine.solver import stored
from qss.engine.sparse import low_rank, symbolic
from qss.model.errors import CaseError

_IN_A_TASK = 8  # kernels; those of one module share their helpers, which each process compiles anew


class Kernel(NamedTuple):
    function: Callable[..., Any]
    width: int
    compile: Callable[[], object]


class Kept(NamedTuple):
    folder: Path
    kernels: int
    missing: int


def every_kernel() -> list[Kernel]:
    """In the same order in every process."""
    of_graphs = (symbolic.eliminate, symbolic.updates, symbolic.heights, symbolic.postorder)
    on_arrays: dict[Any, str] = {**dict.fromkeys(of_graphs, symbolic.SIGNATURE), stored.furthest: stored.SIGNATURE}
    kernels = [Kernel(item, 1, partial(compiling.array_kernel, item, kinds)) for item, kinds in on_arrays.items()]
    stages = sorted(STAGES, key=lambda stage: (stage.function.__module__, stage.function.__code__.co_firstlineno))
    for width in sorted({1, compiling.native_width(), low_rank.LANES}):
        for stage in (stage for stage in stages if stage.function.__module__.startswith("qss.")):
            is_low_rank = stage.function.__module__ == low_rank.__name__
            if width in ((low_rank.LANES,) if is_low_rank else (1, compiling.native_width())):
                kernels.append(Kernel(stage.function, width, partial(compiling.address_of, stage, width)))
    return kernels


def kept_kernels() -> Kept:
    return Kept(compiling.cache_folder(), len(every_kernel()), len(_missing()))


def _missing() -> list[int]:
    return [at for at, kernel in enumerate(every_kernel()) if not compiling.is_kept(kernel.function, kernel.width)]


def compile_ahead(processes: int, advance: Callable[[int], None]) -> None:
    """`advance` is told how many more are done."""
    missing = _missing()
    tasks = [missing[first : first + _IN_A_TASK] for first in range(0, len(missing), _IN_A_TASK)]
    if tasks:  # a folder that takes nothing shows here, and not after minutes
        advance(_compile(first := tasks.pop(0)))
        if set(first) & set(_missing()):
            raise _not_kept()
    if processes == 1 or len(tasks) < 2:
        for task in tasks:
            advance(_compile(task))
    else:
        _in_processes(tasks, processes, advance)
    if _missing():
        raise _not_kept()


def _in_processes(tasks: list[list[int]], processes: int, advance: Callable[[int], None]) -> None:
    """numba compiles on one thread at a time. Ctrl-C is for this process alone."""
    import multiprocessing
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed

    context, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(min(processes, len(tasks)), context, signal.signal, deaf)
    try:
        for future in as_completed([pool.submit(_compile, task) for task in tasks]):
            advance(future.result())
    except BrokenExecutor:
        raise CaseError("a process that was compiling has died; if memory ran out, use fewer processes") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _compile(places: list[int]) -> int:
    kernels = every_kernel()
    with contextlib.redirect_stderr(io.StringIO()):  # each would announce itself
        for at in places:
            kernels[at].compile()
    return len(places)


def _not_kept() -> CaseError:
    folder = compiling.cache_folder().parent
    return CaseError(f"cannot keep compiled kernels in {folder}; set QSS_CACHE_DIR to a writable folder with room")

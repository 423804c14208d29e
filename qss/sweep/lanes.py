"""Many variants of one network through the lane kernels, a chunk at a time on each thread."""

import numbers
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.model.errors import CaseError
from qss.old_engine import solving, stopping
from qss.old_engine.graph import Ints
from qss.old_engine.jit.stages import native_width
from qss.old_engine.kernels import batch, codes, continuation, newton, operating, sensitivity
from qss.old_engine.kernels.network import build_admittance
from qss.old_engine.kernels.regulation import configure
from qss.old_engine.network import Network
from qss.old_engine.outputs import Output, Plan
from qss.old_engine.solution import TRUSTED_FACTOR_ERROR, Solution
from qss.old_engine.workspace import Options, Step, Workspace, borrowed

Floats = NDArray[np.float64]
Inputs = Sequence[tuple[Ints, Floats]]  # cells, and points × cells

_VERDICT = ("lane.status", "lane.iterations", "lane.lower_branch", "lane.factor_error")
_CHORD_NODES = 12  # below this, factoring costs less than the further steps that sharing factors takes
_CACHED_FACTOR_BYTES = 12e6  # factoring in lanes beyond this waits on memory, and one lane is faster
_NARROW_WORK = 100_000  # points × nodes
_CHUNK_WORK = 8e6  # block operations: some tens of milliseconds, so that Ctrl-C is prompt


class Edits(NamedTuple):
    """Cells that single points change: those of point k are `cell[first[k]:first[k + 1]]`."""

    first: Ints
    cell: Ints
    value: Floats


_NO_EDITS = Edits(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


class Verdicts(NamedTuple):
    status: NDArray[np.int8]
    iterations: Floats
    lower_branch: NDArray[np.bool_]
    doubtful: NDArray[np.bool_]  # the fixed pivots did not serve; a single solve must decide


class Runner:
    """Starts every point from `base`, so that no point depends on another."""

    def __init__(
        self,
        network: Network,
        options: Options,
        base: Solution | None,
        plan: Plan,
        outputs: Sequence[Output],
        width: int,
        admittance_varies: bool,
    ) -> None:
        if admittance_varies and 32 * width * network.pattern.rows["matrix"] > _CACHED_FACTOR_BYTES:
            width = 1
        self.network, self.options, self.base, self.plan, self.width = network, options, base, plan, width
        self.outputs, self.admittance_varies = outputs, admittance_varies
        pattern = network.pattern
        self.output_cells = np.concatenate(
            [[pattern.cells[key] for key in _VERDICT], *(item.cells for item in outputs)]
        )
        states = pattern.regions["state"]
        self.shared: dict[str, NDArray[Any]] = {
            "region.base_state": base.state if base else np.zeros(states.stop - states.start)
        }
        chord = (
            not (base is None or base.pivoted or admittance_varies or options.adjust) and pattern.nodes >= _CHORD_NODES
        )
        if chord and base is not None:
            self.shared |= _base_factors(base)
        if network.stored is not None:
            self.shared["node.stored"] = network.stored
        self.steps: list[Step] = [
            *([(build_admittance,)] if admittance_varies else []),
            (operating.start_from_base, int(chord)),
            *solving.sweep_steps(base is not None, network.stored is not None, options),
            *plan.steps,
        ]

    def chunk_points(self, points: int, threads: int) -> int:
        """Enough to make Python's part negligible, and few enough to keep every thread busy."""
        pattern = self.network.pattern
        work = int(np.square(np.diff(pattern.index["matrix.start"])).sum()) + 6 * pattern.rows["matrix"] + 200
        resolves = sum(
            30 if step[0] is continuation.maximum_power else step[0] is operating.resolve for step in self.steps
        )
        chunk = min(_CHUNK_WORK / work / (1 + resolves), points / (8 * threads) if threads > 1 else points)
        return max(1, round(chunk / self.width), min(2, -(-points // (self.width * threads)))) * self.width

    def bind(self, ws: Workspace) -> None:
        for key, array in self.shared.items():
            ws.bind(key, array)
        self.plan.bind(ws)

    def blank_couplers(self, results: Sequence[Floats]) -> None:
        for result, output in zip(results, self.outputs, strict=True):
            for column in output.couplers:
                result.reshape(len(result), -1)[:, column] = np.nan

    def run(
        self, inputs: Inputs, results: Sequence[Floats], points: int, edits: Edits = _NO_EDITS, narrow: bool = False
    ) -> Verdicts:
        """Solve some points, in one lane if `narrow`. `results` are filled, one for each output."""
        verdicts = np.empty((points, len(_VERDICT)))
        blocks = {"inputs": [values for _, values in inputs], "outputs": [verdicts, *results]}
        changed = np.concatenate([_NO_EDITS.cell, *(cells for cells, _ in inputs)])
        with borrowed(self.network, self.options, 1 if narrow else self.width) as ws:
            for name, arrays in blocks.items():
                assert all(
                    array.flags.c_contiguous and array.dtype == np.float64 and len(array) == points for array in arrays
                )
                ws.bind(
                    f"job.{name}",
                    np.array([(array.ctypes.data, array.size // points) for array in arrays], dtype=np.int64),
                )
            assert sum(array.size for arrays in blocks.values() for array in arrays) == points * (
                len(changed) + len(self.output_cells)
            )
            ws.bind("job.cells", np.concatenate([changed, self.output_cells]).astype(np.int64))
            for key, array in zip(("job.edit_first", "job.edit_cell", "job.edit_value"), edits, strict=True):
                ws.bind(key, array)
            self.bind(ws)
            ws.set_program(self.steps)
            ws.call(batch.run_points, points, int(self.output_cells[0]))
            ws.cell[changed] = self.network.values[changed, None]
            if self.admittance_varies:
                ws.call(build_admittance)
        self.blank_couplers(results)
        status, iterations, lower_branch, error = verdicts.T
        poor_pivots = status == codes.SINGULAR
        if self.base and self.base.pivoted:
            poor_pivots = (status != codes.SOLVED) | (lower_branch > 0)
        doubtful = poor_pivots | ((status == codes.SOLVED) & ~(error <= TRUSTED_FACTOR_ERROR))
        return Verdicts(status.astype(np.int8), iterations, lower_branch > 0, doubtful)


def _base_factors(base: Solution) -> dict[str, Floats]:
    with base.opened() as ws:
        ws.run([(operating.start_warm,), (configure,), (newton.evaluate, 0), (sensitivity.linearise,)])
        shared = {
            "matrix.base_block": "matrix.block",
            "ground.base_gain": "ground.gain",
            "y.base_value": "y.value",
        }
        return {key: ws[column].copy() for key, column in shared.items()}


def width_for(network: Network, points: int) -> int:
    """One lane for work so small that compiling the wide kernels would never pay."""
    return 1 if points == 1 or points * network.pattern.nodes < _NARROW_WORK else native_width()


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if isinstance(threads, bool) or not isinstance(threads, numbers.Integral) or not 1 <= threads <= 1024:
        raise CaseError(f"threads is {threads!r:.40}, expected a whole number from 1 to 1024, or None for all cores")
    return int(threads)


def on_threads(
    work: Callable[[Any], Any], items: Iterable[Any], threads: int, done: Callable[[Any, Any], None]
) -> None:
    """Call `done(item, work(item))` in this thread as items finish. Few are in flight, so Ctrl-C is prompt."""
    if threads == 1:
        for item in items:
            done(item, work(item))
        return
    running: dict[Future[Any], Any] = {}

    def collect(keep: int) -> None:
        while len(running) > keep:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                done(running.pop(future), future.result())

    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, "qss", stopping.watch, (stop,))
    try:
        for item in items:
            running[pool.submit(work, item)] = item
            collect(2 * threads)
        collect(0)
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)

"""`qss.sweep`, and the plain arrays that studies sweep with."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qss.engine import cautions
from qss.engine.network import network_of
from qss.engine.settings import require_case, solve_options
from qss.engine.workspace import Options
from qss.model.case import Case
from qss.model.errors import CaseError, warn
from qss.model.limits import MAX_SWEEP_BYTES
from qss.sweep.dataset import as_dataset
from qss.sweep.lanes import on_threads, thread_count, width_for
from qss.sweep.progress import progress_bar
from qss.sweep.task import REASONS, Chunk, Task

if TYPE_CHECKING:
    import xarray as xr

_LABEL_BYTES = 9  # `reason` and `converged`, for each point


def sweep(
    case: Case,
    vary: Mapping[str, Any],
    outputs: Sequence[str] = ("bus.v_pu",),
    mode: str = "grid",
    threads: int | None = None,
    limits: bool = True,
    *,
    tol: float = 1e-8,
    adjust: bool = False,
    machines: str = "regulating",
    progress: bool | None = None,
) -> "xr.Dataset":
    """Solve a case at many values of its fields. Each point equals `solve(case.with_values(...))`.

    `vary` maps paths to values: every combination for `mode="grid"`, side by side for `mode="zip"`.
    The Dataset holds each of `outputs` by name, with `converged`, `reason` and `iterations`.
    A point without a solution is NaN.
    """
    outputs = [outputs] if isinstance(outputs, str) else [str(path) for path in outputs]
    threads = thread_count(threads)
    task = Task(require_case(case), vary, outputs, mode, solve_options(tol, limits, adjust, machines))
    notes = announce(task)
    arrays = run_in_memory(task, threads, progress)
    if lower := np.count_nonzero(arrays["reason"] == REASONS.index("lower_branch")):
        warn(f'{lower:,} points lie on the lower branch of the P-V curve; their reason is "lower_branch"')
    return as_dataset(task, arrays, notes)


def announce(task: Task) -> list[str]:
    """Warn of what the results rest on."""
    network = task.network
    notes = list(cautions.about_network(network))
    if task.plan.uses_reactances or task.options.subtransient:
        notes += cautions.about_reactances(network)
    if any(len(output.couplers) for output in task.outputs.values()):
        notes.append(
            "a sweep gives no flow through a branch without impedance: those results are NaN; use qss.solve"
        )
    for note in notes:
        warn(note)
    return notes


def run_in_memory(task: Task, threads: int, progress: bool | None) -> Chunk:
    size = task.space.size
    if (needed := size * (task.bytes_per_point + _LABEL_BYTES)) > MAX_SWEEP_BYTES:
        raise CaseError(
            f"the results of {size:,} points need {needed / 1e9:,.1f} GB, and the limit in memory is "
            f"{MAX_SWEEP_BYTES / 1e9:g} GB; write them to disk with store=, or ask for less"
        )
    arrays, step = task.blank(size), task.runner.chunk_points(size, threads)

    def work(first: int) -> int:
        last = min(first + step, size)
        task.run(first, last, {name: array[first:last] for name, array in arrays.items()})
        return last - first

    with progress_bar("sweep", size, progress) as advance:
        on_threads(work, range(0, size, step), threads if size > step else 1, lambda _, count: advance(count))
    return arrays


def evaluate(
    case: Case, vary: Mapping[str, Any], outputs: Sequence[str], options: Options, mode: str = "zip"
) -> Chunk:
    """A study's own sweep: flat arrays by output and "reason", without warnings."""
    points = [len(values) for values in vary.values()]
    width = width_for(network_of(case), max(points) if mode == "zip" else int(np.prod(points)))
    return run_in_memory(
        Task(case, vary, outputs, mode, options, width), thread_count(None) if width > 1 else 1, None
    )

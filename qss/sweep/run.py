"""`qss.sweep`, and the plain arrays that studies sweep with."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.engine import DEAD_BUSES, Chunk, Options, network_of, require_case, solve_options, width_for
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, listing, warn
from qss.model.limits import MAX_SWEEP_BYTES
from qss.model.scenarios import checked_scenarios
from qss.sweep import cluster
from qss.sweep.dataset import as_dataset
from qss.sweep.given import SWITCH
from qss.sweep.progress import progress_bar
from qss.sweep.ranges import solve_ranges
from qss.sweep.resumable import as_path
from qss.sweep.store import run_stored
from qss.sweep.task import Task
from qss.sweep.threads import thread_count

if TYPE_CHECKING:
    import xarray as xr

_LABEL_BYTES = 9  # `reason` and `converged`, for each point


def sweep(
    case: Case,
    vary: Mapping[str, Any] | pd.DataFrame,
    outputs: Sequence[str] = ("bus.v_pu",),
    mode: str = "grid",
    threads: int | None = None,
    limits: bool = True,
    *,
    tol: float = 1e-8,
    adjust: bool = False,
    machines: str = "regulating",
    progress: bool | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> "xr.Dataset":
    """Solve a case at many values of its fields. Each point equals `solve(case.with_values(...))`.

    Args:
        case: The grid, which need not be solved.
        vary: The values for each path, in the unit of that field, such as `{"vsc.vsc2.p_mw": [0, 800]}`. Or it is a
            DataFrame with a column for each path and a row for each point, which its index labels.
        outputs: The paths of the results to keep, such as "lcc.lcc1.psi", or "bus.v_pu" for all buses.
        mode: "grid" takes every combination of the values, and "zip" takes them side by side.
        threads: How many threads to use. By default there is one for each core.
        limits: False turns off the reactive limits of generators and VSCs.
        tol: The largest mismatch to accept, in pu.
        adjust: True lets transformer taps and switched shunts regulate.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        progress: Whether to show a progress bar. By default a long run shows one in a terminal or a notebook.
        store: A NetCDF file for the results, which may then exceed memory. A sweep that was stopped resumes there.
        client: A `distributed.Client` or a scheduler's address, to solve on a Dask cluster.

    Returns:
        An xarray Dataset that holds each of `outputs` by name, with its unit in the attribute `units`. It also has
        `converged`, `reason` and `iterations`. A point without a solution is NaN, and no error.

    Raises:
        CaseError: If a path names nothing, a value is outside its field's range, the results need more than 8 GB
            without a store, or the store cannot be used.
        Error: If the cluster's scheduler is lost, or one chunk keeps killing its workers.
    """
    outputs = [outputs] if isinstance(outputs, str) else [str(path) for path in outputs]
    threads = thread_count(threads)
    path = None if store is None else as_path(store)
    if isinstance(vary, pd.DataFrame):
        vary = checked_scenarios(require_case(case), vary)
    with cluster.connected(client) as client:
        task = Task(require_case(case), vary, outputs, mode, solve_options(tol, limits, adjust, machines))
        notes = announce(task)
        if path is None:
            dataset = as_dataset(task, run_in_memory(task, threads, progress, client), notes)
        else:
            dataset = run_stored(task, path, notes, threads, client, progress)
    if lower := dataset.attrs.get("lower_branch_points"):
        warn(f'{lower:,} points lie on the lower branch of the P-V curve; their reason is "lower_branch"')
    if DEAD_BUSES in dataset and (cut_off := np.count_nonzero(dataset.variables[DEAD_BUSES].values)):
        warn(
            f"at {cut_off:,} points some buses have no source, so their load is not served and their voltage is NaN; "
            f"`{DEAD_BUSES}` counts them"
        )
    return dataset


def announce(task: Task) -> list[str]:
    """Warn of what the results rest on."""
    network = task.network
    notes = list(network.cautions)
    if task.variants.uses_reactances or task.options.subtransient:
        notes += network.reactance_cautions
        if network.reactance_cautions and any(_switched_out(task, "generator")):  # the last one adds up their MVA
            notes[-1] += ". That counts every generator that runs at any point"
    if any(len(output.couplers) for output in task.outputs.values()):
        notes.append("a sweep gives no flow through a branch without impedance: those results are NaN; use qss.solve")
    machines = tables_of(task.case)["generator"]
    if len(slacks := machines.ids[_switched_out(task, "generator") & machines["slack"]]):
        notes.append(
            f"generator {listing(slacks)}: a slack is switched out at some points. Where its island has no other, "
            "the generator with the most power becomes one, and its limits then do not apply"
        )
    for note in notes:
        warn(note)
    return notes


def _switched_out(task: Task, table: str) -> NDArray[np.bool_]:
    """The elements that are out of service at some point."""
    found = np.zeros(len(tables_of(task.case)[table]), dtype=bool)
    for axis in task.space.axes:
        if (axis.table, axis.field) == (table, SWITCH):
            found[axis.rows] = axis.least == 0
    return found


def run_in_memory(task: Task, threads: int, progress: bool | None, client: Any = None) -> Chunk:
    size = task.space.size
    if (needed := size * (task.bytes_per_point + _LABEL_BYTES)) > MAX_SWEEP_BYTES:
        raise CaseError(
            f"the results of {size:,} points need {needed / 1e9:,.1f} GB, and the limit in memory is "
            f"{MAX_SWEEP_BYTES / 1e9:g} GB; write them to disk with store=, or ask for less"
        )
    arrays = task.blank(size)

    def place(first: int, last: int) -> Chunk:
        return {name: array[first:last] for name, array in arrays.items()}

    with progress_bar("sweep", size, progress) as advance:

        def done(first: int, last: int, chunk: Chunk) -> None:
            for name, array in place(first, last).items() if client is not None else ():
                array[:] = chunk[name]
            advance(last - first)

        solve_ranges(task, threads, client, [(0, size)], done, lambda at, end: task.run(at, end, place(at, end)))
    return arrays


def evaluate(case: Case, vary: Mapping[str, Any], outputs: Sequence[str], options: Options, mode: str = "zip") -> Chunk:
    """A study's own sweep: flat arrays by output and "reason", without warnings."""
    points = [len(values) for values in vary.values()]
    width = width_for(network_of(case), max(points) if mode == "zip" else int(np.prod(points)))
    return run_in_memory(Task(case, vary, outputs, mode, options, width), thread_count(None) if width > 1 else 1, None)

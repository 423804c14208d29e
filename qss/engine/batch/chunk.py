"""The results of some points, and each one's reason for having none."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.batch.switching import dead_buses
from qss.engine.indices.catalogue import request_at
from qss.engine.indices.plan import Output, plan_for, results
from qss.engine.network.cache import network_of
from qss.engine.network.workspace import Options
from qss.engine.solver.solution import Solution
from qss.engine.solver.solving import solve
from qss.model.case import Case
from qss.model.errors import ConvergenceError

# A point's reason, by code. The first two have a solution. Stored sweeps hold the codes: only append.
REASONS = (
    *("", "lower_branch", "no_convergence", "converter_range", "controls_cycle", "controls_conflict"),
    *("invalid_input", "no_source", "no_dc_voltage_control"),
)
ON_LOWER_BRANCH = REASONS.index("lower_branch")

DEAD_BUSES = "dead_buses"  # their number, which a sweep that switches elements keeps for each point

Chunk = dict[str, NDArray[Any]]  # by output's path, and "reason" and "iterations"; the first axis is the points


def blank_chunk(outputs: Mapping[str, Output], points: int) -> Chunk:
    chunk = {path: np.empty((points, item.size) if item.table else points) for path, item in outputs.items()}
    return chunk | {"reason": np.empty(points, dtype=np.int8), "iterations": np.empty(points, dtype=np.int16)}


def output_paths(chunk: Chunk) -> list[str]:
    return [name for name in chunk if name not in ("reason", "iterations", DEAD_BUSES)]


def record_failure(chunk: Chunk, at: int, reason: str) -> None:
    for path in output_paths(chunk):
        chunk[path][at] = np.nan
    chunk["reason"][at], chunk["iterations"][at] = REASONS.index(reason), 0


def solve_alone(case: Case, options: Options, chunk: Chunk, at: int) -> None:
    """Fill one point of a chunk by a single solve, for what the shared pattern or its pivots cannot do."""
    network = network_of(case)
    if DEAD_BUSES in chunk:
        chunk[DEAD_BUSES][at] = dead_buses(network, network.topology)
    try:
        solution = solve(network, options)
    except ConvergenceError as error:
        record_failure(chunk, at, error.kind if error.kind in REASONS else "no_convergence")
    else:
        record_solution(solution, options, chunk, at)


def record_solution(solution: Solution, options: Options, chunk: Chunk, at: int) -> None:
    network, paths = solution.network, output_paths(chunk)
    requests = tuple(request_at(network, path) for path in paths)
    found = results(solution, requests, options.subtransient)
    for path, output, values in zip(paths, plan_for(network, requests).outputs, found, strict=True):
        values[output.couplers] = np.nan
        chunk[path][at] = values if output.table else values[0]
    chunk["reason"][at] = ON_LOWER_BRANCH if solution.on_lower_branch else 0
    chunk["iterations"][at] = solution.iterations

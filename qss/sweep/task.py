"""A sweep made ready: it solves any range of its points, on any thread or machine, with the same result."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, ConvergenceError
from qss.old_engine import layout, per_unit, solving
from qss.old_engine.diagnosis import REASONS as KERNEL_REASONS
from qss.old_engine.graph import Ints
from qss.old_engine.jit.stages import native_width
from qss.old_engine.kernels import codes
from qss.old_engine.network import network_of
from qss.old_engine.outputs import Output, Plan
from qss.old_engine.recorded.machine_code import OFF_PATH, Loop
from qss.old_engine.workspace import Options
from qss.sweep import recording
from qss.sweep.lanes import Floats, Inputs, Runner, Verdicts
from qss.sweep.space import Block, Space

# A point's reason, by code. The first two have a solution. Stored sweeps hold the codes: only append.
REASONS = (
    *("", "lower_branch", "no_convergence", "converter_range", "controls_cycle", "controls_conflict"),
    *("invalid_input", "no_source", "no_dc_voltage_control"),
)
_BY_STATUS = np.array(
    [REASONS.index(KERNEL_REASONS.get(status, "no_convergence")) for status in range(10)], dtype=np.int8
)
_RECORDED_CHUNKS = 10  # ordinary chunks in a recorded one, whose points take that much less time
_RECORDED_CHUNK_BYTES = 4_000_000  # of results, which a store holds in memory
_FEW_LEFT = 0.01  # of a chunk, off the recorded path: one lane then does, and the wide kernels need no compiling
_ADMITTANCE_TABLES = ("branch", "shunt")
# At 0 these leave a part of the model out, so the network is built for another of the sweep's values.
_ZERO_MATTERS = (
    "slack_share",
    "p_current_mw",
    "q_current_mvar",
    "p_impedance_mw",
    "q_impedance_mvar",
    "droop_mw_per_kv",
)

Chunk = dict[str, NDArray[Any]]  # by output, and "reason" and "iterations"; the first axis is the points


class Task:
    """`width` is the number of lanes; None suits the processor."""

    def __init__(
        self,
        case: Case,
        vary: Mapping[str, Any],
        outputs: Sequence[str],
        mode: str,
        options: Options,
        width: int | None = None,
    ) -> None:
        self._arguments = (case, vary, outputs, mode, options, width)
        self.case, self.options = case, options
        self.space = Space(case, vary, mode)
        self.network = network_of(_template(case, self.space))
        self.plan = Plan(self.network)
        self.outputs: dict[str, Output] = {path: self.plan.path(path) for path in outputs}
        self._rows = self._touched_rows()
        parameters, _ = self._parameters(self.space.between(0, 1))
        varied = {layout.COLUMNS[key].table for key, _, _ in parameters}
        base = solving.base_solution(self.network, options)
        self.runner = Runner(
            self.network,
            options,
            base,
            self.plan,
            list(self.outputs.values()),
            width or native_width(),
            admittance_varies=not varied.isdisjoint(_ADMITTANCE_TABLES),
        )
        self.loop = None
        if parameters and (sampled := recording.sampled_points(self.runner, self.space.size)) is not None:
            block = self.space.at(sampled)
            sample = [(cells, block.flat(values)) for _, cells, values in self._parameters(block)[0]]
            self.loop = recording.recorded_loop(self.runner, sample, self.space.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, self._arguments

    def blank(self, points: int) -> Chunk:
        return blank_chunk(self.outputs, points)

    def chunk_points(self, threads: int) -> int:
        points = self.runner.chunk_points(self.space.size, threads)
        if self.loop is None:
            return points
        most = max(points, _RECORDED_CHUNK_BYTES // self.bytes_per_point)
        points = min(_RECORDED_CHUNKS * points, most, -(-self.space.size // threads))
        return points - points % self.space.shape[-1] or points

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.blank(1).values())

    def run(self, first: int, last: int, chunk: Chunk | None = None) -> Chunk:
        """Solve the points from `first` up to `last`, into `chunk` if one is given."""
        chunk = chunk or self.blank(last - first)
        block = self.space.between(first, last)
        parameters, alone = self._parameters(block)
        if self.loop and last - first >= self.loop.width:
            inputs = [(cells, block.in_lines(values, self.loop.width)) for _, cells, values in parameters]
            doubtful = self._run_recorded(self.loop, inputs, chunk)
        else:
            inputs = [(cells, block.flat(values)) for _, cells, values in parameters]
            doubtful = self._run_general(inputs, chunk, narrow=self.loop is not None)
        for at in sorted({*doubtful.tolist(), *np.flatnonzero(alone).tolist()}):
            try:
                solve_alone(self.case.with_values(self.space.settings(first + at)), self.options, chunk, at)
            except CaseError:
                record_failure(chunk, at, "invalid_input")
        return chunk

    def _run_general(self, inputs: Inputs, chunk: Chunk, narrow: bool) -> Ints:
        """Returns the points that a single solve must decide."""
        verdicts = self.runner.run(inputs, [chunk[path] for path in self.outputs], len(chunk["reason"]), narrow=narrow)
        record_verdicts(chunk, verdicts)
        return np.flatnonzero(verdicts.doubtful)

    def _run_recorded(self, loop: Loop, inputs: Inputs, chunk: Chunk) -> Ints:
        """The same by the recording, and by the general kernels where a point leaves its path."""
        results, iterations = [chunk[path] for path in self.outputs], chunk["iterations"]
        loop.run([values for _, values in inputs], results, iterations)
        self.runner.blank_couplers(results)
        chunk["reason"][:] = 0
        left = np.flatnonzero(iterations == OFF_PATH)
        if not len(left):
            return left
        narrow, step = len(left) <= _FEW_LEFT * len(iterations), self.runner.chunk_points(len(left), 1)
        doubtful = []
        for first in range(0, len(left), step):  # in ordinary chunks, between which Ctrl-C is seen
            points = left[first : first + step]
            part, places = self.blank(len(points)), np.unravel_index(points, inputs[0][1].shape[:2])
            picked = [(cells, np.ascontiguousarray(values[places])) for cells, values in inputs]
            doubtful.append(points[self._run_general(picked, part, narrow)])
            for name, values in part.items():
                chunk[name][points] = values
        return np.concatenate(doubtful)

    def _touched_rows(self) -> dict[str, Ints]:
        """The rows whose parameters can change. Voltage bases reach into every table."""
        rows: dict[str, Ints] = {}
        for axis in self.space.axes:
            if axis.field in ("kv", "poles"):
                return {name: np.arange(len(table)) for name, table in tables_of(self.case).items() if len(table)}
            rows[axis.table] = np.union1d(rows[axis.table], axis.rows) if axis.table in rows else axis.rows
        return rows

    def _varied(self, block: Block) -> per_unit.Varied:
        varied: dict[tuple[str, str], tuple[Ints, Floats]] = {}
        for axis, values in zip(self.space.axes, block.values, strict=True):
            key, rows = (axis.table, axis.field), axis.rows
            if key in varied:
                rows = np.concatenate([varied[key][0], rows])
                both = (np.broadcast_to(part, (*block.shape, part.shape[-1])) for part in (varied[key][1], values))
                rows, values = np.sort(rows), np.concatenate(list(both), axis=-1)[..., np.argsort(rows)]
            varied[key] = (rows, values)
        return varied

    def _parameters(self, block: Block) -> tuple[list[tuple[str, Ints, Floats]], NDArray[np.bool_]]:
        """The parameters that vary, as (column, cells, values); and the points that must be solved alone.

        Those need another pattern, or have two varied fields, such as a lower and an upper limit, crossed.
        """
        network, varied = self.network, self._varied(block)
        found, faults = [], []
        for table, rows in self._rows.items():
            columns = per_unit.Columns(network.case, table, network.dc_base, rows, varied)
            converted = per_unit.convert(columns)
            if np.ndim(converted.get("short", False)) > 1:
                faults.append(converted["short"] != network.parameters[table]["short"][rows])
            for chain in tables_of(self.case)[table].spec.ascending:
                pairs = combinations([name for name in chain if (table, name) in varied], 2)
                faults += [columns[low] > columns[high] for low, high in pairs]
            for key in filter(layout.COLUMNS.__contains__, converted):
                for part, real in enumerate(per_unit.real_parts(converted[key], layout.COLUMNS[key].parts)):
                    if np.ndim(real) > 1:
                        found.append((key, network.cells(key, table, rows, part), real.astype(float, copy=False)))
        return found, np.any([block.flat(fault).any(axis=1) for fault in faults if fault.any()], axis=0)


def _template(case: Case, space: Space) -> Case:
    """The case whose network serves the sweep: every varied field is set, and its extremes are valid."""
    if any(axis.table != "load" for axis in space.axes):  # no rule ties a load's fields together
        for extreme in ("least", "most"):
            case.with_values({axis.path: axis.setting(getattr(axis, extreme)) for axis in space.axes})
    settings, parameters = {}, network_of(case).parameters
    for axis in space.axes:
        present = tables_of(case)[axis.table][axis.field][axis.rows]
        zero_matters = axis.field in _ZERO_MATTERS or np.any(parameters[axis.table].get("short", False))
        missing = np.isnan(present) | ((present == 0) & zero_matters)
        largest = np.where(np.abs(axis.least) > np.abs(axis.most), axis.least, axis.most)
        if (missing & (largest != present)).any():
            settings[axis.path] = axis.setting(np.where(missing, largest, present))
    try:
        return case.with_values(settings) if settings else case
    except CaseError:  # the case's own values do not go with the sweep's
        return case.with_values({axis.path: axis.setting(axis.most) for axis in space.axes})


def blank_chunk(outputs: Mapping[str, Output], points: int) -> Chunk:
    chunk = {path: np.empty((points, len(item.cells)) if item.table else points) for path, item in outputs.items()}
    return chunk | {"reason": np.empty(points, dtype=np.int8), "iterations": np.empty(points, dtype=np.int16)}


def record_verdicts(chunk: Chunk, verdicts: Verdicts) -> None:
    chunk["reason"][:] = _BY_STATUS.take(verdicts.status)
    chunk["reason"][verdicts.lower_branch & (verdicts.status == codes.SOLVED)] = REASONS.index("lower_branch")
    chunk["iterations"][:] = verdicts.iterations


def record_failure(chunk: Chunk, at: int, reason: str) -> None:
    for name, array in chunk.items():
        array[at] = np.nan if array.dtype.kind == "f" else 0 if name == "iterations" else REASONS.index(reason)


def solve_alone(case: Case, options: Options, chunk: Chunk, at: int) -> None:
    """Fill one point of a chunk by a single solve, for what the shared pattern or its pivots cannot do."""
    network = network_of(case)
    try:
        solution = solving.solve(network, options, network.stored)
    except ConvergenceError as error:
        record_failure(chunk, at, error.kind if error.kind in REASONS else "no_convergence")
        return
    plan = Plan(network)
    outputs = {path: plan.path(path) for path, array in chunk.items() if array.dtype.kind == "f"}
    for path, values in zip(outputs, solution.compute(plan, list(outputs.values()), options.subtransient), strict=True):
        values[outputs[path].couplers] = np.nan
        chunk[path][at] = values if outputs[path].table else values[0]
    chunk["reason"][at] = REASONS.index("lower_branch") if solution.column("lane.lower_branch")[0] else 0
    chunk["iterations"][at] = solution.column("lane.iterations")[0]

"""A sweep made ready: it solves any range of its points, on any thread or machine, with the same result."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine import layout, per_unit, solving
from qss.engine.diagnosis import REASONS as KERNEL_REASONS
from qss.engine.graph import Ints
from qss.engine.jit.stages import native_width
from qss.engine.kernels import codes
from qss.engine.network import network_of
from qss.engine.outputs import Output, Plan
from qss.engine.workspace import Options
from qss.model.case import Case
from qss.model.errors import CaseError, ConvergenceError
from qss.sweep.lanes import Floats, Runner, Verdicts
from qss.sweep.space import Space

# A point's reason, by code. The first two have a solution. Stored sweeps hold the codes: only append.
REASONS = (
    *("", "lower_branch", "no_convergence", "converter_range", "controls_cycle", "controls_conflict"),
    *("invalid_input", "no_source", "no_dc_voltage_control"),
)
_BY_STATUS = np.array(
    [REASONS.index(KERNEL_REASONS.get(status, "no_convergence")) for status in range(10)], dtype=np.int8
)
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
        varied = {layout.COLUMNS[key].table for key, _, _ in self._parameters(self.space.values(0, 1))[0]}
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

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, self._arguments

    def blank(self, points: int) -> Chunk:
        shapes = {path: (points, len(item.cells)) if item.table else (points,) for path, item in self.outputs.items()}
        chunk: Chunk = {path: np.empty(shape) for path, shape in shapes.items()}
        return chunk | {
            "reason": np.empty(points, dtype=np.int8),
            "iterations": np.empty(points, dtype=np.int16),
        }

    @property
    def bytes_per_point(self) -> int:
        return sum(array.nbytes for array in self.blank(1).values())

    def run(self, first: int, last: int, chunk: Chunk | None = None) -> Chunk:
        """Solve the points from `first` up to `last`, into `chunk` if one is given."""
        chunk = chunk or self.blank(last - first)
        values = self.space.values(first, last)
        parameters, restructured = self._parameters(values)
        inputs = [(cells, np.ascontiguousarray(real, dtype=float)) for _, cells, real in parameters]
        verdicts = self.runner.run(inputs, [chunk[path] for path in self.outputs], points=last - first)
        record_verdicts(chunk, verdicts)
        for at in np.flatnonzero(verdicts.doubtful | restructured | self._disordered(values)).tolist():
            try:
                solve_alone(self.case.with_values(self.space.settings(first + at)), self.options, chunk, at)
            except CaseError:
                record_failure(chunk, at, "invalid_input")
        return chunk

    def _touched_rows(self) -> dict[str, Ints]:
        """The rows whose parameters can change. Voltage bases reach into every table."""
        rows: dict[str, Ints] = {}
        for axis in self.space.axes:
            if axis.field in ("kv", "poles"):
                return {name: np.arange(len(table)) for name, table in self.case._tables.items() if len(table)}
            rows[axis.table] = np.union1d(rows[axis.table], axis.rows) if axis.table in rows else axis.rows
        return rows

    def _varied(self, values: list[Floats]) -> per_unit.Varied:
        varied: dict[tuple[str, str], tuple[Ints, Floats]] = {}
        for axis, block in zip(self.space.axes, values, strict=True):
            key, rows = (axis.table, axis.field), axis.rows
            if key in varied:
                rows, block = np.concatenate([varied[key][0], rows]), np.hstack([varied[key][1], block])
                rows, block = np.sort(rows), block[:, np.argsort(rows)]
            varied[key] = (rows, block)
        return varied

    def _parameters(self, values: list[Floats]) -> tuple[list[tuple[str, Ints, Floats]], Any]:
        """The parameters that vary, as (column, cells, points × cells); and the points that need another pattern."""
        network, varied = self.network, self._varied(values)
        found, restructured = [], False
        for table, rows in self._rows.items():
            converted = per_unit.convert(per_unit.Columns(network.case, table, network.dc_base, rows, varied))
            if np.ndim(converted.get("short", False)) == 2:
                restructured = restructured | (converted["short"] != network.parameters[table]["short"][rows]).any(
                    axis=1
                )
            for key in filter(layout.COLUMNS.__contains__, converted):
                for part, real in enumerate(per_unit.real_parts(converted[key], layout.COLUMNS[key].parts)):
                    if np.ndim(real) == 2:
                        found.append((key, network.cells(key, table, rows, part), real))
        return found, restructured

    def _disordered(self, values: list[Floats]) -> Any:
        """Points where two varied fields, such as a lower and an upper limit, have crossed."""
        varied, crossed = self._varied(values), np.zeros(len(values[0]), dtype=bool)
        for table, rows in self._rows.items():
            columns = per_unit.Columns(self.network.case, table, self.network.dc_base, rows, varied)
            for chain in self.case._tables[table].spec.ascending:
                for low, high in combinations([name for name in chain if (table, name) in varied], 2):
                    crossed = crossed | (columns[low] > columns[high]).any(axis=1)
        return crossed


def _template(case: Case, space: Space) -> Case:
    """The case whose network serves the sweep: every varied field is set, and its extremes are valid."""
    if any(axis.table != "load" for axis in space.axes):  # no rule ties a load's fields together
        for extreme in ("least", "most"):
            case.with_values({axis.path: axis.setting(getattr(axis, extreme)) for axis in space.axes})
    settings, parameters = {}, network_of(case).parameters
    for axis in space.axes:
        present = case._tables[axis.table][axis.field][axis.rows]
        zero_matters = axis.field in _ZERO_MATTERS or np.any(parameters[axis.table].get("short", False))
        missing = np.isnan(present) | ((present == 0) & zero_matters)
        largest = np.where(np.abs(axis.least) > np.abs(axis.most), axis.least, axis.most)
        if (missing & (largest != present)).any():
            settings[axis.path] = axis.setting(np.where(missing, largest, present))
    try:
        return case.with_values(settings) if settings else case
    except CaseError:  # the case's own values do not go with the sweep's
        return case.with_values({axis.path: axis.setting(axis.most) for axis in space.axes})


def record_verdicts(chunk: Chunk, verdicts: Verdicts) -> None:
    chunk["reason"][:] = _BY_STATUS.take(verdicts.status.astype(np.intp))
    chunk["reason"][verdicts.lower_branch & (verdicts.status == codes.SOLVED)] = REASONS.index("lower_branch")
    chunk["iterations"][:] = verdicts.iterations


def record_failure(chunk: Chunk, at: int, reason: str) -> None:
    for name, array in chunk.items():
        array[at] = np.nan if array.dtype.kind == "f" else 0 if name == "iterations" else REASONS.index(reason)


def solve_alone(case: Case, options: Options, chunk: Chunk, at: int) -> None:
    """Fill one point of a chunk by a single solve, for what the shared pattern or its pivots cannot do."""
    network = network_of(case)
    try:
        solution = solving.solve(network, options._replace(subtransient=False), network.stored)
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

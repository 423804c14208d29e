"""Points that differ from one network in the values of some fields."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.batch import recording
from qss.engine.batch.chunk import DEAD_BUSES, Chunk, blank_chunk
from qss.engine.batch.fit import DC_CONTROL_FIELDS, Fit
from qss.engine.batch.runner import Runner
from qss.engine.batch.survey import Sample, survey
from qss.engine.batch.switching import Switched, Switches, turning_over
from qss.engine.indices.catalogue import request_at
from qss.engine.indices.plan import plan_for
from qss.engine.jit import Parameter
from qss.engine.jit.compiling import native_width
from qss.engine.jit.machine_code import OFF_PATH, Loop
from qss.engine.jit.points import NO_EDITS, Edits, Transfer
from qss.engine.network.network import Network
from qss.engine.network.workspace import Options
from qss.engine.solver.solving import base_solution
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import NO_ROWS
from qss.engine.system.elements import BASE_FIELDS, Varied, real_parts
from qss.model.errors import ConvergenceError

_FEW_LEFT = 0.01  # of a chunk, off the recorded path: one lane then does, and the wide kernels need no compiling


class Points(NamedTuple):
    """Some points, within a rectangle of the given `shape`. Each field's values broadcast to shape × rows.

    So what depends on one axis of a grid is worked out once for each of its values, not for each point.
    """

    varied: Varied
    shape: tuple[int, int]
    chosen: slice
    in_service: Mapping[str, tuple[Ints, NDArray[np.bool_]]]  # by table, in the manner of `varied`

    def flat(self, array: NDArray[Any]) -> NDArray[Any]:
        """As points × rows."""
        whole = np.broadcast_to(array, (*self.shape, array.shape[-1]))
        return np.ascontiguousarray(whole.reshape(-1, array.shape[-1])[self.chosen])

    def in_lines(self, array: NDArray[Any], least_length: int) -> NDArray[Any]:
        """As lines × length × rows: without a copy if the points fill the rectangle, or else as one line."""
        lines, length = self.shape
        if self.chosen.indices(lines * length)[:2] == (0, lines * length) and length >= least_length:
            return np.broadcast_to(array, (lines, length, array.shape[-1]))
        return self.flat(array)[None]


class _Change(NamedTuple):
    """One real of a parameter that varies."""

    column: Parameter
    cells: Ints
    values: NDArray[np.float64]  # as `Points` has its fields


class Variants:
    """Solves points that vary the same fields as `example`, for the results at some paths.

    `width` is the number of lanes; None suits the processor.
    """

    def __init__(
        self, network: Network, options: Options, paths: Sequence[str], example: Points, width: int | None = None
    ) -> None:
        paths = list(dict.fromkeys(paths))
        plan = plan_for(network, tuple(request_at(network, path) for path in paths))
        self.outputs, self.uses_reactances = dict(zip(paths, plan.outputs, strict=True)), plan.uses_reactances
        self._network, self._rows = network, _touched_rows(network, example.varied)
        self._tol, self._blocks = options.tol, len(plan.turned) > 0
        changes = self._changes(example)[0]
        varied_tables = {change.column.table for change in changes}
        self.input_bytes = 8 * sum(len(change.cells) for change in changes)  # of a point
        admittance_varies = any(item.admittance and item.table in varied_tables for item in network.pattern.devices)
        self._switches = Switches(network, plan, example.varied) if example.in_service else None
        try:
            base, self._serves = base_solution(network, options), True
        except ConvergenceError as error:
            if error.kind == "no_source" or (DC_CONTROL_FIELDS.isdisjoint(example.varied) and not self._switches):
                raise
            base, self._serves = None, False  # the case's own controls are at fault, but some points' may not be
        self._runner = Runner(network, options, base, plan, width or native_width(), admittance_varies)
        self._varies = bool(varied_tables) and self._serves and not self._switches
        self._loop: Loop | None = None
        self.width, self.work_per_point = self._runner.width, self._runner.work_per_point

    def survey(self, points_at: Callable[[Ints], Points], total: int) -> None:
        """Choose the points that those of a sweep start from."""

        def sample_at(places: Ints) -> Sample:
            changes = self._changes(points := points_at(places))[0]
            inputs = [Transfer(change.cells, points.flat(change.values)) for change in changes]
            return Sample(len(places), [change.column for change in changes], inputs, _edits(self._switch(points)))

        if self._serves:
            survey(self._runner, sample_at, total)

    @property
    def base_count(self) -> int:
        """Of those that lend their factors."""
        return len(self._runner.bases.in_use) * self._runner.bases.have_factors

    def points_to_record(self, total: int) -> Ints | None:
        """Which of so many points `record` wants, if a recording can pay."""
        return recording.sampled_points(self._runner, total) if self._varies else None

    def record(self, sample: Points, total: int) -> None:
        inputs = [Transfer(change.cells, sample.flat(change.values)) for change in self._changes(sample)[0]]
        self._loop = recording.recorded_loop(self._runner, inputs, total)

    @property
    def is_recorded(self) -> bool:
        return self._loop is not None

    def run(self, points: Points, chunk: Chunk, piece_points: Callable[[int], int]) -> list[int]:
        """Solve into a chunk. Returns the points that a single solve must decide.

        What a recording leaves is solved in pieces, between which Ctrl-C is seen; `piece_points` sizes them.
        """
        if not self._serves:
            return list(range(len(chunk["reason"])))
        (changes, is_misfit), loop = self._changes(points), self._loop
        if loop and len(chunk["reason"]) >= loop.width:
            inputs = [Transfer(change.cells, points.in_lines(change.values, loop.width)) for change in changes]
            return sorted({*self._run_recorded(loop, inputs, chunk, piece_points), *np.flatnonzero(is_misfit).tolist()})
        inputs = [Transfer(change.cells, points.flat(change.values)) for change in changes]
        is_misfit = np.zeros(len(chunk["reason"]), dtype=bool) | is_misfit
        if states := self._switch(points):
            chunk[DEAD_BUSES][:] = [state.dead_buses for state in states]
            is_misfit |= [state.cells is None for state in states]
        is_misfit[self._runner.fill(chunk, inputs, _edits(states), loop is not None, np.flatnonzero(~is_misfit))] = True
        return np.flatnonzero(is_misfit).tolist()

    def _switch(self, points: Points) -> list[Switched]:
        in_service = {name: (rows, points.flat(flags)) for name, (rows, flags) in points.in_service.items()}
        return self._switches.states(in_service) if self._switches else []

    def _run_recorded(
        self, loop: Loop, inputs: list[Transfer], chunk: Chunk, piece_points: Callable[[int], int]
    ) -> list[int]:
        results, iterations = [chunk[path] for path in self.outputs], chunk["iterations"]
        loop.run([values for _, values in inputs], results, iterations)
        self._runner.blank_couplers(results)
        chunk["reason"][:] = 0
        if not len(left := np.flatnonzero(iterations == OFF_PATH)):
            return []
        narrow, step, doubtful = len(left) <= _FEW_LEFT * len(iterations), piece_points(len(left)), []
        for some in np.split(left, range(step, len(left), step)):
            piece, places = blank_chunk(self.outputs, len(some)), np.unravel_index(some, inputs[0].values.shape[:2])
            picked = [Transfer(cells, np.ascontiguousarray(values[places])) for cells, values in inputs]
            doubtful += some[self._runner.fill(piece, picked, narrow=narrow)].tolist()
            for name, values in piece.items():
                chunk[name][some] = values
        return doubtful

    def _changes(self, points: Points) -> tuple[list[_Change], Any]:
        """The parameters that vary, and a mask of the points that do not fit the network, or False."""
        network, changes = self._network, []
        by_table = {name: (rows, network.per_unit(name, rows, points.varied)) for name, rows in self._rows.items()}
        for name, (rows, parameters) in by_table.items():
            for column, value in parameters.items():
                for part, real in enumerate(real_parts(value, column.parts)):
                    if getattr(real, "ndim", 0) > 1 and isinstance(column, Parameter):
                        cells = network.cells(column, name, rows, part)
                        changes.append(_Change(column, cells, real.astype(float, copy=False)))
        faults = Fit(network, points.varied, self._tol, self._blocks).misfits(by_table)
        return changes, np.any([points.flat(fault).any(axis=1) for fault in faults if fault.any()], 0)


def _edits(states: Sequence[Switched]) -> Edits:
    return turning_over([NO_ROWS if state.cells is None else state.cells for state in states]) if states else NO_EDITS


def _touched_rows(network: Network, varied: Varied) -> dict[str, Ints]:
    """By table, the rows whose parameters can change."""
    if any(field in BASE_FIELDS for _, field in varied):
        return {name: np.arange(network.case.count(name)) for name in network.devices}
    touched: dict[str, Ints] = {}
    for (name, _), (rows, _) in varied.items():
        touched[name] = np.union1d(touched[name], rows) if name in touched else rows
    for name, device in network.devices.items():
        if device.rests_on and any(table in device.rests_on(network.case) for table, _ in varied):
            touched[name] = np.arange(network.case.count(name))
    return touched

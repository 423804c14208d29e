"""The loop over points: load a batch of them into the lanes, run a program of stages on it, store the results."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit.columns import FLAG, Address, Lanes, OneRow, Setting, Shared, Table, Ws
from qss.engine.jit.kernels import Call, helper, stage
from qss.engine.jit.layout import Buffer
from qss.engine.jit.view import call_at, doubles_at, lane_count
from qss.engine.jit.workspace import Workspace

_TILE = 128  # cells


class Transfer(NamedTuple):
    """Values that go into some cells, or come out of them."""

    cells: NDArray[np.int64]
    values: NDArray[np.float64]  # points × cells


class Edits(NamedTuple):
    """Flags that single points turn over: those of point k are `cell[first[k]:first[k + 1]]`."""

    first: NDArray[np.int64]
    cell: NDArray[np.int64]

    @property
    def points(self) -> NDArray[np.int64]:
        """The point of each cell."""
        return np.repeat(np.arange(len(self.first))[:-1], np.diff(self.first))


NO_EDITS = Edits(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))


class _Job(Table):
    program = Address("For each stage: its address, and two numbers for it.")
    inputs = Address("For each array of points × count: its address, and that count.")
    outputs = Address("The same for the results.")
    cells = Address("The cells of all inputs, then of all outputs.")
    points = Address("The points to run, in that order.")
    edit_first = Address("See `Edits`.")
    edit_cell = Address("See `Edits`.")


class Program(OneRow):
    is_over = Setting("A stage sets it to pass over those after it, for this batch.", FLAG)


class Swap(Table):
    """Changes that a stage can make in all lanes, and undo."""

    cell = Address("The cells that change.")
    value = Shared("For each of them and each lane: the value that the cell does not hold now.")


@stage
def swap_cells(ws: Ws, first: int, last: int) -> None:
    """Make some of the changes of `Swap`; doing it again undoes them."""
    swap, double, width = Swap(ws), Buffer(ws).double, lane_count(ws)
    for at in range(first, last):
        for lane in range(width):
            here, there = swap.cell[at] * width + lane, at * width + lane
            double[here], swap.value[there] = swap.value[there], double[here]


@helper
def _turn_flags(ws: Ws, first: int) -> None:
    job, double, width = _Job(ws), Buffer(ws).double, lane_count(ws)
    if len(job.edit_first):
        for lane in range(width):
            point = job.points[min(first + lane, len(job.points) - 1)]
            for at in range(job.edit_first[point], job.edit_first[point + 1]):
                here = job.edit_cell[at] * width + lane
                double[here] = 1.0 - double[here]


@stage
def _run_program(ws: Ws) -> None:
    program, Program(ws).is_over = _Job(ws).program, False
    for at in range(0, len(program), 3):
        if not Program(ws).is_over:
            call_at(program[at], ws, program[at + 1], program[at + 2])


@helper
def _transfer(ws: Ws, arrays: Lanes, at: int, first: int, points: int, inwards: bool) -> int:
    """Between some arrays and their cells, which start at `at`. Returns where those end.

    Spare lanes repeat the last point. A tile's cells stay in the cache while each lane has its turn.
    """
    job, double, width = _Job(ws), Buffer(ws).double, lane_count(ws)
    for block in range(0, len(arrays), 2):
        count = arrays[block + 1]
        values = doubles_at(arrays[block], points * count)
        for tile in range(0, count, _TILE):
            for lane in range(width):
                row = job.points[min(first + lane, len(job.points) - 1)] * count
                for column in range(tile, min(tile + _TILE, count)):
                    if inwards:
                        double[job.cells[at + column] * width + lane] = values[row + column]
                    else:
                        values[row + column] = double[job.cells[at + column] * width + lane]
        at += count
    return at


@stage
def _run_batches(ws: Ws, points: int) -> None:
    job = _Job(ws)
    for first in range(0, len(job.points), lane_count(ws)):
        at = _transfer(ws, job.inputs, 0, first, points, True)
        _turn_flags(ws, first)
        _run_program(ws)
        _turn_flags(ws, first)
        _transfer(ws, job.outputs, at, first, points, False)


def run_points(
    ws: Workspace,
    program: Sequence[Call],
    inputs: Sequence[Transfer],
    outputs: Sequence[Transfer],
    edits: Edits,
    chosen: NDArray[np.int64] | None = None,
) -> None:
    """Take the `chosen` points, by default all, through the program. The inputs' cells then hold the last ones'."""
    points = len(outputs[0].values)
    for column, transfers in ((_Job.inputs, inputs), (_Job.outputs, outputs)):
        for cells, values in transfers:
            assert values.flags.c_contiguous and values.dtype == np.float64
            assert len(values) == points and values.size == points * len(cells)
        ws.bind(column, np.array([(values.ctypes.data, len(cells)) for cells, values in transfers], dtype=np.int64))
    ws.bind(_Job.cells, np.concatenate([cells for cells, _ in (*inputs, *outputs)], dtype=np.int64))
    ws.bind(_Job.points, np.ascontiguousarray(np.arange(points) if chosen is None else chosen, dtype=np.int64))
    ws.bind(_Job.edit_first, edits.first)
    ws.bind(_Job.edit_cell, edits.cell)
    linked = [(ws.link(call.stage), *call.numbers, 0, 0)[:3] for call in program]
    ws.bind(_Job.program, np.array([entry for entry in linked if entry[0]], dtype=np.int64))
    _run_batches(ws, points)

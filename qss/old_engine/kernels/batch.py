"""The loop over points: load a batch into the lanes, run a program of stages on it, store the results.

A *cell* is one real in every lane; `region.cell` holds them all, and `region.double` lane by lane.
`job.inputs` and `job.outputs` hold (address, count) for arrays of points × count, whose cells follow
each other in `job.cells`. `job.program` holds (address, a, b) for each stage.
"""

from qss.old_engine.jit.stages import Ws, helper, stage
from qss.old_engine.jit.view import call_at, doubles_at, lane_count
from qss.old_engine.kernels.codes import NAN, SOLVED

_ALWAYS_KEPT = 1  # the first output is each point's status, iterations and the like


@stage
def run_program(ws: Ws) -> None:
    program = ws.job.program
    for at in range(0, len(program), 3):
        call_at(program[at], ws, program[at + 1], program[at + 2])


@stage
def swap_cells(ws: Ws, first: int, last: int) -> None:
    """Exchange some cells with `job.swap_value`; doing it again undoes it."""
    job, double, width = ws.job, ws.region.double, lane_count(ws)
    for at in range(first, last):
        for lane in range(width):
            here, there = job.swap_cell[at] * width + lane, at * width + lane
            double[here], job.swap_value[there] = job.swap_value[there], double[here]


@helper
def _swap_edits(ws: Ws, first: int, points: int) -> None:
    """The same for cells that single points change, as an outage does."""
    job, double, width = ws.job, ws.region.double, lane_count(ws)
    if len(job.edit_first):
        for lane in range(min(width, points - first)):
            for at in range(job.edit_first[first + lane], job.edit_first[first + lane + 1]):
                here = job.edit_cell[at] * width + lane
                double[here], job.edit_value[at] = job.edit_value[at], double[here]


@stage
def run_points(ws: Ws, points: int, status_cell: int) -> None:
    job, double, width = ws.job, ws.region.double, lane_count(ws)
    for first in range(0, points, width):
        used, at = min(width, points - first), 0
        for block in range(0, len(job.inputs), 2):
            count = job.inputs[block + 1]
            values = doubles_at(job.inputs[block], points * count)
            for column in range(count):
                cell = job.cells[at + column] * width
                for lane in range(width):  # spare lanes repeat the last point
                    double[cell + lane] = values[(first + min(lane, used - 1)) * count + column]
            at += count
        _swap_edits(ws, first, points)
        run_program(ws)
        _swap_edits(ws, first, points)
        for block in range(0, len(job.outputs), 2):
            count = job.outputs[block + 1]
            values = doubles_at(job.outputs[block], points * count)
            for column in range(count):
                cell = job.cells[at + column] * width
                for lane in range(used):
                    values[(first + lane) * count + column] = double[cell + lane]
            at += count
            for lane in range(used):
                if block >= 2 * _ALWAYS_KEPT and double[status_cell * width + lane] != SOLVED:
                    for column in range(count):
                        values[(first + lane) * count + column] = NAN

"""Solving the frozen system again after a disturbance, and following it as a target is driven along."""

from collections.abc import Callable
from typing import Any, TypeVar

from qss.engine.devices import DEVICES
from qss.engine.jit import FLAG, Lanes, LaneWork, OneRow, Ws, helper, stage, where
from qss.engine.jit.layout import Buffer, Checkpoint
from qss.engine.jit.workspace import Workspace
from qss.engine.solver.equations import evaluate, refresh
from qss.engine.solver.newton import iterate
from qss.engine.system.status import NOT_DRIVEN, RUNNING, SOLVED, Drive, Lane

Row = TypeVar("Row")

_HALVINGS = 16
_SWITCH_COUNTS = [device.switches for device in DEVICES if device.switches]


class Progress(OneRow):
    accepted = LaneWork("Whether `keep_or_undo` keeps the last stride.", FLAG)


@stage
def resolve(ws: Ws) -> None:
    """Solve again, in the lanes that were solved."""
    lane = Lane(ws)
    lane.status = where(lane.status == SOLVED, RUNNING, lane.status)
    iterate(ws)


@stage
def save_point(ws: Ws) -> None:
    state, saved = Buffer(ws).state, Checkpoint(ws).outer
    for cell in range(len(state)):
        saved[cell] = state[cell]


@stage
def restore_point(ws: Ws) -> None:
    """Return to the point that was saved, which also ends a continuation."""
    state, saved = Buffer(ws).state, Checkpoint(ws).outer
    for cell in range(len(state)):
        state[cell] = saved[cell]
    Drive(ws).what = NOT_DRIVEN
    refresh(ws)


@helper
def save_lanes(ws: Ws, lanes: Lanes) -> None:
    state, saved = Buffer(ws).state, Checkpoint(ws).outer
    for cell in range(len(state)):
        saved[cell] = where(lanes, state[cell], saved[cell])


@helper
def put_back(ws: Ws, lanes: Lanes) -> None:
    """To the point that was saved, but for their verdicts and their counts of steps."""
    lane, state, saved = Lane(ws), Buffer(ws).state, Checkpoint(ws).outer
    status, iterations = lane.status, lane.iterations
    for cell in range(len(state)):
        state[cell] = where(lanes, saved[cell], state[cell])
    lane.status, lane.iterations = status, iterations


@stage
def keep_or_undo(ws: Ws) -> None:
    """Go on from here in the lanes of `Progress.accepted`; the others return to where they last went on from."""
    state, last, accepted = Buffer(ws).state, Checkpoint(ws).inner, Progress(ws).accepted
    for cell in range(len(state)):
        state[cell] = last[cell] = where(accepted, state[cell], last[cell])


def reach(ws: Workspace, target: float) -> int:
    """Drive to a target. Returns the status; after a failure the workspace is where it was."""
    before = ws.state.copy()
    Drive(ws).target = target
    for column in _SWITCH_COUNTS:
        ws.view(column)[:] = 0.0
    resolve(ws)
    status = int(Lane(ws).status)
    if status != SOLVED:
        ws.state[:] = before
    evaluate(ws, follow=False)
    return status


def trace(
    ws: Workspace, stop: float, stride: float, record: Callable[[], Row], enough: Callable[[Row], Any] | None = None
) -> tuple[list[Row], int]:
    """The rows recorded on the way from the present target to `stop`, with shorter strides where it is hard.

    The status is that of the failure that ended the way, or SOLVED.
    """
    rows: list[Row] = []
    value, full, halvings = float(Drive(ws).target), abs(stride), 0
    while value != stop and not (rows and enough and enough(rows[-1])):
        step = full / 2**halvings
        target = stop if abs(stop - value) <= 1.001 * step else value + (step if stop > value else -step)
        status = reach(ws, target)
        if status == SOLVED:
            rows.append(record())
            value, halvings = target, max(halvings - (len(rows) % 4 == 0), 0)
        elif (halvings := halvings + 1) > _HALVINGS:
            return rows, status
    return rows, SOLVED

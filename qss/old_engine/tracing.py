"""Continuation of the frozen system: one unknown is driven along, with shorter strides where it is hard."""

from collections.abc import Callable
from typing import Any

from qss.old_engine.kernels import codes, continuation, newton, operating
from qss.old_engine.workspace import Workspace

Row = dict[str, Any]

_HALVINGS = 16

# Why a curve ended, by the status of the stride that failed or by `max_reason`.
ENDINGS = {
    continuation.AT_TOP: "top",
    continuation.AT_KINK: "reactive limit",
    continuation.BEYOND_RANGE: "range",
    codes.OVERLAP: "overlap limit",
    codes.ANGLE_LIMIT: "angle limit",
    codes.OVERLOAD: "converter rating",
    codes.REVERSED: "reversal",
    codes.CYCLING: "reactive limit",
}


def ending(code: float) -> str:
    return ENDINGS.get(int(code), "collapse")


def reach(ws: Workspace, target: float) -> int:
    """Drive to a target. Returns the status; after a failure the workspace is where it was."""
    before = ws.state.copy()
    ws["lane.target"][0] = target
    ws["member.switches"][:] = 0.0
    ws.call(operating.resolve)
    status = int(ws["lane.status"][0])
    if status != codes.SOLVED:
        ws.state[:] = before
    ws.call(newton.evaluate, 0)
    return status


def trace(
    ws: Workspace,
    stop: float,
    stride: float,
    record: Callable[[], Row],
    enough: Callable[[Row], bool] = lambda row: False,
) -> tuple[list[Row], str]:
    """The rows recorded on the way from the present target to `stop`, and why the way ended."""
    rows: list[Row] = []
    value, full, halvings = float(ws["lane.target"][0]), abs(stride), 0
    while value != stop and not (rows and enough(rows[-1])):
        step = full / 2**halvings
        target = stop if abs(stop - value) <= 1.001 * step else value + (step if stop > value else -step)
        status = reach(ws, target)
        if status == codes.SOLVED:
            rows.append(record())
            value, halvings = target, max(halvings - (len(rows) % 4 == 0), 0)
        elif (halvings := halvings + 1) > _HALVINGS:
            return rows, ending(status)
    return rows, ending(continuation.BEYOND_RANGE)

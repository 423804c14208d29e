"""The slow controls: moving those that `adjust=True` lets regulate, finding where all stand, and freezing them."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Ws, any_lane, in_turn, stage, where
from qss.engine.network.workspace import build_admittance
from qss.engine.solver.equations import Newton, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.starts import reset_modes
from qss.engine.system.status import CYCLING, RUNNING, Lane, Run

_MOST_ROUNDS = 300

_measure = in_turn(device.measure for device in DEVICES)
_move = in_turn(device.move for device in DEVICES)
_settle = in_turn(device.settle for device in DEVICES)
_freeze = in_turn(device.freeze for device in DEVICES)
_book_power = in_turn(device.book_power for device in DEVICES)


@stage
def adjust(ws: Ws) -> None:
    """Move them and solve again, until none moves."""
    lane = Lane(ws)
    Run(ws).cold = False
    for _ in range(_MOST_ROUNDS):
        lane.starting = False
        _measure(ws)
        _move(ws)
        if not any_lane(lane.starting):
            return
        build_admittance(ws)
        reset_modes(ws)
        lane.status = where(lane.starting, RUNNING, lane.status)
        iterate(ws)
    lane.status = where(lane.starting, CYCLING, lane.status)


@stage
def settle(ws: Ws) -> None:
    """Work out what the solution leaves open, such as chosen EMFs and the slacks' powers."""
    Run(ws).chord, Run(ws).cautious, Newton(ws).damping = False, False, 0.0
    if not Newton(ws).evaluated:
        refresh(ws)
    _settle(ws)


@stage
def book_powers(ws: Ws) -> None:
    """After `settle`: the power of every element on a bus, and each bus's net injection."""
    _book_power(ws)


@stage
def freeze(ws: Ws) -> None:
    """After `settle`, fix the slow controls. The point stays a solution, now of the frozen system."""
    Run(ws).frozen = True
    _freeze(ws)
    refresh(ws)

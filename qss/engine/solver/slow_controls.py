"""The slow controls: finding where they stand at a solution, and freezing them there."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Ws, in_turn, stage
from qss.engine.solver.equations import Newton, refresh
from qss.engine.system.status import Run

_settle = in_turn(device.settle for device in DEVICES)
_freeze = in_turn(device.freeze for device in DEVICES)
_book_power = in_turn(device.book_power for device in DEVICES)


@stage
def settle(ws: Ws) -> None:
    """Work out what the solution leaves open, such as chosen EMFs and the slacks' powers."""
    Run(ws).cautious, Newton(ws).damping = False, 0.0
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

"""Disturbing the frozen system, by solves with its Jacobian's factors.

A unit in one equation's right-hand side is a *lever*: an injection in a bus's row, a change of set-point in a
control's. A question that swaps one control for another, such as "at constant angle" for an LCC that holds its
current, combines the responses to two levers. That needs no new factors.

To *release* a bus is to have the devices that hold its voltage keep their Q instead.
"""

from qss.engine.devices.voltage_control.tables import FREE, HeldBus, HeldNode, Regulator
from qss.engine.jit import COMPLEX, Lanes, Work, Ws, any_lane, helper, spread, stage, where
from qss.engine.solver.drive import aim_at_voltage
from qss.engine.solver.equations import linearise, refresh
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Pivot


class _Response(Pivot):
    to_injection = Work("The response to reactive power, while that to a set-point is found.", COMPLEX)


@helper
def is_held(ws: Ws, i: int) -> Lanes:
    """Whether node i's voltage is at a set-point."""
    held, h = HeldBus(ws), HeldNode(ws).held[i]
    return held.holds_v[h] | held.regulating[h] if h >= 0 else spread(ws, False)


@helper
def release_remote_regulators(ws: Ws, i: int) -> bool:
    """A device at node i that regulates another bus would swallow reactive power at i. Returns whether one did."""
    regulator, held, found = Regulator(ws), HeldBus(ws), False
    for r in range(len(regulator)):
        if regulator.node[r] == i and regulator.regulated[r] != i:
            h = regulator.held[r]
            swallows = regulator.active[r] & held.regulating[h] & (regulator.limit[r] == FREE)
            held.released[h] |= swallows
            found |= any_lane(swallows)
    return found


@stage
def release(ws: Ws, i: int) -> None:
    """The generators and VSCs at node i, and those that hold its voltage, keep their Q from the next `configure`."""
    release_remote_regulators(ws, i)
    if HeldNode(ws).held[i] >= 0:
        HeldBus(ws).released[HeldNode(ws).held[i]] = True


@stage
def linearise_released(ws: Ws) -> None:
    refresh(ws)
    linearise(ws)


@stage
def regulate_again(ws: Ws) -> None:
    """Undo every `release`. The factors stay as they are."""
    held = HeldBus(ws)
    for h in range(len(held)):
        held.released[h] = False
    refresh(ws)


@stage
def disturb(ws: Ws, i: int) -> None:
    """Leave in `Node.rhs` the response to reactive power at node i, with those that hold its voltage released."""
    node, held, h = _Response(ws), HeldBus(ws), HeldNode(ws).held[i]
    x, reach = node.rhs, node.reach
    lu.respond(ws, i, 1)
    if h >= 0 and held.own[h] >= 0 and any_lane(held.regulating[h]):
        # Move the set-point just so far that the regulators' Q is back where it was.
        control = held.own[h]
        for at in range(len(reach)):
            node.to_injection[reach[at]] = x[reach[at]]
        lu.respond(ws, control, 0)
        undo = where(held.regulating[h], node.to_injection[control, 0] / x[control, 0], 0.0)
        for at in range(len(reach)):
            x[reach[at]] = node.to_injection[reach[at]] - x[reach[at]] * undo


@stage
def drive_voltage(ws: Ws, i: int) -> None:
    """From now on reactive power at node i brings its voltage to `Drive.target`, with that node released."""
    aim_at_voltage(ws, i)
    release(ws, i)

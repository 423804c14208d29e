"""Disturbing the frozen system, by solves with its Jacobian's factors.

A unit in one equation's right-hand side is a *lever*: an injection in a bus's row, a change of set-point in a
control's. A question that swaps one control for another, such as "at constant angle" for an LCC that holds its
current, combines the responses to two levers. That needs no new factors.

To *release* a bus is to have the devices that hold its voltage keep their Q instead, and those on it that hold another
bus, which would swallow what is injected there. Whatever else holds that other bus goes on doing so.
"""

from qss.engine.devices.busbar import on_one_busbar
from qss.engine.devices.voltage_control.tables import FREE, HeldBus, HeldNode, Regulator
from qss.engine.jit import COMPLEX, FLAG, Lanes, OneRow, Setting, Work, Ws, any_lane, helper, spread, stage, where
from qss.engine.solver.drive import aim_at_voltage
from qss.engine.solver.equations import linearise, refresh
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Pivot


class _Response(Pivot):
    to_injection = Work("The response to reactive power, while that to a set-point is found.", COMPLEX)


class _Release(OneRow):
    found = Setting("What `release_around` returns.", FLAG)


@helper
def is_held(ws: Ws, i: int) -> Lanes:
    """Whether node i's voltage is at a set-point."""
    held, h = HeldBus(ws), HeldNode(ws).held[i]
    return held.holds_v[h] | held.regulating[h] if h >= 0 else spread(ws, False)


@helper
def busbar_is_held(ws: Ws, i: int) -> Lanes:
    """The same of any node of its busbar."""
    held, found = HeldBus(ws), spread(ws, False)
    for h in range(len(held)):
        if on_one_busbar(ws, held.node[h], i):
            found |= is_held(ws, held.node[h])
    return found


@helper
def has_only_own_machines(ws: Ws, i: int) -> bool:
    """Whether all that could regulate node i's busbar are generators on it."""
    regulator = Regulator(ws)
    for r in range(len(regulator)):
        is_own_machine = not regulator.has_own_node[r] and on_one_busbar(ws, regulator.node[r], i)
        if not is_own_machine and on_one_busbar(ws, regulator.regulated[r], i):
            return False
    return True


@helper
def keep_q(ws: Ws, r: int, lanes: Lanes) -> bool:
    """In some lanes, have one regulator stay at its Q if it is holding a voltage. Returns whether it was."""
    regulator, held = Regulator(ws), HeldBus(ws)
    h = regulator.held[r]
    keeps = lanes & regulator.active[r] & held.regulating[h] & (regulator.limit[r] == FREE)
    regulator.keeps_q[r] |= keeps
    regulator.kept_share[r] = where(keeps, regulator.weight[r] * held.q_per_weight[h], regulator.kept_share[r])
    return any_lane(keeps)


@stage
def _release_around(ws: Ws, i: int) -> None:
    regulator, held, found, only_machines = Regulator(ws), HeldBus(ws), False, has_only_own_machines(ws, i)
    for r in range(len(regulator)):
        h = regulator.held[r]
        if held.node[h] == i and (held.own[h] >= 0 or only_machines):
            continue
        if on_one_busbar(ws, held.node[h], i):
            held.released[h] |= held.regulating[h]
            found |= any_lane(held.regulating[h])
        elif on_one_busbar(ws, regulator.node[r], i):
            found |= keep_q(ws, r, spread(ws, True))
    _Release(ws).found = found


@helper
def release_around(ws: Ws, i: int) -> bool:
    """Release node i's busbar, but for what `disturb` sees to at node i itself. Returns whether any was."""
    _release_around(ws, i)
    return _Release(ws).found


@stage
def release(ws: Ws, i: int) -> None:
    """Release node i's busbar from the next `configure`."""
    held = HeldBus(ws)
    _release_around(ws, i)
    for h in range(len(held)):
        if on_one_busbar(ws, held.node[h], i):
            held.released[h] = True


@stage
def linearise_released(ws: Ws) -> None:
    refresh(ws)
    linearise(ws)


@stage
def regulate_again(ws: Ws) -> None:
    """Undo every `release` and `keep_q`. The factors stay as they are."""
    held, regulator = HeldBus(ws), Regulator(ws)
    for h in range(len(held)):
        held.released[h] = False
    for r in range(len(regulator)):
        regulator.keeps_q[r], regulator.kept_share[r] = False, 0.0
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

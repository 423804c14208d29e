"""The outer loop of the regulators' reactive limits."""

from qss.engine.devices.voltage_control.equations import absorb_surplus
from qss.engine.devices.voltage_control.tables import AT_HIGH, AT_LOW, FREE, HeldBus, Regulator, ordered_q
from qss.engine.jit import Lanes, Ws, helper, larger, one_if, spread, where
from qss.engine.system.nodes import Node
from qss.engine.system.status import MOST_SWITCHES, NO_LIMIT, SWITCH_TOLERANCE, Lane, Run, note_switches


@helper
def reset_modes(ws: Ws) -> None:
    regulator = Regulator(ws)
    for r in range(len(regulator)):
        regulator.switches[r] = where(Lane(ws).starting, 0.0, regulator.switches[r])


@helper
def _next_limit(ws: Ws, r: int) -> Lanes:
    """The limit that a regulator would switch to, and by how much its present one is wrong."""
    held, regulator = HeldBus(ws), Regulator(ws)
    h, limit, low, high = regulator.held[r], regulator.limit[r], regulator.low[r], regulator.high[r]
    q, is_free = ordered_q(ws, r), limit == FREE
    beyond_limits = larger(q - high, low - q)
    # One at a limit comes off it when its order is back within it. With no order to go by, the voltage tells.
    has_order = (held.free_weight[h] > 0.0) | held.anchored[h]
    order_within = where(limit > FREE, high - q, q - low)
    voltage_past_setpoint = limit * (Node(ws).v[held.node[h]] - held.v_set[h])
    back_inside = where(high > low, where(has_order, order_within, voltage_past_setpoint), 0.0)
    wrong_by = where(regulator.active[r] & ~held.released[h], where(is_free, beyond_limits, back_inside), 0.0)
    return where(is_free, where(q > high, AT_HIGH, AT_LOW), FREE), wrong_by


@helper
def switch_limits(ws: Ws) -> None:
    """A cautious attempt moves only the worst offenders in a round."""
    regulator = Regulator(ws)
    absorb_surplus(ws, Lane(ws).converged)
    if not Run(ws).limits:
        return
    switched = cycling = spread(ws, False)
    threshold = where(Lane(ws).unchanged, SWITCH_TOLERANCE, NO_LIMIT)
    for r in range(len(regulator) if Run(ws).cautious else 0):
        threshold = larger(threshold, 0.5 * _next_limit(ws, r)[1])
    for r in range(len(regulator)):
        limit, wrong_by = _next_limit(ws, r)
        switches = wrong_by > threshold
        regulator.limit[r] = where(switches, limit, regulator.limit[r])
        regulator.switches[r] += one_if(switches)
        switched |= switches
        cycling |= switches & (regulator.switches[r] > MOST_SWITCHES)
    note_switches(ws, switched, cycling)

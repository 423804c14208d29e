"""The regulators' reactive limits.

Those of one bus are judged together. They hold its voltage while the Q that this takes is within the sum of their
limits. Otherwise all are at the limit on that side, until the voltage crosses the set-point.
"""

from qss.engine.devices.voltage_control.tables import (
    AT_HIGH,
    AT_LOW,
    FREE,
    HeldBus,
    Regulator,
    given_q,
    ordered_q,
    totals,
)
from qss.engine.jit import Lanes, Ws, any_lane, helper, larger, one_if, smaller, spread, stage, stage_for, where
from qss.engine.jit.arithmetic import by_sign
from qss.engine.system.nodes import Node
from qss.engine.system.status import (
    EARLY_SWITCHES,
    MOST_SWITCHES,
    NO_LIMIT,
    SOLVED,
    SWITCH_TOLERANCE,
    Lane,
    Run,
    note_switches,
)

_JUST_INSIDE = 1e-9  # a total this far within the limits leaves one regulator free
_SWITCHES_AT_ONCE = 3
_FAR_LIMIT_AFTER = 4.0  # switches: by then it seems that more reactive power lowers the voltage
_NO_RESPONSE = 1e-7


@helper
def needed_q(ws: Ws, h: int, given: Lanes) -> Lanes:
    """What the regulators must give together. Where their unknown is eliminated, that shows in the bus's balance."""
    held = HeldBus(ws)
    return given - where(held.holds_v[h], held.surplus[h].imag, 0.0)


@helper
def reset_modes(ws: Ws) -> None:
    regulator = Regulator(ws)
    for r in range(len(regulator)):
        regulator.switches[r] = where(Lane(ws).starting, 0.0, regulator.switches[r])


@helper
def put_at_limit(ws: Ws, h: int, lanes: Lanes, limit: Lanes) -> None:
    """All the regulators of a bus. One without a range stays where it is."""
    held, regulator = HeldBus(ws), Regulator(ws)
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        r = held.regulator[at]
        moves = lanes & regulator.active[r] & ~regulator.has_no_range[r]
        regulator.limit[r] = where(moves, limit, regulator.limit[r])


@stage
def share_out(ws: Ws, h: int) -> None:
    """In the lanes of `HeldBus.resharing`, have the regulators of a bus give `q_to_share`, with one of them free.

    By pegging (Bitran and Hax, 1981): of those past a limit, the side that is further past is at it in the answer.
    """
    held, regulator, lanes = HeldBus(ws), Regulator(ws), HeldBus(ws).resharing[h]
    first, last, wanted = held.first_regulator[h], held.first_regulator[h + 1], held.q_to_share[h]
    put_at_limit(ws, h, lanes, spread(ws, FREE))
    for _ in range(first, last):
        now = totals(ws, h)
        within = larger(smaller(wanted, now.most - _JUST_INSIDE), now.least + _JUST_INSIDE)
        lanes &= now.free_weight > 0.0
        held.q_per_weight[h] += where(lanes, (within - now.q) / now.free_weight, 0.0)
        above = below = spread(ws, 0.0)
        for at in range(first, last):
            r = held.regulator[at]
            q, counts = given_q(ws, r), one_if(regulator.active[r])
            above += counts * larger(q - regulator.high[r], 0.0)
            below += counts * larger(regulator.low[r] - q, 0.0)
        lanes &= above + below > 0.0
        if not any_lane(lanes):
            return
        for at in range(first, last):
            r = held.regulator[at]
            is_past = where(above > below, given_q(ws, r) - regulator.high[r], regulator.low[r] - given_q(ws, r)) > 0.0
            pegs = lanes & regulator.active[r] & is_past
            regulator.limit[r] = where(pegs, where(above > below, AT_HIGH, AT_LOW), regulator.limit[r])


@helper
def _follow_orders(ws: Ws, h: int, lanes: Lanes) -> None:
    """Put each regulator of a bus at the limit that its order is past, or free it."""
    held, regulator = HeldBus(ws), Regulator(ws)
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        r = held.regulator[at]
        order, moves = ordered_q(ws, r), lanes & regulator.active[r] & ~regulator.has_no_range[r]
        limit = where(order > regulator.high[r], AT_HIGH, where(order < regulator.low[r], AT_LOW, FREE))
        regulator.limit[r] = where(moves, limit, regulator.limit[r])


@stage
def stop_leaps(ws: Ws, h: int) -> None:
    """Take a step back to the first limit that it passes, if it throws a regulator from one limit to the other.

    Regulators on other buses may move the voltage far more or less, and the step was sized without knowing that. Once
    a bus's regulators have switched a few times, every step is taken back so (Katzenelson, 1965), which ends a cycle.
    """
    held, regulator = HeldBus(ws), Regulator(ws)
    stops, furthest = spread(ws, False), spread(ws, 0.0)  # how far `q_per_weight` is past a limit, with its sign
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        r = held.regulator[at]
        order, limit, low, high = ordered_q(ws, r), regulator.limit[r], regulator.low[r], regulator.high[r]
        counts = regulator.active[r] & (high > low + SWITCH_TOLERANCE)
        within = larger(smaller(order, high), low)
        past = by_sign(limit, larger(order - low, 0.0), order - within, smaller(order - high, 0.0))
        leaps = abs(past) > where(limit == FREE, NO_LIMIT, high - low)
        stops |= counts & (leaps | (regulator.switches[r] >= _SWITCHES_AT_ONCE))
        past = one_if(counts) * (larger(past - SWITCH_TOLERANCE, 0.0) + smaller(past + SWITCH_TOLERANCE, 0.0))
        furthest = where(abs(past) > abs(furthest) * regulator.weight[r], past / regulator.weight[r], furthest)
    stops &= held.resharing[h] & held.regulating[h]
    held.q_per_weight[h] -= where(stops, furthest, 0.0)
    _follow_orders(ws, h, stops)
    held.q_to_share[h] = where(stops, totals(ws, h).q, held.q_to_share[h])


@helper
def _is_misplaced(ws: Ws, r: int, q_per_weight: Lanes) -> Lanes:
    """Whether a regulator's order is past a limit while it is free, or within the one that it is at."""
    regulator = Regulator(ws)
    order = regulator.q_base[r] + regulator.weight[r] * q_per_weight
    above, below, limit = order - regulator.high[r], regulator.low[r] - order, regulator.limit[r]
    wrong_by = where(limit == FREE, larger(above, below), -where(limit > FREE, above, below))
    return regulator.active[r] & ~regulator.has_no_range[r] & (wrong_by > SWITCH_TOLERANCE)


@helper
def _switch_under_anchor(ws: Ws, h: int, lanes: Lanes) -> Lanes:
    """With no voltage to hold, each gives its `q_base` as far as it can. Returns where one switched."""
    held, switched = HeldBus(ws), spread(ws, False)
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        switched |= lanes & _is_misplaced(ws, held.regulator[at], held.q_per_weight[h])
    _follow_orders(ws, h, switched)
    return switched


@helper
def _switch_together(ws: Ws, h: int, lanes: Lanes) -> Lanes:
    """Returns where something switched."""
    held, now = HeldBus(ws), totals(ws, h)
    q, holding, gap = needed_q(ws, h, now.q), held.regulating[h], held.v_set[h] - Node(ws).v[held.node[h]]
    runs_out = lanes & holding & (larger(q - now.most, now.least - q) > SWITCH_TOLERANCE)
    room = where(gap > 0.0, now.most - q, q - now.least)
    shunts_go_first = held.relieved[h] * gap < 0.0
    takes_hold = ~holding & ~shunts_go_first & (smaller(abs(gap), room) > SWITCH_TOLERANCE)
    reshares = lanes & takes_hold

    # How those on the bus itself share moves no voltage, so it can wait until the end.
    sharing = lanes & holding & ~runs_out & (Lane(ws).converged | ~held.holds_v[h])
    if held.first_regulator[h + 1] - held.first_regulator[h] > 1 and any_lane(sharing):
        q_per_weight = held.q_per_weight[h] + (q - now.q) / now.free_weight
        for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
            reshares |= sharing & _is_misplaced(ws, held.regulator[at], q_per_weight)

    if any_lane(runs_out):
        count = Regulator(ws).switches[held.regulator[held.first_regulator[h]]]
        is_contrary = Run(ws).tries_far_limit & (count >= _FAR_LIMIT_AFTER) & (count < _FAR_LIMIT_AFTER + 2.0)
        is_contrary &= now.most - now.least < 0.5 * NO_LIMIT
        put_at_limit(ws, h, runs_out, where(q > now.most, AT_HIGH, AT_LOW) * where(is_contrary, -1.0, 1.0))
    if any_lane(reshares):
        off_the_limit = where(holding, 0.0, where(gap > 0.0, SWITCH_TOLERANCE, -SWITCH_TOLERANCE))
        held.resharing[h], held.q_to_share[h] = reshares, q + off_the_limit
        if held.own[h] >= 0:
            stop_leaps(ws, h)
        share_out(ws, h)
    held.regulating[h] = (holding & ~runs_out) | reshares
    return runs_out | reshares


@stage_for(Regulator)
def switch_limits(ws: Ws) -> None:
    """Those that have switched often are judged only at convergence, which breaks most cycles."""
    held, regulator, lane = HeldBus(ws), Regulator(ws), Lane(ws)
    switched = cycling = spread(ws, False)
    for h in range(len(held) if Run(ws).limits else 0):
        first, last = held.first_regulator[h], held.first_regulator[h + 1]
        if first == last:
            continue
        count = regulator.switches[held.regulator[first]]
        judged = lane.judged & ~held.released[h] & (lane.converged | (count < EARLY_SWITCHES))
        switches = _switch_together(ws, h, judged & ~held.anchored[h])
        if any_lane(held.anchored[h]):
            switches |= _switch_under_anchor(ws, h, judged & held.anchored[h])
        if any_lane(switches):
            for at in range(first, last):
                regulator.switches[held.regulator[at]] += one_if(switches)
            switched, cycling = switched | switches, cycling | (switches & (count >= MOST_SWITCHES))
    note_switches(ws, switched, cycling)


@stage_for(Regulator)
def nudge_limited(ws: Ws) -> None:
    held, regulator = HeldBus(ws), Regulator(ws)
    for r in range(len(regulator)):
        h = regulator.held[r]
        is_limited = regulator.active[r] & ~regulator.has_no_range[r] & ~held.regulating[h] & ~held.anchored[h]
        Node(ws).rhs[regulator.node[r], 1] += where(is_limited, regulator.weight[r], 0.0)
        Lane(ws).starting |= is_limited


@stage_for(Regulator)
def free_contrary(ws: Ws) -> None:
    held, solved = HeldBus(ws), Lane(ws).status == SOLVED
    for h in range(len(held)):
        is_limited = solved & (held.v_set[h] > 0.0) & ~held.regulating[h] & ~held.anchored[h]
        is_contrary = is_limited & (Node(ws).rhs[held.node[h], 1] < -_NO_RESPONSE)
        if any_lane(is_contrary):
            put_at_limit(ws, h, is_contrary, spread(ws, FREE))
            Lane(ws).starting |= is_contrary

"""A switched shunt without steps, such as an SVC, which `adjust=True` moves within Newton's method.

It rests at its stored value while its bus is in the band. Otherwise it holds the edge that the voltage would pass,
until its range ends. Its node's unknown is the susceptance that it has added to the stored one.
"""

import numpy as np

from qss.engine.devices.adjuster.tables import CONTINUOUS_SHUNT, Adjuster, Band
from qss.engine.devices.adjuster.wiring import paths
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.devices.voltage_control.wiring import add_control_nodes
from qss.engine.jit import (
    FLAG,
    Index,
    Lanes,
    State,
    Table,
    Work,
    Ws,
    cplx,
    helper,
    larger,
    one_if,
    smaller,
    spread,
    sqrt,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import by_sign
from qss.engine.system.columns import NodeIndex, Stamp, Unknown
from qss.engine.system.device import Device
from qss.engine.system.nodes import Node
from qss.engine.system.smoothed import scales, smooth_mid, softness
from qss.engine.system.status import (
    EARLY_SWITCHES,
    MOST_SWITCHES,
    RUNNING,
    SWITCH_TOLERANCE,
    Lane,
    Run,
    note_switches,
)
from qss.engine.system.wiring import Wiring

AT_LEAST, HOLDS_TOP, RESTS, HOLDS_BOTTOM, AT_MOST = -2.0, -1.0, 0.0, 1.0, 2.0  # `ContinuousShunt.segment`
_SHARING_DROOP_PU = 1e-7  # over its whole range: those that hold one bus then share by their ranges
_PAST_EDGE_PU = 1e-9
_TURN_MARGIN_PU = 0.01


class ContinuousShunt(Table):
    adjuster = Index("Its row in `Adjuster`.")
    node = NodeIndex("Its AC node.")
    regulated = NodeIndex("The AC node that it regulates.")
    own = NodeIndex("Its control node.")
    shares = Index("1 if another regulates the same node, else 0.")

    added = Unknown("The susceptance beyond the stored one.", at=own)
    segment = State("AT_LEAST, HOLDS_TOP, RESTS, HOLDS_BOTTOM or AT_MOST.")
    switches = State("How often that has changed in this attempt.")

    node_node = Stamp(node, node)
    node_own = Stamp(node, own)
    own_regulated = Stamp(own, regulated)
    own_own = Stamp(own, own)

    may_move = Work("Whether it regulates now.", FLAG)
    is_seamless = Work("Whether it can go from raising the voltage to lowering it without a rest.", FLAG)
    lowest = Work("The least that it can add, which is 0 or less.")
    highest = Work("The most, which is 0 or more.")
    droop = Work("How far the voltage that it holds gives way, for a unit added.")


def _connect(wiring: Wiring) -> None:
    rows = np.flatnonzero(wiring.index[Adjuster.kind] == CONTINUOUS_SHUNT)
    if len(rows):
        node, regulated = wiring.index[Adjuster.at][rows], wiring.index[Adjuster.node][rows]
        columns = {
            ContinuousShunt.adjuster: rows,
            ContinuousShunt.node: node,
            ContinuousShunt.regulated: regulated,
            ContinuousShunt.own: add_control_nodes(wiring, regulated, node, np.arange(len(rows))),
            ContinuousShunt.shares: (np.bincount(regulated)[regulated] > 1).astype(np.int64),
        }
        wiring.add_table(ContinuousShunt, columns)
        wiring.index[Adjuster.continuous][rows] = np.arange(len(rows))


@stage_for(ContinuousShunt)
def _start(ws: Ws) -> None:
    """From cold, one whose band is a single voltage starts out holding it."""
    shunt, band, starting, run = ContinuousShunt(ws), Band(ws), Lane(ws).starting, Run(ws)
    for k in range(len(shunt) if run.cold or not run.adjust else 0):
        row = Adjuster(ws).band[shunt.adjuster[k]]
        holds = (band.low[row] == band.high[row]) & run.adjust
        shunt.segment[k] = where(starting, where(holds, HOLDS_BOTTOM, RESTS), shunt.segment[k])
        shunt.added[k] = where(starting, 0.0, shunt.added[k])


@stage_for(ContinuousShunt)
def _reset_modes(ws: Ws) -> None:
    shunt = ContinuousShunt(ws)
    for k in range(len(shunt)):
        shunt.switches[k] = where(Lane(ws).starting, 0.0, shunt.switches[k])


@helper
def _has_its_turn(ws: Ws, k: int) -> Lanes:
    """It rests while generators or VSCs hold its bus."""
    shunt, h = ContinuousShunt(ws), Adjuster(ws).held[ContinuousShunt(ws).adjuster[k]]
    return shunt.may_move[k] & ~HeldBus(ws).regulating[h] if h >= 0 else shunt.may_move[k]


@stage_for(ContinuousShunt)
def _configure(ws: Ws) -> None:
    shunt, adjuster, band, held = ContinuousShunt(ws), Adjuster(ws), Band(ws), HeldBus(ws)
    for k in range(len(shunt) if Run(ws).adjust and not Run(ws).frozen else 0):
        a = shunt.adjuster[k]
        row, h = adjuster.band[a], adjuster.held[a]
        shunt.lowest[k] = smaller(band.least[row] - band.start[row], 0.0)
        shunt.highest[k] = larger(band.most[row] - band.start[row], 0.0)
        span = shunt.highest[k] - shunt.lowest[k]
        shunt.droop[k] = where(span > 0.0, shunt.shares[k] * _SHARING_DROOP_PU / span, 0.0)
        shunt.may_move[k] = adjuster.acts[a] & (span > 0.0) & (adjuster.has_turn[a] | ~adjuster.follows_tap[a])
        shunt.is_seamless[k] = adjuster.low[a] == adjuster.high[a]
        if h >= 0:
            shunt.may_move[k] &= ~held.anchored[h]
            shunt.is_seamless[k] &= held.v_set[h] == 0.0
        shunt.segment[k] *= one_if(_has_its_turn(ws, k))
        if h >= 0:
            held.relieved[h] += shunt.segment[k]


@helper
def _gaps(ws: Ws, k: int) -> Lanes:
    """How far the voltage is below the bottom of the band, and below its top."""
    shunt, adjuster = ContinuousShunt(ws), Adjuster(ws)
    v = Node(ws).v[shunt.regulated[k]] + shunt.droop[k] * shunt.added[k]
    return adjuster.low[shunt.adjuster[k]] - v, adjuster.high[shunt.adjuster[k]] - v


@helper
def _fixed_value(ws: Ws, k: int, segment: Lanes) -> Lanes:
    """What it adds in a segment in which it holds no voltage."""
    return by_sign(segment, ContinuousShunt(ws).lowest[k], spread(ws, 0.0), ContinuousShunt(ws).highest[k])


@stage_for(ContinuousShunt)
def _equations(ws: Ws) -> None:
    shunt, node, run = ContinuousShunt(ws), Node(ws), Run(ws)
    for k in range(len(shunt)):
        i, own = shunt.node[k], shunt.own[k]
        v2 = node.v[i] * node.v[i] * one_if(Adjuster(ws).acts[shunt.adjuster[k]] & run.adjust)
        node.rhs[i, 1] += shunt.added[k] * v2
        shunt.node_node[k], shunt.node_own[k] = (0j, cplx(0.0, -2.0 * shunt.added[k] * v2)), (cplx(0.0, -v2), 0j)
        if run.frozen or not run.adjust:
            node.rhs[own], shunt.own_regulated[k], shunt.own_own[k] = 0j, (0j, 0j), (1 + 0j, 1j)
            continue
        segment, (below_bottom, below_top) = shunt.segment[k], _gaps(ws, k)
        holds, gap = abs(segment) == HOLDS_BOTTOM, where(segment > RESTS, below_bottom, below_top)
        node.rhs[own] = where(holds, gap, _fixed_value(ws, k, segment) - shunt.added[k])
        shunt.own_regulated[k] = (0j, cplx(where(holds, node.v[shunt.regulated[k]], 0.0), 0.0))
        may_clash = (shunt.shares[k] > 0) & (
            Lane(ws).mismatch > 100.0 * _SHARING_DROOP_PU
        )  # with another at another edge
        give = larger(shunt.droop[k], softness(ws, Lane(ws).softened | may_clash, shunt.lowest[k], shunt.highest[k]))
        shunt.own_own[k] = (cplx(where(holds, give, 1.0), 0.0), 1j)


@helper
def _next_segment(ws: Ws, k: int) -> Lanes:
    """One segment at a time; a leap could cycle."""
    shunt, (below_bottom, below_top) = ContinuousShunt(ws), _gaps(ws, k)
    segment, added, seamless = shunt.segment[k], shunt.added[k], shunt.is_seamless[k]
    top = where((segment > RESTS) | seamless, shunt.highest[k], 0.0) + SWITCH_TOLERANCE
    bottom = where((segment < RESTS) | seamless, shunt.lowest[k], 0.0) - SWITCH_TOLERANCE
    side = where(seamless, where(added < 0.0, HOLDS_TOP, HOLDS_BOTTOM), segment)
    from_holding = side + one_if(added > top) - one_if(added < bottom)
    too_low = (segment < AT_MOST) & (where(segment < RESTS, below_top, below_bottom) > _PAST_EDGE_PU)
    too_high = (segment > AT_LEAST) & (where(segment > RESTS, below_bottom, below_top) < -_PAST_EDGE_PU)
    return where(abs(segment) == HOLDS_BOTTOM, from_holding, segment + one_if(too_low) - one_if(too_high))


@stage_for(ContinuousShunt)
def _switch_limits(ws: Ws) -> None:
    shunt, lane = ContinuousShunt(ws), Lane(ws)
    switched = cycling = spread(ws, False)
    for k in range(len(shunt) if Run(ws).adjust and not Run(ws).frozen else 0):
        may_switch = _has_its_turn(ws, k) & (lane.converged | (shunt.switches[k] < EARLY_SWITCHES))
        segment = where(lane.judged & may_switch, _next_segment(ws, k), shunt.segment[k])
        switches = abs(segment) != abs(shunt.segment[k])
        lets_go = switches & (abs(segment) != HOLDS_BOTTOM)
        shunt.segment[k], shunt.added[k] = segment, where(lets_go, _fixed_value(ws, k, segment), shunt.added[k])
        shunt.switches[k] += one_if(switches)
        switched, cycling = switched | switches, cycling | (switches & (shunt.switches[k] > MOST_SWITCHES))
    note_switches(ws, switched, cycling)


@helper
def _gaps_behind_regulators(ws: Ws, k: int) -> Lanes:
    """An edge may lie right at their set-point. Moving it out by far more than the rounding keeps the turns."""
    (below_bottom, below_top), h = _gaps(ws, k), Adjuster(ws).held[ContinuousShunt(ws).adjuster[k]]
    if h < 0:
        return below_bottom, below_top
    margin = where(HeldBus(ws).v_set[h] > 0.0, _TURN_MARGIN_PU * sqrt(Lane(ws).smoothing), 0.0)
    return below_bottom - margin, below_top + margin


@stage_for(ContinuousShunt)
def _smoothed_equations(ws: Ws) -> None:
    """Raising and lowering are two controls, one for each edge of the band."""
    shunt, node, zero = ContinuousShunt(ws), Node(ws), spread(ws, 0.0)
    for k in range(len(shunt) if Run(ws).adjust else 0):
        added, moves, (below_bottom, below_top) = shunt.added[k], shunt.may_move[k], _gaps_behind_regulators(ws, k)
        gain, rounding = scales(ws, shunt.lowest[k], shunt.highest[k])
        raised, raised_slope = smooth_mid(zero, added + gain * below_bottom, shunt.highest[k], rounding)
        lowered, lowered_slope = smooth_mid(shunt.lowest[k], added + gain * below_top, zero, rounding)
        slope = where(moves, raised_slope + lowered_slope, 0.0)
        node.rhs[shunt.own[k]] = where(moves, raised + lowered, 0.0) - added
        shunt.own_regulated[k] = (0j, cplx(slope * gain * node.v[shunt.regulated[k]], 0.0))
        shunt.own_own[k] = (cplx(1.0 - slope + slope * gain * shunt.droop[k], 0.0), 1j)


@stage_for(ContinuousShunt)
def _choose_limits(ws: Ws) -> None:
    shunt = ContinuousShunt(ws)
    for k in range(len(shunt) if Run(ws).adjust else 0):
        gain, (below_bottom, below_top) = (
            scales(ws, shunt.lowest[k], shunt.highest[k])[0],
            _gaps_behind_regulators(ws, k),
        )
        raised, lowered = shunt.added[k] + gain * below_bottom, shunt.added[k] + gain * below_top
        up = one_if(raised > 0.0) + one_if(raised > shunt.highest[k])
        down = one_if(lowered < 0.0) + one_if(lowered < shunt.lowest[k])
        shunt.segment[k] = where(Lane(ws).status == RUNNING, up - down, shunt.segment[k])


@stage_for(ContinuousShunt)
def _raise_setpoints(ws: Ws) -> None:
    shunt, node = ContinuousShunt(ws), Node(ws)
    for k in range(len(shunt)):
        node.rhs[shunt.own[k], 0] = where(abs(shunt.segment[k]) == HOLDS_BOTTOM, node.v[shunt.regulated[k]], 0.0)


@helper
def added_susceptance(ws: Ws, adjuster: int) -> Lanes:
    """Of a shunt, by its row in `Adjuster` if it has one."""
    k = Adjuster(ws).continuous[adjuster] if adjuster >= 0 else -1
    return ContinuousShunt(ws).added[k] if k >= 0 else spread(ws, 0.0)


DEVICE = Device(
    table=ContinuousShunt,
    connect=_connect,
    start=_start,
    reset_modes=_reset_modes,
    configure=_configure,
    equations=_equations,
    switch_limits=_switch_limits,
    switches=ContinuousShunt.switches,
    paths=lambda grid, chosen: paths(grid, grid.index[ContinuousShunt.adjuster][chosen]),
    smoothed_equations=_smoothed_equations,
    choose_limits=_choose_limits,
    raise_setpoints=_raise_setpoints,
)

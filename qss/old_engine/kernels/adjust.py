"""The outer loop of `adjust=True`: transformer taps, switched shunts and LCC taps step into their bands.

Each moves one step a round. A continuous one halves its stride when it turns back; a stepped one that
has turned back twice hunts across a band narrower than its step, and stays where it is.
"""

from qss.old_engine.jit.lanes import any_lane, larger, smaller, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.codes import (
    CYCLING,
    LCC_TAP,
    LEAST_ANGLE,
    NO_LIMIT,
    RUNNING,
    SOLVED,
    TAKEOVER,
    TRANSFORMER_TAP,
)
from qss.old_engine.kernels.lcc import reset_lcc_controls
from qss.old_engine.kernels.network import build_admittance
from qss.old_engine.kernels.newton import iterate

_MOST_ROUNDS = 300
_BAND_TOLERANCE = 1e-6
_STRIDES_IN_RANGE = 16.0


@stage
def reset_adjusters(ws: Ws) -> None:
    adjuster, band = ws.adjuster, ws.band
    lanes = ws.lane.status[0] == RUNNING
    for a in range(len(adjuster)):
        row = ws.adjuster.band[a]
        adjuster.value[a] = where(lanes, band.start[row], adjuster.value[a])
        adjuster.stride[a] = where(
            band.step[row] > 0.0, band.step[row], (band.most[row] - band.least[row]) / _STRIDES_IN_RANGE
        )
        adjuster.heading[a], adjuster.reversals[a] = 0.0, 0.0
    build_admittance(ws)


@helper
def wanted_heading(ws: Ws, a: int) -> Lanes:
    """+1 or −1 where the value should rise or fall, 0 within the band."""
    adjuster, band, row = ws.adjuster, ws.band, ws.adjuster.band[a]
    kind, k = adjuster.kind[a], adjuster.element[a]
    if kind == LCC_TAP:
        # The band is one of cos δ, which rises with the tap.
        lcc = ws.lcc
        measured = where(lcc.mode[k] == LEAST_ANGLE, NO_LIMIT, lcc.cos[k])
        on = where((lcc.mode[k] == TAKEOVER) | (lcc.cos_set[k] > 0.0), 0.0, lcc.on[k])
    else:
        measured = ws.node.v[adjuster.node[a]]
        on = (ws.branch.on[k] if kind == TRANSFORMER_TAP else ws.shunt.on[k]) * ws.node.live[adjuster.node[a]]
    low, high = measured < band.low[row] - _BAND_TOLERANCE, measured > band.high[row] + _BAND_TOLERANCE
    return where(low, on, where(high, -on, 0.0)) * band.sense[row]


@helper
def _next_value(ws: Ws, a: int, heading: Lanes) -> Lanes:
    adjuster, band, row, value = ws.adjuster, ws.band, ws.adjuster.band[a], ws.adjuster.value[a]
    if adjuster.first_level[a] == adjuster.first_level[a + 1]:
        # A stored value outside the range may move in, but no further out.
        moved = value + heading * adjuster.stride[a]
        return larger(smaller(moved, larger(band.most[row], value)), smaller(band.least[row], value))
    gap = value * 0.0 + NO_LIMIT
    for at in range(adjuster.first_level[a], adjuster.first_level[a + 1]):
        ahead = heading * (adjuster.level[at] - value)
        gap = where(ahead > 1e-9, smaller(gap, ahead), gap)
    return where(gap < NO_LIMIT, value + heading * gap, value)


@stage
def adjust_taps(ws: Ws) -> None:
    adjuster, lane = ws.adjuster, ws.lane
    for _ in range(_MOST_ROUNDS):
        solved = lane.status[0] == SOLVED
        changed = solved & False
        for a in range(len(adjuster)):
            heading = where(solved, wanted_heading(ws, a), 0.0)
            stepped = (ws.band.step[ws.adjuster.band[a]] > 0.0) | (
                adjuster.first_level[a] < adjuster.first_level[a + 1]
            )
            adjuster.unmet[a] = heading
            turned = heading * adjuster.heading[a] < 0.0
            adjuster.reversals[a] += where(turned, 1.0, 0.0)
            adjuster.heading[a] = where(heading != 0.0, heading, adjuster.heading[a])
            adjuster.stride[a] *= where(turned & ~stepped, 0.5, 1.0)
            moves = (heading != 0.0) & (adjuster.reversals[a] <= where(stepped, 2.0, 14.0))
            value = where(moves, _next_value(ws, a, heading), adjuster.value[a])
            changed |= value != adjuster.value[a]
            adjuster.value[a] = value
        if not any_lane(changed):
            return
        build_admittance(ws)
        reset_lcc_controls(ws, changed, False)
        for m in range(len(ws.member)):
            ws.member.switches[m] = 0.0
        lane.status[0] = where(changed, RUNNING, lane.status[0])
        iterate(ws)
    lane.status[0] = where(changed, CYCLING, lane.status[0])

"""How far one tap or shunt would move.

One that is outside its band goes as far as its last move suggests that it needs to, and lands on a step. One that
keeps turning back *hunts*. It then tries single steps while nothing else moves, which shows it both sides of its band,
and it rests on the nearer one.
"""

from qss.engine.devices.adjuster.tables import (
    CANNOT_REACH,
    GIVES_WAY,
    IN_BAND,
    MEASURED,
    STEPPED_SHUNT,
    TAP,
    Adjuster,
    Band,
    has_levels,
)
from qss.engine.jit import Lanes, Ws, floor, helper, larger, one_if, smaller, spread, where
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, SINGLE_STEPS, Lane, Run

BAND_TOLERANCE = 5e-7
_ON_STEP = 0.01  # of a step: files round the values that they store
_HUNTING_REVERSALS, _MOST_REVERSALS, _MOST_REVERSALS_CONTINUOUS = 2.0, 10.0, 40.0
_MOST_BEHIND_TAP = 3.0  # for a shunt, each of whose moves sends a tap on its way again
_STEEPEST_TAP = 1.25  # more than a unit of tap moves a voltage or a cosine, so a first move does not overshoot
_CAUTION = 1.25  # far off, the slope is taken as this much steeper than it was seen to be, so as to stop at the edge
_FAR = 2e-3
_MOST_GROWTH = 4.0  # of a move, against the one before
_MOST_DRIFT = 0.2  # of what a step did: if others move the measured value further, the step is tried again
_AIM_INSIDE = 1e-4  # how far into its band a continuous tap aims
_BLIND_STRIDES = 16.0  # in its range, for a continuous tap that cannot tell how far off it is


@helper
def measured_by(ws: Ws, a: int) -> Lanes:
    adjuster = Adjuster(ws)
    return adjuster.measured[a] if adjuster.kind[a] >= MEASURED else Node(ws).v[adjuster.node[a]]


@helper
def _shortfall(measured: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """How far a value must rise to reach its band: negative above it, and 0 within."""
    gap = larger(low - measured, 0.0) - larger(measured - high, 0.0)
    return where(abs(gap) > BAND_TOLERANCE, gap, 0.0)


@helper
def _is_stepped(ws: Ws, a: int) -> Lanes:
    return (Band(ws).step[Adjuster(ws).band[a]] > 0.0) | has_levels(ws, a)


@helper
def hunts(ws: Ws, a: int) -> Lanes:
    return _is_stepped(ws, a) & (Adjuster(ws).reversals[a] >= _HUNTING_REVERSALS)


@helper
def _learn(ws: Ws, a: int, lanes: Lanes, heading: Lanes) -> None:
    """Take note of what the last move did."""
    adjuster, measured = Adjuster(ws), measured_by(ws, a)
    has_moved = lanes & (adjuster.last_move[a] != 0.0)
    slope = Band(ws).sense[adjuster.band[a]] * (measured - adjuster.last_measured[a]) / adjuster.last_move[a]
    slope = where(larger(measured, adjuster.last_measured[a]) < NO_LIMIT, slope, _STEEPEST_TAP)
    is_own = adjuster.tried_alone[a] & (Lane(ws).support == 0.0)
    adjuster.slope[a] = where(has_moved, slope, adjuster.slope[a])
    adjuster.tried_move[a] = where(has_moved, where(is_own, adjuster.last_move[a], 0.0), adjuster.tried_move[a])
    adjuster.tried_measured[a] = where(has_moved, measured, adjuster.tried_measured[a])
    adjuster.reversals[a] += one_if((heading * adjuster.heading[a] < 0.0) & (Lane(ws).support == 0.0))


@helper
def _distance(ws: Ws, a: int, shortfall: Lanes, turns_back: Lanes) -> Lanes:
    """How far it should move, by the secant; 0 stands for one step."""
    adjuster, stepped = Adjuster(ws), _is_stepped(ws, a)
    gap = abs(shortfall) + where(stepped, 0.0, smaller(0.5 * (adjuster.high[a] - adjuster.low[a]), _AIM_INSIDE))
    at_first = gap * (0.0 if has_levels(ws, a) else 1.0 / _STEEPEST_TAP)
    by_secant = gap / larger(adjuster.slope[a] * where(stepped | (gap > _FAR), _CAUTION, 1.0), 1e-9)
    distance = smaller(by_secant, larger(adjuster.stride[a] * _MOST_GROWTH, at_first))
    distance = where(turns_back, smaller(distance, adjuster.stride[a] * where(stepped, 0.5, 0.9)), distance)
    distance = where(adjuster.stride[a] > 0.0, distance, at_first)
    is_blind = abs(shortfall) > 0.5 * NO_LIMIT
    small_move = where(stepped, 0.0, (adjuster.most[a] - adjuster.least[a]) / _BLIND_STRIDES)
    is_careful = (Lane(ws).care >= SINGLE_STEPS) | hunts(ws, a)
    return where(is_blind, small_move, where(is_careful, smaller(distance, small_move), distance))


@helper
def _to_step(ws: Ws, a: int, heading: Lanes, distance: Lanes) -> Lanes:
    """The size of a move of about this distance that ends on a step, within the range; and that of the shortest."""
    adjuster, band, row = Adjuster(ws), Band(ws), Adjuster(ws).band[a]
    value, step = band.start[row] + adjuster.moved[a], band.step[row]
    if has_levels(ws, a):
        shortest, longest = spread(ws, NO_LIMIT), spread(ws, 0.0)
        for at in range(adjuster.first_level[a], adjuster.first_level[a + 1]):
            ahead = heading * (adjuster.level[at] - value)
            shortest = where(ahead > 1e-9, smaller(shortest, ahead), shortest)
            longest = where(ahead < distance, larger(longest, ahead), longest)
        shortest = where(shortest < NO_LIMIT, shortest, 0.0)
        return larger(shortest, longest) * one_if(shortest > 0.0), shortest
    place = heading * (value - band.on_step[row]) / step
    shortest = where(step > 0.0, (floor(place + _ON_STEP) + 1.0 - place) * step, distance)
    longest = where(step > 0.0, (floor(place + distance / step) - place) * step, distance)
    room = where(heading > 0.0, adjuster.most[a] - value, value - adjuster.least[a])
    room = where(room > larger(_ON_STEP * step, 1e-12), room, 0.0)  # one stored outside its range may only move in
    return smaller(larger(shortest, longest), room), smaller(shortest, room)


@helper
def _is_no_better_behind(ws: Ws, a: int, heading: Lanes, shortfall: Lanes) -> Lanes:
    """Whether it would go back over a step that it tried alone, and be as far off or further on the other side."""
    adjuster = Adjuster(ws)
    jump = adjuster.slope[a] * abs(adjuster.tried_move[a])
    still_holds = abs(measured_by(ws, a) - adjuster.tried_measured[a]) < _MOST_DRIFT * jump
    beyond = jump - abs(shortfall) - (adjuster.high[a] - adjuster.low[a])
    return (heading * adjuster.tried_move[a] < 0.0) & still_holds & (beyond >= abs(shortfall))


@helper
def plan_move(ws: Ws, a: int, lanes: Lanes) -> None:
    """Work out `Adjuster.wanted_move`, as if it were its turn."""
    adjuster, lane, row = Adjuster(ws), Lane(ws), Adjuster(ws).band[a]
    low, high, measured = adjuster.low[a], adjuster.high[a], measured_by(ws, a)
    to_middle = (lane.support > 0.0) & Run(ws).to_middle & (adjuster.kind[a] < MEASURED)
    low, high = where(to_middle, adjuster.middle[a], low), where(to_middle, adjuster.middle[a], high)
    shortfall = where(lanes & adjuster.acts[a], _shortfall(measured, low, high), 0.0)
    heading = (one_if(shortfall > 0.0) - one_if(shortfall < 0.0)) * Band(ws).sense[row]
    turns_back = heading * adjuster.heading[a] < 0.0
    _learn(ws, a, lanes, heading)
    size, shortest = _to_step(ws, a, heading, _distance(ws, a, shortfall, turns_back))

    stepped = _is_stepped(ws, a)
    on_better_side = stepped & _is_no_better_behind(ws, a, heading, shortfall)
    most = where(adjuster.follows_tap[a] & (adjuster.kind[a] == STEPPED_SHUNT), _MOST_BEHIND_TAP, _MOST_REVERSALS)
    adjuster.bus_hunts[a] = adjuster.reversals[a] >= where(stepped, most, _MOST_REVERSALS_CONTINUOUS)
    adjuster.bus_gap[a] = abs(shortfall)
    keeps_course = turns_back & (lane.support > 0.0)  # it may be what the grid needs once the support is gone
    is_needed = adjuster.is_needed[a] & (shortfall < 0.0)
    waits = Run(ws).taps_wait and adjuster.kind[a] == TAP
    rests = (heading == 0.0) | waits | on_better_side | is_needed | keeps_course
    adjuster.wanted_move[a] = where(rests, 0.0, heading * size)
    adjuster.is_one_step[a] = size <= shortest
    adjuster.heading[a] = where((heading == 0.0) | keeps_course | waits, adjuster.heading[a], heading)

    gives_way = adjuster.acts[a] & (_shortfall(measured, Band(ws).low[row], Band(ws).high[row]) != 0.0)
    outcome = where(shortfall != 0.0, CANNOT_REACH, where(gives_way, GIVES_WAY, IN_BAND))
    adjuster.outcome[a] = where(lanes, outcome, adjuster.outcome[a])

"""One round of moves.

A device outside its band moves as far as its last move suggests that it needs to, and lands on a step. One that keeps
turning back *hunts*. It then waits until no other moves, and tries a step alone. That shows both sides, and it
rests on the one that is nearer to its band.
"""

from qss.engine.devices.adjuster.tables import (
    CANNOT_REACH,
    CONTINUOUS_SHUNT,
    GIVES_WAY,
    IN_BAND,
    LCC_TAP,
    STEPPED_SHUNT,
    TAP,
    Adjuster,
    Band,
)
from qss.engine.jit import Lanes, Ws, floor, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.system.nodes import Node
from qss.engine.system.status import ALONE, NO_LIMIT, SINGLE_STEPS, SOLVED, Lane, Run

_BAND_TOLERANCE = 5e-7
_ON_STEP = 0.01  # of a step: files round the values that they store
_HUNTING_REVERSALS, _MOST_REVERSALS, _MOST_REVERSALS_CONTINUOUS = 2.0, 10.0, 40.0
_STEEPEST_TAP = 1.25  # more than a unit of tap moves a voltage or a cosine, so a first move does not overshoot
_CAUTION = 1.25  # far off, the slope is taken as this much steeper than it was seen to be, so as to stop at the edge
_FAR = 2e-3
_MOST_GROWTH = 4.0  # of a move, against the one before
_MOST_DRIFT = 0.2  # of what a step did: if others move the measured value further, the step is tried again
_AIM_INSIDE = 1e-4  # how far into its band a continuous tap aims
_BLIND_STRIDES = 16.0  # in its range, for a continuous tap that cannot tell how far off it is


@stage_for(Adjuster)
def start(ws: Ws) -> None:
    """A cold start leaves taps and shunts where they have been moved to."""
    adjuster, kept = Adjuster(ws), one_if(~Lane(ws).starting)
    for a in range(0 if Run(ws).cold else len(adjuster)):
        adjuster.moved[a] *= kept
        adjuster.last_move[a] *= kept
        adjuster.stride[a] *= kept
        adjuster.tried_move[a] *= kept
        adjuster.heading[a] *= kept
        adjuster.reversals[a] *= kept
        adjuster.outcome[a] *= kept
        adjuster.has_turn[a] &= ~Lane(ws).starting


@helper
def _measured(ws: Ws, a: int) -> Lanes:
    adjuster = Adjuster(ws)
    return adjuster.measured[a] if adjuster.kind[a] == LCC_TAP else Node(ws).v[adjuster.node[a]]


@helper
def _shortfall(measured: Lanes, low: Lanes, high: Lanes) -> Lanes:
    """How far a value must rise to reach its band: negative above it, and 0 within."""
    gap = larger(low - measured, 0.0) - larger(measured - high, 0.0)
    return where(abs(gap) > _BAND_TOLERANCE, gap, 0.0)


@helper
def _is_stepped(ws: Ws, a: int) -> Lanes:
    return (Band(ws).step[Adjuster(ws).band[a]] > 0.0) | (Adjuster(ws).kind[a] == STEPPED_SHUNT)


@helper
def _learn(ws: Ws, a: int, lanes: Lanes, heading: Lanes) -> None:
    """Take note of what the last move did."""
    adjuster, measured = Adjuster(ws), _measured(ws, a)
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
    adjuster, band, row, stepped = Adjuster(ws), Band(ws), Adjuster(ws).band[a], _is_stepped(ws, a)
    gap = abs(shortfall) + where(stepped, 0.0, smaller(0.5 * (adjuster.high[a] - adjuster.low[a]), _AIM_INSIDE))
    at_first = gap * (0.0 if adjuster.kind[a] == STEPPED_SHUNT else 1.0 / _STEEPEST_TAP)
    by_secant = gap / larger(adjuster.slope[a] * where(stepped | (gap > _FAR), _CAUTION, 1.0), 1e-9)
    distance = smaller(by_secant, larger(adjuster.stride[a] * _MOST_GROWTH, at_first))
    distance = where(turns_back, smaller(distance, adjuster.stride[a] * where(stepped, 0.5, 0.9)), distance)
    distance = where(adjuster.stride[a] > 0.0, distance, at_first)
    is_blind = abs(shortfall) > 0.5 * NO_LIMIT
    small_move = where(stepped, 0.0, (band.most[row] - band.least[row]) / _BLIND_STRIDES)
    is_careful = (Lane(ws).care >= SINGLE_STEPS) | (stepped & (adjuster.reversals[a] >= _HUNTING_REVERSALS))
    return where(is_blind, small_move, where(is_careful, smaller(distance, small_move), distance))


@helper
def _to_step(ws: Ws, a: int, heading: Lanes, distance: Lanes) -> Lanes:
    """The size of a move of about this distance that ends on a step, within the range; and that of the shortest."""
    adjuster, band, row = Adjuster(ws), Band(ws), Adjuster(ws).band[a]
    value, step = band.start[row] + adjuster.moved[a], band.step[row]
    if adjuster.kind[a] == STEPPED_SHUNT:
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
    room = where(heading > 0.0, band.most[row] - value, value - band.least[row])
    room = where(room > larger(_ON_STEP * step, 1e-12), room, 0.0)  # one stored outside its range may only move in
    return smaller(larger(shortest, longest), room), smaller(shortest, room)


@helper
def _is_no_better_behind(ws: Ws, a: int, heading: Lanes, shortfall: Lanes) -> Lanes:
    """Whether it would go back over a step that it tried alone, and be as far off or further on the other side."""
    adjuster = Adjuster(ws)
    jump = adjuster.slope[a] * abs(adjuster.tried_move[a])
    still_holds = abs(_measured(ws, a) - adjuster.tried_measured[a]) < _MOST_DRIFT * jump
    beyond = jump - abs(shortfall) - (adjuster.high[a] - adjuster.low[a])
    return (heading * adjuster.tried_move[a] < 0.0) & still_holds & (beyond >= abs(shortfall))


@helper
def _plan(ws: Ws, a: int, lanes: Lanes) -> None:
    """Work out `Adjuster.wanted_move`, as if it were its turn."""
    adjuster, lane, row = Adjuster(ws), Lane(ws), Adjuster(ws).band[a]
    low, high, measured = adjuster.low[a], adjuster.high[a], _measured(ws, a)
    to_middle = (lane.support > 0.0) & Run(ws).to_middle & (adjuster.kind[a] != LCC_TAP)
    margin = where(to_middle, 0.5 * (high - low), 0.0)
    shortfall = where(lanes & adjuster.acts[a], _shortfall(measured, low + margin, high - margin), 0.0)
    heading = (one_if(shortfall > 0.0) - one_if(shortfall < 0.0)) * Band(ws).sense[row]
    turns_back = heading * adjuster.heading[a] < 0.0
    _learn(ws, a, lanes, heading)
    size, shortest = _to_step(ws, a, heading, _distance(ws, a, shortfall, turns_back))

    stepped, reversals = _is_stepped(ws, a), adjuster.reversals[a]
    on_better_side = stepped & _is_no_better_behind(ws, a, heading, shortfall)
    has_given_up = reversals >= where(stepped, _MOST_REVERSALS, _MOST_REVERSALS_CONTINUOUS)
    keeps_course = turns_back & (lane.support > 0.0)  # it may be what the grid needs once the support is gone
    rests = (heading == 0.0) | on_better_side | has_given_up | keeps_course
    adjuster.wanted_move[a] = where(rests, 0.0, heading * size)
    adjuster.is_one_step[a] = size <= shortest
    adjuster.heading[a] = where((heading == 0.0) | keeps_course, adjuster.heading[a], heading)

    gives_way = adjuster.acts[a] & (_shortfall(measured, Band(ws).low[row], Band(ws).high[row]) != 0.0)
    outcome = where(shortfall != 0.0, CANNOT_REACH, where(gives_way, GIVES_WAY, IN_BAND))
    adjuster.outcome[a] = where(lanes, outcome, adjuster.outcome[a])


@helper
def _take_turn(ws: Ws, a: int) -> None:
    """The taps of a bus move together. A shunt waits for them, and for the shunts before it."""
    adjuster, earlier = Adjuster(ws), Adjuster(ws).earlier[a]
    others_are_busy = adjuster.busy[earlier] if earlier >= 0 else spread(ws, False)
    if adjuster.kind[a] == CONTINUOUS_SHUNT:
        waits = adjuster.follows_tap[a] & ~adjuster.has_turn[a]
        gets_turn = (Lane(ws).status == SOLVED) & waits & ~others_are_busy & (adjuster.outcome[a] == CANNOT_REACH)
        adjuster.has_turn[a] |= gets_turn
        Lane(ws).starting |= gets_turn
        adjuster.wanted_move[a] = 0.0
    elif adjuster.kind[a] != TAP:
        adjuster.wanted_move[a] *= one_if(~others_are_busy)
    adjuster.busy[a] = others_are_busy | (adjuster.wanted_move[a] != 0.0)


@helper
def _goes_alone(ws: Ws, a: int) -> Lanes:
    hunts = _is_stepped(ws, a) & (Adjuster(ws).reversals[a] >= _HUNTING_REVERSALS)
    return (hunts | (Lane(ws).care >= ALONE)) & ~Run(ws).hurried


@stage_for(Adjuster)
def move(ws: Ws) -> None:
    adjuster, lane, solved = Adjuster(ws), Lane(ws), Lane(ws).status == SOLVED
    movers = spread(ws, 0.0)
    for a in range(len(adjuster)):
        _plan(ws, a, solved)
        _take_turn(ws, a)
        movers += one_if((adjuster.wanted_move[a] != 0.0) & ~_goes_alone(ws, a))
    for a in range(len(adjuster)):
        alone = _goes_alone(ws, a) & (adjuster.wanted_move[a] != 0.0)
        earlier, goes_first = adjuster.earlier[a], alone & (movers == 0.0)
        is_parallel = earlier >= 0 and adjuster.kind[a] == TAP  # those keep in step, or Q would circulate
        adjuster.has_trial[a] = goes_first | adjuster.has_trial[earlier] if is_parallel else goes_first
        distance = where(alone & ~adjuster.has_trial[a], 0.0, adjuster.wanted_move[a])
        movers += one_if(goes_first)
        adjuster.moved[a] += distance
        adjuster.last_move[a], adjuster.last_measured[a] = distance, _measured(ws, a)
        adjuster.stride[a] = where(distance != 0.0, abs(distance), adjuster.stride[a])
        adjuster.tried_alone[a] = (distance != 0.0) & adjuster.is_one_step[a] & (movers == 1.0) & ~lane.starting
    lane.starting |= movers > 0.0


@stage_for(Adjuster)
def move_back(ws: Ws) -> None:
    """Undo the last round, which left no solution. A step of voltage that the grid cannot do without stays."""
    adjuster, lane = Adjuster(ws), Lane(ws)
    for a in range(len(adjuster)):
        distance = where(lane.starting, adjuster.last_move[a], 0.0)
        lowers_voltage = (distance * Band(ws).sense[adjuster.band[a]] < 0.0) & (adjuster.kind[a] != LCC_TAP)
        is_needed = lowers_voltage & adjuster.tried_alone[a]
        adjuster.moved[a] -= distance
        adjuster.last_move[a] -= distance
        adjuster.reversals[a] = where(is_needed, _MOST_REVERSALS, adjuster.reversals[a])
        lane.care = where(is_needed, smaller(lane.care, ALONE), lane.care)

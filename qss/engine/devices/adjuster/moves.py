"""One round of moves: which of the taps and shunts that would move do so."""

from qss.engine.devices.adjuster.strides import BAND_TOLERANCE, hunts, measured_by, plan_move
from qss.engine.devices.adjuster.tables import (
    CANNOT_REACH,
    CONTINUOUS_SHUNT,
    MEASURED,
    STEPPED_SHUNT,
    TAP,
    Adjuster,
    Band,
)
from qss.engine.jit import Lanes, Ws, helper, larger, one_if, spread, stage_for, where
from qss.engine.system.status import ALONE, SINGLE_STEPS, SOLVED, Lane, Run

_MOVED_ON, _MOST_FRESH_STARTS = 0.003, 3.0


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
        adjuster.least_gap[a] *= kept
        adjuster.fresh_starts[a] *= kept
        adjuster.has_turn[a] &= ~Lane(ws).starting
        adjuster.is_needed[a] &= ~Lane(ws).starting


@helper
def _end_long_hunts(ws: Ws, lanes: Lanes) -> None:
    """Once a control of a bus has turned back too often, all of them return to where that bus was best.

    They stay there, unless the rest of the grid has moved on since.
    """
    adjuster = Adjuster(ws)
    for a in range(len(adjuster)):
        if adjuster.earlier[a] >= 0:
            adjuster.bus_gap[a] += adjuster.bus_gap[adjuster.earlier[a]]
            adjuster.bus_hunts[a] |= adjuster.bus_hunts[adjuster.earlier[a]]
    for a in range(len(adjuster) - 1, -1, -1):
        gap, gives_up, earlier = adjuster.bus_gap[a], adjuster.bus_hunts[a], adjuster.earlier[a]
        if earlier >= 0:
            adjuster.bus_gap[earlier], adjuster.bus_hunts[earlier] = gap, gives_up
        afresh = lanes & gives_up & adjuster.was_back[a] & (gap > adjuster.least_gap[a] + _MOVED_ON)
        afresh &= adjuster.fresh_starts[a] < _MOST_FRESH_STARTS
        adjuster.fresh_starts[a] += one_if(afresh)
        adjuster.least_gap[a] *= one_if(~afresh)
        adjuster.reversals[a] *= one_if(~afresh)
        adjuster.was_back[a], gives_up = gives_up & ~afresh, gives_up & ~afresh
        adjuster.bus_hunts[a] = gives_up
        is_best = lanes & (Lane(ws).support == 0.0) & ((gap < adjuster.least_gap[a]) | (adjuster.least_gap[a] == 0.0))
        adjuster.least_gap[a] = where(is_best, larger(gap, BAND_TOLERANCE), adjuster.least_gap[a])
        adjuster.best_moved[a] = where(is_best, adjuster.moved[a], adjuster.best_moved[a])
        way_back = adjuster.best_moved[a] - adjuster.moved[a]
        adjuster.wanted_move[a] = where(
            lanes & gives_up, way_back * one_if(abs(way_back) > 1e-12), adjuster.wanted_move[a]
        )


@helper
def _start_taps_afresh(ws: Ws) -> None:
    """Of the buses at which a shunt has just switched: that they must turn back is then no sign of hunting."""
    adjuster = Adjuster(ws)
    for a in range(len(adjuster)):
        switched, earlier = (adjuster.last_move[a] != 0.0) & ~adjuster.bus_hunts[a], adjuster.earlier[a]
        while earlier >= 0 and adjuster.kind[a] == STEPPED_SHUNT:
            kept = one_if(~switched | (adjuster.kind[earlier] != TAP))
            adjuster.reversals[earlier] *= kept
            adjuster.heading[earlier] *= kept
            earlier = adjuster.earlier[earlier]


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
        adjuster.wanted_move[a] *= one_if(~others_are_busy | adjuster.bus_hunts[a])
    adjuster.busy[a] = others_are_busy | (adjuster.wanted_move[a] != 0.0)


@helper
def _goes_alone(ws: Ws, a: int) -> Lanes:
    return (hunts(ws, a) | (Lane(ws).care >= ALONE)) & ~Run(ws).hurried & ~Adjuster(ws).bus_hunts[a]


@stage_for(Adjuster)
def move(ws: Ws) -> None:
    adjuster, lane, solved = Adjuster(ws), Lane(ws), Lane(ws).status == SOLVED
    movers = spread(ws, 0.0)
    for a in range(len(adjuster)):
        plan_move(ws, a, solved)
    _end_long_hunts(ws, solved)
    for a in range(len(adjuster)):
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
        adjuster.last_move[a], adjuster.last_measured[a] = distance, measured_by(ws, a)
        adjuster.stride[a] = where(distance != 0.0, abs(distance), adjuster.stride[a])
        adjuster.tried_alone[a] = (distance != 0.0) & adjuster.is_one_step[a] & (movers == 1.0) & ~lane.starting
    lane.starting |= movers > 0.0
    _start_taps_afresh(ws)


@stage_for(Adjuster)
def move_back(ws: Ws) -> None:
    """Undo the last round, which left no solution. A step of voltage that the grid cannot do without stays."""
    adjuster, lane = Adjuster(ws), Lane(ws)
    for a in range(len(adjuster)):
        distance = where(lane.starting, adjuster.last_move[a], 0.0)
        lowers_voltage = (distance * Band(ws).sense[adjuster.band[a]] < 0.0) & (adjuster.kind[a] < MEASURED)
        is_needed = lowers_voltage & adjuster.tried_alone[a]
        adjuster.moved[a] -= distance
        adjuster.last_move[a] -= distance
        adjuster.is_needed[a] |= is_needed
        lane.care = where(is_needed, SINGLE_STEPS, lane.care)

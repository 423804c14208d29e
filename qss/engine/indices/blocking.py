"""Solving the frozen system once converters are blocked, with a lone slack kept within its range."""

from qss.engine.devices.standby import Inlet, Standby, ready_reserves, slack_power
from qss.engine.jit import Lanes, Ws, any_lane, helper, larger, smaller, spread, stage, stage_for, where
from qss.engine.solver.equations import refresh
from qss.engine.solver.newton import iterate
from qss.engine.system.nodes import Node
from qss.engine.system.status import DIVERGED, RUNNING, SOLVED, Lane, Run

_MOST_ROUNDS = 30
_LEAST_GAIN, _MOST_GAIN = 0.3, 30.0  # of a secant step; the slack follows the reserves one to one, but for losses


@stage_for(Standby)
def note_slacks(ws: Ws) -> None:
    """Before the blocking."""
    for s in range(len(Standby(ws))):
        Standby(ws).before[s] = slack_power(ws, s)[0]


@helper
def _due(ws: Ws, s: int, unmet: Lanes) -> Lanes:
    """What the reserves should add, and the most that they can. What is beyond that stays with the slack."""
    standby, (extra, up, down, is_lone) = Standby(ws), slack_power(ws, s)
    total = extra + standby.handed[s] + unmet
    beyond = total - smaller(larger(total, smaller(-down, standby.before[s])), larger(up, standby.before[s]))
    room = where(is_lone, ready_reserves(ws, s, beyond > 0.0), 0.0)
    return smaller(larger(beyond, -room), room), room


@helper
def _guess(ws: Ws) -> None:
    """From the power that the converters no longer bring, since the slack alone may not be able to send it."""
    standby = Standby(ws)
    for s in range(len(standby)):
        unmet = spread(ws, 0.0)
        for k in range(standby.first_inlet[s], standby.first_inlet[s + 1]):
            unmet -= Node(ws).rhs[Inlet(ws).node[k], 0]
        standby.handed[s] = standby.last_handed[s] = _due(ws, s, unmet)[0]
        standby.last_gap[s] = 0.0


@helper
def _correct(ws: Ws) -> Lanes:
    """For the losses, by a secant step. Returns the lanes that must be solved again."""
    standby, moved = Standby(ws), spread(ws, False)
    for s in range(len(standby)):
        handed, (due, room) = standby.handed[s], _due(ws, s, spread(ws, 0.0))
        gap = due - handed
        moves = (Lane(ws).status == SOLVED) & (abs(gap) > 10.0 * Run(ws).tol)
        gain = (handed - standby.last_handed[s]) / (standby.last_gap[s] - gap)
        step = gap * where((gain > _LEAST_GAIN) & (gain < _MOST_GAIN), gain, 1.0)
        is_inside = ((handed + step) * due > 0.0) & (abs(handed + step) < room)
        standby.last_handed[s], standby.last_gap[s] = handed, gap
        standby.handed[s] = where(moves, where(is_inside, handed + step, due), handed)
        moved |= moves
    return moved


@stage
def solve_blocked(ws: Ws) -> None:
    """In the lanes that were solved."""
    lane, unsettled = Lane(ws), Lane(ws).status == SOLVED
    if len(Standby(ws)) > 0:
        refresh(ws)
        _guess(ws)
    for _ in range(_MOST_ROUNDS):
        lane.status = where(unsettled, RUNNING, lane.status)
        iterate(ws)
        unsettled = _correct(ws)
        if not any_lane(unsettled):
            return
    lane.status = where(unsettled, DIVERGED, lane.status)

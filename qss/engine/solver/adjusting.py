"""Moving the taps and stepped shunts that `adjust=True` lets regulate, between solves."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Ws, any_lane, in_turn, one_if, spread, stage, where
from qss.engine.network.workspace import build_admittance
from qss.engine.solver.attempts import PLAINLY, SMOOTHLY, attempt_from_estimate, check_branch
from qss.engine.solver.continuation import put_back, save_point
from qss.engine.solver.creeping import creep
from qss.engine.solver.equations import Newton, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.preferences import take_preferred_state
from qss.engine.solver.smoothing import approach_smoothly
from qss.engine.solver.starts import estimate_voltages, reset_modes, restart, start_cold
from qss.engine.system.status import ALONE, BOLD, CYCLING, DIVERGED, LOWER_BRANCH, RUNNING, SOLVED, Lane, Run

_FROM_ESTIMATE, _SMOOTHLY, _CREEPING = 1, 2, 3  # the ways to solve again, after plain Newton from where it stands
_MOST_ROUNDS, _ROUNDS_BEFORE_HURRY, _ROUNDS_WITH_SUPPORT = 700, 150, 6
_MOST_ROUNDS_ALONE = 40  # in a row: if all together leave no solution and none alone does, they only put that off
_FIRST_SUPPORT, _LAST_SUPPORT, _WEAKENING = 100.0, 0.1, 0.4  # in pu of Q for a pu of voltage

_measure = in_turn(device.measure for device in DEVICES)
_move = in_turn(device.move for device in DEVICES)
_move_back = in_turn(device.move_back for device in DEVICES)
_give_way = in_turn(device.give_way for device in DEVICES)


@stage
def _solve_again(ws: Ws) -> None:
    """Solve the lanes of `Lane.starting` after a change. One that fails is put back where it stood.

    To land on the lower branch is to fail, unless it stood there already and nothing better is found.
    """
    lane = Lane(ws)
    starting = trying = lane.starting
    status, on_lower = lane.status, lane.lower_branch
    build_admittance(ws)
    reset_modes(ws)
    save_point(ws)
    for way in range(_CREEPING + 1 if Run(ws).has_remote else _CREEPING):
        lane.status = where(trying, RUNNING, SOLVED)
        if way == _FROM_ESTIMATE:
            start_cold(ws, stored=False)
            estimate_voltages(ws)
        elif way == _SMOOTHLY:
            approach_smoothly(ws)
        elif way == _CREEPING:
            creep(ws)
        iterate(ws)
        check_branch(ws, accept_lower=True)
        falls = lane.lower_branch & ~(on_lower & (way >= _SMOOTHLY))
        status = where(trying, where(falls, LOWER_BRANCH, lane.status), status)
        solved = trying & (status == SOLVED)
        on_lower, trying = (solved & lane.lower_branch) | (~solved & on_lower), trying & ~solved
        if not any_lane(trying):
            break
        put_back(ws, trying)
    Run(ws).cold, lane.status, lane.lower_branch, lane.starting = False, status, on_lower, starting


@stage
def _move_in_rounds(ws: Ws, most_rounds: int) -> None:
    """Move them in the solved lanes and solve again, until none moves. A move that leaves no solution is undone."""
    run, lane = Run(ws), Lane(ws)
    run.cold, run.cautious, Newton(ws).damping, lane.care = False, False, 0.0, BOLD
    rounds_alone = spread(ws, 0.0)
    for rounds in range(most_rounds):
        rounds_alone = where(lane.care == ALONE, rounds_alone + 1.0, 0.0)
        run.hurried, lane.starting = rounds >= _ROUNDS_BEFORE_HURRY, False
        _measure(ws)
        _move(ws)
        if not any_lane(lane.starting):
            return
        _solve_again(ws)
        lane.status = where(lane.starting & (rounds_alone > _MOST_ROUNDS_ALONE), DIVERGED, lane.status)
        moved, failed = lane.starting, lane.starting & (lane.status != SOLVED) & (rounds_alone <= _MOST_ROUNDS_ALONE)
        if any_lane(failed):
            status, lane.starting, lane.care = lane.status, failed, lane.care + one_if(failed)
            _move_back(ws)
            lane.starting = failed & (lane.care <= ALONE) & (rounds < _ROUNDS_BEFORE_HURRY)
            _solve_again(ws)
            lane.status, lane.starting = where(failed & ~lane.starting, status, lane.status), moved
    lane.status = where(lane.starting & (lane.status == SOLVED) & (lane.support == 0.0), CYCLING, lane.status)


@stage
def _adjust_with_support(ws: Ws, taps_wait: bool, to_middle: bool) -> None:
    """Support the regulated buses of the lanes that have failed, and let taps and shunts take over by degrees."""
    run, lane = Run(ws), Lane(ws)
    supported, status = lane.status != SOLVED, lane.status
    if not any_lane(supported):
        return
    lane.starting, run.taps_wait, run.to_middle = supported, taps_wait != 0, to_middle != 0
    restart(ws, cold=False)
    lane.support = where(supported, _FIRST_SUPPORT, 0.0)
    attempt_from_estimate(ws, PLAINLY)
    attempt_from_estimate(ws, SMOOTHLY)
    while any_lane(lane.support > 0.0):
        _move_in_rounds(ws, _ROUNDS_WITH_SUPPORT)
        lane.starting = (lane.support > 0.0) & (lane.status == SOLVED)
        lane.support = where(lane.starting & (lane.support > _LAST_SUPPORT), lane.support * _WEAKENING, 0.0)
        _solve_again(ws)
    run.taps_wait = False
    _move_in_rounds(ws, _MOST_ROUNDS)
    lane.status = where(lane.status == SOLVED, SOLVED, status)


@stage
def _adjust_with_less(ws: Ws) -> None:
    """Try the lanes that have still failed without the orders that can give way."""
    lane = Lane(ws)
    status, lane.starting = lane.status, False
    _give_way(ws)
    if any_lane(lane.starting):
        attempt_from_estimate(ws, PLAINLY)
        attempt_from_estimate(ws, SMOOTHLY)
        _move_in_rounds(ws, _MOST_ROUNDS)
        lane.status = where(lane.status == SOLVED, SOLVED, status)


@stage
def adjust(ws: Ws) -> None:
    """After the attempts with taps and stepped shunts where they were. A lane that has failed gets another chance."""
    _move_in_rounds(ws, _MOST_ROUNDS)
    for to_middle in (False, True):
        if Run(ws).has_banks:  # taps that move at once can hide from them the voltage that they are there for
            _adjust_with_support(ws, True, to_middle)
        if Run(ws).has_taps:
            _adjust_with_support(ws, False, to_middle)
    _adjust_with_less(ws)
    Newton(ws).factored = False
    take_preferred_state(ws)
    refresh(ws)

"""Newton-Raphson on the whole AC/DC system, which chooses limits and modes as it goes. Lanes fail one by one."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Lanes, Ws, any_lane, helper, in_turn, larger, one_if, smaller, spread, stage, where
from qss.engine.solver.drive import advance_bias, driven_step
from qss.engine.solver.equations import Newton, advance, assemble, configure, evaluate, rebalance
from qss.engine.sparse import lu
from qss.engine.system.nodes import AcNode, DcNode, Node
from qss.engine.system.status import (
    DIVERGED,
    NO_LIMIT,
    NOT_DRIVEN,
    RUNNING,
    SINGULAR,
    SOLVED,
    SWITCH_TOLERANCE,
    Drive,
    Lane,
    Run,
)

_MOST_ROUNDS, _MOST_PATIENT_ROUNDS = 200, 60  # each a step or a switch; a patient attempt must not make failure dear
_MOST_BRIEF_ROUNDS = 16
_NEAR_MW = 100.0  # with less active power out of balance, the reactive power that a voltage takes can be told
_CUT_SHORT = 0.05  # a step cut to this share may come from a control with next to no effect; it is redone softly
_PATIENCE, _CAUTIOUS_PATIENCE = 6.0, 26.0  # steps without a clearly smaller mismatch
_MOST_CUTS = 2.0  # steps in a row that had to be cut; more lead far from any sound solution
_MOST_TIMES_STUCK = 4.0
_LARGEST_STEP = 0.3  # of a voltage, relative
_LARGEST_TURN = 6.0  # of an angle, in radians
_LEAST_STEP = 1e-4  # allows for the devices' own unknowns, which the size of a step leaves out
_LEAST_SCALE = 1e-13  # a step that has to be cut below this came from a singular Jacobian

_keep_in_range = in_turn(device.keep_in_range for device in DEVICES)
_switch_limits = in_turn(device.switch_limits for device in DEVICES)
_switch_modes = in_turn(device.switch_modes for device in DEVICES)
_check_range = in_turn(device.check_range for device in DEVICES)


@stage
def switch(ws: Ws, modes_too: bool) -> None:
    """Choose anew the limits of the judged lanes, and the modes of those in which no limit has switched."""
    Lane(ws).unchanged = Lane(ws).judged
    _switch_limits(ws)
    if modes_too:
        _keep_in_range(ws)
        _switch_modes(ws)


@helper
def judge(ws: Ws, steps: int, is_stuck: Lanes) -> Lanes:
    """Switch what must be switched, in the lanes that are near enough to tell. Returns those that did.

    A lane that is stuck counts as near: its equations may have no solution until something switches.
    """
    run, lane = Run(ws), Lane(ws)
    running = lane.status == RUNNING
    lane.converged = running & (lane.mismatch < run.tol)
    all_converged, early = not any_lane(running & ~lane.converged), steps > 0 and not run.cautious
    if not (all_converged or early):
        return spread(ws, False)
    is_near = (lane.active_mismatch * run.base_mva < (0.0 if run.patient else _NEAR_MW)) | is_stuck
    lane.judged = lane.converged | (running & is_near & early)
    error = lane.mismatch * max(1.0, run.base_mva / _NEAR_MW)
    lane.doubt = where(lane.converged | is_stuck, SWITCH_TOLERANCE, SWITCH_TOLERANCE + error)
    switch(ws, all_converged or steps > 1)
    return lane.judged & ~lane.unchanged


@helper
def step_scale(ws: Ws) -> Lanes:
    """The share of the step that is safe to take, and the step's size. NaN passes, and shows in the next mismatch."""
    node, ac, dc = Node(ws), AcNode(ws), DcNode(ws)
    turn = change = abs(node.rhs[0, 0]) * 0.0  # NaN here has come from the factors, and has reached every unknown
    for row in range(len(ac)):
        step = abs(node.rhs[ac.node[row]])
        turn, change = larger(turn, step.real), larger(change, step.imag)
    for k in range(len(dc)):
        change = larger(change, abs(node.rhs[dc.node[k], 0]) / node.v[dc.node[k]])
    Newton(ws).largest_turn = turn
    return smaller(smaller(_LARGEST_STEP / change, _LARGEST_TURN / turn), 1.0), turn + change + _LEAST_STEP


@helper
def _take_step(ws: Ws, moving: Lanes, factor_age: Lanes) -> Lanes:
    """One step in some lanes. `factor_age` is how far the point has moved since factoring; the new one is returned."""
    run, lane, newton = Run(ws), Lane(ws), Newton(ws)
    old_factors_will_do = not any_lane(moving & ~(lane.mismatch * factor_age < 0.1 * run.tol))
    factors_anew = not old_factors_will_do
    if factors_anew:
        assemble(ws)
        lu.factor(ws)
        newton.factored = True
    else:
        lu.substitute(ws, lu.EVERY_NODE)
    change_of_bias = driven_step(ws) if Drive(ws).what != NOT_DRIVEN else spread(ws, 0.0)
    scale, size = step_scale(ws)
    singular = moving & ~(scale > _LEAST_SCALE)
    lane.status = where(singular, SINGULAR, lane.status)
    retries = moving & (scale < _CUT_SHORT) & ~lane.softened
    lane.softened |= moving & (scale < 1.0)
    moving &= ~singular & ~retries
    lane.scale = where(moving, scale, 0.0)
    advance_bias(ws, change_of_bias)
    lane.iterations += one_if(moving)
    advance(ws)
    factors_are_true = factors_anew and newton.damping == 0.0
    newton.damping = newton.damping * 0.25 if newton.damping > 1e-4 else 0.0
    return where(factors_are_true & ~retries, size, NO_LIMIT)


@helper
def take_as_solved(ws: Ws) -> None:
    """The lanes that still run, which have just been evaluated and judged."""
    lane = Lane(ws)
    lane.status = where(lane.status == RUNNING, SOLVED, lane.status)
    lane.softened = False
    _check_range(ws)
    Newton(ws).evaluated = True


@stage
def iterate(ws: Ws) -> None:
    """Take the running lanes from their present state to a verdict."""
    run, lane = Run(ws), Lane(ws)
    Newton(ws).evaluated = False
    configure(ws)
    if run.shares_slack and Drive(ws).what == NOT_DRIVEN:
        evaluate(ws, follow=True)
        rebalance(ws)
    least = factor_age = spread(ws, NO_LIMIT)  # the least mismatch since the last switch; see `_take_step`
    idle_steps, patience, steps = spread(ws, 0.0), _CAUTIOUS_PATIENCE if run.cautious else _PATIENCE, 0
    most_cuts = NO_LIMIT if run.cautious else _MOST_CUTS
    lane.scale, lane.softened, cuts, times_stuck = 1.0, False, spread(ws, 0.0), spread(ws, 0.0)
    for _ in range(_MOST_BRIEF_ROUNDS if run.brief else _MOST_PATIENT_ROUNDS if run.patient else _MOST_ROUNDS):
        evaluate(ws, follow=True)
        moving = (lane.status == RUNNING) & ~(lane.mismatch < run.tol)
        idle_steps = where(moving & ~(lane.mismatch < 0.9 * least), idle_steps + 1.0, 0.0)
        least = where(moving, smaller(least, lane.mismatch), NO_LIMIT)
        cuts = where(lane.scale < 1.0, cuts + 1.0, 0.0)

        is_stuck = moving & (idle_steps > 1.0) & (times_stuck < _MOST_TIMES_STUCK)
        switched = judge(ws, steps, is_stuck)
        if any_lane(switched):
            configure(ws)
            evaluate(ws, follow=True)
            factor_age = spread(ws, NO_LIMIT)
            moving = (lane.status == RUNNING) & ~(lane.mismatch < run.tol)
            least, idle_steps = where(switched & moving, lane.mismatch, least), where(switched, 0.0, idle_steps)
            times_stuck += one_if(switched & is_stuck)

        lost = moving & (~(lane.mismatch < NO_LIMIT) | (idle_steps > patience) | (cuts > most_cuts))
        lane.status = where(lost, DIVERGED, lane.status)
        if any_lane(moving & ~lost):
            factor_age, steps = _take_step(ws, moving & ~lost, factor_age), steps + 1
        elif not any_lane((lane.status == RUNNING) & (switched | any_lane(lost))):  # else they must be judged again
            take_as_solved(ws)
            return
    lane.status = where(lane.status == RUNNING, DIVERGED, lane.status)

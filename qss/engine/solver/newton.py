"""Newton-Raphson on the whole AC/DC system, with its outer loops. Lanes finish and fail one by one."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Lanes, Ws, any_lane, helper, in_turn, larger, one_if, smaller, spread, stage, where
from qss.engine.solver.drive import NOT_DRIVEN, Drive, driven_step
from qss.engine.solver.equations import Newton, advance, assemble, configure, evaluate
from qss.engine.sparse import lu
from qss.engine.system.nodes import AcNode, DcNode, Node
from qss.engine.system.status import DIVERGED, NO_LIMIT, RUNNING, SINGULAR, SOLVED, Lane, Run

_MOST_STEPS = 600  # over all rounds of the outer loops
_PATIENCE, _CAUTIOUS_PATIENCE = 6.0, 26.0  # steps without a clearly smaller mismatch
_LARGEST_STEP = 0.3  # of a voltage, relative
_LARGEST_TURN = 6.0  # of an angle, in radians
_LEAST_STEP = 1e-4  # allows for the devices' own unknowns, which the size of a step leaves out
_LEAST_SCALE = 1e-13  # a step that has to be cut below this came from a singular Jacobian
_CHORD_RATE = 0.3  # a chord step must shrink the mismatch by this, or Newton takes over

_keep_in_range = in_turn(device.keep_in_range for device in DEVICES)
_switch_limits = in_turn(device.switch_limits for device in DEVICES)
_switch_modes = in_turn(device.switch_modes for device in DEVICES)
_check_range = in_turn(device.check_range for device in DEVICES)


@stage
def _outer_loops(ws: Ws) -> None:
    """Judge the converged lanes: they are solved, have switched something and run on, or have failed.

    Each loop acts only in a round in which those before it changed nothing.
    """
    lane = Lane(ws)
    lane.unchanged = lane.converged
    _keep_in_range(ws)
    _switch_limits(ws)
    _switch_modes(ws)
    lane.status = where(lane.unchanged, SOLVED, lane.status)
    _check_range(ws)


@helper
def _step_scale(ws: Ws) -> Lanes:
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
    factors_anew = not run.chord and not old_factors_will_do
    if factors_anew:
        assemble(ws)
        lu.factor(ws)
        newton.factored = True
    elif run.chord:
        lu.substitute_base(ws)
    else:
        lu.substitute(ws, lu.EVERY_NODE)
    change_of_bias = driven_step(ws) if Drive(ws).what != NOT_DRIVEN else spread(ws, 0.0)
    scale, size = _step_scale(ws)
    singular = moving & ~(scale > _LEAST_SCALE)
    lane.status = where(singular, SINGULAR, lane.status)
    moving &= ~singular
    lane.scale = where(moving, scale, 0.0)
    Drive(ws).bias += where(moving, scale * change_of_bias, 0.0)
    lane.iterations += one_if(moving)
    advance(ws)
    factors_are_true = factors_anew and newton.damping == 0.0
    newton.damping = newton.damping * 0.25 if newton.damping > 1e-4 else 0.0
    return where(factors_are_true, size, NO_LIMIT)


@stage
def iterate(ws: Ws) -> None:
    """Take the running lanes from their present state to a verdict."""
    run, lane = Run(ws), Lane(ws)
    Newton(ws).evaluated = False
    configure(ws)
    least = factor_age = spread(ws, NO_LIMIT)  # the least mismatch of this round; see `_take_step`
    idle_steps, patience = spread(ws, 0.0), _CAUTIOUS_PATIENCE if run.cautious else _PATIENCE
    for _ in range(_MOST_STEPS):
        evaluate(ws, follow=True)
        mismatch, running = lane.mismatch, lane.status == RUNNING
        converged = running & (mismatch < run.tol)
        moving = running & ~converged
        if run.chord and any_lane(moving & ~(mismatch < _CHORD_RATE * least)):
            run.chord = False
        idle_steps = where(moving & ~(mismatch < 0.9 * least), idle_steps + 1.0, 0.0)
        least = where(moving, smaller(least, mismatch), NO_LIMIT)
        lost = moving & (~(mismatch < NO_LIMIT) | (idle_steps > patience))
        lane.status = where(lost, DIVERGED, lane.status)
        moving &= ~lost
        if any_lane(moving):
            factor_age = _take_step(ws, moving, factor_age)
            continue

        # Lanes wait for each other, so that the outer loops run once for all.
        lane.converged = converged
        _outer_loops(ws)
        if not any_lane(lane.status == RUNNING):
            Newton(ws).evaluated = True
            return
        run.chord, factor_age = False, spread(ws, NO_LIMIT)
        configure(ws)
    lane.status = where(lane.status == RUNNING, DIVERGED, lane.status)

"""Newton's method with every limit rounded off, and ever less so; see `system.smoothed`.

It has no active set to cycle between, and a step is halved until it helps. It ends close enough to a
solution to tell which limits are reached, and leaves the last digits to `iterate`.
"""

from qss.engine.devices import DEVICES
from qss.engine.jit import Lanes, Ws, any_lane, helper, in_turn, one_if, spread, stage, where
from qss.engine.jit.arithmetic import squared
from qss.engine.jit.layout import Buffer, Checkpoint
from qss.engine.solver.drive import Direction
from qss.engine.solver.equations import Newton, advance, assemble, configure, evaluate
from qss.engine.solver.newton import step_scale
from qss.engine.sparse import lu
from qss.engine.system.nodes import Node
from qss.engine.system.status import DIVERGED, RUNNING, SWITCH_TOLERANCE, Lane, Run

_FIRST_SMOOTHING, _LAST_SMOOTHING, _SHRINKING = 0.2, 1e-5, 0.2
_CLOSE = 0.02  # the size of a whole step after which the rounding shrinks
_LEEWAY = 1.2  # across a dead band the next step is no smaller
_MOST_STEPS, _MOST_HALVINGS = 80, 6
_MOST_STEPS_AT_ONCE, _MOST_SLOW_STAGES = 7.0, 2.0  # for one rounding; and how many in a row may need more
_MOST_SHORT_STEPS, _SHORT = 5.0, 0.1  # in a row; such steps creep towards a fold, not towards a solution

_share_anew = in_turn(device.share_anew for device in DEVICES)
_smoothed_equations = in_turn(device.smoothed_equations for device in DEVICES)
_keep_in_range = in_turn(device.keep_in_range for device in DEVICES)
_choose_limits = in_turn(device.choose_limits for device in DEVICES)


@stage
def _evaluate_smoothed(ws: Ws) -> None:
    _share_anew(ws)
    configure(ws)
    evaluate(ws, follow=True)
    _smoothed_equations(ws)


@helper
def _squared_step(ws: Ws) -> Lanes:
    node, total = Node(ws), spread(ws, 0.0)
    for i in range(len(node)):
        total += squared(node.rhs[i])
    return total


@helper
def _step_downhill(ws: Ws, moving: Lanes, scale: Lanes) -> Lanes:
    """Take the step in `Node.rhs`, halved until it helps. Returns the share of it that was taken.

    It helps if the same factors then ask for a smaller one (Deuflhard's test). The mismatch is no guide: beside a
    stiff branch it grows on the very way to the solution.
    """
    lane, node, state, before = Lane(ws), Direction(ws), Buffer(ws).state, Checkpoint(ws).inner
    whole, trying = _squared_step(ws), moving
    for i in range(len(node)):
        node.newton_step[i] = node.rhs[i]
    for cell in range(len(state)):
        before[cell] = state[cell]
    for halvings in range(_MOST_HALVINGS + 1):
        lane.scale = where(trying, scale, 0.0)
        advance(ws)
        _evaluate_smoothed(ws)
        lu.substitute(ws, lu.EVERY_NODE)
        trying &= ~(_squared_step(ws) < _LEEWAY * whole + Run(ws).tol)
        if halvings == _MOST_HALVINGS or not any_lane(trying):
            break
        scale = where(trying, 0.5 * scale, scale)
        for i in range(len(node)):
            node.rhs[i] = node.newton_step[i]
        for cell in range(len(state)):
            state[cell] = where(trying, before[cell], state[cell])
    return scale


@stage
def choose_limits(ws: Ws) -> None:
    """For the running lanes, from the point last evaluated, which is near a solution."""
    _choose_limits(ws)


@stage
def approach_smoothly(ws: Ws) -> None:
    """Take the running lanes close to a solution, where they are left running, or to their failure."""
    lane = Lane(ws)
    short_steps = steps_here = slow_stages = spread(ws, 0.0)
    Newton(ws).factored, lane.smoothing, lane.softened = False, _FIRST_SMOOTHING, True
    configure(ws)
    evaluate(ws, follow=True)
    _evaluate_smoothed(ws)
    moving = lane.status == RUNNING
    for _ in range(_MOST_STEPS):
        assemble(ws)
        lu.factor(ws)
        scale, size = step_scale(ws)
        lane.iterations += one_if(moving)
        scale = _step_downhill(ws, moving, scale)
        short_steps = where(scale > _SHORT, 0.0, short_steps + 1.0)
        lost = moving & (short_steps > _MOST_SHORT_STEPS)
        is_close = moving & (scale == 1.0) & (size < _CLOSE)
        is_slow = moving & ~is_close & (steps_here >= _MOST_STEPS_AT_ONCE)  # the rounding itself may leave no solution
        slow_stages = where(is_close, 0.0, slow_stages + one_if(is_slow))
        lost |= slow_stages > _MOST_SLOW_STAGES
        lane.unchanged, lane.converged, lane.doubt = is_close | is_slow, False, SWITCH_TOLERANCE
        _keep_in_range(ws)
        moving &= ~(lane.unchanged & (lane.smoothing < _LAST_SMOOTHING))
        lane.smoothing = where(lane.unchanged & moving, lane.smoothing * _SHRINKING, lane.smoothing)
        steps_here = where(is_close | is_slow, 0.0, steps_here + 1.0)
        _evaluate_smoothed(ws)
        lane.status, moving = where(lost, DIVERGED, lane.status), moving & ~lost
        if not any_lane(moving):
            break
    lane.status = where(moving, DIVERGED, lane.status)
    choose_limits(ws)

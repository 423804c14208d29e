"""Where several states fit, a link meets its order, and after that a machine holds its voltage.

Every start has all orders met and gives way only where it must, so nearly every solution keeps this rule as it is.
These tests find the few that may not, and try the better state.
"""

from qss.engine.devices import DEVICES
from qss.engine.jit import Ws, any_lane, helper, in_turn, stage, where
from qss.engine.solver.attempts import check_branch, have_factors
from qss.engine.solver.continuation import put_back, save_point
from qss.engine.solver.drive import clear_replaced
from qss.engine.solver.equations import Newton, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.starts import reset_modes
from qss.engine.sparse import lu
from qss.engine.system.nodes import Node
from qss.engine.system.status import DIVERGED, RUNNING, SOLVED, Lane, Run

_nudge_limited = in_turn(device.nudge_limited for device in DEVICES)
_free_contrary = in_turn(device.free_contrary for device in DEVICES)


@stage
def _take_if_it_fits(ws: Ws) -> None:
    """Solve the lanes of `Lane.starting` as they now stand, or else put them back at the solution that was saved."""
    run, lane = Run(ws), Lane(ws)
    trying, status, was_lower = lane.starting, lane.status, lane.lower_branch
    if any_lane(trying):
        lane.status, run.patient, run.cautious, Newton(ws).damping = where(trying, RUNNING, DIVERGED), True, False, 0.0
        iterate(ws)
        check_branch(ws, accept_lower=True)
        lane.lower_branch = (trying & lane.lower_branch) | (~trying & was_lower)
        put_back(ws, trying & ((lane.status != SOLVED) | (lane.lower_branch & ~was_lower)))
        lane.status, run.patient, Newton(ws).factored = status, False, False
        refresh(ws)


@stage
def nudge_limited(ws: Ws) -> None:
    """Make `Node.rhs` the right-hand side for more Q from those that have run out, and mark the lanes that have any."""
    lane, node = Lane(ws), Node(ws)
    lane.starting = False
    _nudge_limited(ws)  # only to find whether any has run out
    lane.starting &= lane.status == SOLVED
    if any_lane(lane.starting):
        for i in range(len(node)):
            node.rhs[i] = 0j
        _nudge_limited(ws)
        clear_replaced(ws)


@helper
def free_contrary(ws: Ws) -> None:
    """By the response to `nudge_limited`, and mark the lanes in which any is freed."""
    Lane(ws).starting = False
    _free_contrary(ws)


@helper
def _prefer_holding(ws: Ws) -> None:
    """A limit and the set-point can both fit only where more reactive power lowers the voltage."""
    nudge_limited(ws)
    if any_lane(Lane(ws).starting):
        if not Newton(ws).factored:
            have_factors(ws)
            nudge_limited(ws)
        lu.substitute(ws, lu.EVERY_NODE)
        save_point(ws)
        free_contrary(ws)
        _take_if_it_fits(ws)


@stage
def take_preferred_state(ws: Ws) -> None:
    """Of the solved lanes."""
    run, lane = Run(ws), Lane(ws)
    if run.limits and any_lane(lane.status == SOLVED):
        _prefer_holding(ws)
    run.cold, lane.starting = False, lane.guessed_modes & (lane.status == SOLVED)
    if any_lane(lane.starting):
        save_point(ws)
        reset_modes(ws)
        _take_if_it_fits(ws)
    lane.guessed_modes = False

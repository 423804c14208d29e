"""One attempt at a solution, and the test that it is on the upper branch of the P–V curve."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Ws, any_lane, in_turn, larger, smaller, spread, stage, where
from qss.engine.solver.continuation import put_back, save_lanes
from qss.engine.solver.creeping import creep
from qss.engine.solver.drive import clear_replaced
from qss.engine.solver.equations import Newton, assemble, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.smoothing import approach_smoothly
from qss.engine.solver.starts import estimate_voltages, start_cold
from qss.engine.sparse import lu
from qss.engine.system.nodes import AcNode, Node
from qss.engine.system.status import DIVERGED, LOWER_BRANCH, SOLVED, Lane, Run

PLAINLY, SMOOTHLY, PATIENTLY, CREEPING, AS_LAST_RESORT = MANNERS = range(5)

_FIRST_DAMPING = 4.0
_LOW_PU, _VERY_LOW_PU = 0.75, 0.35
_NO_VOLTAGE_PU = 1e-3  # V = 0 balances the power of any bus without a constant-power load, but not its current

_raise_emfs = in_turn(device.raise_emfs for device in DEVICES)
_raise_setpoints = in_turn(device.raise_setpoints for device in DEVICES)
_discount_falls = in_turn(device.discount_falls for device in DEVICES)
_mark_far_side = in_turn(device.mark_far_side for device in DEVICES)


@stage
def have_factors(ws: Ws) -> None:
    """Those of the last step are near enough to tell which way a voltage responds."""
    if not Newton(ws).factored:
        refresh(ws)
        assemble(ws)
        lu.factor(ws)
        Newton(ws).factored = True


@stage
def raise_sources(ws: Ws) -> None:
    """Make `Node.rhs` the right-hand side for raising every set-point and EMF."""
    node = Node(ws)
    for i in range(len(node)):
        node.rhs[i] = 0j
    _raise_emfs(ws)
    clear_replaced(ws)
    _raise_setpoints(ws)


@stage
def check_branch(ws: Ws, accept_lower: bool) -> None:
    """Find the lanes on a lower branch: there, raising every set-point and EMF lowers a voltage."""
    have_factors(ws)
    raise_sources(ws)
    lu.substitute(ws, lu.EVERY_NODE)
    judge_branch(ws, accept_lower)


@stage
def judge_branch(ws: Ws, accept_lower: bool) -> None:
    """By the response to `raise_sources`. Those on a lower branch are marked if that is accepted, or saved and fail."""
    lane, node, ac = Lane(ws), Node(ws), AcNode(ws)
    lane.lower_branch = False
    _mark_far_side(ws)
    lower, lowest_v = lane.lower_branch, spread(ws, 1.0)
    for row in range(len(ac)):
        i = ac.node[row]
        v = where(node.live[i], node.v[i], 1.0)
        lower, lowest_v = lower | ((node.rhs[i, 1] < -1e-9) & (v < _LOW_PU)), smaller(lowest_v, v)
    _discount_falls(ws)
    fall = rise = spread(ws, 0.0)
    for row in range(len(ac)):
        fall, rise = larger(fall, -node.rhs[ac.node[row], 1]), larger(rise, node.rhs[ac.node[row], 1])
    solved = lane.status == SOLVED
    lower = solved & (lower | (fall > rise + 1e-9) | (lowest_v < _VERY_LOW_PU))
    lane.lower_branch = lower & (accept_lower != 0)
    rejected = lower & (accept_lower == 0) & (lowest_v >= _NO_VOLTAGE_PU)
    lane.status = where(rejected, LOWER_BRANCH, lane.status)
    if any_lane(rejected & ~lane.has_lower) and not Run(ws).tries_far_limit:  # no grid gets there from the near one
        save_lanes(ws, rejected & ~lane.has_lower)
        lane.has_lower |= rejected
    lane.status = where(solved & (lowest_v < _NO_VOLTAGE_PU), DIVERGED, lane.status)


@stage
def attempt(ws: Ws, stored: bool, accept_lower: bool) -> None:
    """Try the lanes that are not solved yet, from stored voltages or from flat."""
    if any_lane(Lane(ws).status != SOLVED):
        start_cold(ws, stored)
        iterate(ws)
        check_branch(ws, accept_lower)


@stage
def attempt_briefly(ws: Ws) -> None:
    """From the state that the lanes hold."""
    Run(ws).brief = True
    iterate(ws)
    Run(ws).brief = False
    if any_lane(Lane(ws).status == SOLVED):
        check_branch(ws, accept_lower=False)


@stage
def attempt_from_estimate(ws: Ws, manner: int) -> None:
    """The same from estimated voltages. The last resort is damped and cautious."""
    if any_lane(Lane(ws).status != SOLVED) and (manner != CREEPING or Run(ws).has_remote):
        start_cold(ws, stored=False)
        estimate_voltages(ws)
        if manner == SMOOTHLY:
            approach_smoothly(ws)
        elif manner == CREEPING:
            creep(ws)
        Run(ws).patient, Run(ws).tries_far_limit = manner != PLAINLY, manner == PATIENTLY
        if manner == AS_LAST_RESORT:
            Newton(ws).damping, Run(ws).cautious = _FIRST_DAMPING, True
        iterate(ws)
        check_branch(ws, accept_lower=False)
        Run(ws).patient, Run(ws).tries_far_limit = False, False


@stage
def accept_lower_branch(ws: Ws) -> None:
    """It is better than none: the lanes that have no other solution take the first one that was rejected."""
    lane = Lane(ws)
    taken = lane.has_lower & (lane.status != SOLVED)
    if any_lane(taken):
        put_back(ws, taken)
        lane.status, lane.lower_branch = where(taken, SOLVED, lane.status), lane.lower_branch | taken
        Newton(ws).factored = False
        refresh(ws)

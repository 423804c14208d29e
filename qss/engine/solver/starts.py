"""Starting lanes: from a solution, or cold from flat, stored or estimated voltages."""

from qss.engine.devices import DEVICES
from qss.engine.jit import Baseline, Table, Ws, helper, in_turn, larger, smaller, spread, stage, where
from qss.engine.jit.arithmetic import rotation, size
from qss.engine.jit.layout import Buffer
from qss.engine.network.pattern import Stepped
from qss.engine.network.workspace import build_admittance
from qss.engine.solver.equations import Newton, configure, evaluate, rebalance
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Factors, Matrix
from qss.engine.system.nodes import AcNode, Node
from qss.engine.system.status import NOT_DRIVEN, RUNNING, SOLVED, Drive, Lane, Run

_MOST_LOSS = 0.1  # a surplus of generation up to this share of the load is taken to be lost in the grid
_LEAST_ESTIMATE_PU = 0.5

_start = in_turn(device.start for device in DEVICES)
reset_modes = in_turn(device.reset_modes for device in DEVICES)
_start_voltages = in_turn(device.start_voltages for device in DEVICES)
_estimate_power = in_turn(device.estimate_power for device in DEVICES)
_estimate_ties = in_turn(device.estimate_ties for device in DEVICES)


class Base(Table):
    """The solution that the points of a batch start from."""

    state = Baseline(Buffer.state)


@stage
def restart(ws: Ws, cold: bool) -> None:
    """Hand the controls of the starting lanes back to the case's settings."""
    run, newton = Run(ws), Newton(ws)
    run.cold, run.frozen, run.cautious, run.patient = cold != 0, False, False, False
    newton.factored, newton.damping, Drive(ws).what = False, 0.0, NOT_DRIVEN
    _start(ws)
    if run.adjust:
        build_admittance(ws)
    reset_modes(ws)


@stage
def start_warm(ws: Ws) -> None:
    """Start every lane from the state that it holds."""
    lane = Lane(ws)
    lane.status, lane.iterations, lane.lower_branch, lane.starting = RUNNING, 0.0, False, True
    Factors(ws).error, lane.has_lower = 0.0, False
    restart(ws, cold=False)


@stage
def start_from_base(ws: Ws) -> None:
    state = Buffer(ws).state
    for cell in range(len(state)):
        state[cell] = Base(ws).state[cell]
    start_warm(ws)


@helper
def _lay_losses_on_loads(ws: Ws) -> None:
    """So that the estimate does not send them to the slack."""
    rhs = Node(ws).rhs
    surplus = load = spread(ws, 0.0)
    for i in range(len(rhs)):
        surplus, load = surplus + rhs[i, 0], load - smaller(rhs[i, 0], 0.0)
    share = where((surplus > 0.0) & (surplus < _MOST_LOSS * load), surplus / load, 0.0)
    for i in range(len(rhs)):
        rhs[i, 0] += share * smaller(rhs[i, 0], 0.0)


@stage
def estimate_voltages(ws: Ws) -> None:
    """Improve on a flat start; see `system.estimate`."""
    node, ac, block = Node(ws), AcNode(ws), Matrix(ws).block
    evaluate(ws, follow=False)
    for slot in range(len(block)):
        block[slot] = (0j, 0j)
    for i in range(len(node)):
        block[node.diagonal[i]] = (1e-9 + 0j, 1e-9j)  # for the nodes that nothing ties
    _estimate_power(ws)
    _lay_losses_on_loads(ws)
    rebalance(ws)
    _estimate_ties(ws)
    lu.factor(ws)
    for row in range(len(ac)):
        i = ac.node[row]
        moved, v = Lane(ws).starting & node.live[i], larger(1.0 + node.rhs[i].imag, _LEAST_ESTIMATE_PU)
        turn = rotation(node.rhs[i].real * 0.125)  # an eighth, since `rotation` is good for only one whole turn
        for _ in range(3):
            turn *= turn
        node.u[i], node.v[i] = where(moved, node.flat[i] * turn * v, node.u[i]), where(moved, v, node.v[i])


@stage
def start_cold(ws: Ws, stored: bool) -> None:
    """Start the lanes that are not solved anew, from stored voltages or from flat."""
    node, lane, state, unknowns = Node(ws), Lane(ws), Buffer(ws).state, Stepped(ws).cell
    starting = lane.starting = lane.status != SOLVED
    lane.status = where(starting, RUNNING, SOLVED)
    voltages = node.stored if stored else node.flat
    for i in range(len(node)):
        node.u[i] = where(starting, voltages[i], node.u[i])
        node.v[i] = where(starting, size(voltages[i]), node.v[i])
    for at in range(len(unknowns)):
        state[unknowns[at]] = where(starting, 0.0, state[unknowns[at]])
    restart(ws, cold=True)
    configure(ws)
    _start_voltages(ws)

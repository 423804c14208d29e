"""The last resorts: solve an easier case, and follow it from there towards the true one.

Where the solutions end before that, the way in which they end is the evidence for the diagnosis.
"""

from collections.abc import Callable, Iterable

from qss.engine.jit.columns import columns_of
from qss.engine.network.network import Network
from qss.engine.network.workspace import NetworkWorkspace
from qss.engine.solver.diagnosis import Edge, Failure
from qss.engine.system.columns import Injection
from qss.engine.system.nodes import AcNode, Node
from qss.engine.system.status import Lane, Run

Solver = Callable[[], bool]  # solves the workspace's case as it now stands, and says whether it could

LOWER_SHARES = (0.5, 0.8, 0.64, 0.4, 0.32, 0.25, 0.1, 0.0)
HIGHER_SHARES = (1.25, 1.56, 2.0, 2.5, 3.2, 4.0)
_INJECTIONS = columns_of(Injection)
_RESOLUTION = 1e-3  # relative to the share reached
# Of reactive power at every bus, for a pu of voltage. A strong prop can resonate with a negative reactance.
_FIRST_PROPS_MVA, _LAST_PROP_MVA = (1e4, 1e3, 1e2), 1e-2
_FAR_UP_PU, _RUNAWAY_PU = 1.5, 5.0
_WEAKENING, _LEAST_WEAKENING = 0.25, 0.95


def scale_injections(ws: NetworkWorkspace, network: Network, share: float) -> None:
    ws.network = None
    for column in _INJECTIONS:
        ws.view(column).flat[:] = network.values[network.pattern.layout.span(column)] * share


def _is_sound(ws: NetworkWorkspace) -> bool:
    """Past a surplus of reactive power the equations have a root at tens of pu, where the losses swallow it."""
    return not Lane(ws).lower_branch and bool(Node(ws).v[AcNode(ws).node].max() < _RUNAWAY_PU)


def ramp_load(
    ws: NetworkWorkspace, network: Network, first_shares: Iterable[float], from_cold: Solver, from_here: Solver
) -> Edge | None:
    """Scale all load and infeed, from the first share that solves. It is None if none does.

    Fixed filters may take the voltage far up at a low share, on a branch of its own. If that does not lead to the
    case, a share that solves at a usual voltage tells better what is wrong.
    """
    first, v = None, Node(ws).v
    for share in first_shares:
        scale_injections(ws, network, share)
        if not (from_cold() and _is_sound(ws)):
            continue
        if v[AcNode(ws).node].max() < _FAR_UP_PU:
            return _follow(ws, network, share, from_here) or first
        if (first := first or _follow(ws, network, share, from_here)) and first.is_solution:
            break
    return first


def _follow(ws: NetworkWorkspace, network: Network, share: float, from_here: Solver) -> Edge | None:
    v = Node(ws).v
    stride, failure, reached, v_before = 0.25, None, ws.state.copy(), abs(network.flat)
    while share != 1.0 and stride > _RESOLUTION * max(share, 1e-4):
        target, v_reached = min(max(1.0, share - stride), share + stride), v.copy()
        scale_injections(ws, network, target)
        if from_here() and _is_sound(ws):
            share, reached, v_before = target, ws.state.copy(), v_reached
        else:
            failure, stride = Failure(ws, network), abs(target - share) / 2
            ws.state[:] = reached
    return Edge(None if share == 1.0 else failure, v.copy(), v - v_before, share) if share > 0 else None


def withdraw_props(ws: NetworkWorkspace, network: Network, from_cold: Solver, from_here: Solver) -> Edge | None:
    """Draw every bus towards 1 pu by reactive power that is not there, ever more weakly. None if that does not help."""
    run, v, base_mva = Run(ws), Node(ws).v, network.case.base_mva

    def solves_at(prop_mva: float, solver: Solver) -> bool:
        run.prop = prop_mva / base_mva
        return solver() and _is_sound(ws)

    scale_injections(ws, network, 1.0)
    edge, weakening = None, _WEAKENING
    if prop_mva := next((prop_mva for prop_mva in _FIRST_PROPS_MVA if solves_at(prop_mva, from_cold)), 0.0):
        failure, reached, v_before = None, ws.state.copy(), abs(network.flat)
        while prop_mva > 0 and weakening < _LEAST_WEAKENING:
            target, v_reached = prop_mva * weakening if prop_mva > _LAST_PROP_MVA or failure else 0.0, v.copy()
            if solves_at(target, from_here):
                prop_mva, reached, v_before, failure = target, ws.state.copy(), v_reached, None
            else:
                failure, weakening = Failure(ws, network), weakening**0.5
                ws.state[:] = reached
        edge = Edge(failure, v.copy(), v - v_before)
    run.prop = 0.0
    return edge

"""Telling the user when the voltages that a case stores are a solution, and another one has been found."""

import math
from collections.abc import Iterator

import numpy as np

from qss.engine.jit.compiling import array_kernel
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, NetworkWorkspace, Options
from qss.engine.solver.attempts import check_branch
from qss.engine.solver.equations import evaluate
from qss.engine.solver.newton import iterate
from qss.engine.solver.smoothing import choose_limits
from qss.engine.solver.solution import Solution
from qss.engine.solver.starts import start_cold
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, Floats, Phasors
from qss.engine.system.nodes import AcNode, Admittance, Node
from qss.engine.system.status import SOLVED, Lane, Run

_ELSEWHERE_PU, _FAR_TURNED_PU = 0.01, 0.5
SIGNATURE = "(float64[::1], complex128[::1], int64[::1])"
_ROUNDING_PU = 2e-3  # of a stored phasor: some files keep three decimals


def left_solution(solution: Solution) -> Iterator[str]:
    """A caution, if it is due."""
    network, options = solution.network, solution.options
    if (everywhere := network.stored) is None or network.recall(("why left", options)) == "":
        return
    nodes = network.remember("live nodes", lambda: network.bus_groups[network.live_buses])
    if (at := array_kernel(furthest, SIGNATURE)(solution.column(Node.u), everywhere, nodes)) < 0:
        return
    if why := network.remember(("why left", options), lambda: _why_left(network, everywhere, options)):
        bus, v_pu = network.case.tables[AC].ids[network.live_buses][at], solution.column(Node.v)[nodes[at]]
        yield (
            f"the stored voltages are a solution {why}, and this is another: "
            f"bus {bus!r} is at {v_pu:.5f} pu, not {abs(everywhere[nodes[at]]):.5f}"
        )


def furthest(u: Floats, stored: Phasors, nodes: Ints) -> int:
    """The place among the nodes of the one that is furthest from its stored voltage; -1 if all are near theirs.

    The far side of a transfer between held buses differs in its angles alone.
    """
    by_size = by_phasor = -1
    most_gap, most_apart = _ELSEWHERE_PU, _FAR_TURNED_PU**2
    for at in range(len(nodes)):
        real, imag, old = u[2 * nodes[at]], u[2 * nodes[at] + 1], stored[nodes[at]]
        gap = abs(math.sqrt(real * real + imag * imag) - math.sqrt(old.real * old.real + old.imag * old.imag))
        apart = (real - old.real) * (real - old.real) + (imag - old.imag) * (imag - old.imag)
        if gap > most_gap:
            by_size, most_gap = at, gap
        if apart > most_apart:
            by_phasor, most_apart = at, apart
    return by_size if by_size >= 0 else by_phasor


def _why_left(network: Network, stored: Phasors, options: Options) -> str:
    """What kind of solution the stored voltages are; nothing if they are none, as once a load has been changed."""
    with Loan(network, options._replace(adjust=False)) as ws:
        if not _solves_as_stored(ws, network, stored):
            Run(ws).limits = False
            without_limits = options.limits and not options.adjust and _solves_as_stored(ws, network, stored)
            return "only without reactive limits (limits=False gives it)" if without_limits else ""
        if Lane(ws).lower_branch:
            return 'on the lower branch of the P-V curve (start="stored" stays there)'
    return "" if options.adjust else "too, with other limits or modes"


def _solves_as_stored(ws: NetworkWorkspace, network: Network, stored: Phasors) -> bool:
    """Whether there is a solution within their rounding. Each limit starts out as they suggest."""
    node, ac = Node(ws), AcNode(ws).node
    ws.state[:] = 0.0
    ws.bind(Node.stored, stored)
    start_cold(ws, stored=True)
    node.u[ac], node.v[ac] = stored[ac].view(float).reshape(-1, 2), np.abs(stored[ac])
    evaluate(ws, follow=False)
    stiffness = np.hypot(*Admittance(ws).value[AcNode(ws).own_entry].T)
    unbalanced = np.abs(node.rhs[ac, 0]) > _ROUNDING_PU * stiffness
    if unbalanced.sum() > len(node) - len(ac):  # each further node is a converter's or a control's, so far only guessed
        return False
    choose_limits(ws)
    Run(ws).patient = True
    iterate(ws)
    check_branch(ws, accept_lower=True)
    moved = np.abs(node.u[ac].view(complex)[:, 0] - stored[ac])[network.topology.is_live(ac)]
    return bool(Lane(ws).status == SOLVED and moved.max() < _ROUNDING_PU)

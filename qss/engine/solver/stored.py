"""Telling the user when the voltages that a case stores are a solution, and another one has been found."""

from collections.abc import Iterator

import numpy as np

from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, NetworkWorkspace, Options
from qss.engine.solver.attempts import check_branch
from qss.engine.solver.equations import evaluate
from qss.engine.solver.newton import iterate
from qss.engine.solver.smoothing import choose_limits
from qss.engine.solver.solution import Solution
from qss.engine.solver.starts import start_cold
from qss.engine.system.case_data import AC, Phasors
from qss.engine.system.nodes import AcNode, Admittance, Node
from qss.engine.system.status import SOLVED, Lane, Run

_ELSEWHERE_PU, _ELSEWHERE_DEG = 0.01, 30.0
_ROUNDING_PU = 2e-3  # of a stored phasor: some files keep three decimals


def left_solution(solution: Solution) -> Iterator[str]:
    """A caution, if it is due."""
    network, options = solution.network, solution.options
    if (stored := network.stored) is None:
        return
    nodes = network.bus_groups[network.live_buses]
    found, v_stored = solution.column(Node.u).view(complex)[nodes], np.abs(stored[nodes])
    gap = np.abs(solution.column(Node.v)[nodes] - v_stored)
    is_turned = (found * stored[nodes].conj()).real < np.cos(np.radians(_ELSEWHERE_DEG)) * (v_stored - gap) * v_stored
    if gap.max() < _ELSEWHERE_PU and not is_turned.any():
        return
    why = network.remember(("why left", options), lambda: _why_left(network, stored, options))
    if why:
        at = int(np.abs(found - stored[nodes]).argmax() if gap.max() < _ELSEWHERE_PU else gap.argmax())
        bus = network.case.tables[AC].ids[network.live_buses][at]
        yield (
            f"the stored voltages are a solution {why}, and this is another: "
            f"bus {bus!r} is at {abs(found[at]):.5f} pu, not {v_stored[at]:.5f}"
        )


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

"""The eigenvalues of dQ/dV nearest zero, over all buses whose voltage is free (Gao, Morison and Kundur, 1992)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigs, splu

from qss.engine.indices.plan import while_frozen
from qss.engine.indices.reduction import nodes_at_setpoints, solved_for
from qss.engine.jit.workspace import Workspace
from qss.engine.solver.equations import assemble, linearise
from qss.engine.solver.solution import Solution
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.matrix import Factors
from qss.engine.sparse.pivoted import sparse_matrix
from qss.engine.system.case_data import Floats
from qss.engine.system.nodes import AcNode, Node
from qss.model.errors import no_answer

_DENSE_BUSES = 200  # up to here a dense eigenvalue problem is the quicker one


class Modes(NamedTuple):
    eigenvalues: Floats  # the weakest first
    buses: Ints  # of those that couplers join, the first
    participation: Floats  # buses × modes


def weakest_modes(solution: Solution, count: int, subtransient: bool) -> Modes:
    first_bus = graph.first_of(solution.network.bus_groups, solution.network.pattern.nodes)
    if (modes := while_frozen(solution, lambda ws: _modes(ws, count, first_bus), subtransient)) is None:
        raise no_answer("the Jacobian is singular at this point, so it has no Q–V modes")
    return modes


def _modes(ws: Workspace, count: int, first_bus: Ints) -> Modes | None:
    """None if the factors are of no use."""
    linearise(ws)
    nodes = AcNode(ws).node
    nodes = nodes[(Node(ws).live[nodes] > 0) & ~nodes_at_setpoints(ws)[nodes]]
    if not len(nodes):
        raise no_answer("every bus's voltage is held, so there is no Q–V mode")
    if not np.isfinite(Factors(ws).error):
        return None
    v_pu = Node(ws).v[nodes]

    def dv(dq: NDArray[Any]) -> NDArray[Any]:
        return solved_for(ws, nodes, 1, dq.ravel())[nodes, 1] * v_pu

    if len(nodes) <= max(_DENSE_BUSES, 2 * count + 4):
        inverses, right = linalg.eig(np.array([dv(unit) for unit in np.eye(len(nodes))]).T)
        left = linalg.inv(right).T
    else:
        wanted, start = {"k": count + 2, "which": "LM"}, np.linspace(1, 2, len(nodes))
        inverses, right = eigs(LinearOperator((len(nodes),) * 2, dv, dtype=float), v0=start, **wanted)
        assemble(ws)
        transposed = splu(sparse_matrix(ws).T.tocsc())  # the kernels solve with J only, never its transpose

        def dv_transposed(weights: NDArray[Any]) -> NDArray[Any]:
            rhs = np.zeros(2 * len(Node(ws)))
            rhs[2 * nodes + 1] = weights.ravel() * v_pu
            return transposed.solve(rhs)[2 * nodes + 1]

        left = eigs(LinearOperator((len(nodes),) * 2, dv_transposed, dtype=float), v0=start, **wanted)[1]
        left = left @ linalg.pinv(right.T @ left)  # pairs each with its right vector
    weakest, by_bus = np.argsort(-np.abs(inverses), kind="stable")[:count], np.argsort(first_bus[nodes])
    with np.errstate(divide="ignore", invalid="ignore"):  # infinitely stiff where a remote regulator swallows Q
        return Modes((1 / inverses[weakest]).real, first_bus[nodes][by_bus], (left * right)[by_bus][:, weakest].real)

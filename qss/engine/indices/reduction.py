"""The Jacobian and the admittance matrix seen from some buses, or from every bus, by solves on the factors."""

from typing import Any

import numpy as np

from qss.engine.devices.voltage_control.tables import Anchor, HeldBus
from qss.engine.indices.impedances import factor_admittance
from qss.engine.indices.levers import linearise_released, regulate_again, release
from qss.engine.indices.plan import while_frozen
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.solver.equations import linearise
from qss.engine.solver.solution import Solution
from qss.engine.sparse import lu
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.matrix import Matrix, Pivot
from qss.engine.sparse.pivoted import is_pivoting
from qss.engine.system.case_data import Floats, Mask, Phasors
from qss.engine.system.nodes import Node


def solved_for(ws: Workspace, nodes: Ints | int, part: int, values: Any = 1.0) -> Floats:
    """The response of every node, as a view, to values in one kind of equation at some nodes."""
    rhs = Node(ws).rhs
    rhs[:] = 0.0
    rhs[nodes, part] = values
    lu.substitute(ws, lu.EVERY_NODE)
    return rhs


def nodes_at_setpoints(ws: Workspace) -> Mask:
    held, found = HeldBus(ws), np.zeros(len(Node(ws)), dtype=bool)
    found[held.node] = held.holds_v + held.regulating > 0
    return found


def _responses(ws: Workspace, nodes: Ints, part: int) -> Floats:
    """Responding node × disturbed node × unknown, for a unit in one kind of equation. Converters' nodes are quicker."""
    within_reach, responses = np.isin(nodes, Pivot(ws).reach, kind="table").all(), []
    for node in nodes.tolist():
        if within_reach:
            lu.respond(ws, node, part)
        else:
            solved_for(ws, node, part)
        responses.append(Node(ws).rhs[nodes])
    return np.stack(responses, axis=1)


def _inverse_diagonal(ws: Workspace, part: int) -> Floats:
    """Column `part` of each diagonal block of the inverse."""
    if is_pivoting(ws):  # the recurrence needs the block factors
        return np.array([solved_for(ws, node, part)[node].copy() for node in range(len(Node(ws)))])
    lu.invert_on_pattern(ws)
    return Matrix(ws).inverse[Node(ws).diagonal, 2 * part : 2 * part + 2]


def ideally_held(network: Network) -> Mask:
    """The buses that an ideal source holds."""
    is_ideal = network.topology.flags[Anchor.on] & network.parameter(Anchor.is_ideal)
    return np.isin(network.bus_groups, network.index[Anchor.node][is_ideal], kind="table")


def voltage_sensitivities(solution: Solution, buses: Ints, subtransient: bool) -> Floats:
    """dV_j/dQ_i among some buses, with those that hold their voltages released."""
    nodes = solution.network.bus_groups[buses]

    def work(ws: Workspace) -> Floats:
        for node in nodes.tolist():
            release(ws, node)
        linearise_released(ws)
        found = _responses(ws, nodes, 1)[..., 1] * Node(ws).v[nodes, None]
        regulate_again(ws)
        return found

    return while_frozen(solution, work, subtransient)


def own_sensitivities(solution: Solution, subtransient: bool) -> Floats:
    """dV/dQ at every bus; 0 where the voltage is held."""

    def work(ws: Workspace) -> Floats:
        linearise(ws)
        return np.where(nodes_at_setpoints(ws), 0.0, _inverse_diagonal(ws, 1)[:, 1] * Node(ws).v)

    return while_frozen(solution, work, subtransient)[solution.network.bus_groups]


def short_circuit_impedances(solution: Solution, buses: Ints) -> Phasors:
    """Z among some buses, of series branches, sources and machines."""
    nodes = solution.network.bus_groups[buses]

    def work(ws: Workspace) -> Phasors:
        factor_admittance(ws, with_shunts=False)
        return _responses(ws, nodes, 0).view(np.complex128)[..., 0]

    return while_frozen(solution, work) * ~ideally_held(solution.network)[buses]


def own_impedances(solution: Solution) -> Phasors:
    """The diagonal of that Z, at every bus."""

    def work(ws: Workspace) -> Phasors:
        factor_admittance(ws, with_shunts=False)
        return np.ascontiguousarray(_inverse_diagonal(ws, 0)).view(np.complex128)[:, 0]

    return np.where(ideally_held(solution.network), 0, while_frozen(solution, work)[solution.network.bus_groups])

"""The Jacobian and the admittance matrix seen from some buses, or from every bus, by solves on the factors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.old_engine.graph import Ints
from qss.old_engine.kernels import codes, impedance, lu, sensitivity
from qss.old_engine.solution import Solution
from qss.old_engine.workspace import Workspace

Floats = NDArray[np.float64]


def solved_for(ws: Workspace, nodes: Ints | int, part: int, values: Any = 1.0) -> Floats:
    """The response of every node, as a view, to values in one kind of equation at some nodes."""
    rhs = ws["node.rhs"]
    rhs[:] = 0.0
    rhs[nodes, part] = values
    ws.call(lu.substitute, codes.EVERY_NODE)
    return rhs


def _responses(ws: Workspace, nodes: Ints, part: int) -> Floats:
    """Responding node × disturbed node × unknown, for a unit in one kind of equation. Converters' nodes are quicker."""
    within_reach, responses = np.isin(nodes, ws.pattern.index["matrix.reach"], kind="table").all(), []
    for node in nodes.tolist():
        if within_reach:
            ws.call(lu.respond, node, part)
        else:
            solved_for(ws, node, part)
        responses.append(ws["node.rhs"][nodes])
    return np.stack(responses, axis=1)


def hold_column(ws: Workspace, name: str) -> Floats:
    """A column of the `hold` table by node; 0 where nothing can hold the node."""
    return np.append(ws[f"hold.{name}"], 0.0)[ws.pattern.index["node.hold"]]


def ideally_held(solution: Solution) -> NDArray[np.bool_]:
    """The nodes that an ideal source holds."""
    network = solution.network
    ideal = network.topology.on["source"] & network.parameters["source"].get("source.ideal", False)
    return np.isin(np.arange(network.pattern.nodes), network.pattern.index["source.node"][ideal])


def voltage_sensitivities(solution: Solution, nodes: Ints, subtransient: bool) -> Floats:
    """dV_j/dQ_i among some nodes, with those that hold their voltages released."""

    def work(ws: Workspace) -> Floats:
        ws.run([*((sensitivity.release, node) for node in nodes.tolist()), (sensitivity.linearise_released,)])
        found = _responses(ws, nodes, 1)[..., 1] * ws["node.v"][nodes, None]
        ws.call(sensitivity.regulate_again)
        return found

    return solution.while_frozen(work, subtransient)


def impedances(solution: Solution, nodes: Ints, kind: int) -> NDArray[np.complex128]:
    """Z among some nodes."""
    free = ~ideally_held(solution)[nodes]

    def work(ws: Workspace) -> NDArray[np.complex128]:
        ws.call(impedance.factor_admittance, kind)
        return _responses(ws, nodes, 0).view(np.complex128)[..., 0] * free

    return solution.while_frozen(work)


def _inverse_diagonal(ws: Workspace, part: int) -> Floats:
    """Column `part` of each diagonal block of the inverse."""
    if ws.pivoted:  # the recurrence needs the block factors
        return np.array([solved_for(ws, node, part)[node].copy() for node in range(ws.pattern.nodes)])
    ws.call(lu.invert_on_pattern)
    return ws["matrix.inverse"][ws.pattern.index["matrix.diagonal"], 2 * part : 2 * part + 2]


def own_impedances(solution: Solution) -> NDArray[np.complex128]:
    """The short-circuit impedance at every node."""

    def work(ws: Workspace) -> NDArray[np.complex128]:
        ws.call(impedance.factor_admittance, codes.SERIES)
        return np.ascontiguousarray(_inverse_diagonal(ws, 0)).view(np.complex128)[:, 0]

    return np.where(ideally_held(solution), 0, solution.while_frozen(work))


def own_sensitivities(solution: Solution, subtransient: bool) -> Floats:
    """dV/dQ at every node; 0 where the voltage is held."""

    def work(ws: Workspace) -> Floats:
        ws.call(sensitivity.linearise)
        held = hold_column(ws, "holds_v") + hold_column(ws, "regulating") > 0
        return np.where(held, 0.0, _inverse_diagonal(ws, 1)[:, 1] * ws["node.v"])

    return solution.while_frozen(work, subtransient)

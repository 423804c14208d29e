"""The reduced Q–V Jacobian and its weakest modes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from qss.model.case import tables_of
from qss.model.errors import CaseError, listing, warn
from qss.old_engine import reduction
from qss.old_engine.graph import Ints
from qss.old_engine.kernels.newton import assemble
from qss.old_engine.kernels.sensitivity import linearise
from qss.old_engine.pivoted import sparse_matrix
from qss.old_engine.settings import is_subtransient
from qss.old_engine.workspace import Workspace
from qss.studies.common import TableResult, assumptions, converter_buses, labelled, no_answer, result
from qss.studies.point import Point, as_point

_DENSE_BUSES = 200  # up to here a dense eigenvalue problem is the quicker one


def chosen_buses(point: Point, buses: Sequence[object] | None) -> Ints:
    """The rows of distinct, live buses: those named, or those of the running converters."""
    network, table = point._solution.network, tables_of(point.case)["bus"]
    node = network.pattern.index["bus.node"]
    if buses is None:
        rows = converter_buses(point.case)[network.topology.flags["converter.on"]]
        rows = rows[np.sort(np.unique(node[rows], return_index=True)[1])]
    else:
        rows = np.array([table.row(bus) for bus in ([buses] if isinstance(buses, str | int) else buses)], dtype=int)
    if not len(rows):
        raise CaseError("there is no running converter, and no bus is named; name some with buses=[...]")
    if (dead := ~network.topology.flags["node.live"][node[rows]]).any():
        raise CaseError(f"bus {listing(table.ids[rows[dead]])} is dead; leave it out")
    if (twice := np.bincount(node[rows])[node[rows]] > 1).any():
        raise CaseError(f"bus {listing(table.ids[rows[twice]])}: named twice, or joined without impedance; keep one")
    return rows


def reduced_jacobian(
    point: Point, buses: Sequence[object] | None = None, *, machines: str = "regulating"
) -> pd.DataFrame:
    """dQ/dV in pu among some buses, by default the converters', with all else eliminated.

    Devices that hold the voltage of one of these buses keep their Q instead. On an ideal source's bus
    no Q moves the voltage: its row and column are NaN, and the rest is reduced with it held.
    """
    solution, rows = as_point(point)._solution, chosen_buses(point, buses)
    nodes, ids = solution.network.pattern.index["bus.node"][rows], tables_of(point.case)["bus"].ids[rows]
    free, matrix = ~reduction.ideally_held(solution)[nodes], np.full((len(rows), len(rows)), np.nan)
    if not free.all():
        warn(f"bus {listing(ids[~free])}: an ideal source holds it, so its row and column are NaN")
    if free.any():
        sensitivities = reduction.voltage_sensitivities(solution, nodes[free], is_subtransient(machines))
        try:
            matrix[np.ix_(free, free)] = linalg.inv(sensitivities)
        except (linalg.LinAlgError, ValueError):
            raise no_answer("the Jacobian is singular at this point, so it cannot be reduced") from None
    frame = pd.DataFrame(matrix, pd.Index(ids, name="q_at"), pd.Index(ids, name="v_at"))
    return labelled(frame, "reduced_jacobian", machines, assumptions(solution.network, machines))


@result
class QvModes(TableResult):
    """`table` has a row for each mode, weakest first; `participation` a row for each bus, a column for each mode."""

    participation: pd.DataFrame


def qv_modes(point: Point, count: int = 5, *, machines: str = "regulating") -> QvModes:
    """The eigenvalues of dQ/dV nearest zero, over all buses whose voltage is free (Gao, Morison and Kundur, 1992)."""
    solution = as_point(point)._solution
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise CaseError(f"count is {count!r:.40}, expected a whole number of at least 1")
    nodes, values, shares = solution.while_frozen(lambda ws: _modes(ws, count), is_subtransient(machines))
    bus_node, ids = solution.network.pattern.index["bus.node"], tables_of(point.case)["bus"].ids
    rows = np.unique(bus_node, return_index=True)[1][np.searchsorted(np.unique(bus_node), nodes)]
    modes = pd.RangeIndex(1, len(values) + 1, name="mode")
    participation = pd.DataFrame(shares[np.argsort(rows)], pd.Index(ids[np.sort(rows)], name="bus"), modes)
    table = {"eigenvalue": values, "bus": participation.idxmax(), "participation": participation.max()}
    notes = assumptions(solution.network, machines)
    return QvModes(table=pd.DataFrame(table, modes), participation=participation, machines=machines, assumptions=notes)


def _modes(ws: Workspace, count: int) -> tuple[Ints, NDArray[Any], NDArray[Any]]:
    from scipy.sparse.linalg import LinearOperator, eigs, splu

    ws.call(linearise)
    held = reduction.hold_column(ws, "holds_v") + reduction.hold_column(ws, "regulating") > 0
    nodes = ws.pattern.index["ac.node"]
    nodes = nodes[(ws["node.live"][nodes] > 0) & ~held[nodes]]
    if not len(nodes):
        raise no_answer("every bus's voltage is held, so there is no Q–V mode")
    v_pu = ws["node.v"][nodes]

    def dv(dq: NDArray[Any]) -> NDArray[Any]:
        return reduction.solved_for(ws, nodes, 1, dq.ravel())[nodes, 1] * v_pu

    if len(nodes) <= max(_DENSE_BUSES, 2 * count + 4):
        inverses, right = linalg.eig(np.array([dv(unit) for unit in np.eye(len(nodes))]).T)
        left = linalg.inv(right).T
    else:
        wanted, start = {"k": count + 2, "which": "LM"}, np.linspace(1, 2, len(nodes))
        inverses, right = eigs(LinearOperator((len(nodes),) * 2, dv, dtype=float), v0=start, **wanted)
        ws.call(assemble)
        transposed = splu(sparse_matrix(ws).T.tocsc())  # the kernels solve with J only, never its transpose

        def dv_transposed(weights: NDArray[Any]) -> NDArray[Any]:
            rhs = np.zeros(2 * ws.pattern.nodes)
            rhs[2 * nodes + 1] = weights.ravel() * v_pu
            return transposed.solve(rhs)[2 * nodes + 1]

        left = eigs(LinearOperator((len(nodes),) * 2, dv_transposed, dtype=float), v0=start, **wanted)[1]
        left = left @ linalg.pinv(right.T @ left)  # pairs each with its right vector
    weakest = np.argsort(-np.abs(inverses), kind="stable")[:count]
    with np.errstate(divide="ignore", invalid="ignore"):  # infinitely stiff where a remote regulator swallows Q
        return nodes, (1 / inverses[weakest]).real, (left * right)[:, weakest].real

"""Each bus's largest short-circuit impedance after any one outage, exactly, by low-rank changes of the admittances.

The matrix is over buses, not nodes, since an open coupler splits a node. What has no impedance gets its current as a
further unknown, and its outage is an infinite resistance in that equation.

An outage that cuts some buses off from every feed would make the matrix singular. So it is taken out of the equation
of the bus that stays fed, and left in that of the other. The fed part then no longer depends on the rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from qss.engine.indices.admittances import FaultElements, fault_elements
from qss.engine.indices.plan import while_frozen
from qss.engine.solver.solution import Solution
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.low_rank import Terms, largest_diagonal
from qss.engine.system.case_data import Floats, Mask, Phasors

_TRACE_PU = 1e-12  # the resistance of what has none, without which a ring of couplers would have no solution
_NO_IMPEDANCE_PU = 1e-9
_ROUNDING = 1e-9


class WeakestState(NamedTuple):
    """For each bus."""

    z_pu: Floats  # infinite where it can be cut off from every feed
    outage: np.ndarray  # the paths of what is out; empty where no outage weakens it


class _Cuts(NamedTuple):
    by_bus: Ints  # an outage that cuts it off, or -1
    lost_ends: Mask  # elements × 2: the ends that its outage cuts off


def weakest_state(solution: Solution, own_z: Phasors) -> WeakestState:
    """`own_z` is the diagonal of Z in the intact grid."""
    network = solution.network
    elements = while_frozen(solution, lambda ws: fault_elements(network, ws))
    if not len(elements.paths):
        return WeakestState(np.full(len(own_z), np.inf), np.full(len(own_z), "", dtype=object))
    is_grouped = pd.notna(elements.groups) & (elements.groups != "")
    outage, _ = pd.factorize(
        np.where(is_grouped, "group " + elements.groups.astype(str).astype(object), elements.paths)
    )
    cuts = _find_cuts(elements, outage)
    z_pu, worst = np.full(len(own_z), np.inf), np.where(network.fed_buses, cuts.by_bus, -1)
    secure = np.flatnonzero(network.fed_buses & (cuts.by_bus < 0))
    matrix, terms = _matrix(elements, network.fed_buses), _terms(elements, outage, cuts.lost_ends)
    z_pu[secure], worst[secure] = largest_diagonal(matrix, secure, own_z[secure], terms)
    z_pu[z_pu < _NO_IMPEDANCE_PU] = 0.0
    worst[z_pu <= np.abs(own_z) * (1 + _ROUNDING)] = -1
    names = np.full(outage.max() + 2, "", dtype=object)
    for number, path in zip(outage.tolist(), elements.paths, strict=True):
        names[number] += f" + {path}" if names[number] else path
    return WeakestState(z_pu, names[worst])


def _find_cuts(elements: FaultElements, outage: Ints) -> _Cuts:
    """A bus that several outages cut off is given the nearest."""
    (start, end), earth = elements.ends.T, elements.earth
    is_bridge = graph.Bridges(earth + 1, start, end).is_bridge
    part = graph.components(earth + 1, start[~is_bridge], end[~is_bridge])
    tree = graph.adjacency(earth + 1, part[start[is_bridge]], part[end[is_bridge]])
    _, parent = csgraph.breadth_first_order(tree, part[earth], directed=False)
    lost_ends = is_bridge[:, None] & (parent[part[elements.ends]] == part[elements.ends[:, ::-1]])
    by_part = np.full(earth + 1, -1)
    by_part[part[elements.ends[lost_ends]]] = outage[is_bridge]
    by_bus = by_part[part]
    for group in np.flatnonzero(np.bincount(outage) > 1):
        is_out = outage == group
        island = graph.components(earth + 1, start[~is_out], end[~is_out])
        is_cut = island != island[earth]
        lost_ends[is_out] = is_cut[elements.ends[is_out]]
        by_bus[is_cut & (by_bus < 0)] = group
    return _Cuts(by_bus[:earth], lost_ends)


def _current_rows(elements: FaultElements) -> Ints:
    """For those without impedance: the place of the unknown current, after the buses and the earth."""
    return elements.earth + np.cumsum(elements.is_short)


def _matrix(elements: FaultElements, is_fed: Mask) -> sparse.coo_array:
    """The earth, and each bus that nothing feeds, has the identity."""
    ends, own = elements.ends[elements.is_short], _current_rows(elements)[elements.is_short]
    blocks = np.repeat(elements.ends, 2, axis=1), np.tile(elements.ends, 2), elements.y
    signs, twice = np.tile([1.0, -1.0], len(own)), np.repeat(own, 2)
    parts = (blocks, (ends, twice, signs), (twice, ends, signs), (own, own, np.full(len(own), -_TRACE_PU)))
    row, column, value = (np.concatenate([np.ravel(part[at]) for part in parts]) for at in range(3))
    counts, idle = (row != elements.earth) & (column != elements.earth), np.flatnonzero(~np.append(is_fed, False))
    places = np.append(row[counts], idle), np.append(column[counts], idle)
    return sparse.coo_array(
        (np.append(value[counts], np.ones(len(idle))), places), (elements.earth + 1 + len(own),) * 2
    )


def _terms(elements: FaultElements, outage: Ints, lost_ends: Mask) -> Terms:
    """An element's block of Y is its first column times its first row, over their common entry."""
    ends, y, is_short = elements.ends, elements.y, elements.is_short[:, None]
    is_bus = ends != elements.earth
    stays_fed, own = is_bus & ~lost_ends, _current_rows(elements)[:, None]
    opens = is_short & ~lost_ends.any(axis=1, keepdims=True)  # in its own equation
    first_only = np.array([1.0, 0.0])
    with np.errstate(invalid="ignore"):
        row = y[:, 0] / y[:, 0, :1] * is_bus
    terms = Terms(
        change=outage,
        u_at=np.where(opens, own, ends),
        u=np.where(opens, first_only, np.where(is_short, [1.0, -1.0], y[:, :, 0]) * stays_fed),
        v_at=np.where(is_short, own, ends),
        v=np.where(is_short, first_only, row),
        one=np.where(opens[:, 0], 0.0, 1.0),
    )
    counted = np.flatnonzero(stays_fed.any(axis=1))
    return terms.only(counted[np.argsort(outage[counted], kind="stable")])

"""The admittance matrices and the Jacobian as SciPy's, for those who build their own indices."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qss.engine.devices.slack_sharing import Balance
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.indices.admittances import fault_elements
from qss.engine.indices.plan import while_frozen
from qss.engine.jit.workspace import Workspace
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, Options
from qss.engine.solver.equations import assemble
from qss.engine.solver.solution import Solution
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.pivoted import sparse_matrix
from qss.engine.system.case_data import AC, BUS_TABLES
from qss.engine.system.nodes import AcNode, Admittance, Node


def first_buses(network: Network) -> Ints:
    """For each bus, the first of those that couplers join it to."""
    return graph.first_of(network.bus_groups, network.pattern.nodes)[network.bus_groups]


def admittance_matrix(network: Network, short_circuit: bool) -> Any:
    """Over all buses. Of those that couplers join, the first has the entries."""
    first_bus, count = first_buses(network), network.case.count(AC)
    with Loan(network, Options()) as ws:
        if short_circuit:
            elements = fault_elements(network, ws)
            ends = np.append(first_bus, elements.earth)[elements.ends]
            row, column, value = np.repeat(ends, 2, axis=1).ravel(), np.tile(ends, 2).ravel(), elements.y.ravel()
        else:
            bus_at, ac = graph.first_of(network.bus_groups, network.pattern.nodes), AcNode(ws)
            row, column = bus_at[np.repeat(ac.node, np.diff(ac.first))], bus_at[Admittance(ws).node]
            value = Admittance(ws).value.copy().view(complex).ravel()
    matrix = sparse.csr_array((value, (row, column)), (count + 1, count + 1))[:count, :count]
    matrix.eliminate_zeros()
    return matrix


class Jacobian(NamedTuple):
    matrix: Any
    equations: list[str]
    unknowns: list[str]


class _Named(NamedTuple):
    """One equation and one unknown at each of some nodes."""

    nodes: Ints
    part: int
    owners: Any  # the elements' paths
    equation: str
    unknown: str


def jacobian_matrix(solution: Solution, subtransient: bool) -> Jacobian:
    """Of the frozen point, without the unknowns that are given and the equations that only say so."""

    def work(ws: Workspace) -> Jacobian:
        assemble(ws)
        named, ac = list(_names(solution.network, ws)), AcNode(ws).node
        places = np.concatenate([2 * item.nodes + item.part for item in named])
        by_size = np.ones(2 * len(Node(ws)))
        by_size[2 * ac + 1] = 1 / Node(ws).v[ac]  # the kernels' unknown is ln V
        return Jacobian(
            (sparse_matrix(ws) @ sparse.diags_array(by_size)).tocsr()[places][:, places],
            [f"{owner}.{item.equation}" for item in named for owner in item.owners],
            [f"{owner}.{item.unknown}" for item in named for owner in item.owners],
        )

    return while_frozen(solution, work, subtransient)


def _names(network: Network, ws: Workspace) -> Iterator[_Named]:
    pattern, held, balance = network.pattern, HeldBus(ws), Balance(ws)
    is_given = np.zeros((pattern.nodes, 2), dtype=bool)
    is_given[held.node.astype(int)] = np.column_stack([held.holds_angle, held.holds_v]) > 0
    for name, device in network.devices.items():
        for part, (equation, unknown) in enumerate(device.node_names):
            nodes = pattern.nodes_of[name]
            runs = network.topology.is_live(nodes) if name in BUS_TABLES else network.running(name)
            is_first = graph.first_of(nodes, pattern.nodes)[nodes] == np.arange(len(nodes))
            rows = np.flatnonzero(runs & is_first & ~is_given[nodes, part])
            yield _Named(nodes[rows], part, f"{name}." + network.case.tables[name].ids[rows], equation, unknown)
    bus_at, buses = graph.first_of(network.bus_groups, pattern.nodes), f"{AC}." + network.case.tables[AC].ids
    for table, acts, names in (
        (held, (held.regulating > 0) & (held.own >= 0), ("v_control", "q_per_share_pu")),
        (balance, balance.active > 0, ("angle_control", "shared_p_pu")),
    ):
        yield _Named(table.own[acts].astype(int), 0, buses[bus_at[table.node[acts].astype(int)]], *names)

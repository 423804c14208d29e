"""A distributed slack: generators with a `slack_share` make up their island's balance of active power together.

Each such island gets one unknown, the power for a unit of share. Its equation is that of the first slack's angle,
whose bus then balances P like any other.
"""

from collections.abc import Mapping

import numpy as np

from qss.engine.devices.generator import Generator
from qss.engine.devices.voltage_control.equations import angle_error
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.jit import FLAG, Column, Index, Lanes, Parameter, Table, Work, Ws, cplx, helper, one_if, stage_for
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, CaseData, Mask
from qss.engine.system.columns import NodeIndex, Stamp, Unknown
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node
from qss.engine.system.wiring import ACTIVE, FIRST, Wiring


class Balance(Table):
    """An island whose generators share the slack."""

    own = NodeIndex("The node of its unknown.")
    node = NodeIndex("The AC node of its first slack.")
    held = Index("That node's row in `HeldBus`.")
    has_shares = Parameter("Whether any of its generators takes part.", FLAG)
    p_per_share = Unknown("The active power that each adds, for a unit of its share.", at=own)
    own_node = Stamp(own, node)
    own_own = Stamp(own, own)
    active = Work("Whether it acts: it has shares, and its slack holds the angle.", FLAG)


class Share(Table):
    """A generator in such an island."""

    generator = Index("Its row in `Generator`.")
    balance = Index("Its island's row in `Balance`.")
    node = NodeIndex("Its AC node.")
    own = NodeIndex("The node of that island's unknown.")
    takes_part = Parameter("Whether it runs, and is not cut off from the slack.", FLAG)
    node_own = Stamp(node, own)


def _roles(case: CaseData) -> tuple[Mask, Mask]:
    """The generators that have a share, and the slacks that could keep the angle for them."""
    machines = case.tables["generator"]
    has_share = machines["slack_share"] > 0
    return has_share, machines["slack"] & machines["in_service"] & has_share.any()


def _connect(wiring: Wiring) -> None:
    has_share, is_slack = _roles(wiring.case)
    if not is_slack.any():
        return
    node = wiring.index[Generator.node]
    island = graph.components(wiring.nodes, *(wiring.nodes_of[AC][buses] for buses in wiring.case.ends(AC)))[node]
    first_slack = graph.first_of(island, wiring.nodes, is_slack)[island]
    sharing = np.flatnonzero(has_share & (first_slack >= 0))
    slacks, balance = np.unique(first_slack[sharing], return_inverse=True)
    own, held = wiring.nodes_beside(node[slacks]), wiring.index[Generator.held][slacks]
    wiring.add_table(Balance, {Balance.own: own, Balance.node: node[slacks], Balance.held: held})
    shares = {Share.generator: sharing, Share.balance: balance, Share.node: node[sharing], Share.own: own[balance]}
    wiring.add_table(Share, shares)
    wiring.tie_down(own, FIRST, node[slacks], ACTIVE)
    wiring.last.append(own)


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    index, balance = grid.index, grid.index[Share.balance]
    with_its_slack = topology.island[index[Share.node]] == topology.island[index[Balance.node]][balance]
    takes_part = topology.running["generator"][index[Share.generator]] & with_its_slack
    has_shares = graph.any_in(balance, takes_part, len(index[Balance.own]))
    return {Share.takes_part: takes_part, Balance.has_shares: has_shares}


@stage_for(Balance)
def _configure(ws: Ws) -> None:
    balance, held = Balance(ws), HeldBus(ws)
    for b in range(len(balance)):
        h = balance.held[b]
        balance.active[b] = balance.has_shares[b] & (held.slack_weight[h] > 0.0) & ~held.anchored[h]
        held.holds_angle[h] &= ~balance.active[b]


@helper
def _weight(ws: Ws, k: int) -> Lanes:
    share = Share(ws)
    counts = share.takes_part[k] & Balance(ws).active[share.balance[k]]
    return one_if(counts) * Generator(ws).slack_share[share.generator[k]]


@stage_for(Balance)
def _equations(ws: Ws) -> None:
    balance, share, rhs = Balance(ws), Share(ws), Node(ws).rhs
    for b in range(len(balance)):
        active = one_if(balance.active[b])
        error = angle_error(ws, balance.held[b]) * active
        rhs[balance.own[b]] = -error.imag
        balance.own_node[b] = (cplx(error.real, 0.0), 0j)
        balance.own_own[b] = (cplx(1.0 - active, 0.0), 1j)
    for k in range(len(share)):
        rhs[share.node[k], 0] += _weight(ws, k) * balance.p_per_share[share.balance[k]]
        share.node_own[k] = (cplx(-_weight(ws, k), 0.0), 0j)


@stage_for(Balance)
def _settle(ws: Ws) -> None:
    share = Share(ws)
    for k in range(len(share)):
        Generator(ws).s[share.generator[k], 0] += _weight(ws, k) * Balance(ws).p_per_share[share.balance[k]]


DEVICE = Device(
    table=Balance,
    shape=lambda grid: _roles(grid.case),
    connect=_connect,
    rewired_by=lambda grid: {"generator": _roles(grid.case)[1]},
    flags=_flags,
    configure=_configure,
    equations=_equations,
    settle=_settle,
)

"""A distributed slack: several generators make up their island's balance of active power together.

Each such island gets one unknown, the power that they add in all. Its equation is that of the first slack's angle,
whose bus then balances P like any other. The power is handed out in turns, each of which fills up its machines' ranges:
    first, to those with a `slack_share`, by that; where there are none, to the slack;
    then, only under `Rules.WITH_RESERVES` and without such shares, to the other synchronous machines, by `p_max_mw`.
What is left lacks a source. It is laid on them all, beyond their ranges, so that the flow can still be judged.
The sum is always the unknown itself, so a machine that runs out changes only where the power enters.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from qss.engine.devices.active_range import common_level
from qss.engine.devices.generator import Generator
from qss.engine.devices.voltage_control.equations import angle_error
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.jit import (
    FLAG,
    Column,
    Index,
    Lanes,
    Parameter,
    State,
    Table,
    Work,
    Ws,
    any_lane,
    cplx,
    helper,
    larger,
    one_if,
    smaller,
    spread,
    stage_for,
    where,
)
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, NO_FLAGS, NO_ROWS, Mask, Rules
from qss.engine.system.columns import NodeIndex, Stamp, Unknown
from qss.engine.system.device import Device, StateOf
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, RUNNING, Lane, Run
from qss.engine.system.wiring import ACTIVE, FIRST, Wiring
from qss.model.errors import listing

_NOTICEABLE_MW = 1e-3


class Balance(Table):
    """An island whose generators share the slack."""

    own = NodeIndex("The node of its unknown.")
    node = NodeIndex("The AC node of its first slack.")
    held = Index("That node's row in `HeldBus`.")
    first_share = Index("Where its rows of `Share` start, and the last one's end.")
    first_node = Index("The same of `Served`.")
    has_members = Parameter("Whether any of its generators takes part.", FLAG)
    by_shares = Parameter("Whether one of those has a `slack_share`.", FLAG)
    added = Unknown("The active power that they add in all.", at=own)
    lacking = State("The part of that which is beyond their ranges.")
    own_node = Stamp(own, node)
    own_own = Stamp(own, own)
    active = Work("Whether it acts: it has members, and its slack holds the angle.", FLAG)


class Share(Table):
    """A generator in such an island."""

    generator = Index("Its row in `Generator`.")
    balance = Index("Its island's row in `Balance`.")
    node = NodeIndex("Its AC node.")
    own = NodeIndex("The node of that island's unknown.")
    takes_part = Parameter("Whether it runs, and is not cut off from the slack.", FLAG)
    node_own = Stamp(node, own)
    first_weight = Work("In the first turn.")
    second_weight = Work("In the second turn.")
    room = Work("How far it can go in the direction that is needed.")
    added = Work("Its part of `Balance.added`.")
    slope = Work("The derivative of that.")


class Served(Table):
    """An AC node that such an island has, or would have with all branches closed."""

    node = NodeIndex("That node.")
    balance = Index("The island's row in `Balance`.")
    is_within = Parameter("Whether it is in the slack's island.", FLAG)


def _members(grid: Grid) -> Mask:
    """The generators that share, whether they run or not."""
    if not grid.case.count("generator"):
        return NO_FLAGS
    machines = grid.case.tables["generator"]
    has_share = machines["slack_share"] > 0
    if grid.case.rules is not Rules.WITH_RESERVES:
        return has_share
    return has_share | machines["slack"] | (grid.parameters["generator"][Generator.reserve_weight] > 0)


def _shape(grid: Grid) -> list[Mask | Ints]:
    members = _members(grid)
    slacks, has_reserves = grid.case.tables["generator"]["slack"], grid.case.rules is Rules.WITH_RESERVES
    return [members, slacks & members.any(), np.array([has_reserves]), grid.learnt.get(Balance, NO_ROWS)]


def _connect(wiring: Wiring) -> None:
    """Until `_other_slacks` knows better, all branches are taken as closed, so that switching rewires nothing."""
    if not (members := _members(wiring.grid)).any():
        return
    node = wiring.index[Generator.node]
    system = graph.components(wiring.nodes, *(wiring.nodes_of[AC][ends] for ends in wiring.case.ends(AC)))
    if (slack := wiring.grid.learnt.get(Balance)) is None:
        slack = graph.first_of(system[node], wiring.nodes, wiring.case.tables["generator"]["slack"])[system[node]]
    if wiring.case.rules is Rules.WITH_RESERVES:
        members = members | (slack == np.arange(len(slack)))
    if not len(sharing := np.flatnonzero(members & (slack >= 0))):
        return
    sharing = sharing[np.argsort(slack[sharing], kind="stable")]
    slacks, balance = np.unique(slack[sharing], return_inverse=True)
    own, held = wiring.nodes_beside(node[slacks]), wiring.index[Generator.held][slacks]
    columns = {Balance.own: own, Balance.node: node[slacks], Balance.held: held}
    wiring.add_table(Balance, columns | {Balance.first_share: graph.offsets(balance, len(slacks))})
    shares = {Share.generator: sharing, Share.balance: balance, Share.node: node[sharing], Share.own: own[balance]}
    wiring.add_table(Share, shares)
    of_node, served = np.nonzero(system[node[slacks], None] == system)
    wiring.add_table(Served, {Served.node: served, Served.balance: of_node})
    wiring.index[Balance.first_node] = graph.offsets(of_node, len(slacks))
    wiring.tie_down(own, FIRST, node[slacks], ACTIVE)
    wiring.last.append(own)


def _other_slacks(grid: Grid, topology: Topology) -> Ints | None:
    """For each generator, the slack with which it would share. None if the wiring serves this topology as it is."""
    if not (members := _members(grid)).any():
        return None
    node, running, count = grid.index[Generator.node], topology.running["generator"], len(topology.island)
    island, is_slack = topology.island[node], running & topology.flags[Generator.is_slack]
    slack = graph.first_of(island, count, is_slack)[island]
    shares = members & running & (slack >= 0) & (slack != np.arange(len(slack)))
    is_served = np.zeros(len(slack), dtype=bool)
    if len(wired := grid.index[Share.generator]):
        holds_angle = graph.any_in(node, is_slack, count)[grid.index[Balance.node]]
        is_served[wired] = topology.flags[Share.takes_part] & holds_angle[grid.index[Share.balance]]
    return np.where(graph.any_in(island, shares, count)[island], slack, -1) if (shares & ~is_served).any() else None


def _flags(grid: Grid, topology: Topology) -> Mapping[Column, Mask]:
    index, balance, count = grid.index, grid.index[Share.balance], len(grid.index[Balance.own])
    slack_island = topology.island[index[Balance.node]]
    with_its_slack = topology.island[index[Share.node]] == slack_island[balance]
    takes_part = topology.running["generator"][index[Share.generator]] & with_its_slack
    has_share = grid.case.tables["generator"]["slack_share"][index[Share.generator]] > 0
    return {
        Share.takes_part: takes_part,
        Served.is_within: topology.island[index[Served.node]] == slack_island[index[Served.balance]],
        Balance.has_members: graph.any_in(balance, takes_part, count),
        Balance.by_shares: graph.any_in(balance, takes_part & has_share, count),
    }


@stage_for(Balance)
def _configure(ws: Ws) -> None:
    balance, share, machine, held = Balance(ws), Share(ws), Generator(ws), HeldBus(ws)
    Run(ws).shares_slack = len(balance) > 0
    for b in range(len(balance)):
        h = balance.held[b]
        balance.active[b] = balance.has_members[b] & (held.slack_weight[h] > 0.0) & ~held.anchored[h]
        held.holds_angle[h] &= ~balance.active[b]
    for k in range(len(share)):
        b, g = share.balance[k], share.generator[k]
        counts, by_shares = one_if(share.takes_part[k] & balance.active[b]), balance.by_shares[b]
        as_slack = one_if(machine.is_slack[g] & (share.node[k] == balance.node[b])) * machine.rating[g]
        share.first_weight[k] = counts * where(by_shares, machine.slack_share[g], as_slack)
        share.second_weight[k] = counts * where(by_shares | machine.is_slack[g], 0.0, machine.reserve_weight[g])


@helper
def _hand_out(ws: Ws, b: int, weight: Lanes, amount: Lanes, sign: Lanes, still_open: Lanes) -> Lanes:
    """One turn, in the lanes that are `still_open`: raise a common level until `amount` is placed or all are full.

    Returns what is left, and whether all are full.
    """
    share, first, last = Share(ws), Balance(ws).first_share[b], Balance(ws).first_share[b + 1]
    level, free, filled = common_level(ws, weight, share.room, first, last, amount)
    for k in range(first, last):
        share.added[k] += sign * smaller(weight[k] * level, share.room[k])
        is_free = still_open & (weight[k] * level < share.room[k]) & (weight[k] > 0.0)
        share.slope[k] += where(is_free, weight[k] / free, 0.0)
    return where(free > 0.0, 0.0, amount - filled), still_open & ~(free > 0.0)


@helper
def _distribute(ws: Ws, b: int) -> None:
    balance, share, machine, weight = Balance(ws), Share(ws), Generator(ws), spread(ws, 0.0)
    active = balance.active[b]
    sign, amount = where(balance.added[b] < 0.0, -1.0, 1.0), where(active, abs(balance.added[b]), 0.0)
    for k in range(balance.first_share[b], balance.first_share[b + 1]):
        room = where(sign > 0.0, machine.room_up[share.generator[k]], machine.room_down[share.generator[k]])
        share.room[k] = where(spread(ws, False) | Run(ws).limits, larger(room, 0.0), NO_LIMIT)
        share.added[k], share.slope[k] = 0.0, 0.0
        weight += share.first_weight[k] + share.second_weight[k]
    left, all_full = _hand_out(ws, b, share.first_weight, amount, sign, active)
    if any_lane(all_full):
        left, all_full = _hand_out(ws, b, share.second_weight, left, sign, all_full)
        for k in range(balance.first_share[b], balance.first_share[b + 1]):
            part = where(all_full, (share.first_weight[k] + share.second_weight[k]) / weight, 0.0)
            share.added[k] += sign * left * part
            share.slope[k] += part
    balance.lacking[b] = where(all_full, sign * left, 0.0)


@stage_for(Balance)
def _equations(ws: Ws) -> None:
    balance, share, rhs = Balance(ws), Share(ws), Node(ws).rhs
    for b in range(len(balance)):
        active = one_if(balance.active[b])
        error = angle_error(ws, balance.held[b]) * active
        rhs[balance.own[b]] = -error.imag
        balance.own_node[b] = (cplx(error.real, 0.0), 0j)
        balance.own_own[b] = (cplx(1.0 - active, 0.0), 1j)
        _distribute(ws, b)
    for k in range(len(share)):
        rhs[share.node[k], 0] += share.added[k]
        share.node_own[k] = (cplx(-share.slope[k], 0.0), 0j)


@stage_for(Balance)
def _rebalance(ws: Ws) -> None:
    """Hand out what `Node.rhs` says that each island lacks, in the running lanes, and bring that up to date.

    A Newton step would lay all of it on those that are free at the start, however little room they have.
    """
    balance, share, served, rhs = Balance(ws), Share(ws), Served(ws), Node(ws).rhs
    is_open = (Lane(ws).status == RUNNING) & ~(Lane(ws).mismatch < Run(ws).tol)
    for b in range(len(balance)):
        surplus = spread(ws, 0.0)
        for k in range(balance.first_node[b], balance.first_node[b + 1]):
            surplus += where(served.is_within[k], rhs[served.node[k], 0], 0.0)
        balance.added[b] -= where(is_open & balance.active[b], surplus, 0.0)
        for k in range(balance.first_share[b], balance.first_share[b + 1]):
            rhs[share.node[k], 0] -= share.added[k]
        _distribute(ws, b)
        for k in range(balance.first_share[b], balance.first_share[b + 1]):
            rhs[share.node[k], 0] += share.added[k]


@stage_for(Balance)
def _settle(ws: Ws) -> None:
    share = Share(ws)
    for k in range(len(share)):
        Generator(ws).s[share.generator[k], 0] += share.added[k]


def lone_slacks(grid: Grid) -> Mask:
    """The running slack generators that make up their island's balance by themselves."""
    if not grid.case.count("generator"):
        return NO_FLAGS
    flags, island = grid.topology.flags, grid.topology.island[grid.index[Generator.node]]
    is_shared = graph.any_in(island, flags[Generator.on] & _members(grid), len(grid.topology.island))[island]
    return flags[Generator.on] & flags[Generator.is_slack] & ~is_shared


def _point_cautions(grid: Grid, state: StateOf) -> Iterator[str]:
    lacking_mw, index = state(Balance.lacking) * grid.case.base_mva, grid.index
    for b in np.flatnonzero(np.abs(lacking_mw) > _NOTICEABLE_MW):
        rows = index[Share.generator][(index[Share.balance] == b) & grid.topology.flags[Share.takes_part]]
        side = "above their p_max_mw" if lacking_mw[b] > 0 else "below their p_min_mw"
        yield (
            f"generator {listing(grid.case.tables['generator'].ids[rows])}: all that share the slack have run out, and "
            f"are {abs(lacking_mw[b]):,.1f} MW {side} in all; change the dispatch, or let more of them share"
        )


DEVICE = Device(
    table=Balance,
    shape=_shape,
    connect=_connect,
    rewire=_other_slacks,
    flags=_flags,
    configure=_configure,
    rebalance=_rebalance,
    equations=_equations,
    settle=_settle,
    point_cautions=_point_cautions,
)

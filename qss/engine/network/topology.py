"""What is energised: islands and their references, dead buses, and blocked DC links.

The outcome is a set of on/off parameters, so a workspace can take another topology lane by lane.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from qss.engine.jit.columns import columns_of
from qss.engine.network.pattern import Pattern
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints, any_in
from qss.engine.system.case_data import AC, BRANCHES, DC, ENDS, NO_ROWS, Floats, Mask
from qss.engine.system.columns import Running
from qss.engine.system.device import Device
from qss.engine.system.grid import Grid, Terminals, Topology
from qss.engine.system.nodes import Node
from qss.engine.system.offers import Supply, Terminal

_PLACES = (AC, DC, *ENDS)  # the fields that say where an element is
_RUNNING = columns_of(Running)
_TERMINAL_TYPES = [np.asarray(value).dtype for value in Terminal()]


def gather_supplies(grid: Grid, pattern: Pattern) -> dict[str, Supply]:
    return {device.name: device.supply(grid) for device in pattern.devices if device.supply}


def gather_terminals(grid: Grid, pattern: Pattern) -> Terminals:
    offers = {device.name: device.terminal(grid) for device in pattern.devices if device.terminal}
    count = sum(map(grid.case.count, offers))
    dc_node, own_node, is_converter = np.full(count, -1), np.full(count, -1), np.zeros(count, dtype=bool)
    joined, first = Terminal(*(np.empty(count, kind) for kind in _TERMINAL_TYPES)), 0
    for name, offer in offers.items():
        rows = slice(first, first := first + grid.case.count(name))
        dc_node[rows], own_node[rows] = pattern.node_at[name, DC], pattern.nodes_of.get(name, -1)
        is_converter[rows] = (name, AC) in pattern.node_at
        for whole, part in zip(joined, offer, strict=True):
            whole[rows] = part
    return Terminals(tuple(offers), dc_node, own_node, is_converter, joined)


def find_topology(
    grid: Grid, pattern: Pattern, out: Mapping[str, Any] | None = None, island: Ints | None = None
) -> Topology:
    """`out` names rows to treat as out of service, by table. `island` labels the nodes, for a caller who knows."""
    tables, terminals = grid.case.tables, grid.terminals
    running = {name: table["in_service"].copy() for name, table in tables.items()}
    for name, rows in (out or {}).items():
        running[name][rows] = False
    in_service = terminals.running(running)
    for name, field in pattern.node_at:
        if field in _PLACES and not (buses := running[tables[name].spec.fields[field].target]).all():
            bus_runs = np.append(buses, True)  # and -1, which is no bus
            running[name] &= bus_runs[grid.case.references[name, field]]
    if island is None:
        island = _components(pattern, {name: running[name] for name in (*BRANCHES[AC], *BRANCHES[DC])})

    nothing = np.zeros(len(in_service), dtype=bool)
    topology = Topology(running, island, island < 0, island < 0, island < 0, {}, nothing, nothing)
    _energise_ac(grid, pattern, topology)
    while _block_links(grid, pattern, topology):  # that can leave an island dead, which can block another link
        _energise_ac(grid, pattern, topology)
    topology.blocked = terminals.is_converter & in_service & ~terminals.running(running)
    topology.serves = _serving_islands(grid, pattern, topology)

    topology.flags |= {Node.live: topology.live[island], Node.fed: (topology.live & topology.fed)[island]}
    topology.flags |= {column: grid.running_rows(column.table, topology) for column in _RUNNING}
    for device in pattern.devices:
        topology.flags |= device.flags(grid, topology) if device.flags else {}
    return topology


def demand_mw(grid: Grid, device: Device) -> Floats:
    assert device.demand_mw
    return grid.remember(device.demand_mw, partial(device.demand_mw, grid.case))


def _serving_islands(grid: Grid, pattern: Pattern, topology: Topology) -> Mask:
    serves = np.zeros(pattern.nodes, dtype=bool)
    for device in pattern.devices:
        takes_power = device.demand_mw or device.terminal or (device.supply and grid.supplies[device.name].takes_power)
        if takes_power and (nodes := pattern.node_at.get((device.name, AC))) is not None:
            draws = demand_mw(grid, device) > 0 if device.demand_mw else True
            serves[topology.island[nodes[topology.running[device.name] & draws]]] = True
    return serves


def _components(pattern: Pattern, branches: Mapping[str, Any]) -> Ints:
    """A label for each node, when these rows of some tables of branches conduct."""
    start, end = (
        np.concatenate(
            [NO_ROWS, *(pattern.node_at.get((name, side), NO_ROWS)[rows] for name, rows in branches.items())]
        )
        for side in ENDS
    )
    return graph.components(pattern.nodes, start, end)


def _energise_ac(grid: Grid, pattern: Pattern, topology: Topology) -> None:
    running, count = topology.running, pattern.nodes
    islands = {name: topology.island[pattern.node_at[name, AC]] for name in grid.supplies}
    live, fed = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    for name, supply in grid.supplies.items():
        live[islands[name][running[name] & supply.is_reference]] = True
        fed[islands[name][running[name] & supply.feeds_faults]] = True
    for name, supply in grid.supplies.items():
        topology.promoted[name] = _promote(supply, running[name] & ~live[islands[name]], islands[name])
        live[islands[name][topology.promoted[name]]] = True
    topology.live, topology.fed = live, fed
    for (name, field), nodes in pattern.node_at.items():
        if field == AC or (field == ENDS[0] and name in BRANCHES[AC]):
            running[name] &= topology.is_live(nodes)
        elif field == ENDS[0] and name not in BRANCHES[DC]:  # it carries power between two buses, but joins nothing
            is_joined = topology.island[nodes] == topology.island[pattern.node_at[name, ENDS[1]]]
            running[name] &= topology.is_live(nodes) & is_joined


def _promote(supply: Supply, without_reference: Mask, island: Ints) -> Mask:
    promoted = np.zeros(len(island), dtype=bool)
    if len(candidates := np.flatnonzero(without_reference & ~np.isnan(supply.promotion_rank))):
        candidates = candidates[np.argsort(-supply.promotion_rank[candidates], kind="stable")]
        promoted[candidates[np.unique(island[candidates], return_index=True)[1]]] = True
    return promoted


def _block_links(grid: Grid, pattern: Pattern, topology: Topology) -> bool:
    """Block each DC network that has lost what it needs to run. Returns whether one was."""
    terminals, offer, count = grid.terminals, grid.terminals.offer, pattern.nodes
    if not (wired := terminals.dc_node >= 0).any():
        return False
    running, network = terminals.running(topology.running) & wired, topology.island[terminals.dc_node]
    intact = _components(pattern, dict.fromkeys(BRANCHES[DC], slice(None)))[terminals.dc_node]

    def some_runs_that(does: Mask) -> Mask:
        return any_in(network, running & does, count)[network]

    can_run = some_runs_that(offer.sets_voltage) & some_runs_that(offer.sends) & some_runs_that(offer.takes)
    had_others = np.bincount(intact[wired], minlength=count)[intact] > 1
    left_alone = had_others & (np.bincount(network[running], minlength=count)[network] == 1)
    never_controlled = ~any_in(intact, wired & offer.sets_voltage, count)[intact]
    topology.uncontrolled = running & never_controlled & ~left_alone
    stops = running & ~topology.uncontrolled & (left_alone | ~can_run)
    topology.live |= any_in(network, running & ~stops, count)
    first = 0
    for name in terminals.names:
        topology.running[name] &= ~stops[first : (first := first + grid.case.count(name))]
    return bool(stops.any())

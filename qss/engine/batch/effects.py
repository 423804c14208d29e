"""What an outage does to the topology, and the flags that it turns over in a lane."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.engine.batch.spurs import Spurs, shared_out
from qss.engine.batch.switching import JOINING, Rewiring, fits_lanes
from qss.engine.devices.branch import Branch
from qss.engine.devices.converter import Converter
from qss.engine.devices.generator import Generator
from qss.engine.devices.plant import Plant
from qss.engine.network.cache import network_of
from qss.engine.network.network import Network
from qss.engine.network.topology import demand_mw
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, BRANCHES, ENDS, NO_FLAGS, NO_ROWS, Mask
from qss.engine.system.grid import Topology
from qss.model.case import Case, tables_of

Element = tuple[str, int]  # its table and its row


class Change(NamedTuple):
    """An outage as the engine takes it."""

    out: tuple[Element, ...]
    values: tuple[tuple[str, Any], ...] = ()  # by path, as for `with_values`

    def applied_to(self, case: Case) -> Case:
        switched = {f"{name}.{tables_of(case)[name].ids[row]}.in_service": False for name, row in self.out}
        return case.with_values(dict(self.values) | switched) if switched or self.values else case


class Effect(NamedTuple):
    running: Mask  # converters, and then plants
    splits: bool = False
    blocks: bool = False
    lost_mw: float = 0.0
    largest_loss: Element | None = None
    stopped: Ints = NO_ROWS  # generators that ran, and are now out or have nothing to serve
    couplers: Mask | None = None  # the branches that join their ends, where those are not the intact grid's


class Switching(NamedTuple):
    change: Change  # with all that trips along
    effect: Effect
    cells: Ints | None  # the flags to turn over; None where lanes cannot take it
    is_plain: bool = False  # one branch, whose loss changes nothing else


class Switchyard:
    """Works out outages of one network, which is that of `case`."""

    def __init__(self, case: Case, network: Network) -> None:
        self.case, self.network = case, network
        self._live_buses = np.flatnonzero(network.live_buses & ~_inner_buses(network))
        self._plain = Effect(_running_infeeds(network.topology))
        self._islands = self._island_count(network, network.topology)
        self._rewiring, self._spurs = Rewiring(network), Spurs(network)
        closed, index = network.topology.flags[Branch.on], network.index
        self._bridges = graph.Bridges(network.pattern.nodes, index[Branch.start][closed], index[Branch.end][closed])
        is_plain = closed.copy()
        is_plain[closed] = ~self._bridges.is_bridge
        edge = np.where(closed & ~is_plain, np.cumsum(closed) - 1, -1)
        self._bridge_edges = {name: edge[network.case.rows_in(name, Branch)].tolist() for name in BRANCHES[AC]}
        self._plain_cells = _cells_of_plain_branches(network, is_plain, self._rewiring)

    def network_after(self, change: Change) -> Network:
        return network_of(change.applied_to(self.case), self.network.case.rules)

    def switch_all(self, changes: Sequence[Change]) -> list[Switching]:
        """As `switch` does, but with the spurs taken together."""
        edges = {at: self._lone_bridge(change.out) for at, change in enumerate(changes) if not change.values}
        beyond = {
            at: self._bridges.beyond(edge)
            for at, edge in edges.items()
            if edge >= 0 and len(out := changes[at].out) == 1 and not self._rewiring.by_table[out[0][0]][out[0][1]]
        }
        found: dict[int, Switching | None] = {}
        for chosen, spur in self._spurs.in_rounds(beyond):
            found.update(zip(chosen, self._switch_spurs([changes[at] for at in chosen], spur), strict=False))
        return [found.get(at) or self.switch(change) for at, change in enumerate(changes)]

    def _switch_spurs(self, changes: list[Change], spur: Ints) -> Iterator[Switching | None]:
        """`spur` gives each node's place among the changes. None is for one in which more trips along."""
        network, island, count = self.network, self.network.topology.island, len(changes)
        together = Change(tuple(change.out[0] for change in changes))
        topology = network.topology_without(_by_table(together), np.where(spur < 0, island, island.max() + 1 + spur))
        if not fits_lanes(network, topology) or (cells := self._spurs.cells_of_each(topology, spur)) is None:
            return

        def spur_of(name: str, rows: Any) -> Any:
            return spur[network.pattern.node_at.get((name, AC), NO_ROWS)[rows]]

        trips_more = {spur_of(*element) for element in self._without_purpose(network, topology)}
        stopped = self._stopped(network, topology)
        stopped_in = shared_out(stopped, spur_of("generator", stopped), count)
        stopped_anyway = stopped[spur_of("generator", stopped) < 0]
        losses: list[list[tuple[float, Element]]] = [[] for _ in changes]
        for loss in self._lost_loads(network, topology, together):
            losses[spur_of(*loss[1])].append(loss)
        splits = set(spur[network.bus_groups[self._live_buses]].tolist())
        for at, change in enumerate(changes):
            own_stopped = np.union1d(stopped_in[at], stopped_anyway) if len(stopped_anyway) else stopped_in[at]
            effect = Effect(self._plain.running, at in splits, False, *_in_all(losses[at]), own_stopped)
            yield None if at in trips_more else Switching(change, effect, cells[at])

    def switch(self, change: Change) -> Switching:
        network, intact = self.network, self.network.topology
        if len(change.out) == 1 and not change.values and change.out[0][0] in self._plain_cells:
            ((name, row),) = change.out
            if (cell := self._plain_cells[name][row : row + 1])[0] >= 0:
                return Switching(change, self._plain, cell, is_plain=True)
        other, topology = self._after(change)
        if tripped := self._without_purpose(other, topology):
            change = change._replace(out=change.out + tripped)
            other, topology = self._after(change)
        lost_mw, largest_loss = _in_all(self._lost_loads(other, topology, change))
        effect = Effect(
            _running_infeeds(topology),
            splits=self._island_count(other, topology) > self._islands,
            blocks=bool((topology.blocked & ~intact.blocked).any()),
            lost_mw=lost_mw,
            largest_loss=largest_loss,
            stopped=self._stopped(other, topology),
            couplers=None if other is network else np.concatenate([other.couplers(name) for name in BRANCHES[AC]]),
        )
        fits = other is network and fits_lanes(network, topology)
        return Switching(change, effect, network.cells_that_differ(topology) if fits else None)

    def cut_off_buses(self, after: Network) -> tuple[Element, ...]:
        """The live buses of the islands that have formed: of each earlier one, all parts but that with most load."""
        before, island, live = self.network.bus_islands, after.bus_islands, after.live_buses & self.network.live_buses
        weight = 1e-9 * np.bincount(island)  # between parts without load, the larger
        for name, device in after.devices.items():
            if device.demand_mw and (name, AC) in after.case.references:
                served_mw = demand_mw(after, device) * after.running(name)
                weight += np.bincount(island[after.case.references[name, AC]], served_mw, len(weight))
        buses = np.flatnonzero(live)[np.argsort(-weight[island[live]], kind="stable")]
        main = island[buses[np.unique(before[buses], return_index=True)[1]]]
        return tuple((AC, row) for row in np.flatnonzero(live & ~np.isin(island, main)).tolist())

    def _after(self, change: Change) -> tuple[Network, Topology]:
        out = _by_table(change)
        if change.values or self._rewiring.is_needed(out):
            other = self.network_after(change)
            return other, other.topology
        return self.network, self.network.topology_without(out, self._islands_without(change.out))

    def _islands_without(self, out: Sequence[Element]) -> Ints | None:
        """The label of each node, where that takes no search: with no branch out, or one bridge."""
        island = self.network.topology.island
        if JOINING.isdisjoint(name for name, _ in out):
            return island
        if (edge := self._lone_bridge(out)) < 0:
            return None
        island = island.copy()
        island[self._bridges.beyond(edge)] = island.max() + 1
        return island

    def _lone_bridge(self, out: Sequence[Element]) -> int:
        """Its edge, if a bridge is all that is cut; else -1."""
        cuts = [element for element in out if element[0] in JOINING]
        return self._bridge_edges[cuts[0][0]][cuts[0][1]] if len(cuts) == 1 and cuts[0][0] in BRANCHES[AC] else -1

    def _without_purpose(self, network: Network, topology: Topology) -> tuple[Element, ...]:
        """In an island with nothing to serve, the new slack would only swallow what the others give."""
        if "generator" not in topology.promoted:
            return ()
        is_new = topology.promoted["generator"] & ~self.network.topology.promoted["generator"]
        idle = np.zeros(len(topology.island), dtype=bool)
        idle[topology.island[network.index[Generator.node][is_new]]] = True
        if not (idle := idle & ~topology.serves).any():
            return ()
        found: list[Element] = []
        for name in network.devices.keys() & {"generator", "load"}:
            there = topology.running[name] & idle[topology.island[network.pattern.node_at[name, AC]]]
            there &= ~is_new if name == "generator" else network.case.tables[name]["p_mw"] != 0
            found += [(name, row) for row in np.flatnonzero(there).tolist()]
        return tuple(sorted(found))

    def _stopped(self, network: Network, topology: Topology) -> Ints:
        if "generator" not in network.devices:
            return NO_ROWS
        island, running = topology.island[network.index[Generator.node]], topology.running["generator"]
        is_alone = np.bincount(island, running)[island] == 1
        return np.flatnonzero(self.network.running("generator") & (~running | (is_alone & ~topology.serves[island])))

    def _island_count(self, network: Network, topology: Topology) -> int:
        """How many islands the buses fall into that are live in the intact grid, and not themselves out."""
        buses = self._live_buses[topology.running[AC][self._live_buses]]
        return int(np.count_nonzero(np.bincount(topology.island[network.bus_groups[buses]])))

    def _lost_loads(self, network: Network, topology: Topology, change: Change) -> list[tuple[float, Element]]:
        """Each with its MW. A load that is itself the outage is not lost."""
        found: list[tuple[float, Element]] = []
        for name, device in network.devices.items():
            if device.demand_mw and (lost := self.network.running(name) & ~topology.running[name]).any():
                lost[[row for table, row in change.out if table == name]] = False
                lost_mw = demand_mw(network, device) * (lost & network.case.tables[name]["in_service"])
                found += [(float(lost_mw[row]), (name, row)) for row in np.flatnonzero(lost_mw).tolist()]
        return found


def _in_all(losses: list[tuple[float, Element]]) -> tuple[float, Element | None]:
    """The MW, and the largest."""
    return math.fsum(p_mw for p_mw, _ in losses), max(losses, key=lambda loss: loss[0])[1] if losses else None


def _by_table(change: Change) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for name, row in change.out:
        rows.setdefault(name, []).append(row)
    return rows


def _running_infeeds(topology: Topology) -> Mask:
    return np.append(topology.flags[Converter.on], topology.flags.get(Plant.on, NO_FLAGS))


def _inner_buses(network: Network) -> Mask:
    """Those within what trips as one, such as a transformer's star point. To cut one off splits nothing."""
    case, count = network.case, network.case.count(AC)
    group = pd.factorize(np.concatenate([case.tables[name]["outage_group"] for name in BRANCHES[AC]]))[0]
    buses, group = np.concatenate(case.ends(AC)), np.tile(group, 2)
    least, most = np.full(count, len(group)), np.full(count, -1)
    np.minimum.at(least, buses, group)
    np.maximum.at(most, buses, group)
    is_inner = (least == most) & (most >= 0) & (np.bincount(buses, minlength=count) > 1)
    for (name, field), rows in case.references.items():
        if field == AC:
            is_inner[rows[network.running(name)]] = False
    return is_inner


def star_points(network: Network) -> Mask:
    """Those of transformers with three windings. Nothing stands there, and their voltages may be anything."""
    is_star = _inner_buses(network)
    for end in ENDS:
        is_star[network.case.references["line", end]] = False
    return is_star


def _cells_of_plain_branches(network: Network, is_plain: Mask, rewiring: Rewiring) -> dict[str, Ints]:
    """By table: the flag of each running branch whose loss changes nothing else, and -1 for the others."""
    case = network.case
    cells = np.where(is_plain, np.r_[network.pattern.layout.span(Branch.on)], -1)
    return {
        name: np.where(rewiring.by_table[name], -1, cells[case.rows_in(name, Branch)]) for name in case.stack(Branch)
    }

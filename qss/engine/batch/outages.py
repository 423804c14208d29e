"""Outages as edits of on/off flags, so that they run in lanes on the intact grid's pattern."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qss.engine.batch.chunk import Chunk, solve_alone
from qss.engine.batch.runner import Runner, width_for
from qss.engine.devices.branch import Branch
from qss.engine.devices.converter import Converter
from qss.engine.devices.plant import Plant
from qss.engine.indices.catalogue import request_at
from qss.engine.indices.plan import plan_for
from qss.engine.jit.points import Edits
from qss.engine.network.cache import network_of
from qss.engine.network.network import Network
from qss.engine.network.workspace import Options
from qss.engine.solver.solution import Solution
from qss.engine.sparse import graph
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import NO_FLAGS, NO_ROWS, Mask
from qss.engine.system.grid import Topology
from qss.model.case import Case

Outage = tuple[tuple[str, int], ...]  # the (table, row) of each element that is out


class Effect(NamedTuple):
    """What an outage does to the topology."""

    running: Mask  # converters, and then plants
    splits: bool = False
    blocks: bool = False
    lost_mw: float = 0.0


class Outages:
    """Solves about `count` outages of a case from its intact solution, for the results at some paths."""

    def __init__(self, case: Case, intact: Solution, options: Options, paths: Sequence[str], count: int) -> None:
        network = self._network = intact.network
        plan = plan_for(network, tuple(request_at(network, path) for path in paths))
        self.outputs, self.uses_reactances = dict(zip(paths, plan.outputs, strict=True)), plan.uses_reactances
        self._case, self._live_buses = case, np.flatnonzero(network.live_buses)
        self._runner = Runner(network, options, intact, plan, width_for(network, count), admittance_varies=True)
        self.width, self.work_per_point = self._runner.width, self._runner.work_per_point

        self._running = _running_infeeds(network.topology)
        self._islands = self._island_count(network, network.topology)
        self._rewiring = [network.closed_couplers]
        self._rewiring += [device.rewired_by(network) for device in network.pattern.devices if device.rewired_by]
        self._plain_cells = _cells_of_plain_branches(network, self._rewiring)

    def run(self, outages: Sequence[Outage], chunk: Chunk) -> list[Effect]:
        """Solve some outages into a chunk."""
        effects, turned = zip(*map(self._effect, outages), strict=True)
        in_lanes = [NO_ROWS if cells is None else cells for cells in turned]
        cells = np.concatenate(in_lanes)
        edits = Edits(np.cumsum([0, *map(len, in_lanes)]), cells, 1.0 - self._network.values[cells])
        doubtful = self._runner.fill(chunk, [], edits).tolist()
        for at, outage in enumerate(outages):
            if turned[at] is None or at in doubtful:
                solve_alone(self._case_without(outage), self._runner.options, chunk, at)
        return list(effects)

    def _effect(self, outage: Outage) -> tuple[Effect, Ints | None]:
        """And the flags that it turns over; None where lanes cannot take it."""
        network, intact = self._network, self._network.topology
        if len(outage) == 1 and outage[0][0] in self._plain_cells:
            ((name, row),) = outage
            if (cell := self._plain_cells[name][row : row + 1])[0] >= 0:
                return Effect(self._running), cell
        out: dict[str, list[int]] = {}
        for name, row in outage:
            out.setdefault(name, []).append(row)
        if any(
            rewires[name][rows].any() for rewires in self._rewiring for name, rows in out.items() if name in rewires
        ):
            other = network_of(self._case_without(outage))
            topology, cells = other.topology, None
        else:
            other, topology = network, network.topology_without(out)
            cells = network.cells_that_differ(topology) if self._fits_lanes(topology) else None
        effect = Effect(
            _running_infeeds(topology),
            splits=self._island_count(other, topology) > self._islands,
            blocks=bool((topology.blocked & ~intact.blocked).any()),
            lost_mw=self._lost_mw(topology, out),
        )
        return effect, cells

    def _fits_lanes(self, topology: Topology) -> bool:
        """Lanes share their index columns, so every converter that runs must keep its partner."""
        running, intact = topology.flags[Converter.on], self._network.topology
        changed = (
            running.any() and (topology.flags[Converter.partner] != intact.flags[Converter.partner])[running].any()
        )
        return bool(topology.live.any() and not changed)

    def _island_count(self, network: Network, topology: Topology) -> int:
        """How many islands the buses that are live in the intact grid fall into."""
        return int(np.count_nonzero(np.bincount(topology.island[network.bus_groups[self._live_buses]])))

    def _lost_mw(self, topology: Topology, out: dict[str, list[int]]) -> float:
        network, total_mw = self._network, 0.0
        for name, device in network.devices.items():
            if device.demand_mw:
                lost = network.running(name) & ~topology.running[name]
                lost[out.get(name, [])] = False
                total_mw += float(device.demand_mw(network.case)[lost].sum())
        return total_mw

    def _case_without(self, outage: Outage) -> Case:
        tables = self._network.case.tables
        return self._case.with_values({f"{name}.{tables[name].ids[row]}.in_service": False for name, row in outage})


def _running_infeeds(topology: Topology) -> Mask:
    return np.append(topology.flags[Converter.on], topology.flags.get(Plant.on, NO_FLAGS))


def _cells_of_plain_branches(network: Network, rewiring: Sequence[Mapping[str, Mask]]) -> dict[str, Ints]:
    """By table: the flag of each running branch whose loss changes nothing else, and -1 for the others."""
    case, index, is_plain = network.case, network.index, network.topology.flags[Branch.on].copy()
    is_plain[is_plain] = ~graph.bridges(
        network.pattern.nodes, index[Branch.start][is_plain], index[Branch.end][is_plain]
    )
    cells = np.where(is_plain, np.r_[network.pattern.layout.span(Branch.on)], -1)
    by_table = {name: cells[case.rows_in(name, Branch)] for name in case.stack(Branch)}
    for rewires in rewiring:
        for name in by_table.keys() & rewires.keys():
            by_table[name][rewires[name]] = -1
    return by_table

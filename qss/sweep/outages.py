"""Outages as edits of on/off flags, so that they run in lanes on the intact grid's pattern."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case, tables_of
from qss.old_engine import graph
from qss.old_engine.graph import Ints
from qss.old_engine.network import Network, network_of
from qss.old_engine.topology import Topology
from qss.sweep.lanes import Edits, Runner
from qss.sweep.task import Chunk, record_verdicts, solve_alone

Outage = tuple[tuple[str, int], ...]  # the (table, row) of each element that is out


class Effect(NamedTuple):
    """What an outage does to the topology. `cells` is None where lanes cannot take it."""

    cells: Ints | None
    running: NDArray[np.bool_]  # converters
    splits: bool = False
    blocks: bool = False
    lost_mw: float = 0.0


class Outages:
    def __init__(self, network: Network) -> None:
        self.network, self.index = network, network.pattern.index
        topology = network.topology
        on = np.flatnonzero(topology.on["branch"])
        self.critical = network.pattern.shape.merged.copy()
        self.critical[on] |= graph.bridges(
            network.pattern.nodes, self.index["branch.start"][on], self.index["branch.end"][on]
        )
        self.islands = self._island_count(topology)

    def _island_count(self, topology: Topology) -> int:
        """How many islands the buses that are live in the intact grid fall into."""
        ac = self.index["ac.node"]
        return int(np.count_nonzero(np.bincount(topology.island[ac[self.network.topology.flags["node.live"][ac]]])))

    def effect(self, outage: Outage) -> Effect:
        network, intact = self.network, self.network.topology
        branches = [
            network.first_row(table, "branch") + row for table, row in outage if table in ("line", "transformer")
        ]
        if len(outage) == 1 and branches and not self.critical[branches[0]]:
            return Effect(
                np.array(
                    [network.pattern.cells["branch.on"] + branches[0]] * int(intact.on["branch"][branches[0]]),
                    dtype=np.int64,
                ),
                intact.flags["converter.on"],
            )
        out: dict[str, list[int]] = {}
        for table, row in outage:
            out.setdefault(table, []).append(row)
        shape = network.pattern.shape
        rewires = (
            shape.merged[branches].any()
            or shape.merged_dc[out.get("dc_line", [])].any()
            or shape.slack[out.get("generator", [])].any()
        )
        if rewires:
            other = network_of(self.case_without(outage))
            topology, cells = other.topology, None
            splits = len(np.unique(topology.island[other.pattern.index["bus.node"]])) > len(
                np.unique(intact.island[self.index["bus.node"]])
            )
        else:
            topology = Topology(network.case, network.pattern, out)
            running = topology.flags["converter.on"]
            same_partners = np.array_equal(topology.partner[running], intact.partner[running])
            usable = same_partners and topology.flags["node.live"].any()
            cells, splits = (
                network.flag_changes(topology)[0] if usable else None,
                self._island_count(topology) > self.islands,
            )
        lost = intact.on["load"] & ~topology.on["load"]
        lost[out.get("load", [])] = False
        return Effect(
            cells,
            topology.flags["converter.on"],
            splits,
            bool((topology.blocked & ~intact.blocked).any()),
            float(tables_of(network.case)["load"]["p_mw"][lost].sum()),
        )

    def case_without(self, outage: Outage) -> Case:
        case = self.network.case
        return case.with_values(
            {f"{table}.{tables_of(case)[table].ids[row]}.in_service": False for table, row in outage}
        )

    def run(self, runner: Runner, outages: Sequence[Outage], chunk: Chunk) -> list[Effect]:
        """Solve some outages into a chunk."""
        effects = [self.effect(outage) for outage in outages]
        edited = [np.zeros(0, dtype=np.int64) if effect.cells is None else effect.cells for effect in effects]
        cells = np.concatenate(edited)
        edits = Edits(np.cumsum([0, *map(len, edited)]), cells, 1.0 - self.network.values[cells])
        verdicts = runner.run([], [array for array in chunk.values() if array.dtype.kind == "f"], len(outages), edits)
        record_verdicts(chunk, verdicts)
        for at, (outage, effect) in enumerate(zip(outages, effects, strict=True)):
            if effect.cells is None or verdicts.doubtful[at]:
                solve_alone(self.case_without(outage), runner.options, chunk, at)
        return effects

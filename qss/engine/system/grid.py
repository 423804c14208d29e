"""A compiled case as devices see it from Python."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit import Column, Table
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import ENDS, NO_FLAGS, CaseData, Mask
from qss.engine.system.elements import Parameters
from qss.engine.system.offers import Supply, Terminal

T = TypeVar("T")


class Terminals(NamedTuple):
    """Every element that can sit on a DC bus, table after table."""

    names: tuple[str, ...]  # of those tables
    dc_node: Ints  # -1 for a converter that stands alone
    own_node: Ints  # -1 for one that has none
    is_converter: Mask  # it is on an AC bus too
    offer: Terminal

    def running(self, by_table: Mapping[str, Mask]) -> Mask:
        return np.concatenate([NO_FLAGS, *(by_table[name] for name in self.names)])


@dataclass
class Topology:
    """What is energised. `island` labels each node with its AC island or DC network."""

    running: dict[str, Mask]  # by case table
    island: Ints
    live: Mask  # by island
    fed: Mask  # by island: something in it feeds a fault
    serves: Mask  # by island: a load that draws power, a source or a converter runs in it
    promoted: dict[str, Mask]  # by case table: made the reference of an island that had none
    blocked: Mask  # terminals: converters in service whose link cannot run
    uncontrolled: Mask  # terminals: their DC network was given no way to set its voltage
    flags: dict[Column, NDArray[Any]] = field(default_factory=dict)  # what the kernels get of all this

    def is_live(self, nodes: Ints) -> Mask:
        return self.live.take(self.island.take(nodes))


class Grid:
    """`parameters` are by case table, and hold nothing for an empty one.

    While it is being wired, it has only what comes before `index`.
    """

    case: CaseData
    parameters: Mapping[str, Parameters]
    closed_couplers: Mapping[str, Mask]  # by table: the branches that join their ends into one node
    ties: Mapping[str, Mask]  # by table of AC branches: those that are closed; see `network.ties`
    learnt: Mapping[type[Table], Ints]  # by a device's table: what its `rewire` found on a first wiring
    index: Mapping[Column, Ints]
    supplies: Mapping[str, Supply]
    terminals: Terminals
    topology: Topology
    _kept: dict[Hashable, Any]

    def remember(self, key: Hashable, work_out: Callable[[], T]) -> T:
        """What follows from this grid alone is worked out once."""
        if key not in self._kept:
            self._kept[key] = work_out()
        return self._kept[key]

    def parameter(self, column: Column) -> NDArray[Any]:
        """For all rows of its table."""
        parts = [
            np.broadcast_to(self.parameters[name][column], count)
            for name in self.case.stack(column.table)
            if (count := self.case.count(name))
        ]
        return np.concatenate([NO_FLAGS, *parts])

    def closed(self, name: str, buses: str, chosen: Mask) -> Mask:
        """Those of some branches that are in service, with both their ends."""
        if not chosen.any():
            return chosen
        tables = self.case.tables
        start_runs, end_runs = (tables[buses]["in_service"][self.case.references[name, side]] for side in ENDS)
        return chosen & tables[name]["in_service"] & start_runs & end_runs

    def running_rows(self, table: type[Table], topology: Topology) -> Mask:
        parts = [topology.running[name] for name in self.case.stack(table)]
        return parts[0] if len(parts) == 1 else np.concatenate([NO_FLAGS, *parts])

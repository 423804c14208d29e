"""Taking elements out of service lane by lane: which ones allow that, and the flags that it turns over."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from qss.engine.devices.converter import Converter
from qss.engine.indices.converters import converters_of
from qss.engine.indices.plan import Plan
from qss.engine.jit.points import Edits
from qss.engine.network.network import Network
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import AC, BRANCHES, DC, ENDS, NO_ROWS, Mask
from qss.engine.system.elements import Varied
from qss.engine.system.grid import Topology

JOINING = {*BRANCHES, *BRANCHES[AC], *BRANCHES[DC]}  # buses and branches

_REMEMBERED = 1024  # states of the switches


class Rewiring:
    """The elements whose loss changes the wiring, which all lanes share."""

    def __init__(self, network: Network) -> None:
        asked = (device.rewired_by for device in network.pattern.devices if device.rewired_by)
        self.by_table: dict[str, Mask] = {}
        for chosen in (network.closed_couplers, *(ask(network) for ask in asked)):
            for name, rows in chosen.items():
                self.by_table[name] = rows | self.by_table.get(name, False)
        self.by_table[AC] = buses = np.zeros(network.case.count(AC), dtype=bool)
        for name in BRANCHES[AC]:
            for end in ENDS:
                buses[network.case.references[name, end][self.by_table[name]]] = True

    def is_needed(self, out: Mapping[str, Sequence[int] | Ints]) -> bool:
        return any(self.by_table[name][out[name]].any() for name in out.keys() & self.by_table)


def fits_lanes(network: Network, topology: Topology) -> bool:
    """Lanes share their index columns, so every converter that runs must keep its partner."""
    running, intact = topology.flags[Converter.on], network.topology
    changed = running.any() and (topology.flags[Converter.partner] != intact.flags[Converter.partner])[running].any()
    return bool(topology.live.any() and not changed and not network.rewiring_for(topology))


def blocks_links(network: Network, plan: Plan) -> bool:
    """Whether a plan blocks converters that take others along. What falls with them holds only for the whole grid."""
    return bool(len(plan.turned) and converters_of(network).falls_with_others.any())


def turning_over(flags: Sequence[Ints]) -> Edits:
    """From the cells of each point."""
    return Edits(np.cumsum([0, *map(len, flags)]), np.concatenate([NO_ROWS, *flags]))


class Switched(NamedTuple):
    """One state of the switches."""

    cells: Ints | None  # the flags to turn over; None where lanes cannot take it
    dead_buses: int = 0


class Switches:
    """The states that a sweep gives the switches of a network, in which all that it ever uses is in service.

    `varied` are the sweep's other fields. `Fit` judges those for the network's own topology alone.
    """

    def __init__(self, network: Network, plan: Plan, varied: Varied) -> None:
        self._network, self._rewiring, self._blocks_links = network, Rewiring(network), blocks_links(network, plan)
        self._known: dict[bytes, Switched] = {}
        self._ranks_vary = ("generator", "p_mw") in varied
        self._shares_vary = ("generator", "slack_share") in varied
        self._terminals_vary = any(name in network.terminals.names for name, _ in varied)

    def states(self, in_service: Mapping[str, tuple[Ints, Mask]]) -> list[Switched]:
        """`in_service` has, by table, some rows and their flags as points × rows."""
        keys = np.packbits(np.concatenate([flags for _, flags in in_service.values()], axis=1), axis=1)
        found = []
        for at, key in enumerate(map(bytes, keys)):
            if (state := self._known.get(key)) is None:
                out = {name: rows[~flags[at]] for name, (rows, flags) in in_service.items() if not flags[at].all()}
                state = self._without(out)
                if len(self._known) < _REMEMBERED:
                    self._known[key] = state
            found.append(state)
        return found

    def _without(self, out: Mapping[str, Ints]) -> Switched:
        network, whole = self._network, self._network.topology
        if not out:
            return Switched(NO_ROWS, dead_buses(network, whole))
        if self._blocks_links or self._shares_vary or self._rewiring.is_needed(out):
            return Switched(None)
        topology = network.topology_without(out, whole.island if JOINING.isdisjoint(out) else None)
        if not fits_lanes(network, topology) or self._depends_on_values(topology):
            return Switched(None)
        return Switched(network.cells_that_differ(topology), dead_buses(network, topology))

    def _depends_on_values(self, topology: Topology) -> bool:
        """Whether a choice that rests on a varied number is made anew in it."""
        terminals, whole = self._network.terminals, self._network.topology
        if self._ranks_vary and any(promoted.any() for promoted in topology.promoted.values()):
            return True
        wired = terminals.dc_node >= 0
        stops = (terminals.running(topology.running) != terminals.running(whole.running))[wired].any()
        opens = any((topology.running[name] != whole.running[name]).any() for name in BRANCHES[DC])
        return bool(topology.uncontrolled.any() or (self._terminals_vary and (stops or opens)))


def dead_buses(network: Network, topology: Topology) -> int:
    """How many are in service, but without a source."""
    return int(np.count_nonzero(topology.running[AC] & ~topology.is_live(network.bus_groups)))

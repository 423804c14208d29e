"""A case compiled for the kernels: its pattern, its topology and its parameters."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qss.engine.devices import DEVICES
from qss.engine.jit import Column, Parameter, Table
from qss.engine.jit.columns import Region
from qss.engine.network import cautions
from qss.engine.network.pattern import Pattern, named_devices, shape_of
from qss.engine.network.starts import flat_start, stored_start
from qss.engine.network.ties import find_ties
from qss.engine.network.topology import find_topology, gather_supplies, gather_terminals
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import (
    AC,
    BRANCHES,
    BUS_TABLES,
    DC,
    NO_FLAGS,
    NO_ROWS,
    CaseData,
    Floats,
    Mask,
    Phasors,
)
from qss.engine.system.elements import Elements, Parameters, Varied, real_parts
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.nodes import Node

_PATTERNS_KEPT = 6


class Network(Grid):
    """What it shares with `earlier`, a network of the same lineage, is reused; so is any of `patterns` that fits.

    `values` is the parameter region of a workspace of width 1.
    """

    def __init__(self, case: CaseData, earlier: "Network | None", patterns: list[Pattern]) -> None:
        self.case, self.devices = case, {device.name: device for device in named_devices(case)}
        self._kept = {}
        if earlier and any(rows is not earlier.case.references[key] for key, rows in case.references.items()):
            earlier = None
        changed = {name for name in self.devices if not earlier or case.tables[name] is not earlier.case.tables[name]}
        stale = set(changed) if changed.isdisjoint(BUS_TABLES) else set(self.devices)  # buses give the bases
        stale |= {
            name for name, device in self.devices.items() if device.rests_on and changed & {*device.rests_on(case)}
        }
        self.parameters = {
            name: earlier.parameters[name] if earlier and name not in stale else self.per_unit(name)
            for name in self.devices
        }
        self.closed_couplers = {
            name: self.closed(name, buses, self._couplers(name)) for buses in BUS_TABLES for name in BRANCHES[buses]
        }
        ties, self.deciding_ties = find_ties(self, self.devices)
        self.ties = {name: self.closed(name, AC, rows) for name, rows in ties.items()}
        self._wire_up(patterns, {})

        if earlier and earlier.pattern is self.pattern and not self._is_switched(earlier, changed):
            self.topology = earlier.topology
            self.values: Floats = earlier.values.copy()
        else:
            self.topology, stale = find_topology(self, self.pattern), set(self.devices)
            if learnt := self.rewiring_for(self.topology):
                self._wire_up(patterns, learnt)
                self.topology = find_topology(self, self.pattern)
            self.values = np.zeros(self.pattern.layout.regions[Region.PARAMETER].stop)
            for column, flags in self.topology.flags.items():
                if isinstance(column, Parameter):
                    self.values[self.pattern.layout.span(column)] = flags
        for name in stale:
            self._store(name)
        self.flat = flat_start(self, self.pattern)

    # What the layers above the engine may ask

    def running(self, name: str) -> Mask:
        """The elements of a table that are in service, on live buses, and not blocked."""
        return self.topology.running[name]

    def couplers(self, name: str) -> Mask:
        """The branches of a table that join their ends into one node."""
        return self.closed_couplers[name]

    def series_impedances(self, name: str) -> Floats:
        """The size of that of each branch of a table, in pu; infinite for a coupler."""
        stiffness = self.devices[name].stiffness
        assert stiffness
        with np.errstate(divide="ignore"):
            return 1.0 / np.abs(self.parameters[name][stiffness])

    @property
    def bus_groups(self) -> Ints:
        """A number for each bus. Those that couplers join share one."""
        return self.pattern.nodes_of[AC]

    @property
    def bus_islands(self) -> Ints:
        """A number for each bus. Those that branches in service connect share one."""
        return self.topology.island[self.bus_groups]

    @property
    def live_buses(self) -> Mask:
        return self.topology.is_live(self.bus_groups)

    @property
    def fed_buses(self) -> Mask:
        """Those in an island where something feeds a fault."""
        return self.topology.flags[Node.fed][self.bus_groups]

    @property
    def dc_bus_networks(self) -> Ints:
        """A number for each DC bus. Those that lines in service connect share one."""
        return self.topology.island[self.pattern.nodes_of[DC]]

    @property
    def stores_voltages(self) -> bool:
        return self.stored is not None

    def zero_matters(self, name: str, field: str) -> bool:
        """Whether a network built with this field at 0 may not serve its other values."""
        device = self.devices[name]
        has_couplers = device.is_coupler is not None and self.parameters[name][device.is_coupler].any()
        return bool(has_couplers or field in device.omitted_at_zero)

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """What was assumed, left out or looks mistaken."""
        return tuple(cautions.about_case(self, self.pattern))

    @cached_property
    def reactance_cautions(self) -> tuple[str, ...]:
        """The same for results that rest on the machines' reactances."""
        asked = (device.reactance_cautions for device in self.pattern.devices)
        return tuple(caution for ask in asked if ask for caution in ask(self))

    # For the engine

    def recall(self, key: Hashable) -> Any:
        """What has been remembered, or None."""
        return self._kept.get(key)

    @cached_property
    def stored(self) -> Phasors | None:
        return stored_start(self, self.pattern, self.flat)

    @cached_property
    def least_tolerance(self) -> float:
        """The mismatch that rounding alone leaves beside the stiffest branch."""
        series = (self.parameters[name][device.stiffness] for name, device in self.devices.items() if device.stiffness)
        return 1e-15 * max([10.0, *(float(np.abs(y).max()) for y in series)])

    def per_unit(self, name: str, rows: Ints | None = None, varied: Varied | None = None) -> Parameters:
        convert = self.devices[name].per_unit
        with np.errstate(all="ignore"):
            return convert(Elements(self.case, name, rows, varied)) if convert else {}

    def cells(self, column: Column, name: str, rows: Any, part: int = 0) -> Any:
        """The cells of a column that belong to some rows of a case table."""
        return self.pattern.layout.cells(column, self.case.first_row(name, column.table) + rows, part)

    def topology_without(self, out: Mapping[str, Any], island: Ints | None = None) -> Topology:
        """With some rows out of service, by table."""
        return find_topology(self, self.pattern, out, island)

    def rewiring_for(self, topology: Topology) -> dict[type[Table], Ints]:
        """What devices must know to be wired for a topology. Empty if the present wiring serves."""
        found = {device.table: device.rewire(self, topology) for device in DEVICES if device.rewire}
        return {table: rows for table, rows in found.items() if rows is not None}

    def cells_that_differ(self, other: Topology) -> Ints:
        """The flags to turn over, for a workspace to take another topology."""
        own, layout = self.topology.flags, self.pattern.layout
        differing = (
            layout.cells(column, rows)
            for column, flags in other.flags.items()
            if len(flags) and isinstance(column, Parameter) and len(rows := (flags != own[column]).nonzero()[0])
        )
        return np.concatenate([NO_ROWS, *differing])

    def _wire_up(self, patterns: list[Pattern], learnt: dict[type[Table], Ints]) -> None:
        self.learnt = learnt
        self.pattern = self._find_pattern(patterns)
        self.index = self.pattern.index
        self.supplies, self.terminals = gather_supplies(self, self.pattern), gather_terminals(self, self.pattern)

    def _store(self, name: str) -> None:
        count = self.case.count(name)
        for column, value in self.parameters[name].items():
            if isinstance(column, Parameter):
                first, parts = self.cells(column, name, 0), column.parts
                for part, real in enumerate(real_parts(value, parts)):
                    self.values[first + part : first + count * parts : parts] = real

    def _is_switched(self, earlier: "Network", changed: set[str]) -> bool:
        if changed and any(promoted.any() for promoted in earlier.topology.promoted.values()):
            return True  # that choice may go by any field
        return any(
            self.case.tables[name][field] is not earlier.case.tables[name][field]
            for name in changed
            for field in ("in_service", *self.devices[name].switching_fields)
        )

    def _couplers(self, name: str) -> Mask:
        is_coupler = self.devices[name].is_coupler if name in self.devices else None
        return self.parameters[name][is_coupler] if is_coupler else NO_FLAGS

    def _find_pattern(self, known: list[Pattern]) -> Pattern:
        """`known` is brought up to date: the latest first."""
        shape = shape_of(self) if known else []
        pattern = next((item for item in known[:] if item.fits(self.case, shape)), None) or Pattern(self)
        known[:] = [pattern, *(item for item in known if item is not pattern)][:_PATTERNS_KEPT]
        return pattern

"""A case compiled for the kernels: its pattern, its topology and its parameters."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case
from qss.old_engine import graph, layout, per_unit
from qss.old_engine.graph import Ints
from qss.old_engine.pattern import Pattern
from qss.old_engine.starts import flat_start, stored_start
from qss.old_engine.topology import Topology
from qss.old_engine.wiring import Shape, dc_networks

_PATTERNS_KEPT = 4
_ZIP_FIELDS = ("p_current_mw", "q_current_mvar", "p_impedance_mw", "q_impedance_mvar")
# The fields that decide what is energised.
_SWITCHING = {
    "generator": ("slack", "control"),
    "lcc": ("role", "rated_mw"),
    "vsc": ("dc_control", "droop_mw_per_kv", "rated_mva"),
}


def network_of(case: Case) -> "Network":
    """The case's network, built once. What an earlier case of its family shares with it is reused."""
    if (network := vars(case).get("_network")) is None:
        family = vars(case._lineage)
        network = vars(case)["_network"] = family["network"] = Network(case, family.get("network"))
    return network


class Network:
    """`values` is the parameter region of a workspace of width 1; `parameters` the same by case table."""

    def __init__(self, case: Case, earlier: "Network | None") -> None:
        self.case = case
        self.kept: dict[str, Any] = {}
        tables = case._tables
        rewired = earlier is None or any(
            rows is not earlier.case._references[key] for key, rows in case._references.items()
        )
        earlier = None if rewired else earlier
        if earlier is None:
            networks = dc_networks(case)
            self.dc_base: Ints = graph.first_of(networks, len(networks))[networks]
        else:
            self.dc_base = earlier.dc_base
        changed = {name for name in tables if earlier is None or tables[name] is not earlier.case._tables[name]}
        stale = set(tables) if changed & {"bus", "dc_bus"} else changed
        self.parameters: dict[str, dict[str, Any]] = dict(earlier.parameters) if earlier else {}
        for name in stale:
            self.parameters[name] = (
                per_unit.convert(per_unit.Columns(case, name, self.dc_base)) if len(tables[name]) else {}
            )
        self.pattern = self._find_pattern()

        if earlier is not None and earlier.pattern is self.pattern and not self._switched(earlier, changed):
            self.topology: Topology = earlier.topology
            self.values: NDArray[np.float64] = earlier.values.copy()
        else:
            self.topology, stale = Topology(case, self.pattern), set(tables)
            self.values = np.zeros(self.pattern.regions["param"].stop)
            for key, flags in self.topology.flags.items():
                self.values[self.pattern.cells[key] :][: len(flags)] = flags
        for name in stale:
            self._store(name)
        self.partner = self.topology.partner.astype(np.int32)
        self.has_zip = any(tables["load"][name].any() for name in _ZIP_FIELDS)
        self.has_tap_range = bool((tables["lcc"].given("tap_min") | tables["lcc"].given("tap_max")).any())
        self.cautions: list[str] | None = None  # these two are filled in by the first solve
        self.sound_with: bool | None = None
        self.flat = flat_start(case, self.topology, self.parameters)

    @cached_property
    def stored(self) -> NDArray[np.complex128] | None:
        return stored_start(self.case, self.pattern, self.flat)

    @cached_property
    def least_tolerance(self) -> float:
        """The mismatch that rounding alone leaves beside the stiffest branch."""
        series = (
            self.parameters[name].get(key, 0)
            for name, key in (
                ("line", "branch.series"),
                ("transformer", "branch.series"),
                ("dc_line", "dc_line.g"),
                ("source", "source.y"),
            )
        )
        return 1e-15 * max(10.0, *(float(np.abs(y).max()) for y in series))

    def column(self, key: str) -> NDArray[np.float64]:
        """A real parameter."""
        return self.values[self.pattern.cells[key] :][: self.pattern.rows[key.partition(".")[0]]]

    def first_row(self, table: str, kernel_table: str) -> int:
        """Where a case table's rows start in a kernel table."""
        stack = layout.STACKED.get(kernel_table, (table,))
        return sum(len(self.case._tables[name]) for name in stack[: stack.index(table)])

    def cells(self, key: str, table: str, rows: Any, part: int = 0) -> Any:
        """The cells of a lane column that belong to some rows of a case table."""
        column = layout.COLUMNS[key]
        return self.pattern.cells[key] + (self.first_row(table, column.table) + rows) * column.parts + part

    def flag_changes(self, other: Topology) -> tuple[Ints, NDArray[np.float64]]:
        """The cells, and their values, that turn this topology into another."""
        differ = {key: np.flatnonzero(flags != self.topology.flags[key]) for key, flags in other.flags.items()}
        cells = np.concatenate([self.pattern.cells[key] + rows for key, rows in differ.items()])
        return cells, 1.0 - self.values[cells]

    def _store(self, name: str) -> None:
        count = len(self.case._tables[name])
        for key, value in self.parameters[name].items():
            if key in layout.COLUMNS:
                parts = layout.COLUMNS[key].parts
                first = self.cells(key, name, 0)
                for part, real in enumerate(per_unit.real_parts(value, parts)):
                    self.values[first + part : first + count * parts : parts] = real

    def _switched(self, earlier: "Network", changed: set[str]) -> bool:
        if "generator" in changed and earlier.topology.promoted.any():  # the choice goes by power
            return True
        return any(
            self.case._tables[name][field] is not earlier.case._tables[name][field]
            for name in changed
            for field in ("in_service", *_SWITCHING.get(name, ()))
        )

    def _merged(self, name: str) -> NDArray[np.bool_]:
        table, references = self.case._tables[name], self.case._references
        if not len(table):
            return np.zeros(0, dtype=bool)
        bus_on = self.case._tables[table.spec.fields["from_bus"].target]["in_service"]
        ends_on = bus_on[references[name, "from_bus"]] & bus_on[references[name, "to_bus"]]
        return self.parameters[name]["short"] & table["in_service"] & ends_on

    def _find_pattern(self) -> Pattern:
        case = self.case
        generator, lcc = case._tables["generator"], case._tables["lcc"]
        shares = generator["slack_share"] > 0
        shape = Shape(
            merged=np.concatenate([self._merged("line"), self._merged("transformer")]),
            merged_dc=self._merged("dc_line"),
            shares_slack=shares,
            slack=generator["slack"] & generator["in_service"] & shares.any(),
            ordering=lcc.given("id_ka") | lcc.given("p_mw"),
            taps=lcc.given("angle_max_deg") & lcc.given("dc_bus"),
            forming=case._tables["vsc"]["dc_control"] == "slack",
            leader=_leaders(case),
            levels=case._tables["shunt"]["levels_mvar"],
        )
        known: list[Pattern] = vars(case._lineage).get("patterns", [])
        pattern = next((item for item in known if item.fits(case, shape)), None) or Pattern(case, shape)
        vars(case._lineage)["patterns"] = [pattern, *(item for item in known if item is not pattern)][:_PATTERNS_KEPT]
        return pattern


def _leaders(case: Case) -> Ints:
    vsc, references = case._tables["vsc"], case._references
    leader, first = np.full(len(vsc), -1), dict[tuple[str, int], int]()
    for row, control in enumerate(vsc["dc_control"].tolist()):
        if control in ("voltage", "slack") and vsc["in_service"][row]:
            place = references["vsc", "dc_bus" if control == "voltage" else "bus"][row]
            leader[row] = first.setdefault((control, place), row)
    return np.where(leader == np.arange(len(vsc)), -1, leader)

"""The case's tables while they are filled. Several of pandapower's tables feed one of ours."""

from typing import Any

import numpy as np

from qss.formats.limits import DEFAULT_V_RANGE, voltage_limits
from qss.formats.pandapower.net import Frame, Mask, Net, Rows, Texts, components
from qss.model.case import Case, build_case
from qss.model.schema import TABLES, is_short_line
from qss.model.table import Table, blank_column

# In any other field a NaN is a failed calculation, and must not pass for the field's default.
_MAY_BE_UNSET = {
    *("rated_mva", "emergency_mva", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"),
    *("v_min_pu", "v_max_pu", "x_subtransient_pu", "vd_kv"),
}
_NO_LIMIT_PU = {"min_vm_pu": 0, "max_vm_pu": 2}  # what pandapower fills in for the buses that were given none


def _voltage_limits(net: Net) -> dict[str, Any]:
    bus = net["bus"]
    low, high = (np.where((pu := bus.unchecked(column)) == blank, np.nan, pu) for column, blank in _NO_LIMIT_PU.items())
    limits = voltage_limits(low, high)
    held = np.concatenate([net.terminal(net[table]).row for table in ("ext_grid", "gen")])
    is_set_point = np.isin(np.arange(len(bus)), held) & (low == high)
    bus.note(
        limits.dropped & ~is_set_point,
        f"min_vm_pu or max_vm_pu is no usable voltage limit; that of {DEFAULT_V_RANGE} takes its place",
    )
    return {"v_min_pu": limits.v_min_pu, "v_max_pu": limits.v_max_pu}


class Draft:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._parts: dict[str, list[tuple[Texts, dict[str, Any]]]] = {}
        self._failed: list[str] = []
        bus = net["bus"]
        self.add("bus", bus, bus.ids, kv=bus.number("vn_kv"), zone=bus.label("zone"), **_voltage_limits(net))

    def add(self, table: str, frame: Frame, ids: Texts, where: Mask | bool = True, **columns: Any) -> None:
        """An element for each row of `frame` that `where` picks, by default with its name and state."""
        rows = np.broadcast_to(where, len(frame))
        if not rows.any():
            return
        columns.setdefault("name", frame.names)
        if "in_service" not in columns:
            columns["in_service"] = frame.in_service
        if table == "line":  # pandapower holds each bus by itself, however short the line between two
            z_pu = np.hypot(columns.get("r_pu", 0.0), columns["x_pu"])
            columns["shares_regulation"] = ~is_short_line(z_pu, self._net.base_mva)
        picked = {name: np.broadcast_to(values, len(frame))[rows] for name, values in columns.items()}
        for name, values in picked.items():
            if values.dtype == np.float64 and name not in _MAY_BE_UNSET:
                self._failed += [
                    f"{frame.name} {label}: its data give no finite {name}; check its figures"
                    for label in frame.ids[rows][~np.isfinite(values)]
                ]
        self._parts.setdefault(table, []).append((ids[rows], picked))

    def islands(self) -> tuple[Rows, Rows]:
        """The AC island of each of the net's buses so far, and the islands that a converter forms."""
        bus, vsc = self._table("bus"), self._table("vsc")

        def rows(ids: Texts) -> Rows:
            return np.array([bus.row_of.get(label, -1) for label in ids], dtype=np.int64)

        branches = self._table("line"), self._table("transformer")
        start, end = (
            np.concatenate([rows(table[side][table["in_service"]]) for table in branches])
            for side in ("from_bus", "to_bus")
        )
        bus_on = np.append(bus["in_service"], False)
        closed = bus_on[start] & bus_on[end]
        island = components(len(bus), start[closed], end[closed])
        return island, island[rows(vsc["bus"][vsc["in_service"] & (vsc["dc_control"] == "slack")])]

    def has_inverters(self) -> bool:
        """Whether anything so far runs that a strength study would judge."""
        tables = map(self._table, ("generator", "load"))
        plants = any((table["in_service"] & (table["kind"] == "grid_following")).any() for table in tables)
        return plants or bool(self._table("vsc")["in_service"].any())

    def build(self) -> Case:
        net = self._net
        if faults := list(net.faults) or self._failed:
            raise net.error(*faults)
        return build_case(net.name, net.base_mva, map(self._table, self._parts), net.origin, net.notes)

    def _table(self, name: str) -> Table:
        spec, parts = TABLES[name], self._parts.get(name)
        if not parts:
            return Table(spec, [], {})
        columns = {
            field: np.concatenate([part.get(field, blank_column(spec.fields[field], len(ids))) for ids, part in parts])
            for field in {field for _, part in parts for field in part}
        }
        return Table(spec, np.concatenate([ids for ids, _ in parts]), columns)

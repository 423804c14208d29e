"""The case's tables while they are filled. Several of pandapower's tables feed one of ours."""

from typing import Any, NamedTuple

import numpy as np

from qss.formats.limits import DEFAULT_V_RANGE, voltage_limits
from qss.formats.pandapower.net import Floats, Frame, Mask, Net, Rows, Texts, components
from qss.model.case import Case, build_case
from qss.model.fields import Field
from qss.model.schema import AREA, TABLES, is_short_line
from qss.model.table import Table, blank_column, outside

# In any other field a NaN is a failed calculation, and must not pass for the field's default.
_MAY_BE_UNSET = {
    *("rated_mva", "emergency_mva", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"),
    *("v_min_pu", "v_max_pu", "x_subtransient_pu", "vd_kv", "kv"),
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


class _Part(NamedTuple):
    """The elements that some rows of a frame give to one of our tables."""

    frame: Frame
    rows: Rows
    ids: Texts
    columns: dict[str, Any]

    def only(self, kept: Mask) -> "_Part":
        columns = {name: values[kept] for name, values in self.columns.items()}
        return _Part(self.frame, self.rows[kept], self.ids[kept], columns)


def _loop_mva(columns: dict[str, Any], base_mva: float) -> Any:
    """The admittance of branches whose ends are on one bus, as power at 1 pu."""

    def phasor(real: str, imaginary: str) -> Any:
        return columns.get(real, 0.0) + 1j * columns.get(imaginary, 0.0)

    tap = columns.get("ratio", 1.0) * np.exp(1j * np.radians(columns.get("shift_deg", 0.0)))
    series = np.where(tap == 1, 0, np.abs(1 - 1 / tap) ** 2 / np.asarray(phasor("r_pu", "x_pu")))
    charging = phasor("g_pu", "b_pu") / 2 * (1 + np.abs(tap) ** -2)
    return (series + charging + phasor("g_from_pu", "b_from_pu") + phasor("g_to_pu", "b_to_pu")) * base_mva


class Draft:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._parts: dict[str, list[_Part]] = {}
        self._failed: list[str] = []
        bus = net["bus"]
        kv = np.where(np.isin(np.arange(len(bus)), list(bus.left_out)), np.nan, bus.number("vn_kv"))
        self.add("bus", bus, bus.ids, kv=kv, zone=bus.label("zone"), area=bus.areas, **_voltage_limits(net))

    def add(self, table: str, frame: Frame, ids: Texts, where: Mask | bool = True, **columns: Any) -> None:
        """An element for each row of `frame` that `where` picks, by default with its name and state."""
        rows = np.broadcast_to(where, len(frame))
        if not rows.any():
            return
        columns.setdefault("name", frame.names)
        if "in_service" not in columns:
            columns["in_service"] = frame.in_service
        if "to_bus" in columns:
            rows = rows & ~self._loops(table, frame, ids, rows, columns)
        if table == "line":  # pandapower holds each bus by itself, however short the line between two
            z_pu = np.hypot(columns.get("r_pu", 0.0), columns["x_pu"])
            columns["shares_regulation"] = ~is_short_line(z_pu, self._net.base_mva)
        picked = {name: np.broadcast_to(values, len(frame))[rows] for name, values in columns.items()}
        for name, values in picked.items():
            if values.dtype == np.float64:
                self._check(TABLES[table].fields[name], frame, np.flatnonzero(rows), values)
        self._parts.setdefault(table, []).append(_Part(frame, np.flatnonzero(rows), ids[rows], picked))

    def _loops(self, table: str, frame: Frame, ids: Texts, rows: Mask, columns: dict[str, Any]) -> Mask:
        """Branches from a bus to itself, as fusing buses leaves them. An AC one becomes a shunt."""
        loops = rows & (columns["from_bus"] == columns["to_bus"]) & (columns["to_bus"] != "?")
        if loops.any() and table == "dc_line":
            frame.note(loops, "left out, as both its ends are on one bus")
        elif loops.any():
            frame.note(loops, "both ends are on one bus, so it is read as the shunt that this amounts to")
            mva = _loop_mva(columns, self._net.base_mva)
            shunt = {"bus": columns["to_bus"], "p_mw": mva.real, "q_mvar": mva.imag}
            self.add("shunt", frame, frame.tagged("loop"), loops, **shunt, in_service=columns["in_service"])
        return loops

    def _check(self, field: Field, frame: Frame, rows: Rows, values: Floats) -> None:
        """The case's validation judges the bounds of the elements that act."""
        failed = ~np.isfinite(values) & (field.name not in _MAY_BE_UNSET)
        for at in np.flatnonzero(failed | outside(field, values)).tolist():
            row = int(rows[at])
            fault = f"its data give no finite {field.name}" if failed[at] else field.complaint(values[at])
            if frame.idle[row]:
                frame.left_out.setdefault(row, fault)
            elif failed[at]:
                self._failed.append(f"{frame.name} {frame.ids[row]}: {fault}; check its figures")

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
        net.note_left_out()
        self._leave_out_faulty()
        areas = Table(AREA, [area for area in dict.fromkeys(net["bus"].areas) if area is not None], {})
        return build_case(net.name, net.base_mva, [*map(self._table, self._parts), areas], net.origin, net.notes)

    def _leave_out_faulty(self) -> None:
        """What ends at a bus that goes, such as the switch of a faulty line, goes too. The net's AC buses all stay."""
        gone: dict[str, set[str]] = {"bus": set(), "dc_bus": set()}
        for name in sorted(self._parts, key=lambda name: name not in gone):
            parts, fields = self._parts[name], TABLES[name].fields
            for at, part in enumerate(parts):
                goes = np.isin(part.rows, list(part.frame.left_out)) & (part.frame.name != "bus")
                for column, values in part.columns.items():
                    if missing := gone.get(fields[column].target):
                        goes |= np.array([bus in missing for bus in values], dtype=bool)
                if name in gone:
                    gone[name].update(part.ids[goes])
                parts[at] = part.only(~goes) if goes.any() else part

    def _table(self, name: str) -> Table:
        spec, parts = TABLES[name], self._parts.get(name)
        if not parts:
            return Table(spec, [], {})
        columns = {
            field: np.concatenate(
                [part.columns.get(field, blank_column(spec.fields[field], len(part.ids))) for part in parts]
            )
            for field in {field for part in parts for field in part.columns}
        }
        return Table(spec, np.concatenate([part.ids for part in parts]), columns)

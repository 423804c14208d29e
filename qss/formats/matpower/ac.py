"""MATPOWER's tables as a case's tables, with the bus controls that its `runpf` would use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.limits import DEFAULT_V_RANGE, is_rating, voltage_limits
from qss.formats.matpower.plants import plant_columns
from qss.formats.matpower.sheets import CaseFile, Columns, Floats, Mask, Numbering, Sheet, as_ids
from qss.model import schema
from qss.model.fields import TableSpec
from qss.model.table import Table, as_text

_BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"
_GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"
_BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"
_DCLINE = "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4


def part(spec: TableSpec, rows: Mask, ids: NDArray[Any], columns: Columns, sheet: Sheet) -> Table:
    """A table of some of a sheet's rows."""
    return Table(spec, ids[rows], {name: values[rows] for name, values in columns.items()}, sheet.lines[rows])


class AcGrid:
    """The AC part of a file.

    MATPOWER treats the ends of each `dcline` as further generators, after the real ones: all from ends, then
    all to ends. Together they are the "sources" here.
    """

    def __init__(self, file: CaseFile) -> None:
        self.file = file
        self.bus = file.sheet("bus", _BUS)
        self.base_mva = file.positive("baseMVA")
        self.gen, self.branch = file.sheet("gen", _GEN), file.sheet("branch", _BRANCH)
        self.dcline = file.sheet("dcline", _DCLINE, optional=True)
        self.buses = Numbering(self.bus, "bus_i")
        self._kind = self.bus.code("type", _PQ, _PV, _REFERENCE, _ISOLATED).copy()
        self._gen_at = self.buses.rows(self.gen, "bus")
        self._end_at = np.array([self.buses.rows(self.dcline, end) for end in ("fbus", "tbus")])
        self._link_on = self._links_in_service()
        self._settle_controls()

    def _links_in_service(self) -> Mask:
        on = self.dcline["status"] > 0
        stranded = on & (self._kind[self._end_at] == _ISOLATED).any(axis=0)
        self.dcline.note(stranded, "an end is on an isolated bus (type 4), so the link is out of service")
        return on & ~stranded

    def _settle_controls(self) -> None:
        ends = self._end_at[:, self._link_on].ravel()
        self._kind[ends[self._kind[ends] == _PQ]] = _PV
        at = np.concatenate([self._gen_at, *self._end_at])
        on = np.concatenate([self.gen["status"] > 0, self._link_on, self._link_on])
        asked = np.concatenate([self.gen["Vg"], self.dcline["Vf"], self.dcline["Vt"]])
        holding = np.flatnonzero(on & np.isin(self._kind[at], (_PV, _REFERENCE)))

        # Of the sources on a bus, the first is the slack and the last sets the voltage.
        first, last = np.full(len(self.bus), len(at)), np.full(len(self.bus), -1)
        np.minimum.at(first, at[holding], holding)
        np.maximum.at(last, at[holding], holding)
        self.regulated: Mask = last >= 0
        self.held_v_pu: Floats = np.append(asked, np.nan)[last]
        disputed = np.zeros(len(self.bus), dtype=bool)
        disputed[at[holding][asked[holding] != self.held_v_pu[at[holding]]]] = True
        self.bus.note(
            disputed,
            "generators or dcline ends ask for different voltages; as in MATPOWER, the last one's is held",
            self.buses.ids,
        )
        self._v_pu = np.where(asked > 0, asked, np.nan)
        self._v_pu[holding] = self.held_v_pu[at[holding]]
        self._slack = np.zeros(len(at), dtype=bool)
        self._slack[first[self._references()]] = True

    def _references(self) -> Mask:
        marked, ids = self._kind == _REFERENCE, self.buses.ids
        self.bus.note(
            marked & ~self.regulated,
            "a reference bus with no generator in service is a load bus, as in MATPOWER",
            ids,
        )
        references = marked & self.regulated
        if not references.any() and self.regulated.any():
            references[np.argmax(self.regulated)] = True
            self.bus.note(references, "the first PV bus is the slack for want of another, as in MATPOWER", ids)
        return references

    def tables(self) -> list[Table]:
        """All but the converters."""
        bus, ids = self.bus, self.buses.ids
        bus.expect("baseKV", bus["baseKV"] >= 0, "at least 0")
        columns = {
            "kv": np.where(bus["baseKV"] > 0, bus["baseKV"], np.nan),
            "v_pu": np.where(bus["Vm"] > 0, bus["Vm"], np.nan),
            "angle_deg": bus["Va"],
            "in_service": self._kind != _ISOLATED,
            "name": self._names(),
            "area": self._region("area"),
            "zone": self._region("zone"),
            **self._voltage_limits(),
        }
        tables = [Table(schema.BUS, ids, columns, bus.lines), self._generators(), *self._branches()]
        for spec, p, q in ((schema.LOAD, bus["Pd"], bus["Qd"]), (schema.SHUNT, bus["Gs"], bus["Bs"])):
            tables.append(part(spec, (p != 0) | (q != 0), ids, {"bus": ids, "p_mw": p, "q_mvar": q}, bus))
        return tables

    def _region(self, column: str) -> NDArray[Any]:
        """Each bus's area or zone. A large case has few different ones, so each is spelt once."""
        numbers, rows = np.unique(self.bus.unchecked(column), return_inverse=True)
        return np.array([as_text(number) if np.isfinite(number) else None for number in numbers], dtype=object)[rows]

    def _voltage_limits(self) -> Columns:
        low, high = self.bus.unchecked("Vmin"), self.bus.unchecked("Vmax")
        limits = voltage_limits(low, high)
        is_set_point = self.regulated & (low == high)  # how a file keeps an optimal power flow from moving it
        self.bus.note(
            limits.dropped & ~is_set_point,
            f"Vmin or Vmax is no usable voltage limit; that of {DEFAULT_V_RANGE} takes its place",
            self.buses.ids,
        )
        return {"v_min_pu": limits.v_min_pu, "v_max_pu": limits.v_max_pu}

    def _names(self) -> list[str] | None:
        if (names := self.file.find("bus_name")) is None:
            return None
        if isinstance(names.value, list) and len(names.value) == len(self.bus):
            return [name.strip() for name in names.value]
        self.file.note(f"line {names.line}: bus_name is ignored, as it is not one quoted name for each bus")
        return None

    def _generators(self) -> Table:
        gen, at, count = self.gen, self._gen_at, len(self.gen)
        slack, base = self._slack[:count], gen.unchecked("mBase")
        columns = {
            "bus": self.buses.ids[at],
            "p_mw": gen["Pg"],
            "q_mvar": gen["Qg"],
            "control": np.where(self._kind[at] == _PQ, "q", "voltage"),
            "v_pu": self._v_pu[:count],
            **gen.q_range("Qmin", "Qmax"),
            "slack": slack,
            "angle_deg": np.where(slack, self.bus["Va"][at], 0.0),
            "rated_mva": np.where((base > 0) & (base < np.inf), base, np.nan),
            "in_service": gen["status"] > 0,
            **plant_columns(self.file, gen),
        }
        return Table(schema.GENERATOR, as_ids(np.arange(1, count + 1)), columns, gen.lines)

    def _branches(self) -> list[Table]:
        branch = self.branch
        ids, ratio, shift = as_ids(np.arange(1, len(branch) + 1)), branch["ratio"], branch["angle"]
        columns = {
            "from_bus": self.buses.ids[self.buses.rows(branch, "fbus")],
            "to_bus": self.buses.ids[self.buses.rows(branch, "tbus")],
            "r_pu": branch["r"],
            "x_pu": branch["x"],
            "b_pu": branch["b"],
            **self._ratings(),
            "in_service": branch.code("status", 0, 1) == 1,
        }
        plain = (ratio == 0) & (shift == 0)
        tapped = columns | {"ratio": np.where(ratio == 0, 1.0, ratio), "shift_deg": shift}
        # MATPOWER holds each bus by itself, however short the line between two.
        apart = {"shares_regulation": ~schema.is_short_line(np.hypot(branch["r"], branch["x"]), self.base_mva)}
        return [
            part(schema.LINE, plain, ids, columns | apart, branch),
            part(schema.TRANSFORMER, ~plain, ids, tapped, branch),
        ]

    def _ratings(self) -> Columns:
        """MATPOWER calls rateB short-term and rateC emergency, and files use either after an outage."""
        branch = self.branch
        rated_mva = branch.rating("rateA")
        further = (np.where(is_rating(mva), mva, np.nan) for mva in map(branch.unchecked, ("rateB", "rateC")))
        emergency_mva = np.fmin(*further)
        branch.note(
            emergency_mva < rated_mva,
            "rateB or rateC is below rateA; it still counts after an outage, "
            "so unset emergency_mva if it is no emergency rating",
        )
        return {"rated_mva": rated_mva, "emergency_mva": emergency_mva}

    def link_ends(self) -> Table:
        """Two stand-alone converters for each `dcline`."""
        link, count = self.dcline, len(self.gen)
        names = np.array([f"dcline{row + 1}" for row in range(len(link))], dtype=object)
        sent = link["Pf"]
        loss = link["loss0"] + link["loss1"] * sent
        link.note(
            self._link_on & (loss < 0),
            "the loss, loss0 + loss1·Pf, is negative, so the link creates power, as it does in MATPOWER; "
            "for a flow against its direction, swap its ends",
            names,
        )
        slack = self._slack[count:].reshape(2, -1)
        link.note(slack[0] | slack[1], "an end is the slack of its island, at 0°, so its power is free", names)
        ranges = link.q_range("QminF", "QmaxF"), link.q_range("QminT", "QmaxT")
        both_ends = {
            "bus": self.buses.ids[self._end_at],
            "dc_control": np.where(slack, "slack", "power"),
            "p_mw": [0.0 - sent, sent - loss],
            "q_mvar": [link["Qf"], link["Qt"]],
            "ac_control": np.full(slack.shape, "voltage"),
            "v_pu": self._v_pu[count:].reshape(2, -1),
            **{name: [ends[name] for ends in ranges] for name in ranges[0]},
            "in_service": [self._link_on] * 2,
        }
        ids = [f"{name}_{end}" for name in names for end in ("from", "to")]
        columns = {name: np.ravel(values, order="F") for name, values in both_ends.items()}
        return Table(schema.VSC, ids, columns, np.repeat(link.lines, 2))

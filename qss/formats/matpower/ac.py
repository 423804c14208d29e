"""MATPOWER's tables as a case's tables, with the bus controls that its `runpf` would use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.limits import DEFAULT_V_RANGE, is_rating, voltage_limits
from qss.formats.matpower.plants import plant_columns
from qss.formats.matpower.sheets import CaseFile, Columns, Floats, Mask, Numbering, Sheet, as_ids
from qss.model import schema
from qss.model.table import Table, as_text

_BUS = "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin"
_GEN = "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin"
_BRANCH = "fbus tbus r x b rateA rateB rateC ratio angle status"
_DCLINE = "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1"
_PQ, _PV, _REFERENCE, _ISOLATED = 1, 2, 3, 4
# MATPOWER's columns, results and prices included.
_WIDTHS = {"bus": 17, "gen": 25, "branch": 21, "dcline": 23}
# The Flexible Universal Branch Model has 15 or 16 more. Its column 26, CONV, gives the type of a converter.
_FUBM_WIDTHS, _FUBM_CONV = (36, 37), 25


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
        self.gen.idle = (self.gen.unchecked("status") <= 0) | self.is_isolated(self.gen, "bus")
        self.branch.idle = (self.branch.unchecked("status") == 0) | self.is_isolated(self.branch, "fbus", "tbus")
        self.dcline.idle = (self.dcline.unchecked("status") <= 0) | self.is_isolated(self.dcline, "fbus", "tbus")
        self._check_further_columns()
        self._gen_at = self.buses.rows(self.gen, "bus")
        self._end_at = np.array([self.buses.rows(self.dcline, end) for end in ("fbus", "tbus")])
        self._link_on = self._links_in_service()
        self._settle_controls()

    def is_isolated(self, sheet: Sheet, *columns: str) -> Mask:
        """Which rows name an isolated bus in one of these columns."""
        isolated = np.append(self._kind == _ISOLATED, False)
        return np.any([isolated[self.buses.find(sheet.unchecked(column))] for column in columns], axis=0)

    def _check_further_columns(self) -> None:
        branch = self.branch
        if branch.matrix.shape[1] in _FUBM_WIDTHS:
            branch.refuse(
                np.isin(branch.matrix[:, _FUBM_CONV], range(1, 8)),
                lambda _: (
                    "columns 22 to 37 make this branch a converter (FUBM), which qss does not read; "
                    "describe the DC grid in busdc, convdc and branchdc, or remove these columns if it is an AC branch"
                ),
            )
        for sheet in (self.bus, self.gen, branch, self.dcline):
            sheet.note_columns_after(_WIDTHS[sheet.name])

    def _links_in_service(self) -> Mask:
        on = (self.dcline["status"] > 0) & self.dcline.kept
        stranded = on & (self._kind[self._end_at] == _ISOLATED).any(axis=0)
        self.dcline.note(stranded, "an end is on an isolated bus (type 4), so the link is out of service")
        return on & ~stranded

    def _settle_controls(self) -> None:
        ends = self._end_at[:, self._link_on].ravel()
        self._kind[ends[self._kind[ends] == _PQ]] = _PV
        at = np.concatenate([self._gen_at, *self._end_at])
        on = np.concatenate([(self.gen["status"] > 0) & self.gen.kept, self._link_on, self._link_on])
        gen_v_pu = self.gen.number("Vg", self._kind[self._gen_at] != _PQ)
        asked = np.concatenate([gen_v_pu, self.dcline["Vf"], self.dcline["Vt"]])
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
        references = self._references()
        self._slack[first[references]] = True
        self.stored_v_pu = self.bus.number("Vm", False)
        self._angle_deg = self.bus.number("Va", references)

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
        kv = bus.number("baseKV", False)
        bus.note(kv < 0, "baseKV is negative, and is taken as unknown", ids)
        columns: Columns = {
            "kv": np.where(kv > 0, kv, np.nan),
            "v_pu": np.where(self.stored_v_pu > 0, self.stored_v_pu, np.nan),
            "angle_deg": self._angle_deg,
            "in_service": self._kind != _ISOLATED,
            "name": self._names(),
            "area": self._region("area"),
            "zone": self._region("zone"),
            **self._voltage_limits(),
        }
        areas = Table(schema.AREA, [area for area in dict.fromkeys(columns["area"]) if area is not None], {})
        tables = [Table(schema.BUS, ids, columns, bus.lines), areas, self._generators(), *self._branches()]
        for spec, names in ((schema.LOAD, ("Pd", "Qd")), (schema.SHUNT, ("Gs", "Bs"))):
            p, q = (bus.number(name, self._kind != _ISOLATED) for name in names)
            tables.append(bus.table(spec, ids, {"bus": ids, "p_mw": p, "q_mvar": q}, (p != 0) | (q != 0)))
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
            "p_mw": gen.number("Pg", ~slack),
            "q_mvar": gen.number("Qg", self._kind[at] == _PQ),
            "control": np.where(self._kind[at] == _PQ, "q", "voltage"),
            "v_pu": self._v_pu[:count],
            **gen.q_range("Qmin", "Qmax"),
            "slack": slack,
            "angle_deg": np.where(slack, self._angle_deg[at], 0.0),
            "rated_mva": np.where((base > 0) & (base < np.inf), base, np.nan),
            "in_service": gen["status"] > 0,
            **plant_columns(self.file, gen),
        }
        return gen.table(schema.GENERATOR, as_ids(np.arange(1, count + 1)), columns)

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
        plain, is_loop = (ratio == 0) & (shift == 0), columns["from_bus"] == columns["to_bus"]
        branch.note(ratio < 0, "ratio is negative; as in MATPOWER, that is a phase shift of 180°")
        tapped = columns | {"ratio": np.where(ratio == 0, 1.0, np.abs(ratio)), "shift_deg": shift + 180 * (ratio < 0)}
        # MATPOWER holds each bus by itself, however short the line between two.
        apart = {"shares_regulation": ~schema.is_short_line(np.hypot(branch["r"], branch["x"]), self.base_mva)}
        return [
            branch.table(schema.LINE, ids, columns | apart, plain & ~is_loop),
            branch.table(schema.TRANSFORMER, ids, tapped, ~plain & ~is_loop),
            self._loops(ids, tapped, is_loop),
        ]

    def _loops(self, ids: NDArray[Any], columns: Columns, is_loop: Mask) -> Table:
        """A branch from a bus to itself draws what the four entries of its admittance matrix add up to."""
        branch = self.branch
        branch.note(is_loop & branch.kept, "both ends are on one bus, so it is read as the shunt that this amounts to")
        tap = columns["ratio"] * np.exp(1j * np.radians(columns["shift_deg"]))
        series = np.where(tap == 1, 0, np.abs(1 - 1 / tap) ** 2 / (columns["r_pu"] + 1j * columns["x_pu"]))
        mva = (series + 0.5j * columns["b_pu"] * (1 + np.abs(tap) ** -2)) * self.base_mva
        branch.refuse(is_loop & ~np.isfinite(mva), lambda _: "it has no impedance and shorts its bus; remove it")
        shunt = {"bus": columns["from_bus"], "p_mw": mva.real, "q_mvar": mva.imag, "in_service": columns["in_service"]}
        return branch.table(schema.SHUNT, "branch_" + ids, shunt, is_loop)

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
            "q_mvar": [link.number("Qf", False), link.number("Qt", False)],
            "ac_control": np.full(slack.shape, "voltage"),
            "v_pu": self._v_pu[count:].reshape(2, -1),
            **{name: [ends[name] for ends in ranges] for name in ranges[0]},
            "in_service": [self._link_on] * 2,
        }
        ids = [f"{name}_{end}" for name in names[link.kept] for end in ("from", "to")]
        columns = {name: np.asarray(values)[:, link.kept].ravel(order="F") for name, values in both_ends.items()}
        return Table(schema.VSC, ids, columns, np.repeat(link.lines[link.kept], 2))

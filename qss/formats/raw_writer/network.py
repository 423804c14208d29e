"""Buses, areas and zones, and what stands at one bus: loads, machines and motors."""

from collections.abc import Iterator
from typing import Any

from qss.formats.raw_writer.document import Record
from qss.formats.raw_writer.grid import Grid, Row, given
from qss.formats.raw_writer.labels import Numbers, short_ids
from qss.formats.raw_writer.regulation import regulates
from qss.model.schema import V_RANGE_PU

NO_Q_LIMIT_MVAR = 99999.0
RENAMED = "PSS/E knows it by its bus numbers and an id of two letters, so it has another id in the file"

_LOAD_BUS, _GENERATOR_BUS, _SWING_BUS, _ISOLATED_BUS = 1, 2, 3, 4  # IDE
_MOST_REGIONS = 9999
_NO_P_LIMIT_MW = 9999.0
_NO_REGION = ""


def with_ids(grid: Grid, table: str, rows: list[Row], infix: str = "") -> Iterator[tuple[Row, str]]:
    """Elements at one bus, each with its id there."""
    for row, short in zip(rows, short_ids((row.bus, row.id, f"{row.bus}-{infix}") for row in rows), strict=True):
        if grid.is_own(table, row) and row.id != (new := f"{grid.number(row.bus)}-{infix}{short}"):
            grid.notes.add(table, f"{row.id} → {new}", RENAMED)
        yield row, short


class Regions:
    """The numbers of areas and zones. Buses that name none share a number that no other has."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        members = grid.rows("bus") + grid.rows("load") + grid.rows("induction_machine")
        self._ids = {kind: dict.fromkeys(getattr(row, kind) for row in members) for kind in ("area", "zone")}
        self._ids["area"] |= dict.fromkeys(grid["area"])
        self._numbers = {}
        for kind, ids in self._ids.items():
            in_source = {
                record.get(field, 1)
                for section, field in ((kind, f"i{kind}"), ("bus", kind))
                for record in grid.source[section].values()
            }
            self._numbers[kind] = Numbers(kind, filter(None, ids), _MOST_REGIONS, in_source)

    def of(self, row: Row, bus: Row) -> Record:
        return {
            kind: numbers[getattr(row, kind) or getattr(bus, kind) or _NO_REGION]
            for kind, numbers in self._numbers.items()
        }

    def add_records(self) -> None:
        grid = self._grid
        for kind, name_field in (("area", "arname"), ("zone", "zoname")):
            for text in filter(None, self._ids[kind]):
                number = self._numbers[kind][text]
                record: Record = {f"i{kind}": number}
                if str(number) != text:
                    grid.notes.add(kind, f"{text} → {number}", "PSS/E numbers these; the id is written as its name")
                    record[name_field] = text
                if kind == "area" and text in grid["area"]:
                    record |= self._interchange(grid["area"][text], record.get(name_field, ""))
                if len(record) > 1:
                    grid.document[kind][text] = record

    def _interchange(self, area: Row, name: str) -> Record:
        if area.export_mw is None and not area.name:
            return {}
        return {
            "isw": self._grid.number(area.slack_bus) if area.in_service else 0,
            "pdes": area.export_mw or 0.0,
            "ptol": area.export_tolerance_mw,
            "arname": area.name or name,
        }


def add_buses(grid: Grid, regions: Regions) -> None:
    slacks = {row.bus: row for row in grid.rows("generator") if row.slack and row.in_service}
    plants = {row.bus for row in grid.rows("generator") if row.in_service}
    for bus in grid.rows("bus"):
        number, slack = grid.number(bus.id), slacks.get(bus.id)
        is_renumbered = str(number) != bus.id
        if is_renumbered and grid.is_own("bus", bus):
            message = "PSS/E numbers its buses from 1 to 999997; a bus without a name has its id for one"
            grid.notes.add("bus", f"{bus.id} → {number}", message)
        kind = _SWING_BUS if slack else _GENERATOR_BUS if bus.id in plants else _LOAD_BUS
        low, high = given(bus.v_min_pu, V_RANGE_PU[0]), given(bus.v_max_pu, V_RANGE_PU[1])
        grid.document["bus"][bus.id] = {
            "ibus": number,
            "name": bus.name or (bus.id if is_renumbered else ""),
            "baskv": bus.kv or 0.0,
            "ide": kind if bus.in_service else _ISOLATED_BUS,
            **regions.of(bus, bus),
            "vm": given(bus.v_pu, slack.v_pu if slack else 1.0),
            "va": slack.angle_deg if slack else bus.angle_deg or 0.0,
            "nvhi": high,
            "nvlo": low,
            "evhi": max(high, V_RANGE_PU[1]),
            "evlo": min(low, V_RANGE_PU[0]),
        }


def add_loads(grid: Grid, regions: Regions) -> None:
    for load, short in with_ids(grid, "load", grid.rows("load")):
        as_read = grid.source["load"].get(load.id, {})
        generates = as_read.get("dgenm") == 1  # which the reader netted off
        grid.document["load"][load.id] = {
            "ibus": grid.number(load.bus),
            "loadid": short,
            "stat": int(load.in_service),
            **regions.of(load, grid["bus"][load.bus]),
            "pl": load.p_mw + generates * as_read.get("dgenp", 0.0),
            "ql": load.q_mvar + generates * as_read.get("dgenq", 0.0),
            "ip": load.p_current_mw,
            "iq": load.q_current_mvar,
            "yp": load.p_impedance_mw,
            "yq": -load.q_impedance_mvar,
        }


def add_generators(grid: Grid) -> None:
    for machine, short in with_ids(grid, "generator", grid.rows("generator")):
        limits = given(machine.q_max_mvar, NO_Q_LIMIT_MVAR), given(machine.q_min_mvar, -NO_Q_LIMIT_MVAR)
        q_max, q_min = limits if regulates(machine) else (machine.q_mvar, machine.q_mvar)
        grid.document["generator"][machine.id] = {
            "ibus": grid.number(machine.bus),
            "machid": short,
            "pg": machine.p_mw,
            "qg": machine.q_mvar,
            "qt": q_max,
            "qb": q_min,
            "vs": machine.v_pu,
            "ireg": grid.number(machine.regulated_bus),
            "mbase": given(machine.rated_mva, grid.base_mva),
            **_source_impedance(machine),
            "stat": int(machine.in_service),
            "rmpct": machine.rmpct,
            "pt": given(machine.p_max_mw, _NO_P_LIMIT_MW),
            "pb": given(machine.p_min_mw, -_NO_P_LIMIT_MW),
            "wmod": int(machine.kind == "grid_following"),
        }


def _source_impedance(machine: Row) -> dict[str, Any]:
    """0 + j1 is the format's default, and so says that X″ is unknown. A real X″ of 1 must differ from it."""
    r_pu, x_pu, step_up = (
        machine.r_subtransient_pu,
        machine.x_subtransient_pu,
        {"xt": machine.x_step_up_pu, "gtap": 1.0},
    )
    if x_pu is None:
        return {"zr": 0.0, "zx": 1.0, "rt": r_pu, **step_up}
    return {"zr": r_pu, "zx": 1.00000001 if (r_pu, x_pu) == (0, 1) else x_pu, "rt": 0.0, **step_up}


def add_induction_machines(grid: Grid, regions: Regions) -> None:
    for motor, short in with_ids(grid, "induction_machine", grid.rows("induction_machine")):
        grid.document["indmach"][motor.id] = {
            "ibus": grid.number(motor.bus),
            "imid": short,
            "stat": int(motor.in_service),
            **regions.of(motor, grid["bus"][motor.bus]),
            "mbase": motor.rated_mva,
            "ratekv": motor.rated_kv or 0.0,
            "pcode": 1 if motor.p_side == "shaft" else 2,
            "pset": motor.p_mw,
            # A custom design on an electrical base, with one cage and no saturation.
            "dc": 0,
            "bc": 2,
            "r2": 999.0,
            "x2": 999.0,
            "x3": 0.0,
            "ra": motor.stator_r_pu,
            "xa": motor.stator_x_pu,
            "xm": motor.magnetising_x_pu,
            "r1": motor.rotor_r_pu,
            "x1": motor.rotor_x_pu,
        }

"""What a one-line diagram shows of each converter bus, and how the buses are set in rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from qss.engine import converters_of, graph, network_of
from qss.model.case import Case, references_of, tables_of
from qss.report.plots.style import shown
from qss.studies.common import converter_index
from qss.studies.point import Point, table_of

ROW_SLOTS, GAP_SLOTS = 11, 0.45
LETTERS = 11  # that fit a slot
_MOST_TIES = 4


class Device(NamedTuple):
    """`dc_network` is -1 for all but a converter on one."""

    kind: str
    name: str
    figures: str
    running: bool = True
    dc_network: int = -1
    dc_kv: float = np.nan


class Tie(NamedTuple):
    """All the branches to one other bus, with the power that leaves by them. `bus` is -1 for "the rest".

    `name` has a line each for that bus's id, name and kV.
    """

    bus: int
    name: str
    circuits: int
    p_mw: float
    transformer: bool


class Station(NamedTuple):
    bus: int
    label: str
    devices: list[Device]
    ties: list[Tie]

    @property
    def slots(self) -> int:
        return max(len(self.devices), 1 + len(self.ties), 2)


def rows_of(point: Point) -> list[list[Station]]:
    """Buses joined by a branch or a DC network come next to each other."""
    branches, converters = _branches(point), _converters(point)
    buses = pd.Index(list(converters))
    stations = [_station(point, bus, converters[bus], branches, buses) for bus in buses]
    pairs = [(at, buses.get_loc(tie.bus)) for at, item in enumerate(stations) for tie in item.ties if tie.bus in buses]
    first_on: dict[int, int] = {}
    for at, station in enumerate(stations):
        pairs += [(at, first_on.setdefault(item.dc_network, at)) for item in station.devices if item.dc_network >= 0]
    group = graph.components(len(stations), *np.array(pairs, dtype=int).reshape(-1, 2).T)
    rows: list[list[Station]] = []
    for at in np.argsort(group, kind="stable"):
        if not rows or width_slots([*rows[-1], stations[at]]) > ROW_SLOTS:
            rows.append([])
        rows[-1].append(stations[at])
    return rows


def width_slots(row: list[Station]) -> float:
    return sum(station.slots for station in row) + GAP_SLOTS * (len(row) - 1)


def _powers(p_mw: float, q_mvar: float) -> str:
    parts = [
        f"{round(value, digits) + 0.0:,.{digits}f} {unit}".replace("-", "−")
        for value, unit in ((p_mw, "MW"), (q_mvar, "Mvar"))
        for digits in [int(0.05 < abs(value) < 10)]
        if np.isfinite(value)
    ]
    return "\n".join(parts)


def _converters(point: Point) -> dict[int, list[Device]]:
    case, network = point.case, network_of(point.case)
    converters = converters_of(network)
    dc_bus = converters.dc_buses
    islands = graph.follow(network.dc_bus_networks, dc_bus)
    states = [(kind, row) for kind in ("lcc", "vsc") for row in table_of(point, kind).itertuples()]
    found: dict[int, list[Device]] = {}
    for at, (name, bus) in enumerate(zip(converter_index(case), converters.buses.tolist(), strict=True)):
        (kind, state), running = states[at], bool(converters.running[at])
        figures = _powers(state.p_mw, state.q_mvar) if running else "off"
        dc_kv = tables_of(case)["dc_bus"]["kv"][dc_bus[at]] if dc_bus[at] >= 0 else np.nan
        found.setdefault(bus, []).append(Device(kind, name, figures, running, int(islands[at]), dc_kv))
    return found


def _branches(point: Point) -> pd.DataFrame:
    """Each live branch twice, once from either end."""
    references, running = references_of(point.case), network_of(point.case).running
    return pd.concat(
        pd.DataFrame({
            "here": references[table, f"{here}_bus"],
            "there": references[table, f"{there}_bus"],
            "p_mw": table_of(point, table)[f"p_{here}_mw"].to_numpy(float),
            "transformer": table == "transformer",
        })[running(table)]
        for table in ("line", "transformer")
        for here, there in (("from", "to"), ("to", "from"))
    )  # fmt: skip


def _station(point: Point, bus: int, converters: list[Device], branches: pd.DataFrame, drawn: pd.Index) -> Station:
    case, devices = point.case, list(converters)
    for table in ("shunt", "source", "generator", "load"):
        here = table_of(point, table)[(references_of(case)[table, "bus"] == bus) & tables_of(case)[table]["in_service"]]
        if len(here):
            p_mw, q_mvar = here[["p_mw", "q_mvar"]].sum()
            name = here.index[0] if len(here) == 1 else f"{len(here)} {table}s"
            kind = "reactor" if table == "shunt" and q_mvar < 0 else table
            devices.append(Device(kind, name, _powers(np.nan if table == "shunt" and not p_mw else p_mw, q_mvar)))
    ties = [
        Tie(int(there), _bus_lines(case, there), len(part), part["p_mw"].sum(skipna=False), part["transformer"].all())
        for there, part in branches[branches["here"] == bus].groupby("there")
    ]
    ties.sort(key=lambda tie: (tie.bus not in drawn, -abs(tie.p_mw)))
    if len(ties) > _MOST_TIES:
        ties, rest = ties[: _MOST_TIES - 1], ties[_MOST_TIES - 1 :]
        circuits, p_mw = sum(tie.circuits for tie in rest), sum(tie.p_mw for tie in rest)
        ties.append(Tie(-1, f"{len(rest)} others", circuits, p_mw, False))
    v_pu = table_of(point, "bus")["v_pu"].iloc[bus]
    return Station(bus, f"{_bus_lines(case, bus)}\n{f'{v_pu:.3f} pu' if v_pu > 0 else 'dead'}", devices, ties)


def _bus_lines(case: Case, bus: int) -> str:
    buses = tables_of(case)["bus"]
    names = dict.fromkeys(filter(None, (buses.ids[bus], (buses["name"][bus] or "").strip())))
    return "\n".join(
        [*(shown(name, LETTERS) for name in names), *[f"{buses['kv'][bus]:g} kV"] * bool(buses["kv"][bus] > 0)]
    )

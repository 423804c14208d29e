"""The two ways to weaken the grid behind an LCC: by one impedance, or as a whole."""

from typing import Any, NamedTuple

import numpy as np

from qss.engine import ColumnOf, Options, busbars, converters_of, network_of, results, solve
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, no_answer
from qss.studies.common import running
from qss.studies.point import Point, table_of
from qss.studies.reduced_grid import as_case, kept_buses, reduced_grid, without_equivalent

WHOLE_GRID = "the whole grid"
_SCALED = ("r_ohm", "x_ohm", "r_pu", "x_pu", "z_pu", "length_km", "sc_mva")
_CURRENT_SOURCE_PU = 1e9  # behind this reactance an EMF is a fixed current
_PAST_LIMIT_MVAR = 1.0  # an order so far beyond its limit keeps a VSC there


class Weakening(NamedTuple):
    """A case, and the values in it that one factor scales."""

    case: Case
    source: str  # the path of the one element, or WHOLE_GRID
    impedances: dict[str, float]  # by path
    lccs: list[str]  # those whose voltage collapse ends a curve
    full_grid_psi: float = np.nan  # where `case` is an equivalent

    def values(self, scale: Any) -> dict[str, Any]:
        return {
            path: value / scale if path.endswith(".sc_mva") else value * scale
            for path, value in self.impedances.items()
        }


def weakening(case: Case, lcc: str, source: str | None, options: Options) -> Weakening:
    row = running(case, "lcc", lcc)
    if (path := _only_source(case, row) if source is None else _named_path(case, str(source))) is None:
        return _of_whole_grid(
            Point(case, solve(network_of(case), options._replace(subtransient=False)), ()), row, options
        )
    name, _, element_id = path.partition(".")
    table = tables_of(case)[name]
    if not (impedances := _impedances(case, name, [table.row(element_id)])):
        raise CaseError(f"{table.label(table.row(element_id))} has no impedance to scale; give it one")
    return Weakening(case, path, impedances, [lcc])


def _named_path(case: Case, name: str) -> str:
    kind, _, element_id = name.partition(".")
    is_path = name not in tables_of(case)["source"].row_of and kind in ("source", "line", "transformer") and element_id
    return name if is_path else f"source.{name}"


def _only_source(case: Case, lcc_row: int) -> str | None:
    """The one source on the LCC's busbar; or one elsewhere, if it has an impedance and no generator runs beside it."""
    network, sources, references = network_of(case), tables_of(case)["source"], references_of(case)
    on, buses, own_bus = sources["in_service"], references["source", "bus"], references["lcc", "bus"][lcc_row]
    label = busbars(network)
    for is_here in (buses == own_bus, label[buses] == label[own_bus]):
        if len(rows := np.flatnonzero(on & is_here)):
            return f"source.{sources.ids[rows[0]]}" if len(rows) == 1 else None
    is_alone = on.sum() == 1 and not network.running("generator").any()
    return f"source.{sources.ids[on][0]}" if is_alone and _impedances(case, "source", np.flatnonzero(on)) else None


def _impedances(case: Case, name: str, rows: Any) -> dict[str, float]:
    table = tables_of(case)[name]
    fields = [field for field in _SCALED if field in table.spec.fields]
    return {
        f"{name}.{table.ids[row]}.{field}": table[field][row]
        for row in rows
        for field in fields
        if abs(table[field][row]) > 0
    }


def _of_whole_grid(point: Point, lcc_row: int, options: Options) -> Weakening:
    """The equivalent, in which each bus of the LCC's AC system has a source that chooses its EMF to keep the voltage.

    Other AC systems are not scaled, since their collapse would end the curve.
    """
    case, network = point.case, point._solution.network
    bus, lccs, converters = tables_of(case)["bus"], tables_of(case)["lcc"], converters_of(network)
    own_bus = converters.buses[lcc_row]
    if without_equivalent(network)[own_bus]:
        message = f"{lccs.label(lcc_row)}: its bus has an ideal source or none, so there is no impedance to scale"
        raise no_answer(message, f"lcc.{lccs.ids[lcc_row]}")
    rows = kept_buses(point, ())
    in_system = network.bus_islands == network.bus_islands[own_bus]
    data, weakened = reduced_grid(point, rows), set(bus.ids[rows[(in_system & ~without_equivalent(network))[rows]]])
    _hold_operating_point(point, data, weakened)
    small = as_case(point, data)
    impedances: dict[str, float] = {}
    for name in ("line", "transformer"):
        scaled = [row for row, end in enumerate(tables_of(small)[name]["to_bus"]) if end in weakened]
        impedances |= _impedances(small, name, scaled)
    sources = tables_of(small)["source"]
    is_real = sources.given("bus_v_pu") & (sources["x_pu"] != _CURRENT_SOURCE_PU)
    impedances |= _impedances(small, "source", np.flatnonzero(is_real))
    ((full_grid_psi,),) = results(point._solution, [ColumnOf("lcc", "psi", lcc_row)], options.subtransient)
    near = lccs.ids[(converters.running & in_system[converters.buses])[: len(lccs)]]
    return Weakening(small, WHOLE_GRID, impedances, near.tolist(), float(full_grid_psi))


def _hold_operating_point(point: Point, data: dict[str, Any], buses: set[str]) -> None:
    """Under such a source a VSC keeps its `q_mvar` until the point is frozen, so that must be what it gave."""
    solved, vscs = table_of(point, "bus"), table_of(point, "vsc")
    sources = {record["bus"]: record for record in data["source"]}
    for name in sorted(buses):
        source = sources.setdefault(name, {"id": f"{name} (current)", "bus": name, "x_pu": _CURRENT_SOURCE_PU})
        source.pop("e_pu", None)
        source |= {"bus_v_pu": solved.at[name, "v_pu"], "angle_deg": solved.at[name, "angle_deg"]}
    data["source"] = list(sources.values())
    for record in data["vsc"]:
        p_mw, q_mvar, mode = vscs.loc[record["id"], ["p_mw", "q_mvar", "mode"]]
        if record["bus"] in buses and record.get("ac_control") == "voltage":
            past_limit_mvar = {"q_max_limit": _PAST_LIMIT_MVAR, "q_min_limit": -_PAST_LIMIT_MVAR}.get(mode, 0.0)
            record |= {"q_mvar": q_mvar + past_limit_mvar, "ac_control": "voltage" if mode == "voltage" else "q"}
            if record.get("dc_control") == "slack":
                record |= {"dc_control": "power", "p_side": "ac", "p_mw": p_mw}

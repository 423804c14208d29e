"""Where the slow controls stand at a point, as a case."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine import has_fallen_back, has_slow_controls, ideally_held, lone_slacks, network_of
from qss.model.case import Case, references_of, tables_of
from qss.studies.point import Point, table_of

_DECIMALS = 10  # so that a device on one of its steps is put exactly there


def with_positions(point: Point, compensating: bool = False) -> Case:
    """The point's case, with all that `adjust=True` moves put where the point has it.

    With `compensating`, the shunts that compensate an LCC get their sizes too.
    """
    case, tables = point.case, tables_of(point.case)
    lcc, units, machines = tables["lcc"], point._columns("transformer", "ratio", "shift_deg"), tables["generator"]
    # A tap beside a given angle settles anew in every solve.
    has_angle = np.where(lcc["role"] == "inverter", lcc.given("gamma_deg"), lcc.given("alpha_deg"))
    references, lccs = references_of(case), point._columns("lcc", "tap")
    holds_export = np.isin(references["generator", "bus"], references["area", "slack_bus"]) & ~machines["slack"]
    devices = (
        ("transformer", "ratio", units["ratio"], True),
        ("transformer", "shift_deg", units["shift_deg"], True),
        ("shunt", "q_mvar", _at_1_pu_mvar(point), ~tables["shunt"].given("compensates")),
        ("lcc", "tap", lccs["tap"], lcc.given("angle_max_deg") & ~has_angle),
        ("generator", "p_mw", point._columns("generator", "p_mw")["p_mw"], holds_export),
    )
    values = _fixed_filters(point) if compensating else {}
    for name, field, found, may_move in devices:
        has_moved = np.abs(found - tables[name][field]) > 10.0**-_DECIMALS
        for row in np.flatnonzero(may_move & network_of(case).running(name) & has_moved):
            values[f"{name}.{tables[name].ids[row]}.{field}"] = round(float(found[row]), _DECIMALS)
    for at in np.flatnonzero(has_fallen_back(point._solution)).tolist():
        values |= {f"lcc.{lcc.ids[at]}.p_mw": None, f"lcc.{lcc.ids[at]}.id_ka": _fallback_ka(case, at)}
    return case.with_values(values) if values else case


def _fallback_ka(case: Case, row: int) -> float:
    tables, dc_bus = tables_of(case), references_of(case)["lcc", "dc_bus"][row]
    poles = tables["dc_bus"]["poles"][dc_bus] if dc_bus >= 0 else 1
    return float(abs(tables["lcc"]["p_mw"][row]) / tables["lcc"]["rated_kv"][row] / poles)


def as_solved(point: Point) -> Case:
    """See `Point.to_case`. What is out of service or dead keeps what it had."""
    case, running = with_positions(point), point._solution.network.running
    tables, is_live = tables_of(case), point._solution.network.live_buses
    values = _slack_orders(point, case)
    for name, fields, rows in (
        ("bus", ("v_pu", "angle_deg"), is_live),
        ("generator", ("p_mw", "q_mvar"), running("generator")),
        ("lcc", ("tap",), running("lcc")),
    ):
        for field, found in point._columns(name, *fields).items():
            column = np.where(rows, found, tables[name][field])
            values[f"{name}.{field}"] = [None if math.isnan(value) else value for value in column.tolist()]
    return case.with_values(values)


def before_outages(point: Point) -> Case:
    """The case from which the settled state follows: each lone slack is declared, and ordered to its present power."""
    case = with_positions(point) if point._solution.options.adjust else point.case
    return case.with_values(values) if (values := _slack_orders(point, case)) else case


def _slack_orders(point: Point, case: Case) -> dict[str, Any]:
    if not len(machines := tables_of(case)["generator"]):
        return {}
    is_lone = lone_slacks(point._solution.network)
    bus_deg = np.angle(point._solution.bus_phasors, deg=True)[references_of(case)["generator", "bus"]]
    return {
        "generator.slack": machines["slack"] | is_lone,
        "generator.p_mw": np.where(is_lone, point._columns("generator", "p_mw")["p_mw"], machines["p_mw"]),
        # One that becomes the slack goes on from where it is.
        "generator.angle_deg": np.where(machines["slack"] | np.isnan(bus_deg), machines["angle_deg"], bus_deg),
    }


def frozen_at(point: Point, case: Case) -> Case | None:
    """That case with every slow control fixed where the point has it. None if nothing would have moved."""
    tables, running = tables_of(case), point._solution.network.running
    values = _fixed_filters(point) | _fixed_sources(point)
    lccs = tables["lcc"]
    for row in np.flatnonzero(running("lcc")):
        path, angle = f"lcc.{lccs.ids[row]}", "gamma_deg" if lccs["role"][row] == "inverter" else "alpha_deg"
        has_order = lccs.given("id_ka")[row] or lccs.given("p_mw")[row]
        target = angle if has_order and lccs.given("dc_bus")[row] else "vd_kv"  # what the tap meets
        if lccs.given(angle)[row] and lccs.given(target)[row]:
            values |= {f"{path}.{target}": None, f"{path}.tap": point._columns("lcc", "tap")["tap"][row]}
    adjusts = point._solution.options.adjust and has_slow_controls(point._solution.network)
    return case.with_values(values) if values or adjusts else None


def _fixed_filters(point: Point) -> dict[str, Any]:
    shunts, at_1_pu_mvar, values = tables_of(point.case)["shunt"], _at_1_pu_mvar(point), dict[str, Any]()
    for row in np.flatnonzero(shunts.given("compensates") & point._solution.network.running("shunt")):
        path = f"shunt.{shunts.ids[row]}"
        values |= {f"{path}.compensates": None, f"{path}.q_mvar": float(at_1_pu_mvar[row])}
    return values


def _fixed_sources(point: Point) -> dict[str, Any]:
    """Regulators whose bus such a source held go on to hold the voltage that it gave."""
    tables, references, network = tables_of(point.case), references_of(point.case), point._solution.network
    sources, values = tables["source"], dict[str, Any]()
    is_ideal = ideally_held(network)[references["source", "bus"]]
    rows = np.flatnonzero(sources.given("bus_v_pu") & network.running("source") & ~is_ideal)
    if not len(rows):
        return values
    solved, node = table_of(point, "source"), network.bus_groups
    for row in rows:
        emf = {"bus_v_pu": None, "e_pu": solved["e_pu"].iloc[row], "angle_deg": solved["angle_deg"].iloc[row]}
        values |= {f"source.{sources.ids[row]}.{field}": value for field, value in emf.items()}
    for name in ("generator", "vsc"):
        remote = references[name, "regulated_bus"]
        held = np.where(remote >= 0, remote, references[name, "bus"])
        for row in np.flatnonzero(np.isin(node[held], node[references["source", "bus"][rows]])):
            values[f"{name}.{tables[name].ids[row]}.v_pu"] = point._solution.bus_v_pu[held[row]]
    return values


def _at_1_pu_mvar(point: Point) -> NDArray[np.float64]:
    v_pu = point._solution.bus_v_pu[references_of(point.case)["shunt", "bus"]]
    return np.asarray(point._columns("shunt", "q_mvar")["q_mvar"] / v_pu**2)

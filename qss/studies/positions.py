"""Where the slow controls stand at a point, as a case."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine import ideally_held, lone_slacks, network_of
from qss.model.case import Case, references_of, tables_of
from qss.studies.point import Point, table_of

_DECIMALS = 10  # so that a device on one of its steps is put exactly there


def with_positions(point: Point, compensating: bool = False) -> Case:
    """The point's case, with all that `adjust=True` moves put where the point has it.

    With `compensating`, the shunts that compensate an LCC get their sizes too.
    """
    case, tables = point.case, tables_of(point.case)
    lcc = tables["lcc"]
    # A tap beside a given angle settles anew in every solve.
    has_angle = np.where(lcc["role"] == "inverter", lcc.given("gamma_deg"), lcc.given("alpha_deg"))
    devices = (
        (
            "transformer",
            "ratio",
            point._columns("transformer", "ratio")["ratio"],
            tables["transformer"].given("regulated_bus"),
        ),
        ("shunt", "q_mvar", _at_1_pu_mvar(point), tables["shunt"].given("regulated_bus")),
        ("lcc", "tap", point._columns("lcc", "tap")["tap"], lcc.given("angle_max_deg") & ~has_angle),
    )
    values = _fixed_filters(point) if compensating else {}
    for name, field, found, regulates in devices:
        stays = np.isclose(found, tables[name][field], rtol=0, atol=10.0**-_DECIMALS)
        for row in np.flatnonzero(regulates & network_of(case).running(name) & ~stays):
            values[f"{name}.{tables[name].ids[row]}.{field}"] = round(float(found[row]), _DECIMALS)
    return case.with_values(values) if values else case


def before_outages(point: Point) -> Case:
    """The case from which the settled state follows: each lone slack is declared, and ordered to its present power."""
    case = with_positions(point) if point._solution.options.adjust else point.case
    machines, network = tables_of(case)["generator"], point._solution.network
    if not len(machines):
        return case
    is_lone = lone_slacks(network)
    bus_deg = np.angle(point._solution.bus_phasors, deg=True)[references_of(case)["generator", "bus"]]
    return case.with_values({
        "generator.slack": machines["slack"] | is_lone,
        "generator.p_mw": np.where(is_lone, point._columns("generator", "p_mw")["p_mw"], machines["p_mw"]),
        # One that becomes the slack goes on from where it is.
        "generator.angle_deg": np.where(machines["slack"] | np.isnan(bus_deg), machines["angle_deg"], bus_deg),
    })  # fmt: skip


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
    regulating = (("transformer", "regulated_bus"), ("shunt", "regulated_bus"), ("lcc", "angle_max_deg"))
    adjusts = point._solution.options.adjust and any(tables[name].given(field).any() for name, field in regulating)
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

"""Strength at every bus, and of groups of converters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from qss.engine import converters_of, is_subtransient, own_impedances, own_sensitivities, short_circuit_impedances
from qss.model.case import references_of, tables_of
from qss.model.errors import CaseError, listing, no_answer
from qss.studies.common import (
    TableResult,
    assumptions,
    converter_index,
    finite_number,
    labelled,
    result,
)
from qss.studies.point import Point, as_point


def strength_map(
    point: Point, *, escr: float = 3.0, filter_ratio: float = 0.6, machines: str = "regulating"
) -> pd.DataFrame:
    """A row for each bus: short-circuit power, X/R, dV/dQ in pu, and the largest LCC infeed with ESCR `escr`.

    That infeed brings filters of `filter_ratio` Mvar for each MW, beside the shunts already on the bus.
    `dv_dq` is 0 where the voltage is held. A dead bus is NaN; an ideal source's has infinite `sc_mva`.
    """
    solution, case = as_point(point)._solution, point.case
    if finite_number("escr", escr) <= 0 or finite_number("filter_ratio", filter_ratio) < 0:
        raise CaseError(f"escr is {escr:g} and filter_ratio {filter_ratio:g}; expected above 0 and at least 0")
    network, v_pu, shunt_buses = solution.network, solution.bus_v_pu, references_of(case)["shunt", "bus"]
    live = np.where(network.live_buses, 1.0, np.nan)
    z = np.where(network.fed_buses, own_impedances(solution), np.inf)
    shunt_mvar = point._columns("shunt", "q_mvar")["q_mvar"] / v_pu[shunt_buses] ** 2
    group = network.bus_groups
    qc_mvar = np.bincount(group[shunt_buses], shunt_mvar, group.max() + 1)[group]
    with np.errstate(divide="ignore", invalid="ignore"):
        sc_mva, x_over_r = (
            case.base_mva / np.abs(z),
            z.imag / np.where(np.abs(z.real) > 1e-12 * np.abs(z), z.real, 0.0),
        )
    columns = {
        "v_pu": v_pu,
        "sc_mva": sc_mva,
        "x_over_r": np.where(np.isfinite(z), x_over_r, np.nan),
        "dv_dq": own_sensitivities(solution, is_subtransient(machines)),
        "max_infeed_mw": np.maximum(sc_mva - qc_mvar, 0) / (escr + filter_ratio),
    }
    table = {"kv": tables_of(case)["bus"]["kv"], **{name: column * live for name, column in columns.items()}}
    frame = pd.DataFrame(table, tables_of(case)["bus"].index("bus"))
    notes = assumptions(solution.network, machines, reactances=True)
    return labelled(frame, "strength_map", machines, notes, escr=escr, filter_ratio=filter_ratio)


@result
class GroupStrength(TableResult):
    """`table` has a row for each converter, with its `participation` in the mode that gives gSCR."""

    wscr: float
    cscr: float
    gscr: float


def group_strength(point: Point, converters: Sequence[object] | None = None) -> GroupStrength:
    """Weighted, composite and generalised short-circuit ratios of some converters, by default all that run."""
    solution, case = as_point(point)._solution, point.case
    network, ids = solution.network, converter_index(case)
    every = converters_of(network)
    on, unfed = every.running, every.unfed
    named = [converters] if isinstance(converters, str) else converters
    rows = np.flatnonzero(on) if named is None else np.unique([every.row(name) for name in named]).astype(int)
    rated_mw = every.rated_mw[rows]
    if not len(rows):
        raise CaseError("the group has no running converter; add or name some")
    for faulty, fault in (
        (~on[rows], "is not running"),
        (np.isnan(rated_mw), "has no rated_mva"),
        (unfed[rows], "has no source in its island"),
    ):
        if faulty.any():
            raise CaseError(f"converter {listing(ids[rows[faulty]])} {fault}; leave it out with converters=[...]")
    _, first, place = np.unique(network.bus_groups[every.buses[rows]], return_index=True, return_inverse=True)
    z = short_circuit_impedances(solution, every.buses[rows[first]])
    if not z.diagonal().all():
        raise no_answer(
            f"converter {listing(ids[rows[z.diagonal()[place] == 0]])} is on an ideal source: its ratios are infinite"
        )
    y, power = linalg.inv(z) * case.base_mva, np.bincount(place, rated_mw)
    sc_mva = case.base_mva / np.abs(z.diagonal())[place]
    values, vectors = linalg.eig(-y.imag / power[:, None])
    weakest = values.real.argmin()
    share = (vectors[:, weakest] * linalg.inv(vectors)[weakest]).real
    table = {
        "rated_mw": rated_mw,
        "sc_mva": sc_mva,
        "scr": sc_mva / rated_mw,
        "participation": (share / power)[place] * rated_mw,
    }
    return GroupStrength(
        table=pd.DataFrame(table, ids[rows]),
        wscr=float(sc_mva @ rated_mw / rated_mw.sum() ** 2),
        cscr=float(abs(y.sum()) / rated_mw.sum()),
        gscr=float(values.real[weakest]),
        machines="subtransient",
        assumptions=assumptions(network, "subtransient"),
    )

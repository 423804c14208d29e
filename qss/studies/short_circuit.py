"""Strength at every bus, and of groups of converters."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from qss.model.case import tables_of
from qss.model.errors import CaseError, listing
from qss.old_engine import reduction
from qss.old_engine.kernels import codes
from qss.old_engine.outputs import converter_row
from qss.old_engine.settings import is_subtransient
from qss.studies.common import (
    TableResult,
    assumptions,
    converter_index,
    finite_number,
    labelled,
    no_answer,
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
    topology, index = solution.network.topology, solution.network.pattern.index
    node = index["bus.node"]
    live = np.where(topology.flags["node.live"][node], 1.0, np.nan)
    z = np.where(topology.fed[topology.island], reduction.own_impedances(solution), np.inf)[node]
    v_pu = solution.column("node.v")
    shunt_mvar = point._columns("shunt", "q_mvar")["q_mvar"] / v_pu[index["shunt.node"]] ** 2
    qc_mvar = np.bincount(index["shunt.node"], shunt_mvar, len(v_pu))[node]
    with np.errstate(divide="ignore", invalid="ignore"):
        sc_mva, x_over_r = (
            case.base_mva / np.abs(z),
            z.imag / np.where(np.abs(z.real) > 1e-12 * np.abs(z), z.real, 0.0),
        )
    columns = {
        "v_pu": v_pu[node],
        "sc_mva": sc_mva,
        "x_over_r": np.where(np.isfinite(z), x_over_r, np.nan),
        "dv_dq": reduction.own_sensitivities(solution, is_subtransient(machines))[node],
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
    on, unfed = (network.topology.flags[f"converter.{name}"] for name in ("on", "unfed"))
    named = [converters] if isinstance(converters, str) else converters
    rows = np.flatnonzero(on) if named is None else np.unique([converter_row(case, name) for name in named]).astype(int)
    rated_mw = network.column("converter.rated")[rows] * case.base_mva
    if not len(rows):
        raise CaseError("the group has no running converter; add or name some")
    for faulty, fault in (
        (~on[rows], "is not running"),
        (np.isnan(rated_mw), "has no rated_mva"),
        (unfed[rows], "has no source in its island"),
    ):
        if faulty.any():
            raise CaseError(f"converter {listing(ids[rows[faulty]])} {fault}; leave it out with converters=[...]")
    nodes, place = np.unique(network.pattern.index["converter.node"][rows], return_inverse=True)
    z = reduction.impedances(solution, nodes, codes.SERIES)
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

"""Strength at every bus."""

import numpy as np
import pandas as pd

from qss.engine import busbars, is_subtransient, own_impedances, own_sensitivities, weakest_state
from qss.model.case import references_of, tables_of
from qss.model.errors import CaseError
from qss.studies.common import assumptions, finite_number, labelled
from qss.studies.point import Point, as_point


def strength_map(
    point: Point, *, escr: float = 3.0, filter_ratio: float = 0.6, machines: str = "regulating", outages: int = 0
) -> pd.DataFrame:
    """Tell how strong the grid is at every bus, and how large an LCC infeed each could take.

    Args:
        point: The solved case, from `solve`.
        escr: The ESCR that the new infeed must have.
        filter_ratio: The filters that it brings, in Mvar for each MW, beside the shunts already on the busbar.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        outages: 1 also finds each bus's weakest state after the loss of any one branch, machine or source.

    Returns:
        A table with a row for each bus, by id. The figures of a dead bus are NaN.

        - `kv` is the nominal voltage, and `v_pu` the solved one.
        - `sc_mva` is the short-circuit power, which is infinite at an ideal source, and `x_over_r` its X/R.
        - `dv_dq` is dV/dQ in pu, which is 0 where the voltage is held.
        - `max_infeed_mw` is the largest LCC that has the ESCR `escr`.
        - With `outages=1`, `sc_n1_mva` is the least short-circuit power, and `worst_outage` names its cause.

    Raises:
        CaseError: If `escr` is not above 0, `filter_ratio` is negative, or `outages` is neither 0 nor 1.
    """
    solution, case = as_point(point)._solution, point.case
    if finite_number("escr", escr) <= 0 or finite_number("filter_ratio", filter_ratio) < 0:
        raise CaseError(f"escr is {escr:g} and filter_ratio {filter_ratio:g}; expected above 0 and at least 0")
    if not isinstance(outages, int | np.integer) or outages not in (0, 1):
        raise CaseError(f"outages is {outages!r:.40}, expected 0 or 1; for others, use qss.screen")
    network, v_pu, shunt_buses = solution.network, solution.bus_v_pu, references_of(case)["shunt", "bus"]
    live = np.where(network.live_buses, 1.0, np.nan)
    own_z = own_impedances(solution)
    z = np.where(network.fed_buses, own_z, np.inf)
    shunt_mvar = point._columns("shunt", "q_mvar")["q_mvar"] / v_pu[shunt_buses] ** 2
    group = busbars(network)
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
    if outages:
        weakest = weakest_state(solution, own_z)
        with np.errstate(divide="ignore"):
            table |= {
                "sc_n1_mva": np.minimum(case.base_mva / weakest.z_pu, sc_mva) * live,
                "worst_outage": weakest.outage,
            }
    frame = pd.DataFrame(table, tables_of(case)["bus"].index("bus"))
    notes = assumptions(solution.network, machines, reactances=True)
    return labelled(frame, "strength_map", machines, notes, escr=escr, filter_ratio=filter_ratio)

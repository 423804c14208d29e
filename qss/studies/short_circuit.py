"""The short-circuit ratios of a group of converters and plants."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from qss.engine import converters_of, plants_of, short_circuit_impedances
from qss.model.errors import CaseError, listing, no_answer, warn
from qss.studies.common import TableResult, assumptions, infeed_names, infeed_rows, result
from qss.studies.plant_strength import plant_columns, rating_notes
from qss.studies.point import Point, as_point

_MOST_BUSES = 2000  # the matrices over them are dense


@result
class GroupStrength(TableResult):
    """The short-circuit ratios of a group, from `group_strength`.

    Attributes:
        wscr: The weighted short-circuit ratio.
        cscr: The composite short-circuit ratio.
        gscr: The generalised short-circuit ratio.
        table (DataFrame): A row for each converter and plant, with its `rated_mw`, `sc_mva` and `scr`, and its
            `participation` in the mode that gives gSCR.
    """

    wscr: float
    cscr: float
    gscr: float


def group_strength(point: Point, converters: Sequence[object] | None = None) -> GroupStrength:
    """Give the weighted, composite and generalised short-circuit ratios of some converters and plants together.

    Args:
        point: The solved case, from `solve`.
        converters: The ids of the converters and plants, by default all that run. A station's name stands for all its
            poles. A pole's id counts that pole alone, with a warning.

    Returns:
        The three ratios, and each member's part in them.

    Raises:
        CaseError: If the group is empty or on more than 2,000 buses, or if a member is unknown, is not running, has no
            source in its island, or is a converter without a rating.
        ConvergenceError: If a member is on an ideal source, so that its ratios are infinite.
    """
    solution = as_point(point)._solution
    network, base_mva = solution.network, point.case.base_mva
    every, plants, plant_figures = converters_of(network), plants_of(network), plant_columns(solution)
    is_plant = np.arange(len(every) + len(plants)) >= len(every)
    on, ids = np.append(every.running, plants.running), infeed_names(network)
    rows = np.flatnonzero(on) if converters is None else infeed_rows(network, converters)
    rows, poles = np.unique(rows), every.poles(rows[~is_plant[rows]])
    if len(left_out := np.setdiff1d(poles[on[poles]], rows)):
        warn(
            f"converter {listing(ids[left_out])} is a pole of a station in the group, but was not named, "
            "so the group's ratios are too high; name it too"
        )
    buses = np.append(every.buses, plants.connection_buses)[rows]
    rated_mw = np.append(every.rated_mw, plant_figures["rated_mw"])[rows]
    if not len(rows):
        raise CaseError("the group has no running converter or plant; add or name some")
    for faulty, fault in (
        (~on[rows], "is not running"),
        (np.isnan(rated_mw) & ~is_plant[rows], "has no rated_mva"),
        (np.append(every.unfed, plant_figures["sc_mva"] == 0)[rows], "has no source in its island"),
    ):
        if faulty.any():
            noun = "plant" if is_plant[rows[faulty]].all() else "converter"
            raise CaseError(f"{noun} {listing(ids[rows[faulty]])} {fault}; leave it out with converters=[...]")
    _, first, place = np.unique(network.bus_groups[buses], return_index=True, return_inverse=True)
    if len(first) > _MOST_BUSES:
        raise CaseError(f"the group is on {len(first):,} buses, and the limit is {_MOST_BUSES:,}; name fewer")
    z = short_circuit_impedances(solution, buses[first])
    if not z.diagonal().all():
        raise no_answer(
            f"converter {listing(ids[rows[z.diagonal()[place] == 0]])} is on an ideal source: its ratios are infinite"
        )
    notes = assumptions(network, "subtransient") + rating_notes(solution)
    y, power = linalg.inv(z) * base_mva, np.bincount(place, rated_mw)
    sc_mva = base_mva / np.abs(z.diagonal())[place]
    if np.isnan(rated_mw).any():
        warn(f"plant {listing(ids[rows[np.isnan(rated_mw)]])} has no rating, so the group's ratios are NaN")
    gscr, share = _weakest_mode(y, power)
    table = {
        "rated_mw": rated_mw,
        "sc_mva": sc_mva,
        "scr": np.where(is_plant[rows], np.append(every.rated_mw, plant_figures["scr"])[rows], np.nan),
        "participation": (share / power)[place] * rated_mw,
    }
    table["scr"][~is_plant[rows]] = sc_mva[~is_plant[rows]] / every.station_mw[rows[~is_plant[rows]]]
    return GroupStrength(
        table=pd.DataFrame(table, ids[rows]),
        wscr=float(sc_mva @ rated_mw / rated_mw.sum() ** 2),
        cscr=float(abs(y.sum()) / rated_mw.sum()),
        gscr=gscr,
        machines="subtransient",
        assumptions=notes,
    )


def _weakest_mode(y_mva: np.ndarray, power_mw: np.ndarray) -> tuple[float, np.ndarray]:
    """The least eigenvalue of diag(1/P)·B, and each bus's participation in it."""
    if np.isnan(power_mw).any():
        return np.nan, np.full(len(power_mw), np.nan)
    values, vectors = linalg.eig(-y_mva.imag / power_mw[:, None])
    weakest = values.real.argmin()
    return float(values.real[weakest]), (vectors[:, weakest] * linalg.inv(vectors)[weakest]).real

"""The grid's equivalent at its converter buses, beside the full grid."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from qss.engine import converters_of
from qss.model.case import Case, tables_of
from qss.model.errors import DataWarning, listing, no_answer, warn
from qss.studies.common import TableResult, assumptions, result
from qss.studies.interaction import interaction
from qss.studies.point import Point, as_point, solve
from qss.studies.reduced_grid import as_case, kept_buses, reduced_grid, stand_ins, without_equivalent
from qss.studies.strength import strength

_COMPARED = ("v_pu", "scr", "escr", "miescr", "hmiescr", "psi", "tov_formula_pu", "tov_solved_pu")
_AMPLIFICATION = 10.0  # of the voltage across a breaker that is left out, by converters in a weak grid


@result
class Equivalent(TableResult):
    """A small grid that stands for a large one, from `equivalent`.

    Attributes:
        case: The small grid.
        table (DataFrame): A row for each converter and index, with its value in the `full` grid and in the
            `equivalent`, and their `difference`. The index "interaction" is the factor that differs most.
    """

    case: Case


def equivalent(point: Point, buses: Sequence[object] = (), *, machines: str = "subtransient") -> Equivalent:
    """Reduce a solved grid to the buses of its running converters.

    Args:
        point: The solved case, from `solve`.
        buses: The ids of other buses to keep.
        machines: How the full grid's generators respond in the comparison, "subtransient" or "regulating". In the
            equivalent they are always EMFs behind X″.

    Returns:
        The small case, and a table that sets its indices beside the full grid's.

    Raises:
        CaseError: If there is no bus to keep, or one is unknown or dead.
        ConvergenceError: If a kept bus has an ideal source or none, so that it has no Thevenin equivalent.
    """
    solution, rows = as_point(point)._solution, kept_buses(point, buses)
    network = solution.network
    if (unfit := without_equivalent(network)[rows]).any():
        names = listing(tables_of(point.case)["bus"].ids[rows[unfit]])
        raise no_answer(f"bus {names} has an ideal source or none, so it has no Thevenin equivalent")
    small = as_case(point, reduced_grid(point, rows))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # what matters is said once, below
        table = _comparison(point, solve(small, limits=solution.options.limits), machines)
    notes = assumptions(network, machines, reactances=True)
    stand_in, v_pu = stand_ins(network, rows), solution.bus_v_pu
    tolerance = 1e-6 + _AMPLIFICATION * np.nanmax(np.abs(v_pu - v_pu[stand_in])[stand_in >= 0])
    if (table.xs("v_pu", level="index")["difference"].abs() > tolerance).any():
        warn("the equivalent settles at another operating point than the full grid; see v_pu in its table")
    return Equivalent(case=small, table=table, machines=machines, assumptions=notes)


def _comparison(full: Point, small: Point, machines: str) -> pd.DataFrame:
    reduced, factors = strength(small, machines=machines), interaction(small, machines=machines)
    whole = strength(full, machines=machines)
    running = whole.index[converters_of(full._solution.network).running]
    whole, whole_factors = (
        whole.loc[running],
        interaction(full, machines=machines).loc[running, running].to_numpy(),
    )
    rows: dict[tuple[str, str], tuple[float, float]] = {}
    for at, name in enumerate(running):
        rows |= {(name, index): (whole[index].iloc[at], reduced[index].iloc[at]) for index in _COMPARED}
        if len(running) > 1:
            gap = np.nan_to_num(np.abs(factors.to_numpy()[at] - whole_factors[at]))
            other = int(np.where(np.arange(len(running)) == at, -1, gap).argmax())
            rows[name, "interaction"] = (whole_factors[at, other], factors.iat[at, other])
    index = pd.MultiIndex.from_tuples(list(rows), names=["converter", "index"])
    table = pd.DataFrame(list(rows.values()), index, ["full", "equivalent"], dtype=float).dropna(how="all")
    return table.assign(difference=table["equivalent"] - table["full"])

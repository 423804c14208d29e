"""Temporary overvoltage when converters are blocked (Xiao)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from qss.engine import block, converters_of, is_subtransient, rises_by_formula
from qss.model.case import tables_of
from qss.model.errors import CaseError, ConvergenceError, listing, warn
from qss.studies.common import TableResult, assumptions, converter_index, result
from qss.studies.point import Point, as_point


@result
class Overvoltage(TableResult):
    """The voltages once converters are blocked, from `overvoltage`.

    Attributes:
        blocked: The converters that were asked for, and those of their links that stop with them.
        max_pu: The highest solved voltage at any bus.
        max_bus: The id of that bus.
        table (DataFrame): A row for each bus, with `v_pu` before blocking and `tov_solved_pu` after it. Converter buses
            also have `tov_formula_pu`.
    """

    blocked: tuple[str, ...]
    max_pu: float
    max_bus: str


def overvoltage(point: Point, converters: Sequence[object] | str, *, machines: str = "regulating") -> Overvoltage:
    """Block one converter or several, keep their filters on, and solve the grid with its slow controls frozen.

    The formula is Xiao's eq. 6 at a single blocked converter's own bus. Elsewhere, and for several, it adds each one's
    phasor rise weighted by the vector interaction factor, which goes beyond the paper.

    Args:
        point: The solved case, from `solve`.
        converters: One id, or a list. A pole's id blocks that pole alone. A station's name, as in `strength`, blocks
            all its poles.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The voltage of every bus before and after, in pu.

    Raises:
        CaseError: If no converter is named, or one is unknown or not running.
        ConvergenceError: If the grid has no solution once they are blocked.
    """
    solution, case = as_point(point)._solution, point.case
    network, ids, subtransient = solution.network, converter_index(case), is_subtransient(machines)
    every = converters_of(network)
    on, named = every.running, [converters] if isinstance(converters, str) else converters
    rows = sorted({row for name in named for row in every.rows_named(name).tolist()})
    if not rows or not on[rows].all():
        fault = f"converter {listing(ids[rows][~on[rows]])} is not running" if rows else "no converter is named"
        raise CaseError(f"{fault}, so there is nothing to block")
    solved, stopped, after, lost_island = block(solution, rows, subtransient)
    if not solved:
        message = f"no solution: the grid does not settle once converter {listing(ids[stopped])} is blocked"
        raise ConvergenceError(message, "no_convergence", [every.paths[row] for row in rows])

    before = solution.bus_v_pu
    if lost_island:
        names = listing(tables_of(case)["bus"].ids[np.isnan(after) & ~np.isnan(before)])
        warn(f"bus {names}: their island is left to its generators and has no solution, so its voltages are NaN")
    formula = np.full(len(before), np.nan)
    formula[every.buses[on]] = np.abs(before[every.buses] + rises_by_formula(solution, stopped, subtransient))[on]
    index = tables_of(case)["bus"].index("bus")
    table = pd.DataFrame({"v_pu": before, "tov_solved_pu": after, "tov_formula_pu": formula}, index)
    highest = int(np.nan_to_num(after, nan=-1).argmax())
    return Overvoltage(
        table=table,
        blocked=tuple(ids[stopped]),
        max_pu=float(after[highest]),
        max_bus=index[highest],
        machines=machines,
        assumptions=assumptions(network, machines, reactances=True),
    )

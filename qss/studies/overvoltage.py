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
    """`table` has a row for each bus: `v_pu` before, `tov_solved_pu`, and at converter buses `tov_formula_pu`.

    `blocked` lists the converters asked for, and those of their links that stop with them.
    """

    blocked: tuple[str, ...]
    max_pu: float
    max_bus: str


def overvoltage(point: Point, converters: Sequence[object] | str, *, machines: str = "regulating") -> Overvoltage:
    """Block one converter or several, keep their filters, and solve the frozen system.

    A pole's id blocks that pole alone. A station's name, as in `strength`, blocks all its poles.

    The formula is Xiao's eq. 6 at a single blocked converter's own bus. Elsewhere, and for several, it adds
    each one's phasor rise weighted by the vector interaction factor, which goes beyond the paper.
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

"""The reduced Q–V Jacobian and its weakest modes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from qss.engine import busbars, converters_of, ideally_held, is_subtransient, voltage_sensitivities, weakest_modes
from qss.model.case import tables_of
from qss.model.errors import CaseError, listing, no_answer, warn
from qss.studies.common import TableResult, assumptions, labelled, result
from qss.studies.point import Point, as_point


def chosen_buses(point: Point, buses: Sequence[object] | None) -> NDArray[np.int64]:
    """The rows of distinct, live buses: those named, or one for each busbar with a running converter."""
    network, table = point._solution.network, tables_of(point.case)["bus"]
    node, converters = network.bus_groups, converters_of(network)
    if buses is None:
        rows = converters.buses[converters.running]
        rows = rows[np.sort(np.unique(busbars(network)[rows], return_index=True)[1])]
    else:
        rows = np.array([table.row(bus) for bus in ([buses] if isinstance(buses, str | int) else buses)], dtype=int)
    if not len(rows):
        raise CaseError("there is no running converter, and no bus is named; name some with buses=[...]")
    if (dead := ~network.live_buses[rows]).any():
        raise CaseError(f"bus {listing(table.ids[rows[dead]])} is dead; leave it out")
    if (twice := np.bincount(node[rows])[node[rows]] > 1).any():
        raise CaseError(f"bus {listing(table.ids[rows[twice]])}: named twice, or joined without impedance; keep one")
    return rows


def reduced_jacobian(
    point: Point, buses: Sequence[object] | None = None, *, machines: str = "regulating"
) -> pd.DataFrame:
    """Give dQ/dV among some buses, with all else eliminated.

    Devices that hold the voltage of one of these buses keep their Q instead. On an ideal source's bus no Q moves the
    voltage, so its row and column are NaN, and the rest is reduced with it held.

    Args:
        point: The solved case, from `solve`.
        buses: The ids of the buses. By default there is one for each busbar with a running converter.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        A square table in pu, with Q at the row's bus and V at the column's.

    Raises:
        CaseError: If there is no bus to take, or one is unknown, dead or named twice.
        ConvergenceError: If the Jacobian is singular at this point.
    """
    solution, rows = as_point(point)._solution, chosen_buses(point, buses)
    ids = tables_of(point.case)["bus"].ids[rows]
    free, matrix = ~ideally_held(solution.network)[rows], np.full((len(rows), len(rows)), np.nan)
    if not free.all():
        warn(f"bus {listing(ids[~free])}: an ideal source holds it, so its row and column are NaN")
    if free.any():
        sensitivities = voltage_sensitivities(solution, rows[free], is_subtransient(machines))
        try:
            matrix[np.ix_(free, free)] = linalg.inv(sensitivities)
        except (linalg.LinAlgError, ValueError):
            raise no_answer("the Jacobian is singular at this point, so it cannot be reduced") from None
    frame = pd.DataFrame(matrix, pd.Index(ids, name="q_at"), pd.Index(ids, name="v_at"))
    return labelled(frame, "reduced_jacobian", machines, assumptions(solution.network, machines))


@result
class QvModes(TableResult):
    """The weakest modes of the Q–V Jacobian, from `qv_modes`.

    Attributes:
        table (DataFrame): A row for each mode, weakest first and numbered from 1. It has the `eigenvalue` in pu, the
            `bus` that takes most part, and that bus's `participation`.
        participation: Each bus's share in each mode, with a row for each bus and a column for each mode.
    """

    participation: pd.DataFrame


def qv_modes(point: Point, count: int = 5, *, machines: str = "regulating") -> QvModes:
    """Find where the voltage would give way, from the eigenvalues of dQ/dV nearest zero.

    They are taken over all buses whose voltage is free (Gao, Morison and Kundur, 1992).

    Args:
        point: The solved case, from `solve`.
        count: How many modes to find.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The eigenvalues in pu, and the buses that take part in each mode.

    Raises:
        CaseError: If `point` is not a solved point, or `count` is not a whole number of at least 1.
    """
    solution = as_point(point)._solution
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise CaseError(f"count is {count!r:.40}, expected a whole number of at least 1")
    values, buses, shares = weakest_modes(solution, count, is_subtransient(machines))
    modes = pd.RangeIndex(1, len(values) + 1, name="mode")
    participation = pd.DataFrame(shares, pd.Index(tables_of(point.case)["bus"].ids[buses], name="bus"), modes)
    table = {"eigenvalue": values, "bus": participation.idxmax(), "participation": participation.max()}
    notes = assumptions(solution.network, machines)
    return QvModes(table=pd.DataFrame(table, modes), participation=participation, machines=machines, assumptions=notes)

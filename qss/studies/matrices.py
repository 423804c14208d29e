"""The admittance matrix and the Jacobian, labelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import (
    admittance_matrix,
    first_buses,
    ideally_held,
    is_subtransient,
    jacobian_matrix,
    network_of,
    require_case,
)
from qss.model.case import Case, tables_of
from qss.model.errors import listing, warn
from qss.studies.common import Result, assumptions, result
from qss.studies.point import Point, as_point
from qss.studies.positions import with_positions


@result
class LabelledMatrix(Result):
    """A sparse matrix with labels, from `admittance` or `jacobian`.

    Attributes:
        matrix: The SciPy sparse matrix, in pu of `base_mva`.
        rows: A label for each row.
        columns: A label for each column.
        joined: Buses that branches without impedance join share the first one's label. This maps the others to it.
    """

    matrix: Any
    rows: pd.Index
    columns: pd.Index
    joined: Mapping[str, str]

    def _headline(self) -> str:
        return f"LabelledMatrix({len(self.rows):,} × {len(self.columns):,}, {self.matrix.nnz:,} entries)"


def admittance(case: Case | Point, *, short_circuit: bool = False) -> LabelledMatrix:
    """Give the bus admittance matrix of the branches and shunts that run.

    Args:
        case: A case or a solved point. For a point, taps and shunts are where they settled.
        short_circuit: True gives the matrix whose inverse is the Z behind the short-circuit power. It has series
            branches, sources and machines, but no shunts or charging.

    Returns:
        The complex matrix in pu, labelled by bus id.

    Raises:
        CaseError: If `case` is neither a case nor a point.
    """
    case = with_positions(case, compensating=True) if isinstance(case, Point) else require_case(case)
    network, tables = network_of(case), tables_of(case)
    ids, notes = tables["bus"].ids, list(assumptions(network, "regulating", reactances=short_circuit))
    if short_circuit:
        left_out = ids[ideally_held(network)], "bus {}: an ideal source earths it; drop its row and column for Z"
    else:
        compensating = network.running("shunt") & tables["shunt"].given("compensates")
        left_out = tables["shunt"].ids[compensating], "shunt {}: its size is not known yet; pass the solved point"
    if len(left_out[0]):
        notes.append(left_out[1].format(listing(left_out[0])))
        warn(notes[-1])
    rows = np.unique(first_buses(network))
    return LabelledMatrix(
        matrix=admittance_matrix(network, bool(short_circuit))[rows][:, rows],
        rows=pd.Index(ids[rows], name="bus"),
        columns=pd.Index(ids[rows], name="bus"),
        joined=_joined(case),
        machines="subtransient" if short_circuit else "regulating",
        assumptions=tuple(notes),
    )


def jacobian(point: Point, *, machines: str = "regulating") -> LabelledMatrix:
    """Give the AC/DC Jacobian that the indices rest on, with the slow controls frozen.

    Solving it for added injections in the buses' rows gives the change of the unknowns.

    Args:
        point: The solved case, from `solve`.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        The matrix in pu. Its `rows` name the equations, such as "bus.7.q_pu", and its `columns` the unknowns, such as
        "bus.7.v_pu". An angle or a voltage that is given has no column.

    Raises:
        CaseError: If `point` is not a solved point, or `machines` is neither choice.
    """
    solution = as_point(point)._solution
    matrix, equations, unknowns = jacobian_matrix(solution, is_subtransient(machines))
    return LabelledMatrix(
        matrix=matrix,
        rows=pd.Index(equations, name="equation", dtype=object),
        columns=pd.Index(unknowns, name="unknown", dtype=object),
        joined=_joined(point.case),
        machines=machines,
        assumptions=assumptions(solution.network, machines),
    )


def _joined(case: Case) -> dict[str, str]:
    ids, first = tables_of(case)["bus"].ids, first_buses(network_of(case))
    others = first != np.arange(len(first))
    return dict(zip(ids[others], ids[first[others]], strict=True))

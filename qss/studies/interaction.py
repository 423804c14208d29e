"""How converters disturb each other."""

import numpy as np
import pandas as pd

from qss.engine import INTERACTIONS, InteractionOf, converters_of, graph, interaction_method, is_subtransient, plan_for
from qss.model.case import tables_of
from qss.model.errors import listing, warn
from qss.studies.common import (
    INTERACTION_LEVEL,
    assumptions,
    converter_columns,
    converter_index,
    finite_number,
    labelled,
)
from qss.studies.point import Point, as_point
from qss.studies.strength import warn_if_nearly_singular


def _matrices(
    point: Point, methods: list[str], machines: str, also: tuple[str, ...] = ()
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    solution, index = as_point(point)._solution, converter_index(point.case)
    for method in methods:
        interaction_method(method)
    values = converter_columns(solution, ["dv_dq", "sc_mva", *also], is_subtransient(machines), methods)
    warn_if_nearly_singular(index, values["dv_dq"] * values["sc_mva"] / point.case.base_mva)
    for method in methods:
        if (undefined := converters_of(solution.network).running & np.isnan(values[method].diagonal())).any():
            why = "a 1 % drop there has no solution" if method == "step" else "its bus has no impedance to measure by"
            warn(f"converter {listing(index[undefined])}: the {method} factors for a disturbance there are NaN: {why}")
    reactances = plan_for(solution.network, tuple(map(InteractionOf, methods))).uses_reactances
    return values, assumptions(solution.network, machines, reactances)


def _square(point: Point, values: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(values, converter_index(point.case, "responds"), converter_index(point.case, "disturbed"))


def interaction(point: Point, method: str = "exact", *, machines: str = "regulating") -> pd.DataFrame:
    """Give the interaction factors (MIIF): how much of a voltage change at one converter shows at each other.

    Args:
        point: The solved case, from `solve`.
        method: "exact", "step", "vector", "operating-admittance", "impedance" or "admittance".
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        A square table by converter id. Each entry is ΔV at the row's converter over ΔV at the column's, both in pu, for
        a disturbance at the column's. The row and the column of a converter that is off are NaN.

    Raises:
        CaseError: If `point` is not a solved point, or the method is not known.
    """
    values, notes = _matrices(point, [method], machines)
    return labelled(_square(point, values[method]), "interaction", machines, notes, method=method)


def compare_interaction(point: Point, *, machines: str = "regulating") -> pd.DataFrame:
    """Set the interaction factors of all six methods side by side.

    Args:
        point: The solved case, from `solve`.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        A table with a row for each ordered pair, labelled `responds` and `disturbed`. It has a column for each method,
        and each one's error against `exact` in a column such as `step_error_percent`. The errors are NaN where `exact`
        is 0.

    Raises:
        CaseError: If `point` is not a solved point, or `machines` is neither choice.
    """
    values, notes = _matrices(point, list(INTERACTIONS), machines)
    ids = converter_index(point.case)
    responds, disturbed = np.nonzero(~np.eye(len(ids), dtype=bool))
    columns = {method: values[method][responds, disturbed] for method in INTERACTIONS}
    exact = np.where(np.abs(columns["exact"]) > 1e-12, columns["exact"], np.nan)
    errors = {f"{method}_error_percent": 100 * (columns[method] / exact - 1) for method in list(INTERACTIONS)[1:]}
    index = pd.MultiIndex.from_arrays([ids[responds], ids[disturbed]], names=["responds", "disturbed"])
    return labelled(pd.DataFrame(columns | errors, index), "compare_interaction", machines, notes)


def failure_sag(point: Point, method: str = "exact", *, machines: str = "regulating") -> pd.DataFrame:
    """Estimate how deep a voltage sag at one converter makes an inverter fail commutation.

    The estimate is the inverter's own margin to `v_critical_pu` over the interaction factor.

    Args:
        point: The solved case, from `solve`.
        method: The method for the interaction factors, as in `interaction`.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        A table with a row for each LCC inverter that `fails`, and a column for each converter with the sag. The sags
        are in pu, and infinite where even a full collapse at the column's bus would not do it.

    Raises:
        CaseError: If `point` is not a solved point, or the method is not known.
    """
    values, notes = _matrices(point, [method], machines, also=("v_critical_pu",))
    v_pu = point._solution.bus_v_pu[converters_of(point._solution.network).buses]
    margin, factors = np.maximum(v_pu - values["v_critical_pu"], 0)[:, None], values[method]
    with np.errstate(divide="ignore", invalid="ignore"):
        sag = np.where(margin == 0, 0 * factors, margin / np.maximum(factors, 0))
    sag = np.where(sag > v_pu, np.inf, sag)
    inverters = np.flatnonzero(tables_of(point.case)["lcc"]["role"] == "inverter")
    frame = _square(point, sag).iloc[inverters].rename_axis(index="fails", columns="sag_at")
    return labelled(frame, "failure_sag", machines, notes, method=method, estimate=True)


def converter_groups(
    point: Point, threshold: float = INTERACTION_LEVEL, *, machines: str = "regulating"
) -> list[list[str]]:
    """Group the running converters that disturb each other too much to be studied apart.

    Args:
        point: The solved case, from `solve`.
        threshold: Two converters are in one group if either's `exact` factor on the other is above this. The default
            is 0.15.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".

    Returns:
        A list of converter ids for each group, with the largest group first.

    Raises:
        CaseError: If `point` is not a solved point, or `threshold` is not a finite number.
    """
    factors = interaction(point, machines=machines)
    group = graph.components(
        len(factors), *np.nonzero(factors.abs().to_numpy() > finite_number("threshold", threshold))
    )
    on = converters_of(point._solution.network).running
    return sorted((list(factors.index[on & (group == label)]) for label in np.unique(group[on])), key=len, reverse=True)

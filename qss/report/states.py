"""A screening has two states for each outage. Whatever ranks outages for people goes by the worse one."""

import dataclasses

import numpy as np
import pandas as pd

from qss.studies.screen import HIGH_IS_BAD, Screening

EXPLANATION = (
    "Frozen is the first seconds after an outage, and settled is minutes later, once the slow controls have acted."
)


def worse_state(found: Screening) -> Screening:
    """Each figure is the worse of the states that solve. In `outages`, no solution in either state is no solution."""
    if not found.two_states or found.frozen is None:
        return found
    table = _worse_indices(found.table, found.frozen.table, list(found.intact.columns))
    return dataclasses.replace(
        found, table=table, outages=_worse_outcomes(found.outages, found.frozen.outages), frozen=None
    )


def basis(found: Screening) -> str:
    """To follow the caption of what `worse_state` gave."""
    return ", in the worse state" if found.two_states else ""


def _worse_indices(settled: pd.DataFrame, frozen: pd.DataFrame, indices: list[str]) -> pd.DataFrame:
    in_settled, in_frozen = (~table["status"].isin(["off", "no_solution"]) for table in (settled, frozen))
    table, in_both = settled.mask(in_frozen & ~in_settled, frozen, axis=0), in_settled & in_frozen
    for name in indices:  # NaN wins: an index that is unknown in one state is unknown
        worse = np.maximum if name in HIGH_IS_BAD else np.minimum
        table[name] = table[name].mask(in_both, worse(settled[name], frozen[name]))
    differs = in_both & (settled["violations"] != frozen["violations"])
    table.loc[differs, "violations"] = [
        ", ".join(dict.fromkeys(filter(None, f"{one}, {other}".split(", "))))
        for one, other in zip(settled["violations"][differs], frozen["violations"][differs], strict=True)
    ]
    return table


def _worse_outcomes(settled: pd.DataFrame, frozen: pd.DataFrame) -> pd.DataFrame:
    def is_higher(name: str, sign: int = 1) -> pd.Series:
        return (sign * frozen[name] > sign * settled[name]) | settled[name].isna()

    solves, outages = settled["status"] != "no_solution", settled.copy()
    for is_worse, names in (
        (solves & (frozen["reason"] != ""), ["status", "reason", "served_percent", "gives_way"]),
        (is_higher("min_v_pu", -1), ["min_v_pu", "min_bus"]),
        (is_higher("max_v_pu"), ["max_v_pu"]),
        (is_higher("max_loading_percent"), ["max_loading_percent", "max_branch"]),
        (is_higher("lost_load_mw"), ["lost_load_mw"]),
    ):
        for name in names:
            outages[name] = settled[name].mask(is_worse, frozen[name])
    return outages


def unsolved(found: Screening) -> pd.DataFrame:
    """A row for each outage and state without a stable solution, the furthest from 100 % first."""
    states = {"settled": found} | ({"frozen": found.frozen} if found.two_states and found.frozen else {})
    columns = ["reason", "served_percent", "gives_way"]
    rows = pd.concat(
        {name: state.outages.loc[state.outages["reason"] != "", columns] for name, state in states.items()},
        names=["state"],
    ).reset_index()
    every = pd.concat([found.findings, found.existing]) if found.existing is not None else found.findings
    details = every.loc[every["quantity"] == "status", ["outage", "state", "detail"]]
    rows = rows.merge(details, "left", ["outage", "state"]).fillna({"detail": ""})
    served = rows["served_percent"].fillna(100.0 * (rows["reason"] == "lower_branch"))
    return rows.iloc[np.argsort(-(served - 100).abs().to_numpy(), kind="stable")].set_index("outage")


def with_counts(found: Screening, table: pd.DataFrame) -> pd.DataFrame:
    """With the number of findings of each row's outage, in either state: `status` says only that it solved."""
    counted = [name for name in ("findings", "existing") if name in found.outages]
    return table.assign(**{name: found.outages[name].reindex(table["outage"]).to_numpy() for name in counted})

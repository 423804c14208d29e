"""Summaries of the studies at one operating point."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qss.engine import INDICES
from qss.model.case import Case, tables_of
from qss.model.errors import listing
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Block,
    Excerpt,
    Items,
    Summary,
    counted,
    filled,
    fixed,
    of_result,
    title,
)
from qss.studies.common import INTERACTION_LEVEL

if TYPE_CHECKING:
    from qss.studies.equivalent import Equivalent
    from qss.studies.overvoltage import Overvoltage

_SIDE_BY_SIDE = 4  # converters whose indices fit as columns
_LARGEST_MATRIX = 8
_MOST_VERDICTS = 5
_GRAVEST_FIRST = ["unstable", "low margin", "unknown", "high margin", "off", ""]
_MAIN_INDICES = ["bus", "scr", "escr", "miescr", "psi", "tov_solved_pu", "verdict"]
_MEANINGS = {
    "kind": "",
    "bus": "",
    "v_pu": "bus voltage",
    "p_mw": "power into the AC grid",
    **{name: index.caption for name, index in INDICES.items()},
}


def verdicts(frame: pd.DataFrame) -> Items:
    """The verdict on each converter that has one, the gravest first."""
    judged = _gravest_first(frame[frame["verdict"] != ""])
    lines = [
        f"{name}: {row.verdict}. {row.reason[0].upper()}{row.reason[1:]}."
        for name, row in judged.head(_MOST_VERDICTS).iterrows()
    ]
    if len(rest := judged.iloc[_MOST_VERDICTS:]):
        counts = ", ".join(f"{count} {verdict}" for verdict, count in rest["verdict"].value_counts(sort=False).items())
        lines.append(f"{len(rest)} more: {counts}. For every reason: qss strength with --json or --out.")
    return Items(lines or ["Verdicts are given for LCCs, and this case has none."])


def _gravest_first(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.iloc[np.lexsort([frame["escr"], frame["psi"], frame["verdict"].map(_GRAVEST_FIRST.index)])]


def strength(case: Case, frame: pd.DataFrame, everything: bool) -> Summary:
    blocks: list[Block] = [title(case, "strength", frame.attrs["machines"]), verdicts(frame)]
    indices = filled(frame.drop(columns=["verdict", "escr_verdict", "reason"]))
    if len(frame) <= _SIDE_BY_SIDE:
        turned = indices.T.rename_axis(index="index", columns=None)
        if len(frame) < _SIDE_BY_SIDE:
            turned.insert(
                len(frame),
                "meaning",
                [_MEANINGS.get(name, "") for name in turned.index],
                allow_duplicates=True,
            )
        blocks.append(Excerpt("", turned))
    elif everything:
        blocks.append(Excerpt("", filled(frame.drop(columns="reason"))))
    else:
        blocks.append(Excerpt("", filled(_gravest_first(frame)[_MAIN_INDICES]), which="the weakest"))
        blocks.append("These are the main indices; --all shows the others too.")
    return of_result(frame, blocks, {"strength": frame})


def report(case: Case, frame: pd.DataFrame) -> Summary:
    """The verdicts with which the report opens."""
    return of_result(frame, [title(case, "verdicts", frame.attrs["machines"]), verdicts(frame)], {"strength": frame})


def interaction(case: Case, frame: pd.DataFrame) -> Summary:
    heading = title(case, f"interaction, {frame.attrs['method']}", frame.attrs["machines"])
    responds, disturbed = np.nonzero(~np.eye(len(frame), dtype=bool))
    index = pd.MultiIndex.from_arrays([frame.index[responds], frame.columns[disturbed]])
    pairs = _strongest_first(pd.DataFrame({"factor": frame.to_numpy()[responds, disturbed]}, index), "factor")
    above, unknown = (pairs["factor"].abs() > INTERACTION_LEVEL).sum(), pairs["factor"].isna().sum()
    if len(frame) <= _LARGEST_MATRIX:
        view = Excerpt("Voltage change at the row's converter, for a unit change at the column's", frame)
    else:
        view = Excerpt(
            "Voltage change where it responds, for a unit change where disturbed",
            pairs,
            which="the strongest",
        )
    reading = (
        f"Above {INTERACTION_LEVEL}: {above:,} of {counted(len(pairs), 'factor')} between converters"
        f"{f' ({unknown:,} not defined)' if unknown else ''}. "
        "At or below that level, links of like rating can be studied apart."
        if len(pairs)
        else "The case has one converter, so there is no pair to interact."
    )
    return of_result(frame, [heading, view, reading], {"interaction": frame})


def _strongest_first(pairs: pd.DataFrame, column: str) -> pd.DataFrame:
    return pairs.sort_values(column, key=abs, ascending=False, kind="stable")


def comparison(case: Case, frame: pd.DataFrame) -> Summary:
    blocks: list[Block] = [title(case, "interaction by every method", frame.attrs["machines"])]
    ranked = _strongest_first(frame, "exact") if len(frame) > MOST_ROWS else frame
    errors = ranked.filter(like="_error_percent")
    brief = {"operating-admittance": "operating admittance"}
    factors = ranked.drop(columns=errors.columns).rename(columns=brief)
    errors = errors.rename(columns=lambda name: name.removesuffix("_error_percent")).rename(columns=brief)
    if len(frame):
        blocks.append(Excerpt("Factors", factors, which="the strongest", decimals=4))
        blocks.append(Excerpt("Error against exact, in %", errors, which="the strongest", decimals=1))
    else:
        blocks.append("The case has one converter, so there is no pair to compare.")
    return of_result(frame, blocks, {"comparison": frame})


def strength_map(case: Case, frame: pd.DataFrame) -> Summary:
    shown = filled(frame.sort_values("sc_mva", kind="stable") if len(frame) > MOST_ROWS else frame)
    blocks: list[Block] = [
        title(case, "strength of every bus", frame.attrs["machines"]),
        Excerpt("", shown, which="the weakest"),
        f"max_infeed_mw is the largest LCC that has an ESCR of {frame.attrs['escr']:g} there, "
        f"with {frame.attrs['filter_ratio']:g} Mvar of filters for each MW.",
    ]
    return of_result(frame, blocks, {"strength_map": frame})


def overvoltage(case: Case, result: "Overvoltage") -> Summary:
    highest = result.table.sort_values("tov_solved_pu", ascending=False, kind="stable")
    blocks: list[Block] = [
        title(case, "overvoltage", result.machines),
        f"With {listing(result.blocked)} blocked and the filters still in, the highest voltage is "
        f"{fixed(result.max_pu, 4)} pu, at bus {result.max_bus}.",
        Excerpt("", highest, which="the highest"),
    ]
    summary = of_result(result, blocks, {"overvoltage": result.table})
    summary.figures["blocked"] = result.blocked
    return summary


def equivalent(case: Case, result: "Equivalent") -> Summary:
    before, after = (counted(len(tables_of(grid)["bus"]), "bus", "buses") for grid in (case, result.case))
    blocks: list[Block] = [
        title(case, f"reduced from {before} to {after}", result.machines),
        Excerpt(
            "",
            result.table,
            _strongest_first(result.table.round(6), "difference").head(SHORT_ROWS),
            "the largest differences",
        ),
    ]
    return of_result(result, blocks, {"comparison": result.table})

"""Summaries of the studies of converters at one operating point."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qss.model.case import Case, tables_of
from qss.model.errors import listing
from qss.report.poles import matrix_by_station, station_names
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Block,
    Excerpt,
    Summary,
    counted,
    fixed,
    of_result,
    title,
)
from qss.studies.common import INTERACTION_LEVEL

if TYPE_CHECKING:
    from qss.studies.equivalent import Equivalent
    from qss.studies.overvoltage import Overvoltage

_LARGEST_MATRIX = 8


def interaction(case: Case, by_pole: pd.DataFrame) -> Summary:
    frame = matrix_by_station(by_pole, station_names(case))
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
        else "The case has one converter station, so there is no pair to interact."
    )
    return of_result(frame, [heading, view, reading], {"interaction": by_pole})


def _strongest_first(pairs: pd.DataFrame, column: str) -> pd.DataFrame:
    return pairs.sort_values(column, key=abs, ascending=False, kind="stable")


def comparison(case: Case, by_pole: pd.DataFrame) -> Summary:
    first = station_names(case).drop_duplicates()
    frame = by_pole.loc[np.array([set(pair) <= set(first.index) for pair in by_pole.index], dtype=bool)]
    frame = frame.rename(index=first)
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
        blocks.append("The case has one converter station, so there is no pair to compare.")
    return of_result(frame, blocks, {"comparison": by_pole})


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

"""Summaries of the studies of converters at one operating point."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qss.model.case import Case, tables_of
from qss.model.errors import listing
from qss.report.buses import label
from qss.report.poles import matrix_by_station, station_names
from qss.report.summaries import (
    MOST_ROWS,
    SHORT_ROWS,
    Answer,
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
_NEARLY_ZERO, _SAME_SHARE = 1e-9, 1e-4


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
    return of_result(frame, [heading, Answer([*_strongest(pairs["factor"]), reading]), view], {"interaction": by_pole})


def _strongest(factors: pd.Series) -> list[str]:
    if (known := factors.dropna()).empty:
        return []
    responds, disturbed = known.index[at := known.abs().argmax()]
    return [
        f"The strongest interaction is {fixed(known.iloc[at])}, "
        f"at converter {responds!r} for a disturbance at converter {disturbed!r}."
    ]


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
        lines = _strongest(frame["exact"]) or ["No exact factor is defined."]
        if len(largest := errors.abs().max().dropna().sort_values(kind="stable")):
            lines.append(
                f"Of the other methods, {largest.index[0]} is nearest, within {largest.iloc[0]:,.1f} %, "
                f"and {largest.index[-1]} is off by up to {largest.iloc[-1]:,.1f} %."
            )
        blocks.append(Answer(lines))
        blocks.append(Excerpt("Factors", factors, _first_pairs, "the strongest", 4))
        blocks.append(Excerpt("Error against exact, in %", errors, _first_pairs, "the strongest", 1))
    else:
        blocks.append(Answer(["The case has one converter station, so there is no pair to compare."]))
    return of_result(frame, blocks, {"comparison": by_pole})


def _first_pairs(pairs: pd.DataFrame) -> pd.DataFrame:
    return pairs.head(SHORT_ROWS // 2)  # there are two such tables


def overvoltage(case: Case, result: "Overvoltage") -> Summary:
    highest = result.table.sort_values("tov_solved_pu", ascending=False, kind="stable")
    blocks: list[Block] = [
        title(case, "overvoltage", result.machines),
        Answer(
            [
                f"With {listing(result.blocked)} blocked and the filters still in, the highest voltage is "
                f"{fixed(result.max_pu, 4)} pu, at bus {label(case, 'bus', result.max_bus)}."
            ]
        ),
        Excerpt("", highest, which="the highest"),
    ]
    summary = of_result(result, blocks, {"overvoltage": result.table})
    summary.figures["blocked"] = result.blocked
    return summary


def equivalent(case: Case, result: "Equivalent") -> Summary:
    before, after = (counted(len(tables_of(grid)["bus"]), "bus", "buses") for grid in (case, result.case))
    blocks: list[Block] = [
        title(case, f"reduced from {before} to {after}", result.machines),
        Answer([_largest_difference(result.table)]),
        Excerpt(
            "",
            result.table,
            lambda rows: _strongest_first(rows.round(6), "difference").head(SHORT_ROWS),
            "the largest differences",
        ),
    ]
    return of_result(result, blocks, {"comparison": result.table})


def _largest_difference(table: pd.DataFrame) -> str:
    """As a share of the figure, since the indices have different units."""
    if len(lost := table.index[table["full"].isna() != table["equivalent"].isna()]):
        return f"Only one of the two grids has a value for {lost[0][1]} at converter {lost[0][0]!r}."
    shares = (table["difference"] / table["full"].where(table["full"].abs() > _NEARLY_ZERO)).abs().dropna()
    if shares.empty or shares.max() < _SAME_SHARE:
        return f"The small case has the indices of the full grid, to within {100 * _SAME_SHARE:g} %."
    row = table.loc[shares.index].iloc[shares.argmax()]
    converter, index = row.name
    return (
        f"The small case differs most in {index} at converter {converter!r}: "
        f"{fixed(row['equivalent'], 4)}, against {fixed(row['full'], 4)} in the full grid."
    )

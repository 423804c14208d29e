"""The summary of an outage screening."""

import dataclasses
from collections.abc import Sequence
from functools import partial

import pandas as pd

from qss.engine import network_of, plants_of
from qss.model.case import Case
from qss.model.errors import listing
from qss.report.findings import amount
from qss.report.narrowing import Narrowing
from qss.report.plants import about_outages, after_outages, screened_names
from qss.report.poles import only, screening_by_station, station_names
from qss.report.states import basis, with_counts, worse_state
from qss.report.summaries import (
    SHORT_ROWS,
    Block,
    Excerpt,
    Items,
    Screened,
    Summary,
    Table,
    counted,
    filled,
    findings,
    of_result,
    title,
)
from qss.studies.screen import Screening

FROZEN_TABLES = ("frozen", "frozen_outages")
_FEW_PLANTS = 8
_STATUSES = {"split": "splitting the grid", "blocked": "blocking a link", "no_solution": "without a solution"}


def screening(
    case: Case, result: Screening, by: str, count: int, gaps: Sequence[str], everything: bool, narrowing: Narrowing
) -> Summary:
    """`count` is how many of each converter's and plant's worst outages, ranked `by` an index, are listed.

    `gaps` is what the options kept from being checked.
    """
    names, running, worse = screened_names(case), plants_of(network_of(case)).running, worse_state(result)
    plants = only(worse, names[running])
    stations = screening_by_station(only(worse, station_names(case).index), station_names(case))
    if stations.intact.empty and len(plants.intact) and plants.intact[by].isna().all():
        by = "scrif"
    blocks: list[Block] = [title(case, counted(len(result.outages), "outage"), result.machines)]
    if overview := _overview(worse):
        blocks.append(Items(overview))
    tables: dict[str, Table] = {"outages": result.outages}
    if len(result.intact):
        rows = {"screen": result.table, "worst": result.worst(by, count), "violations": result.violations}
        measured = {name: with_counts(result, table) for name, table in rows.items()} | {"intact": result.intact}
        tables = measured | tables if len(stations.intact) else tables | measured
    ranked = []
    if len(stations.intact):
        blocks += _about_converters(stations, stations.worst(by, count), by)
        ranked.append(_with_only(stations, by))
    if len(plants.intact):
        tables["plants"] = after = after_outages(plants)
        blocks += _about_plants(plants, after, by, count)
        ranked.append(_with_only(plants, "scrif"))
    if len(off := result.intact.index.intersection(names[~running])):
        blocks.append(f"Plant {listing(off)} does not run, so it has no indices.")
    summary = of_result(result, blocks, tables)
    findings.lead_with(summary, case, result, gaps, None if everything else findings.MOST_CAUSES, narrowing)
    if frozen := result.frozen:
        outages = frozen.outages.assign(**result.outages.filter(["findings", "existing"]))
        summary.tables |= dict(zip(FROZEN_TABLES, (with_counts(result, frozen.table), outages), strict=True))
    summary.figures |= {"ranked_by": by, "thresholds": dict(result.thresholds)}
    summary.drawn = Screened(result, ranked or [only(worse, [])], gaps)
    summary.front = partial(findings.front_sheet, case, result, gaps)
    return summary


def _overview(worse: Screening) -> list[str]:
    """The extremes show the margin where there is no finding."""
    outages, statuses = worse.outages, worse.outages["status"].value_counts()
    kinds = ", ".join(f"{statuses[name]:,} {words}" for name, words in _STATUSES.items() if name in statuses)
    lines = [f"Among all outages: {kinds}."] * bool(kinds)
    for words, figures, place, quantity in (
        ("lowest voltage", outages["min_v_pu"].nsmallest(1), "bus." + outages["min_bus"], "v_pu"),
        ("highest loading", outages["max_loading_percent"].nlargest(1), outages["max_branch"], "loading_percent"),
    ):
        for name, value in figures.dropna().items():
            lines.append(f"The {words} is {amount(value, quantity)}, at {place[name]} after outage {name}.")
    if worse.adjust:
        lines.append("Taps and switched shunts regulated, after each outage from where the intact grid had them.")
    return lines


def _ranking(found: Screening, rows: pd.DataFrame, noun: str, indices: list[str]) -> pd.DataFrame:
    """Beside each outage stands the number of its findings, and never a `status` that reads as a verdict."""
    rows = with_counts(found, rows).rename(columns={"converter": noun}).set_index([noun, "outage"])
    rows = rows.filter([*dict.fromkeys(indices), "findings", "existing"])
    return rows.rename(columns={"v_pu": "min_v_pu"}) if found.two_states else rows


def _with_only(result: Screening, index: str) -> Screening:
    return dataclasses.replace(result, intact=result.intact[list(dict.fromkeys([index, "v_pu"]))])


def _about_plants(plants: Screening, after: pd.DataFrame, by: str, count: int) -> list[Block]:
    """Plants are many, and often weak before any outage, so each gets one row."""
    levels = plants.thresholds
    shown = after.drop(columns="cut_off_outage")
    caption = f"Plants: the worst outage that leaves each connected{basis(plants)}"
    blocks: list[Block] = [
        Items(about_outages(after, [levels["scrif"]], levels["v_pu"])),
        Excerpt(caption, shown, lambda rows: rows.head(_FEW_PLANTS), "the weakest", decimals=3),
    ]
    for name in sorted(levels.keys() - {"scrif", "v_pu"}):
        if len(below := plants.table["converter"][plants.table[name] < levels[name]].unique()):
            blocks.append(f"After an outage, {name} is below {levels[name]:zg} at plant {listing(below)}.")
    if by != "scrif" and plants.intact[by].notna().any():
        ranked = _ranking(
            plants, plants.worst(by, count).sort_values(by, kind="stable"), "plant", [by, "scrif", "v_pu"]
        )
        blocks.append(Excerpt(f"Plants' worst outages by {by}{basis(plants)}", ranked, which="the worst"))
    return blocks


def _lacks_an_index(result: Screening) -> pd.Series:
    """Rows without ESCR, or without an index that their converter has in the intact grid."""
    table, applies = result.table, result.intact.notna().assign(escr=True)
    applies = applies.loc[table["converter"]].set_axis(table.index)
    return (table[applies.columns].isna() & applies).any(axis=1)


def _about_converters(result: Screening, worst: pd.DataFrame, by: str) -> list[Block]:
    ranked = _ranking(result, worst, "converter", [by, "escr", "psi", "v_pu"])
    each = max(SHORT_ROWS // len(result.intact), 1)

    def short(rows: pd.DataFrame) -> pd.DataFrame:
        return rows.groupby("converter").head(each).head(SHORT_ROWS)

    blocks: list[Block] = [
        Excerpt("Converters in the intact grid", filled(result.intact)),
        Excerpt(f"Worst outages by {by}{basis(result)}", ranked, short, f"the worst {each} of each converter"),
    ]
    is_judged = ~result.table["status"].isin(["off", "no_solution"])
    if len(unknown := result.table[is_judged & _lacks_an_index(result)]):
        blocks.append(
            f"After {counted(unknown['outage'].nunique(), 'outage')}, an index is unknown at converter "
            f"{listing(unknown['converter'].unique(), 3)}, which may hide a weak grid: "
            f"{listing(unknown['outage'].unique(), 3)}."
        )
    levels = ", ".join(f"{name} {level:zg}" for name, level in result.thresholds.items())
    return [*blocks, f"Thresholds: {levels}."]

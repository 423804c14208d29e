"""The summary of an outage screening."""

import dataclasses
from typing import TYPE_CHECKING

import pandas as pd

from qss.engine import network_of, plants_of
from qss.model.case import Case
from qss.model.errors import listing
from qss.report.plants import about_outages, after_outages, screened_names
from qss.report.poles import only, screening_by_station, station_names
from qss.report.summaries import (
    SHORT_ROWS,
    Block,
    Excerpt,
    Items,
    Stack,
    Summary,
    Table,
    counted,
    filled,
    of_result,
    title,
)

if TYPE_CHECKING:
    from qss.studies.screen import Screening

_STATUSES = {
    "ok": "with the grid whole",
    "split": "splitting the grid",
    "blocked": "blocking a link",
    "no_solution": "without a solution",
}


def screening(case: Case, result: "Screening", by: str, count: int) -> Summary:
    """`count` is how many of each converter's and plant's worst outages, ranked `by` an index, are listed."""
    names, running = screened_names(case), plants_of(network_of(case)).running
    plants = only(result, names[running])
    stations = screening_by_station(only(result, station_names(case).index), station_names(case))
    if stations.intact.empty and len(plants.intact) and plants.intact[by].isna().all():
        by = "scrif"
    outages, statuses = result.outages, result.outages["status"].value_counts()
    kinds = ", ".join(f"{statuses[name]:,} {words}" for name, words in _STATUSES.items() if name in statuses)
    blocks: list[Block] = [title(case, counted(len(outages), "outage"), result.machines)]
    blocks += [f"Of these: {kinds}."] if kinds else []
    if result.adjust:
        blocks.append("Taps and switched shunts regulated, after each outage from where the intact grid had them.")
    if lower := (outages["reason"] == "lower_branch").sum():
        blocks.append(
            f"On the lower branch of the P-V curve, where a grid would not stay: {lower:,} (--table outages)."
        )
    tables: dict[str, Table] = {"outages": outages}
    if len(result.intact):
        measured = {
            "screen": result.table,
            "worst": result.worst(by, count),
            "violations": result.violations,
            "intact": result.intact,
        }
        tables = measured | tables if len(stations.intact) else tables | measured
    drawn = Stack()
    if len(stations.intact):
        blocks += _about_converters(stations, stations.worst(by, count), by)
        drawn.append(_with_only(stations, by))
    if len(plants.intact):
        tables["plants"] = after = after_outages(plants)
        blocks += _about_plants(plants, after, by, count)
        drawn.append(_with_only(plants, "scrif"))
    if len(off := result.intact.index.intersection(names[~running])):
        blocks.append(f"Plant {listing(off)} does not run, so it has no indices.")
    if stations.intact.empty:
        lowest = outages.dropna(subset="min_v_pu").sort_values("min_v_pu", kind="stable")
        columns = ["status", "min_v_pu", "min_bus", "max_v_pu", "lost_load_mw"]
        blocks.append(Excerpt("No converter is measured, so by the lowest voltage", lowest[columns], which="the worst"))
    if len(failed := outages[outages["status"] == "no_solution"]):
        shown = failed[["reason", "splits", "lost_load_mw"]]
        blocks.append(Excerpt("Outages without a solution", shown, shown.head(SHORT_ROWS // 2)))
    summary = of_result(result, blocks, tables)
    summary.figures |= {"ranked_by": by, "thresholds": dict(result.thresholds)}
    summary.drawn = drawn or only(result, [])
    return summary


def _with_only(result: "Screening", index: str) -> "Screening":
    return dataclasses.replace(result, intact=result.intact[list(dict.fromkeys([index, "v_pu"]))])


def _about_plants(plants: "Screening", after: pd.DataFrame, by: str, count: int) -> list[Block]:
    """Plants are many, and often weak before any outage, so each gets one row."""
    levels = plants.thresholds
    shown = after.drop(columns="cut_off_outage")
    blocks: list[Block] = [
        Items(about_outages(after, [levels["scrif"]], levels["v_pu"])),
        Excerpt("Plants: the worst outage that leaves each connected", shown, which="the weakest", decimals=3),
    ]
    for name in sorted(levels.keys() - {"scrif", "v_pu"}):
        if len(below := plants.table["converter"][plants.table[name] < levels[name]].unique()):
            blocks.append(f"After an outage, {name} is below {levels[name]:zg} at plant {listing(below)}.")
    if by != "scrif" and plants.intact[by].notna().any():
        ranked = plants.worst(by, count).sort_values(by, kind="stable").rename(columns={"converter": "plant"})
        ranked = ranked.set_index(["plant", "outage"])[list(dict.fromkeys([by, "scrif", "v_pu", "status"]))]
        blocks.append(Excerpt(f"Plants' worst outages by {by}", ranked, which="the worst"))
    return blocks


def _lacks_an_index(result: "Screening") -> pd.Series:
    """Rows without ESCR, or without an index that their converter has in the intact grid."""
    table, applies = result.table, result.intact.notna().assign(escr=True)
    applies = applies.loc[table["converter"]].set_axis(table.index)
    return (table[applies.columns].isna() & applies).any(axis=1)


def _about_converters(result: "Screening", worst: pd.DataFrame, by: str) -> list[Block]:
    columns = list(dict.fromkeys([by, "escr", "psi", "v_pu", "status"]))
    ranked = worst.set_index(["converter", "outage"])[columns]
    each = max(SHORT_ROWS // len(result.intact), 1)
    short = ranked.groupby("converter").head(each).head(SHORT_ROWS)
    blocks: list[Block] = [
        Excerpt("Intact grid", filled(result.intact)),
        Excerpt(f"Worst outages by {by}", ranked, short, f"the worst {each} of each converter"),
    ]
    is_judged = ~result.table["status"].isin(["off", "no_solution"])
    if len(unknown := result.table[is_judged & _lacks_an_index(result)]):
        blocks.append(
            f"After {counted(unknown['outage'].nunique(), 'outage')}, an index is unknown at converter "
            f"{listing(unknown['converter'].unique(), 3)}, which may hide a weak grid: "
            f"{listing(unknown['outage'].unique(), 3)}."
        )
    crossing = result.table[result.table["violations"] != ""]
    names = crossing["violations"].str.split(", ").explode()
    crossed = pd.DataFrame({"converter": crossing["converter"].loc[names.index], "index": names})
    counts = crossed.groupby(["converter", "index"], sort=False).size().rename("outages").to_frame()
    if not len(counts):
        levels = ", ".join(f"{name} {level:zg}" for name, level in result.thresholds.items())
        return [*blocks, f"No outage that solves crosses a threshold at a converter ({levels})."]
    counts = counts.iloc[result.intact.index.get_indexer(counts.index.get_level_values(0)).argsort(kind="stable")]
    counts.insert(0, "threshold", [result.thresholds[name] for _, name in counts.index])
    counts.insert(1, "intact", [result.intact.at[place] for place in counts.index])
    return [*blocks, Excerpt("Thresholds crossed (--table violations lists the outages)", counts)]

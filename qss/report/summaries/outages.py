"""The summary of an outage screening."""

import dataclasses
from typing import TYPE_CHECKING

import pandas as pd

from qss.model.case import Case
from qss.report.summaries import SHORT_ROWS, Block, Excerpt, Summary, Table, counted, filled, of_result, title

if TYPE_CHECKING:
    from qss.studies.screen import Screening

_STATUSES = {
    "ok": "with the grid whole",
    "split": "splitting the grid",
    "blocked": "blocking a link",
    "no_solution": "without a solution",
}


def screening(case: Case, result: "Screening", by: str, count: int) -> Summary:
    """`count` is how many of each converter's worst outages, ranked `by` an index, are listed."""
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
    worst = result.worst(by, count)
    tables: dict[str, Table] = {"outages": outages}
    if len(result.intact):
        blocks += _about_converters(result, worst, by)
        tables = {
            "screen": result.table,
            "worst": worst,
            "violations": result.violations,
            "intact": result.intact,
        } | tables
    else:
        lowest = outages.dropna(subset="min_v_pu").sort_values("min_v_pu", kind="stable")
        columns = ["status", "min_v_pu", "min_bus", "max_v_pu", "lost_load_mw"]
        blocks.append(Excerpt("No converter runs, so by the lowest voltage", lowest[columns], which="the worst"))
    if len(failed := outages[outages["status"] == "no_solution"]):
        shown = failed[["reason", "splits", "lost_load_mw"]]
        blocks.append(Excerpt("Outages without a solution", shown, shown.head(SHORT_ROWS // 2)))
    summary = of_result(result, blocks, tables)
    summary.figures |= {"ranked_by": by, "thresholds": dict(result.thresholds)}
    summary.drawn = dataclasses.replace(result, intact=result.intact[list(dict.fromkeys([by, "v_pu"]))])
    return summary


def _about_converters(result: "Screening", worst: pd.DataFrame, by: str) -> list[Block]:
    columns = list(dict.fromkeys([by, "escr", "psi", "v_pu", "status"]))
    ranked = worst.set_index(["converter", "outage"])[columns]
    each = max(SHORT_ROWS // len(result.intact), 1)
    short = ranked.groupby("converter").head(each).head(SHORT_ROWS)
    blocks: list[Block] = [
        Excerpt("Intact grid", filled(result.intact)),
        Excerpt(f"Worst outages by {by}", ranked, short, f"the worst {each} of each converter"),
    ]
    crossing = result.table[result.table["violations"] != ""]
    names = crossing["violations"].str.split(", ").explode()
    crossed = pd.DataFrame({"converter": crossing["converter"].loc[names.index], "index": names})
    counts = crossed.groupby(["converter", "index"], sort=False).size().rename("outages").to_frame()
    if not len(counts):
        levels = ", ".join(f"{name} {level:zg}" for name, level in result.thresholds.items())
        return [*blocks, f"No outage that solves crosses a threshold ({levels})."]
    counts = counts.iloc[result.intact.index.get_indexer(counts.index.get_level_values(0)).argsort(kind="stable")]
    counts.insert(0, "threshold", [result.thresholds[name] for _, name in counts.index])
    counts.insert(1, "intact", [result.intact.at[place] for place in counts.index])
    return [*blocks, Excerpt("Thresholds crossed (--table violations lists the outages)", counts)]

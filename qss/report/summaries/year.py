"""The summary of a year: the answer first, then where, when, and what outages add in the worst hours."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from qss.model.case import Case
from qss.model.errors import listing
from qss.report import findings
from qss.report.buses import located
from qss.report.names import NAMES
from qss.report.narrowing import Narrowing
from qss.report.summaries import (
    Answer,
    Block,
    Excerpt,
    Heading,
    Items,
    LongTable,
    Summary,
    Table,
    counted,
    of_result,
    title,
    with_labels,
)
from qss.report.summaries.findings import listed
from qss.studies.readings import HIGH_IS_BAD
from qss.studies.row_times import label_text
from qss.studies.screen import Screening
from qss.studies.year_result import STATUSES, Year, answer, count_text, counting, time_with

_FEW_ROWS, _FEW_CAUSES = 8, 3
_GRAVEST = [*STATUSES[:-1]]


def year(case: Case, result: Year, count: int, gaps: Sequence[str]) -> Summary:
    """`count` is how many of the worst hours are listed. `gaps` is what the options kept from being checked."""
    unit, sentences = counting(result.row_hours)[0], answer(result)
    table, hours = located(case, result.table), with_labels(result.hours, "hour")
    blocks: list[Block] = [
        title(case, counted(len(hours), "scenario"), result.machines),
        Answer(sentences, findings.caveat(gaps)),
        Items(_by_index(result)),
        *(_elements(table, index, unit) for index in _telling_indices(result)),
        *_unsolved(result),
        *_worst_hours(result, count),
        *_months(result),
    ]
    indices = list(result.table["index"].unique())
    worst = [result.worst(index, count).rename(columns={index: "value"}).assign(index=index) for index in indices]
    tables: dict[str, Table] = {
        "year": table,
        "hours": hours,
        "worst": pd.concat([rows for rows in worst if len(rows)] or worst)[
            ["element", "index", "hour", "row", "value"]
        ],
        "duration": LongTable(len(hours), lambda: iter([_side_by_side(result, indices)])),
    }
    summary = of_result(result, blocks, tables)
    summary.figures = {
        "verdict": " ".join(sentences),
        "unit": unit,
        "total": time_with(result, *STATUSES),
        **{status: time_with(result, status) for status in STATUSES},
        "row_hours": result.row_hours,
        "thresholds": dict(result.thresholds),
        "not_checked": list(gaps),
    }
    summary.leading = ("year",)
    return summary


def _side_by_side(result: Year, indices: list[str]) -> pd.DataFrame:
    curves = [result.duration(index).add_suffix(f".{index}") for index in indices]
    return pd.concat([pd.DataFrame(curve.to_numpy(), curve.index, curve.columns) for curve in curves], axis=1)


def _judged(result: Year) -> pd.DataFrame:
    return result.table.dropna(subset="threshold")


def _telling_indices(result: Year) -> list[str]:
    """Those that are ever past their threshold or unknown; failing that, the one that comes nearest."""
    rows = _judged(result)
    return list(rows["index"][rows["past"] + rows["unknown"] > 0].unique()) or [rows["index"].iloc[0]]


def _side(index: str) -> str:
    return "above" if index in HIGH_IS_BAD else "below"


def _by_index(result: Year) -> list[str]:
    """A plant that is weak all year hides what changes from hour to hour, so those are counted apart."""
    lines, total = [], time_with(result, *STATUSES)
    for index, rows in _judged(result).groupby("index", sort=False):
        is_past = rows["past"] > 0
        always = (is_past & (rows["past"] + rows["unknown"] + rows["no_solution"] + rows["off"] > total - 1e-6)).sum()
        are_converters = rows["element"].str.startswith(("lcc.", "vsc."))
        noun = "converter" if are_converters.all() else "plant"
        plural = "converters and plants" if are_converters.any() and not are_converters.all() else ""
        text = (
            f"{NAMES.get(index, index)} goes {_side(index)} {rows['threshold'].iloc[0]:g} "
            f"at {is_past.sum():,} of {counted(len(rows), noun, plural)}"
        )
        if always:
            text += f", and at {always:,} of them all the time"
        if len(unknown := rows["element"][rows["unknown"] > 0]):
            text += f". It could not always be computed at {listing(unknown, 3)}"
        lines.append(f"{text}.")
    return lines


def _elements(table: pd.DataFrame, index: str, unit: str) -> Excerpt:
    rows = table[(table["index"] == index) & table["threshold"].notna()].set_index("element")
    times = {
        name: rows[name].astype(float) for name in ("past", "unknown", "off") if name == "past" or rows[name].any()
    }
    shown = pd.DataFrame({
        "bus": [name or bus for name, bus in zip(rows["bus_name"], rows["bus"], strict=True)],
        "kv": rows["kv"],
        "worst": rows["worst"],
        "at": ["-" if label is None else label_text(label) for label in rows["worst_hour"]],
        **times,
    })  # fmt: skip

    def short(some: pd.DataFrame) -> pd.DataFrame:
        is_telling = some.filter(["past", "unknown"]).sum(axis=1) > 0
        return (some[is_telling] if is_telling.any() else some).head(_FEW_ROWS)

    caption = f"{NAMES.get(index, index)}: the worst value, and the {unit} {_side(index)} {rows['threshold'].iloc[0]:g}"
    return Excerpt(caption, shown, short, "the weakest", {"worst": 3})


def _unsolved(result: Year) -> list[Block]:
    rows, (unit, weight) = result.hours[result.hours["status"] == "no_solution"], counting(result.row_hours)
    lines = [
        f"No solution in {count_text(len(own) * weight)} of the {unit}, by {reason}: "
        f"{listing(map(label_text, own.index), 3)}."
        for reason, own in rows.groupby("reason", sort=False)
    ]
    return [Items([*lines, "No figure above counts those, and they may be the weakest."])] if lines else []


def _worst_hours(result: Year, count: int) -> list[Block]:
    rows = result.worst(count=len(result.hours))
    rows = rows[rows["status"] != "no_solution"].head(count)
    names = ["weak", *["unknown"] * bool(rows["unknown"].any()), "weakest", "index", "value"]
    shown = rows[names].set_axis(pd.Index([*map(label_text, rows.index)], name="hour", dtype=object))
    caption = "The worst that solve, with how many converters and plants are too weak"
    return [Excerpt(caption, shown, decimals={"value": 3})] * bool(len(rows))


def _months(result: Year) -> list[Block]:
    hours, (unit, weight) = result.hours, counting(result.row_hours)
    if not isinstance(hours.index, pd.DatetimeIndex) or (hours["status"] == "ok").all():
        return []
    months = pd.Index(hours.index.strftime("%Y-%m").fillna("no date"), name="month")
    flags = pd.DataFrame({status: (hours["status"] == status).to_numpy() for status in _GRAVEST}, months)
    counts = flags.loc[:, flags.any()].assign(of=True).groupby(level=0).sum() * weight
    return [Excerpt(f"{unit.capitalize()} by month", counts, decimals=2)] * (len(counts) > 1)


def add_screenings(
    summary: Summary,
    case: Case,
    screenings: list[tuple[Any, Screening]],
    gaps: Sequence[str],
    everything: bool,
    narrowing: Narrowing,
) -> None:
    """What outages do in the worst hours."""
    unchecked = list(dict.fromkeys(gap for _, found in screenings for gap in findings.not_checked(found, gaps)))
    troubled = sum(bool(len(found.findings)) for _, found in screenings)
    summary.answer.lines.append(
        f"With outages, there are findings in {troubled:,} of the {len(screenings):,} screened."
    )
    for label, found in screenings:
        summary.blocks += [Heading(f"Outages at {label_text(label)}"), Items(findings.verdict(found, by_kind=True))]
        most = None if everything else _FEW_CAUSES
        summary.blocks += listed(case, found, found.findings, most, narrowing, "see --all or --table findings")
    summary.blocks += findings.caveat(unchecked)
    rows = pd.concat([found.findings for _, found in screenings if len(found.findings)] or [screenings[0][1].findings])
    rows.insert(0, "hour", [label for label, found in screenings for _ in range(len(found.findings))])
    summary.tables["findings"] = rows
    summary.figures["screened"] = [
        f"{label_text(label)}: {' '.join(findings.verdict(found))}" for label, found in screenings
    ]
    summary.figures["not_checked"] = list(dict.fromkeys([*summary.figures["not_checked"], *unchecked]))

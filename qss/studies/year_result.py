"""The result of `year`, and its answer in words."""

import html
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qss.model.case import Case
from qss.model.errors import CaseError, listing, no_answer, suggest, warn
from qss.studies.common import TableResult, labelled, result
from qss.studies.outage_list import Outages
from qss.studies.readings import HIGH_IS_BAD, Array
from qss.studies.row_times import LEAP_YEAR_HOURS, YEAR_HOURS, label_text
from qss.studies.screen import Screening, screen
from qss.studies.year_notes import is_unbalanced

STATUSES = ("no_solution", "weak", "unknown", "ok")  # the gravest first


class Series(NamedTuple):
    """One index of the elements that have it. The arrays are rows × elements."""

    elements: pd.Index
    values: Array  # NaN where the element is off, the row has no solution, or the index could not be computed
    is_off: Array
    is_judged: Array  # for each element, whether a threshold applies

    def worst_first(self, index: str) -> Array:
        """For each element, its rows: first those without a value, and last those in which it is off."""
        safety = -self.values if index in HIGH_IS_BAD else self.values
        return np.lexsort([safety, ~np.isnan(self.values), self.is_off], axis=0)


@result
class Year(TableResult):
    """In which hours the grid is too weak, from `year`. Printing it gives the answer in words.

    Attributes:
        table (DataFrame): A row for each `element` and `index`, with its `threshold`, its `worst` value and the
            `worst_hour`. It counts the hours that are `past` the threshold, `unknown`, `no_solution` and `off`.
        hours: A row for each row of the scenarios. Its `status` is "no_solution" if there is none or only one on the
            lower branch, "weak" if an index is past its threshold, "unknown" if none is but one could not be computed,
            and otherwise "ok".
        thresholds: The level for each index.
        row_hours: How many hours a row lasts. Where the labels do not tell, it is NaN, and all counts are of rows.
    """

    hours: pd.DataFrame
    thresholds: Mapping[str, float]
    row_hours: float
    _series: Mapping[str, Series]
    _ranking: Array  # the rows, worst first
    _case: Case
    _scenarios: pd.DataFrame
    _screen_options: Mapping[str, Any]

    def by_hour(self, index: str) -> pd.DataFrame:
        """Give one index in every hour.

        Args:
            index: An index that was measured, such as "scrif", or "v_pu".

        Returns:
            A table in the order of the scenarios, with a column for each converter and plant that has the index.

        Raises:
            CaseError: If that index was not measured.
        """
        series = self._of(index)
        return pd.DataFrame(series.values, self.hours.index.copy(), series.elements.copy(), copy=True)

    def duration(self, index: str) -> pd.DataFrame:
        """Give the duration curves of one index, which `qss.plot` draws.

        Args:
            index: An index that was measured.

        Returns:
            Each column of `by_hour` sorted by itself, worst first, against the hours so far. Hours without a solution
            or a value come first, as NaN, and those in which the element is off come last.

        Raises:
            CaseError: If that index was not measured.
        """
        series, (unit, weight) = self._of(index), counting(self.row_hours)
        values = np.take_along_axis(series.values, series.worst_first(index), axis=0)
        so_far = pd.Index(np.arange(1, len(values) + 1) * weight, name=unit)
        rows = self.table[self.table["index"] == index].set_index("element")
        about = {
            "index": index,
            "thresholds": rows["threshold"].dropna().to_dict(),
            "unknown": rows["unknown"].to_dict(),
            "no_solution": time_with(self, "no_solution"),
        }
        frame = pd.DataFrame(values, so_far, series.elements.copy())
        return labelled(frame, "duration", self.machines, self.assumptions, **about)

    def worst(self, index: str | None = None, count: int = 5) -> pd.DataFrame:
        """List the worst hours.

        Args:
            index: The index to rank them by. Without one, the hours are ranked as a whole.
            count: How many hours to give, for each converter and plant if there is an index.

        Returns:
            With an index, a table of `element`, `hour`, `row` and the index, among the hours in which it has a value.
            Without one, the worst rows of `hours`, which start with those that have no solution.

        Raises:
            CaseError: If that index was not measured, or `count` is not a whole number above 0.
        """
        if index is None:
            return self.hours.iloc[self._ranking[: _checked_count(count)]]
        series = self._of(index)
        order = series.worst_first(index)
        has_value = ~np.isnan(np.take_along_axis(series.values, order, axis=0))
        columns, places = np.nonzero((has_value & (has_value.cumsum(axis=0) <= _checked_count(count))).T)
        rows = order[places, columns]
        return pd.DataFrame({
            "element": series.elements[columns],
            "hour": self.hours.index.to_flat_index()[rows],
            "row": rows,
            index: series.values[rows, columns],
        })  # fmt: skip

    def case_at(self, hour: Any = None, *, row: int | None = None) -> Case:
        """Give the case of one hour, for any other study.

        Args:
            hour: The hour's label, such as "2030-01-05 04:00".
            row: Its place in the table, counted from 0, in the place of a label.

        Returns:
            The case with that row's values.

        Raises:
            CaseError: If there is no such hour, several rows have that label, or both arguments or neither are given.
        """
        if (hour is None) == (row is None):
            raise CaseError("name the hour either by its label or with row=")
        if row is None:
            row = self._row_of(hour)
        elif not _is_whole(row) or not 0 <= row < len(self.hours):
            raise CaseError(f"row is {row!r:.40}, expected a whole number from 0 to {len(self.hours) - 1}")
        return case_in_row(self._case, self._scenarios, row)

    def screen(self, count: int = 3, outages: Outages = None, **options: Any) -> list[tuple[Any, Screening]]:
        """Screen the outages of the worst hours that have a solution.

        Args:
            count: How many hours to screen.
            outages: The outages, as for `qss.screen`.
            **options: Other arguments of `qss.screen`. What `year` was given is their default.

        Returns:
            A pair of the label and the screening for each hour, worst first.

        Raises:
            CaseError: If one `store` is given for several hours.
            ConvergenceError: If no hour has a solution.
        """
        is_solved = (self.hours["status"] != "no_solution").to_numpy()
        rows = self._ranking[is_solved[self._ranking]][: _checked_count(count)]
        if not is_solved.any():
            raise no_answer("no hour has a solution, so there is none to take outages from")
        if not is_solved.all():
            labels = listing(map(label_text, self.hours.index[~is_solved]), 3)
            warn(f"the hours without a solution are worse still, but cannot be screened: {labels}")
        given = {**self._screen_options, **options}
        if "indices" in options and "thresholds" not in options:  # screen refuses that of an index it does not take
            kept = ("v_pu", *([given["indices"]] if isinstance(given["indices"], str) else given["indices"]))
            given["thresholds"] = {name: level for name, level in self.thresholds.items() if name in kept}
        if given.get("store") is not None and len(rows) > 1:
            raise CaseError("a store holds one screening; call qss.screen on case_at(...) with a store for each hour")
        return [(self.hours.index[row], screen(self.case_at(row=row), outages, **given)) for row in rows]

    def _of(self, index: str) -> Series:
        if not isinstance(index, str) or index not in self._series:
            raise CaseError(f"{index!r:.40} was not measured; {suggest(index, self._series)}")
        return self._series[index]

    def _row_of(self, hour: Any) -> int:
        labels = self.hours.index
        try:
            is_time = isinstance(labels, pd.DatetimeIndex) and isinstance(hour, str)
            label = pd.Timestamp(hour) if is_time else hour  # as text, a date would stand for its whole day
            if is_time and labels.tz is not None and label.tz is None:
                labels = labels.tz_localize(None)
            rows = np.atleast_1d(np.arange(len(labels))[labels.get_loc(label)])
        except (KeyError, TypeError, ValueError, pd.errors.InvalidIndexError):
            example = label_text(self.hours.index[0])
            raise CaseError(f"there is no hour {hour!r:.60}; the first is labelled {example}, or give row=") from None
        if len(rows) > 1:
            raise CaseError(f"{len(rows):,} rows have the label {label_text(hour)}; give row={rows[0]} or {rows[1]}")
        return int(rows[0])

    def __repr__(self) -> str:
        return "\n".join([*answer(self), self._shown().to_string(max_rows=10, index=False)])

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(' '.join(answer(self)))}</p>" + self._shown().to_html(max_rows=10, index=False)

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=["bus", "worst_row", "unit"]).head(10)


def case_in_row(case: Case, scenarios: pd.DataFrame, row: int) -> Case:
    return case.with_values(scenarios.iloc[[row]].to_dict("records")[0])


def counting(row_hours: float) -> tuple[str, float]:
    """The unit of all counts, and how much of it a row is."""
    if math.isnan(row_hours):
        return "rows", 1
    return "hours", int(row_hours) if row_hours.is_integer() else row_hours


def time_with(year: Year, *statuses: str) -> float:
    return int(year.hours["status"].isin(statuses).sum()) * counting(year.row_hours)[1]


def count_text(count: float) -> str:
    return f"{count:,.2f}".rstrip("0").rstrip(".")


def answer(year: Year) -> list[str]:
    """The first sentence is the whole answer, and never gives the weak hours without those that cannot be judged."""
    (unit, weight), hours = counting(year.row_hours), year.hours
    weak, unknown, unsolved = (time_with(year, status) for status in ("weak", "unknown", "no_solution"))
    total = f"{count_text(len(hours) * weight)} {unit.removesuffix('s') if len(hours) * weight == 1 else unit}"
    faults = [
        f"{words} in {count_text(count)}"
        for words, count in (("is too weak", weak), ("has no solution", unsolved), ("cannot be judged", unknown))
        if count
    ]
    if len(faults) > 1:
        parts = f"{', '.join(faults[:-1])} and {faults[-1]}"
        lines = [f"The grid is not sound in {count_text(weak + unknown + unsolved)} of {total}: it {parts}."]
    else:
        lines = [f"The grid {faults[0]} of {total}." if faults else f"The grid is too weak in none of {total}."]
    ranked = year.worst(count=len(hours))
    if len(judged := ranked[ranked["weakest"] != ""]):
        lines.append(_about_worst(judged.index[0], judged.iloc[0], bool(unsolved)))
    if (unbalanced := is_unbalanced(hours["slack_beyond_mw"])).any():
        lines.append(
            f"In {count_text(unbalanced.sum() * weight)} of the {unit} the dispatch does not match the load, and the "
            f"slack is up to {hours['slack_beyond_mw'].abs().max():,.0f} MW outside its range, so those are in doubt."
        )
    if (named := year._screen_options["converters"]) is not None:
        lines.append(f"Only what was named is judged: {listing(named, 3)}.")
    if dark := (hours["dead_buses"] > 0).sum():
        lines.append(
            f"In {count_text(dark * weight)} of the {unit} some buses have no source; what is on them counts as off."
        )
    return lines + _about_span(len(hours), year.row_hours)


def _about_worst(label: Any, hour: pd.Series, some_are_unsolved: bool) -> str:
    lead = "The worst" if hour["status"] == "weak" else "The nearest to a threshold"
    name = label_text(label) if isinstance(label, pd.Timestamp) else repr(label_text(label))
    digits = next((n for n in range(3, 9) if f"{hour['value']:.{n}g}" != f"{hour['threshold']:.{n}g}"), 3)
    return (
        f"{lead}{' that solves' * some_are_unsolved} is {name}, with {hour['index']} "
        f"{hour['value']:.{digits}g} at {hour['weakest']} (threshold {hour['threshold']:g})."
    )


def _about_span(rows: int, row_hours: float) -> list[str]:
    if math.isnan(row_hours):
        return ["The labels do not say how long a row lasts, so these are not hours of a year."]
    length = f"{row_hours * 60:.4g} minutes" if row_hours < 1 else f"{row_hours:g} hours"
    lines = [f"Each of the {rows:,} rows counts as {length}."] * (row_hours != 1)
    if (span := round(rows * row_hours, 6)) < YEAR_HOURS:
        lines.append(f"The table covers {math.floor(1e4 * span / YEAR_HOURS) / 100:g} % of a year, and no other hour.")
    elif span > LEAP_YEAR_HOURS:
        lines.append(f"The table covers {span / YEAR_HOURS:.2f} years, and the counts are of them all.")
    return lines


def _is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _checked_count(count: int) -> int:
    if not _is_whole(count) or count < 1:
        raise CaseError(f"count is {count!r:.40}, expected a whole number above 0")
    return count

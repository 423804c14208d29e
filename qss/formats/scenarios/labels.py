"""The index of a table, from the columns that are no paths."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from qss.formats.scenarios.dates import DateFault, read_dates, time_of_day
from qss.formats.scenarios.header import DATE_WORDS, HOUR_WORDS, TIME_WORDS, is_label_title, is_like_value, words_of
from qss.formats.scenarios.layout import Layout
from qss.model.errors import listing

_WHOLE = re.compile(r"([-+]?[0-9]{1,18})(?:[.,]0{1,2})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[.,'\s][0-9]{3}){1,4}")
_FRACTION = re.compile(r"[-+]?[0-9]{1,18}(?:[.,][0-9]+)?")
_EXCEL_DAY_ZERO = pd.Timestamp("1899-12-30")
_EXCEL_DAYS = (29_221, 73_051)  # from 1980 to 2100
_CALENDAR = ({"year", "jahr"}, {"month", "monat"}, {"day", "tag"})


class _Label(NamedTuple):
    column: int
    title: str
    texts: list[str]
    values: pd.Index

    @property
    def words(self) -> set[str]:
        return words_of(self.title)

    @property
    def is_whole(self) -> bool:
        return bool(self.values.dtype.kind == "i")

    @property
    def is_dated(self) -> bool:
        return isinstance(self.values, pd.DatetimeIndex)

    @property
    def is_count(self) -> bool:
        return self.is_whole and bool((np.diff(self.values) == 1).all())


def read_labels(layout: Layout, dayfirst: bool | None) -> pd.Index:
    """Dates where the columns give them. Several columns that do not make one date give a MultiIndex."""
    if not layout.labels:
        return pd.RangeIndex(len(layout.rows))
    return _Reader(layout, dayfirst).index()


class _Reader:
    def __init__(self, layout: Layout, dayfirst: bool | None) -> None:
        self._layout, self._sheet, self._dayfirst = layout, layout.sheet, dayfirst

    def index(self) -> pd.Index:
        labels = [self._label(column, self._filled(column)) for column in self._layout.labels]
        labels = self._with_time_joined(self._with_calendar_joined(labels))
        # Dates say all that is needed, unless they repeat because each season or year of weather has its own rows.
        dated = [label for label in labels if label.is_dated and label.values.duplicated().mean() < 0.25]
        kept = dated[:1] or [label for label in labels if label.title or not label.is_count] or labels[:1]
        if ignored := [label.title for label in labels if all(label is not other for other in kept)]:
            self._note(kept[0].column, f"this labels the rows, and these columns are ignored: {listing(ignored)}")
        levels = [label.values.rename(_name(label.title)) for label in kept]
        return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)

    def _note(self, column: int, message: str) -> None:
        layout = self._layout
        self._sheet.notes.append(
            f"{self._sheet.place(layout.header, column)} ({layout.title(column)!r:.60}): {message}"
        )

    def _filled(self, column: int) -> list[str]:
        """Beside its hours, a date is often written once, or in merged cells."""
        texts = list(self._layout.labels[column])
        gaps = [row for row, text in enumerate(texts) if not text]
        if gaps and (gaps[0] == 0 or column == max(self._layout.labels)):
            message = "the row has no label; fill it in, or remove the row if it is a total"
            raise self._sheet.fault(self._layout.rows[gaps[0]], column, message)
        for row in gaps:
            texts[row] = texts[row - 1]
        if gaps:
            self._note(column, f"{len(gaps):,} empty cells are taken to repeat the label above them")
        return texts

    def _label(self, column: int, texts: list[str]) -> _Label:
        title = self._layout.title(column)
        if (numbers := _as_numbers(texts)) is not None:
            values = self._numbered_dates(column, numbers)
        elif (values := self._dates(column, texts)) is None:
            values = pd.Index(texts)
            self._note_odd_text(column, texts)
        label = _Label(column, title, texts, values)
        if not is_label_title(title) and not label.is_dated:
            self._refuse_values(label)
        return label

    def _dates(self, column: int, texts: list[str]) -> pd.DatetimeIndex | None:
        try:
            dates = read_dates(texts, self._dayfirst)
        except DateFault as fault:
            raise self._sheet.fault(self._layout.rows[fault.row], column, str(fault)) from None
        for note in dates.notes if dates else ():
            self._note(column, note)
        return dates.values if dates else None

    def _numbered_dates(self, column: int, numbers: pd.Index) -> pd.Index:
        """Dates for 20300131 and for Excel's count of days, under a header that speaks of dates. Else the numbers."""
        words, are_whole = words_of(self._layout.title(column)), numbers.dtype.kind == "i"
        if words & DATE_WORDS and are_whole and numbers.min() > 19_000_000 and numbers.max() < 22_000_000:
            return self._dates(column, [f"{n // 10_000}-{n // 100 % 100:02}-{n % 100:02}" for n in numbers])
        may_be_days = words & DATE_WORDS or (words & TIME_WORDS and not are_whole)
        if may_be_days and numbers.min() >= _EXCEL_DAYS[0] and numbers.max() <= _EXCEL_DAYS[1]:
            dates = _EXCEL_DAY_ZERO + pd.to_timedelta(np.rint(numbers.to_numpy() * 1440), unit="min")
            self._note(column, f"the numbers are read as Excel's dates, so that {numbers[0]} is {dates[0]}")
            return dates
        return numbers

    def _note_odd_text(self, column: int, texts: list[str]) -> None:
        others = [text for text in texts if not _FRACTION.fullmatch(text)]
        words = words_of(self._layout.title(column))
        if 2 * len(others) < len(texts):
            self._note(column, f"the labels stay text, since {others[0]!r:.60} is no number")
        elif words & (DATE_WORDS | TIME_WORDS) and re.search(r"\d\D+\d", texts[0]) and not time_of_day(texts[0]):
            self._note(column, f"the labels stay text, since {texts[0]!r:.60} is no known form of date")

    def _refuse_values(self, label: _Label) -> None:
        """Under an unknown header, what could be a field's values must not pass for labels."""
        like_values = sum(map(is_like_value, label.texts))
        if 2 * like_values <= len(label.texts) or (label.is_count and not label.title):
            return
        if label.is_count or (label.is_whole and not label.title and label.values.is_unique):
            self._note(label.column, "this is not a path, so the column's numbers are taken as the labels of the rows")
            return
        subject = f"{label.title!r:.60} is not a path" if label.title else "the column has values but no header"
        remedy = "write table.id.field, such as load.town.p_mw, or head it `hour` or `scenario` if it labels the rows"
        raise self._sheet.fault(self._layout.header, label.column, f"{subject}; {remedy}")

    def _with_calendar_joined(self, labels: list[_Label]) -> list[_Label]:
        """A year, a month and a day make one date."""
        parts = [label for words in _CALENDAR for label in labels if label.is_whole and label.words & words]
        if len({label.column for label in parts}) != 3 or len(parts) != 3:
            return labels
        texts = [f"{year}-{month}-{day}" for year, month, day in zip(*(label.values for label in parts), strict=True)]
        if (dates := self._dates(parts[2].column, texts)) is None:
            return labels
        others = [label for label in labels if all(label is not part for part in parts)]
        return [_Label(parts[2].column, "date", texts, dates), *others]

    def _with_time_joined(self, labels: list[_Label]) -> list[_Label]:
        """A day and a time or an hour make one date."""
        days = [label for label in labels if label.is_dated and label.values.is_normalized and label.values.tz is None]
        for clock in labels if days else ():
            if (times := self._times(clock)) is not None:
                texts = [f"{day} {time}" for day, time in zip(days[0].values.strftime("%Y-%m-%d"), times, strict=True)]
                if (dates := self._dates(clock.column, texts)) is not None:
                    others = [label for label in labels if label is not clock and label is not days[0]]
                    return [_Label(days[0].column, "time", texts, dates), *others]
        return labels

    def _times(self, label: _Label) -> list[str] | None:
        if not label.is_whole:
            times = [time_of_day(text) for text in label.texts]
            are_times = 2 * times.count(None) < len(times)
            return [time or text for time, text in zip(times, label.texts, strict=True)] if are_times else None
        first, last = label.values.min(), label.values.max()
        # A period may be half an hour, unless a day has just 24.
        are_hours = label.words & (HOUR_WORDS | TIME_WORDS) or ("period" in label.words and last == 24)
        if not are_hours or first < 0 or last > 24:
            return None
        if last == 24:
            self._note(label.column, "hour 1 is read as 01:00, and hour 24 as 00:00 of the next day")
        return [f"{hour}:00" for hour in label.values]


def _name(title: str) -> str | None:
    """A known header is the same in any letter case. pandas calls one that was empty "Unnamed: 0"."""
    if not title or words_of(title) == {"unnamed"}:
        return None
    return title.lower() if title.isalpha() and is_label_title(title) else title


def _as_numbers(texts: list[str]) -> pd.Index | None:
    # After 999, both 1.000 and 1,000 are a thousand.
    if any(len(text) == 3 and text.isdecimal() for text in texts):
        texts = [re.sub(r"\D", "", text) if _GROUPED.fullmatch(text) else text for text in texts]
    whole = [match[1] for match in map(_WHOLE.fullmatch, texts) if match]
    if len(whole) == len(texts):
        return pd.Index([int(text) for text in whole], dtype=np.int64)
    if all(map(_FRACTION.fullmatch, texts)):
        return pd.Index([float(text.replace(",", ".")) for text in texts])
    return None

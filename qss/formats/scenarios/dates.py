"""Dates and times, in the spellings that spreadsheets and people use."""

import datetime
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_YEARS = range(1700, 2260)  # pandas holds no others

_WEEKDAY = r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? )?"
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|uhr)?"
)
_ZONE = r" ?\(?(?P<zone>z|utc|gmt|ces?t|mes?z)?(?: ?(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?\)?"
_DAYS = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?|[a-z]{3,})[-/.月] ?(?P<day>\d\d?)日?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=[t _])",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second_part>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]{0,2}(?P<month>[a-z]{3,})[-/., ]{0,2}(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]{3,})[-/. ]{1,2}(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]{1,2}(?P<year>\d{4})",
)
_FORMS = [re.compile(rf"{_WEEKDAY}{day}(?:(?:t|,? (?:at )?|[_:]){_CLOCK})?{_ZONE}", re.ASCII) for day in _DAYS]
_TIME = re.compile(r"\d\d?(:\d\d.*| ?[ap]\.?m\.?)", re.IGNORECASE)
# "00:00-01:00" after a date could be an offset as well, so only a dash between spaces makes a span there.
_SPAN = re.compile(r"(.*\d:\d\d) [-–] (.*\d:\d\d.*)")
_TIME_SPAN = re.compile(r"(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d")

Parts = dict[str, str]


class DateFault(Exception):
    """`row` counts among the texts that were given."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


class Dates(NamedTuple):
    values: pd.DatetimeIndex
    notes: list[str]


def time_of_day(text: str) -> str | None:
    """The text if it is a time, or the start of a span of times."""
    span = _TIME_SPAN.fullmatch(text)
    return span[1] if span else text if _TIME.fullmatch(text) else None


def read_dates(texts: Sequence[str], dayfirst: bool | None) -> Dates | None:
    """None where most of the texts are no dates."""
    spans = [_SPAN.fullmatch(text[:100]) for text in texts]
    found = [_parts(span[1] if span else text) for text, span in zip(texts, spans, strict=True)]
    every = [parts for parts in found if parts]
    if 2 * len(every) <= len(texts):
        return None
    if len(every) < len(texts):
        row = found.index(None)
        example = next(text for text, parts in zip(texts, found, strict=True) if parts)
        raise DateFault(row, f"{texts[row]!r:.60} is not a date like {example!r}; correct it, or remove the row")
    dayfirst = _is_day_first(texts, every) if dayfirst is None else dayfirst
    moments = []
    for row, parts in enumerate(every):
        try:
            moments.append(_moment(parts, dayfirst))
        except ValueError as fault:
            order = f" with the {'day' if dayfirst else 'month'} first" if "first" in parts else ""
            raise DateFault(row, f"{texts[row]!r} is not a date{order}: {fault}; correct it") from None
    notes = ["each span of time is labelled by its start"] if any(spans) else []
    if (short := next((row for row, parts in enumerate(every) if len(parts["year"]) == 2), None)) is not None:
        notes.append(f"years have two digits, and {texts[short]!r} is read as {moments[short]:%Y-%m-%d}")
    index = _index(texts, moments, notes)
    _refuse_half_converted(texts, every, index)
    return Dates(index, notes)


def _parts(text: str) -> Parts | None:
    if len(text) > 100:
        return None
    if not text.isascii():  # without accents, and with plain spaces and digits
        text = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if match := form.fullmatch(text):
            parts = {name: part for name, part in match.groupdict().items() if part}
            if parts.get("month", "").isalpha():
                parts["month"] = _month(parts["month"])
            return parts if parts.get("month") != "" else None
    return None


def _month(word: str) -> str:
    """Its number, or nothing. A name may be cut short."""
    fitting = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return str(fitting[0]) if len(fitting) == 1 else ""


def _is_day_first(texts: Sequence[str], every: list[Parts]) -> bool:
    pairs = {
        row: (int(parts["first"]), int(parts["second_part"])) for row, parts in enumerate(every) if "first" in parts
    }
    day_first = next((row for row, (first, second) in pairs.items() if first > 12 >= second), None)
    month_first = next((row for row, (first, second) in pairs.items() if second > 12 >= first), None)
    if day_first is not None and month_first is not None:
        raise DateFault(
            max(day_first, month_first),
            f"{texts[day_first]!r} has the day first, but {texts[month_first]!r} the month; write all dates one way",
        )
    if day_first is not None or month_first is not None:
        return month_first is None
    for row, (first, second) in pairs.items():
        if first != second and max(first, second) <= 12 and every[row]["mark"] != ".":  # dots go with the day first
            raise DateFault(
                row,
                f"{texts[row]!r} may have the day or the month first, and no other date tells which; "
                "give dayfirst=True or dayfirst=False (--dayfirst or --monthfirst), or write dates as 2030-01-31",
            )
    return True


def _moment(parts: Parts, dayfirst: bool) -> datetime.datetime:
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 70 else 1900
    if year not in _YEARS:
        raise ValueError(f"the year must be in {_YEARS.start}..{_YEARS.stop - 1}")
    if "first" not in parts:
        day, month = parts["day"], parts["month"]
    elif dayfirst:
        day, month = parts["first"], parts["second_part"]
    else:
        month, day = parts["first"], parts["second_part"]
    hour, minute, second = (int(parts.get(name, 0)) for name in ("hour", "minute", "second"))
    if "half" in parts:
        if hour > 12:
            raise ValueError("an hour with AM or PM is at most 12")
        hour = hour % 12 + 12 * (parts["half"] == "p")
    ends_day = (hour, minute, second) == (24, 0, 0)
    microsecond = int(parts.get("fraction", "")[:6].ljust(6, "0"))
    clock = (0 if ends_day else hour, minute, second, microsecond)
    return datetime.datetime(year, int(month), int(day), *clock, _zone(parts)) + datetime.timedelta(days=ends_day)


def _zone(parts: Parts) -> datetime.timezone | None:
    if "sign" not in parts and "zone" not in parts:
        return None
    offset = datetime.timedelta(hours=int(parts.get("hours", 0)), minutes=int(parts.get("minutes", 0)))
    if "hour" not in parts or offset > datetime.timedelta(hours=14):
        raise ValueError("what follows it is neither a time nor an offset from UTC")
    if "sign" in parts:
        return datetime.timezone(-offset if parts["sign"] == "-" else offset)
    return datetime.timezone(datetime.timedelta(hours=_ZONE_HOURS[parts["zone"]]))


def _index(texts: Sequence[str], moments: list[datetime.datetime], notes: list[str]) -> pd.DatetimeIndex:
    zones = {moment.tzinfo for moment in moments}
    if len(zones) == 1:
        return pd.DatetimeIndex(moments)
    if None in zones:
        row = next(row for row, moment in enumerate(moments) if (moment.tzinfo is None) != (moments[0].tzinfo is None))
        raise DateFault(row, f"only one of {texts[0]!r} and {texts[row]!r} has a time zone; give one to all or to none")
    if len(zones) > 2 and all(map(_is_span_end, moments)):
        raise DateFault(0, f"{texts[0]!r} seems to be a span of time; write only its start, or spaces around the dash")
    notes.append("the offset from UTC changes, so the labels are given in UTC")
    return pd.DatetimeIndex([moment.astimezone(datetime.UTC) for moment in moments])


def _is_span_end(moment: datetime.datetime) -> bool:
    """Whether what was read as an offset is a later time of the same day, as in "01:00-02:00"."""
    return -(moment.utcoffset() or datetime.timedelta()) > datetime.timedelta(hours=moment.hour, minutes=moment.minute)


def _refuse_half_converted(texts: Sequence[str], every: list[Parts], index: pd.DatetimeIndex) -> None:
    """A spreadsheet of another country turns the dates that it can into its own, swapped, and leaves the rest text."""
    kinds = ["first" in parts for parts in every]
    if len(set(kinds)) > 1 and not index.normalize().is_monotonic_increasing:
        row = kinds.index(not kinds[0])
        raise DateFault(
            row,
            f"{texts[0]!r} and {texts[row]!r} are written in two ways and the dates are out of order, so a spreadsheet "
            "may have swapped day and month in some; write all dates one way",
        )

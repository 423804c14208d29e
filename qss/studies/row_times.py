"""How long a row of a table of scenarios lasts, as far as its labels tell."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.errors import warn

YEAR_HOURS, LEAP_YEAR_HOURS = 8760, 8784
_HOUR_S, _DAY_S = 3600, 86400
_ISO_DATE = r"\d{4}-\d\d-\d\d"


def row_hours(labels: pd.Index) -> float:
    """The step of times, or 1 for a running number. NaN where the labels are anything else, or have no one step."""
    if labels.dtype.kind in "iuf":
        return 1.0 if len(labels) == 1 or _step(labels.to_numpy(float) * _HOUR_S) == _HOUR_S else math.nan
    if (times := as_times(labels)) is None:
        return math.nan
    step_s = _step(_seconds(times))
    if math.isnan(step_s) and getattr(times, "tz", None):  # days differ in length where the clocks change
        step_s = _step(_seconds(times.tz_localize(None)))
    return step_s / _HOUR_S if step_s <= _DAY_S else math.nan


def time_notes(labels: pd.Index, hours: float) -> list[str]:
    """Warn where the count of hours rests on a guess, or cannot be given."""
    notes = []
    if math.isnan(hours):
        notes.append(
            "the labels of the scenarios are neither evenly spaced times nor a running number, so rows are counted, "
            "not hours, and each weighs the same"
        )
    elif hours > 1:
        notes.append(f"the scenarios are {hours:g} hours apart, so each counts as {hours:g} hours")
    elif labels.dtype.kind in "iuf" and len(labels) > LEAP_YEAR_HOURS:
        notes.append(
            f"the {len(labels):,} scenarios have no times, so each counts as an hour, which makes more than a year; "
            "if they are shorter, label them with their times"
        )
    for note in notes:
        warn(note)
    return notes


def as_times(labels: pd.Index) -> Any:
    """A DatetimeIndex or a TimedeltaIndex, or None. Of text, only ISO dates are beyond doubt."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    elif not isinstance(labels, pd.MultiIndex) and labels.dtype.kind not in "Mm":
        if all(isinstance(label, datetime.time) for label in labels):
            labels = pd.to_timedelta([label.replace(tzinfo=None).isoformat() for label in labels])
        elif labels.astype(str).str.match(_ISO_DATE).all():
            labels = pd.to_datetime(labels.astype(str), format="ISO8601", utc=True, errors="coerce")
    return labels if labels.dtype.kind in "Mm" and not labels.hasnans else None


def label_text(label: object) -> str:
    """A time without its idle seconds, and with its offset, which tells the hours apart when the clocks go back."""
    if isinstance(label, datetime.datetime) and not pd.isna(label):
        return label.isoformat(" ", "seconds" if label.second else "minutes")
    return " ".join(map(label_text, label)) if isinstance(label, tuple) else str(label)


def _seconds(times: Any) -> NDArray[np.float64]:
    """Whole ones, since a spreadsheet's times are fractions of a day."""
    return np.asarray((times - times[0]).total_seconds(), dtype=float).round()


def _step(seconds: NDArray[np.float64]) -> float:
    """The least distance, if every row is that near to another. So weeks picked from a year have one.

    Labels may repeat for an hour in each year, as the clocks go back; more repeats mean that they are too coarse.
    """
    distinct = np.unique(seconds)
    if len(distinct) < 2:
        return math.nan
    gaps = np.diff(distinct)
    step = float(gaps.min())
    is_step = gaps == step
    has_neighbour = np.append(is_step, False) | np.append(False, is_step)
    years = math.ceil(np.ptp(distinct) / (YEAR_HOURS * _HOUR_S)) if np.isfinite(distinct).all() else 0
    repeated_s = (len(seconds) - len(distinct)) * step
    return step if has_neighbour.all() and repeated_s <= years * _HOUR_S else math.nan

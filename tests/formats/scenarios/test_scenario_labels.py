"""The index of a table of scenarios: dates in many spellings, hours and names."""

import re

import pandas as pd
import pytest
from scenario_files import read_csv

from qss import CaseError


def labelled(folder, header, *labels, **options):
    content = f"{header};load.town.p_mw\n" + "".join(f"{label};1\n" for label in labels)
    frame, warned = read_csv(folder, content, **options)
    return frame.index, warned


def dates(*texts):
    return [pd.Timestamp(text) for text in texts]


@pytest.mark.parametrize(
    "text",
    [
        "2030-03-14T15:00:00",
        "2030-03-14 15:00:00.000",
        "2030/3/14 15:00",
        "20300314T1500",
        "2030年3月14日 15:00",
        "14.03.2030 15:00",
        "14.3.30 15.00",
        "14/03/2030 15h00",
        "14-03-2030 15",
        "3/14/2030 3:00:00 PM",
        "14 Mar 2030 15:00",
        "14-MAR-30 15:00",
        "14. März 2030, 15:00 Uhr",
        "14 mars 2030 15:00",
        "Thursday, March 14th, 2030 at 3 p.m.",
        "14.03.2030 15:00 - 14.03.2030 16:00",
        "47556,625",
    ],
)
def test_spellings_of_a_date(tmp_path, text):
    index, _ = labelled(tmp_path, "Time", text)
    assert isinstance(index, pd.DatetimeIndex) and index.name == "time" and index.tolist() == dates("2030-03-14 15:00")


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("time", ["31.12.2030 23:00", "31.12.2030 24:00"]),
        ("time", ["12/31/2030 11:00 PM", "1/1/2031 12:00 AM"]),
        ("time", ["2030-12-31 23:00", "2031-01-01"]),
        ("Datum;Uhrzeit", ["31.12.2030;23:00", "31.12.2030;24:00"]),
        ("date;time", ["20301231;23:00-24:00", "20310101;00:00-01:00"]),
        ("hour;date", ["23;2030-12-31", "0;2031-01-01"]),
        ("date;Hour Ending", ["2030-12-31;23", ";24"]),
        ("Year;Month;Day;Period", ["2030;12;31;23", "2030;12;31;24"]),
    ],
)
def test_midnight(tmp_path, header, labels):
    assert labelled(tmp_path, header, *labels)[0].tolist() == dates("2030-12-31 23:00", "2031-01-01 00:00")


def test_offsets_from_utc(tmp_path):
    index, warned = labelled(tmp_path, "time", "2030-01-01T00:00+05:30", "2030-01-01T01:00+0530")
    assert list(map(str, index)) == ["2030-01-01 00:00:00+05:30", "2030-01-01 01:00:00+05:30"] and not warned
    assert labelled(tmp_path, "time", "2030-01-01T00:00:00Z")[0].tolist() == dates("2030-01-01 00:00+00:00")
    index, warned = labelled(tmp_path, "time", "2030-10-27 02:00+02:00", "2030-10-27 02:00+01:00")
    assert list(map(str, index)) == ["2030-10-27 00:00:00+00:00", "2030-10-27 01:00:00+00:00"] and "in UTC" in warned


def test_the_hour_that_comes_twice_is_kept(tmp_path):
    index, warned = labelled(tmp_path, "time", "27.10.2030 02:00", "27.10.2030 02:00")
    assert index.tolist() == dates("2030-10-27 02:00") * 2 and warned.count("more than once") == 1


def test_day_or_month_first(tmp_path):
    for labels, options, first in [
        (["01/02/2030", "13/02/2030"], {}, "2030-02-01"),
        (["01/02/2030", "01/13/2030"], {}, "2030-01-02"),
        (["01/02/2030"], {"dayfirst": True}, "2030-02-01"),
        (["01/02/2030"], {"dayfirst": False}, "2030-01-02"),
        (["01.02.2030"], {}, "2030-02-01"),
        (["01/01/2030"], {}, "2030-01-01"),
        (["2030-01-02"], {"dayfirst": True}, "2030-01-02"),
    ]:
        assert labelled(tmp_path, "date", *labels, **options)[0][0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["01/01/2030", "01/02/2030"], "line 3, column 1: '01/02/2030' may have the day or the month first"),
        (["13/01/2030", "01/14/2030"], "'13/01/2030' has the day first, but '01/14/2030' the month"),
        (["28.02.2030", "29.02.2030"], "line 3, column 1: '29.02.2030' is not a date"),
        (["2030-01-01 25:00"], "is not a date"),
        (["0030-01-01"], "the year must be"),
        (["2030-01-01", "2030-01-02", "soon"], "line 4, column 1: 'soon' is not a date like '2030-01-01'"),
        (["2030-01-01 00:00Z", "2030-01-01 01:00"], "has a time zone"),
        (["2030-11-01", "2030-12-01", "13/01/2030"], "may have swapped day and month"),
        ([f"2030-01-01 0{hour}:00-0{hour + 1}:00" for hour in range(3)], "seems to be a span"),
    ],
)
def test_faulty_dates(tmp_path, labels, words):
    with pytest.raises(CaseError, match=re.escape(words)):
        labelled(tmp_path, "time", *labels)


@pytest.mark.parametrize(
    ("header", "labels", "expected", "words"),
    [
        ("hour", ["01", "2.0", "8760"], [1, 2, 8760], ""),
        ("hour", ["999", "1.000", "1.001"], [999, 1000, 1001], ""),
        ("hour", ["0", "0,25"], [0.0, 0.25], ""),
        ("time", ["43200", "46800"], [43200, 46800], ""),
        ("", ["0", "1"], [0, 1], ""),
        ("Lauf", ["1", "2"], [1, 2], "taken as the labels"),
        ("time", ["00:00", "01:00"], ["00:00", "01:00"], ""),
        ("weather", ["min", "max", "mild"], ["min", "max", "mild"], ""),
        ("hour", ["1", "2", "2b"], ["1", "2", "2b"], "'2b' is no number"),
        ("date", ["01.01.", "02.01."], ["01.01.", "02.01."], "no known form of date"),
        ("season;hour", ["winter;1", "summer;1"], [("winter", 1), ("summer", 1)], ""),
    ],
)
def test_numbers_stay_numbers_and_text_stays_text(tmp_path, header, labels, expected, words):
    index, warned = labelled(tmp_path, header, *labels)
    assert index.tolist() == expected and index.dtype == pd.Index(expected).dtype
    assert words in warned and bool(words) == bool(warned)

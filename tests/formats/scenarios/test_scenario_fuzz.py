"""Whatever a table holds, the result is a usable table or a CaseError."""

import random
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from scenario_files import read_csv, read_file, write_workbook

import qss

TABLES = [
    [["time", "load.town.p_mw", "area.1.load_scale"], ["2030-01-01 00:00", "1.5", "1"], ["2030-01-01 01:00", "2", "1"]],
    [
        ["date", "hour", "load.in_service", "load.p_mw"],
        ["13/01/2030", "1", "on", "1,5"],
        ["1/1/2030", "24", "0", "2"],
    ],
    [["year", "month", "day", "load.town.p_mw"], ["2030", "1", "31", "1.250"], ["2030", "2", "1", "0.5"]],
    [["date", "load.town.p_mw"], ["20300101", "1"]],
    [["load.town.p_mw"], ["1"], ["2"], ["3"]],
]
WORDS = [
    *("", " ", "-", "#", "# a", '"', "%", "95%", "1e999", "nan", "9" * 400, "²", "٣", "1.234,5", "1,234", "(3)", "1 2"),
    *("Total", "MW", "time", "hour", "note", "load.", "load.town.q_mvar", "sep=;", "24:00", "0", "-1", "47556.5", "\n"),
    *("31.12.2259 24:00", "2030-01-01T00:00+99", "2030-01-01T00:00Z", "1 May 30", "00/00/00", "true", ".", ",", "\t"),
]
TYPED = [None, True, 0, 1.5, 1e300, 10**30, datetime(2030, 1, 1), datetime(1900, 1, 1), time(1), timedelta(2), "=A1"]


def damaged(rng, words):
    rows = [list(row) for row in rng.choice(TABLES)]
    for _ in range(rng.randint(1, 4)):
        row, word = rng.choice(rows), rng.choice(words)
        at = rng.randrange(len(row) + 1)
        match rng.randrange(6):
            case 0:
                rows.insert(rng.randrange(len(rows) + 1), [word] * rng.randint(1, 4))
            case 1:
                row.insert(at, word)
            case 2:
                for other in rows[1:]:
                    other[at : at + 1] = [word]
            case 3:
                del row[at : at + 1]
            case _:
                row[at : at + 1] = [word]
    return rows


def check(read, *arguments):
    try:
        frame, _ = read(*arguments)
    except qss.CaseError:
        return
    assert frame.size and np.isfinite(frame.to_numpy(float)).all()


@pytest.mark.parametrize("seed", range(3))
def test_damaged_text(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(200):
        check(read_csv, tmp_path, "\n".join(map(rng.choice(",;\t").join, damaged(rng, WORDS))))


def test_damaged_workbooks(tmp_path, seed=0):
    rng = random.Random(seed)
    for _ in range(30):
        check(read_file, write_workbook(tmp_path, year=damaged(rng, WORDS + TYPED * 3)))

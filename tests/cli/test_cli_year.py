"""Tables of scenarios on the command line: `qss year` and `qss sweep --scenarios`."""

import datetime
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import qss

# SCR = 1/x + 1/0.65, and at 90 GW nothing solves.
HOURS = """time,source.grid1.x_pu,vsc.vsc2.p_mw
2030-01-01 00:00,0.25,1600
2030-01-01 01:00,0.5,1600
2030-01-01 02:00,0.35,90000
"""
SCR = [4 + 1 / 0.65, 2 + 1 / 0.65]
YEAR = "year wu2021 --scenarios hours.csv --threads 1 --index scr --threshold scr=4"
SWEEP = "sweep wu2021 --scenarios hours.csv --threads 1 --output lcc.lcc1.scr"


@pytest.fixture
def hours(run):
    Path("hours.csv").write_text(HOURS)
    return Path("hours.csv")


def test_year_answers_first(run, hours):
    outcome = run(f"{YEAR} --screen 1 --outages line.tie --out year.xlsx --out year.csv")
    assert outcome.status == 0 and max(map(len, outcome.out.splitlines())) <= 80
    assert outcome.out.splitlines()[2].startswith("The grid is not sound in 2 of 3 hours: it is too weak in 1")
    assert "Outages at 2030-01-01 01:00" in outcome.out and "SCR at lcc.lcc1 is 2.00" in outcome.prose
    first = pd.read_csv("year.csv").iloc[0]
    assert first[["element", "past", "no_solution", "kv"]].tolist() == ["lcc.lcc1", 1, 1, 525]
    book = openpyxl.load_workbook("year.xlsx")
    assert book.sheetnames == ["year", "hours", "worst", "findings", "about"]
    assert book["hours"]["A3"].value == datetime.datetime(2030, 1, 1, 1)


@pytest.mark.parametrize("table", ["year", "hours", "worst"])
def test_a_printed_table_shows_times(run, hours, table):
    assert "2030-01-01 01:00" in run(f"{YEAR} --table {table}").out


def test_year_as_json(run, hours):
    found = run(f"{YEAR} --json").json
    assert [found[name] for name in ("unit", "total", "weak", "no_solution", "ok")] == ["hours", 3, 1, 1, 1]
    assert found["year"][0]["worst_hour"] == found["hours"][1]["time"] == "2030-01-01T01:00:00"
    curve = run(f"{YEAR} --json --table duration").table("duration")["lcc.lcc1.scr"]
    assert curve.isna()[0] and curve[1:].tolist() == pytest.approx(SCR[::-1])


def test_sweep_keeps_the_labels(run, hours):
    outcome = run(f"{SWEEP} --out out.csv --out out.nc --out out.json")
    assert outcome.status == 0 and "Without a sound solution: '2030-01-01 02:00'" in outcome.prose
    saved = pd.read_csv("out.csv", index_col="time", parse_dates=True)
    assert saved.index.equals(pd.date_range("2030-01-01", periods=3, freq="h"))
    assert saved["lcc.lcc1.scr"].tolist()[:2] == pytest.approx(SCR) and saved["vsc.vsc2.p_mw"].iloc[2] == 90000
    assert qss.open_sweep("out.nc").indexes["point"].equals(saved.index)


@pytest.mark.parametrize("command", [YEAR, SWEEP])
def test_labels_stay_text(run, hours, command):
    hours.write_text("case;source.grid1.x_pu\n=1+1;0,25\nvalley;0,5\n")
    table = "--table hours" * (command == YEAR)
    assert run(f"{command} --decimal , --out out.csv --out out.xlsx {table}").status == 0
    assert pd.read_csv("out.csv")["case"].tolist() == ["'=1+1", "valley"]
    cell = openpyxl.load_workbook("out.xlsx").active["A2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")


def test_times_with_an_offset_reach_a_workbook(run, hours):
    hours.write_text(HOURS.replace(":00,", ":00+01:00,"))
    assert run(f"{YEAR} --table hours --out out.xlsx").status == 0
    assert pd.Timestamp(openpyxl.load_workbook("out.xlsx").active["A2"].value) == pd.Timestamp("2029-12-31 23:00Z")


@pytest.mark.parametrize("command", [f"{YEAR} --screen 1", SWEEP])
def test_nothing_solves(run, hours, command):
    hours.write_text(HOURS.replace("1600", "90000"))
    assert run(command).status == 1


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("year wu2021", "--scenarios FILE is missing"),
        ("year wu2021 --scenarios other.csv", "other.csv"),
        (f"{YEAR} --out hours.csv", "it is an input"),
        (f"{YEAR} --plot curves.csv", "end the name with .png"),
        (f"{YEAR} --outages line", "give --screen N too"),
        (f"{YEAR} --index scirf", "did you mean 'scrif'?"),
        (f"{SWEEP} --vary line.tie.x_pu=1,2", "make --vary a column"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --dayfirst", "give --scenarios FILE too"),
    ],
)
def test_bad_input(run, hours, line, words):
    outcome = run(line)
    assert outcome.status == 2 and words in outcome.err

"""Tables of scenarios in Excel workbooks."""

import re
import zipfile
from datetime import date, datetime, time, timedelta

import pandas as pd
import pytest
from scenario_files import read_csv, read_file, write_workbook

import qss

HEADER = ["time", "load.town.p_mw", "generator.g1.in_service"]
TABLE = [HEADER, [datetime(2030, 1, 2, 23), 1.234, True], [datetime(2030, 1, 3), 20, False]]
EXPECTED = pd.DataFrame(
    {"load.town.p_mw": [1.234, 20], "generator.g1.in_service": [True, False]},
    index=pd.DatetimeIndex(["2030-01-02 23:00", "2030-01-03 00:00"], name="time"),
)
SAVED = {
    "plain": TABLE,
    "moved, under a title": [["Year 2030"], [], *([None, *row] for row in TABLE), [None, "Total", 21.234]],
    "times that have drifted": [HEADER, [datetime(2030, 1, 2, 22, 59, 59, 997_000), 1.234, 1], TABLE[2]],
    "all text": [HEADER, ["02.01.2030 23:00", "1,234", "ja"], ["03.01.2030 00:00", "20,0", "nein"]],
    "date and time": [
        ["date", *HEADER],
        [date(2030, 1, 2), time(23), 1.234, True],
        [date(2030, 1, 2), timedelta(hours=24), 20, False],
    ],
}


def refused(words):
    return pytest.raises(qss.CaseError, match=re.escape(words))


def rewritten(path, old, new):
    """The workbook with its XML changed, as openpyxl cannot write it."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(old, part) for part in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(old, new, part))
    return path


@pytest.mark.parametrize("name", SAVED)
def test_other_forms_give_the_clean_table(tmp_path, name):
    frame, _ = read_file(write_workbook(tmp_path, year=SAVED[name]))
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (None, "the cell is empty"),
        ("#DIV/0!", "p_mw is '#DIV/0!'"),
        (True, "p_mw is 'True'"),
        (date(2030, 5, 1), "p_mw"),
    ],
)
def test_a_faulty_cell_is_named(tmp_path, cell, words):
    with refused(f"year.xlsx: sheet 'year': cell B5 (load.town.p_mw at 2030-01-04 00:00:00): {words}"):
        read_file(write_workbook(tmp_path, year=[*TABLE, [], [date(2030, 1, 4), cell, True]]))


def test_columns_beyond_z_are_named(tmp_path):
    with refused("cell AB1 ('load.twon.q_mvar')"):
        read_file(write_workbook(tmp_path, year=[[*HEADER, *[None] * 24, "load.twon.q_mvar"], *TABLE[1:]]))


def test_the_sheet_with_paths_is_taken(tmp_path):
    frame, warned = read_file(write_workbook(tmp_path, about=[["By the planners"]], year=TABLE, blank=[]))
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert warned.endswith("are ignored: 'about'")


def test_several_tables_need_the_keyword(tmp_path):
    path = write_workbook(tmp_path, low=TABLE[:2], high=TABLE)
    with refused("the sheets 'low', 'high' all have paths; name one with sheet="):
        read_file(path)
    with refused("did you mean 'high'?"):
        read_file(path, sheet="hihg")
    pd.testing.assert_frame_equal(read_file(path, sheet="High")[0], EXPECTED)


def test_formulas_need_their_results(tmp_path):
    path = write_workbook(tmp_path, year=[*TABLE[:2], [TABLE[2][0], "=4*5", False]])
    with refused("cell B3: the formula has no stored result"):
        read_file(path)
    with refused("cell B3: the formula has no stored result"):
        read_file(rewritten(path, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>"))
    assert read_file(rewritten(path, rb' fullCalcOnLoad="1"', b""))[0].iat[1, 0] == 0
    pd.testing.assert_frame_equal(read_file(rewritten(path, rb"</f><v>0", b"</f><v>20"))[0], EXPECTED)


def test_a_wrongly_stated_size_loses_no_row(tmp_path):
    path = rewritten(write_workbook(tmp_path, year=TABLE), rb'ref="A1:C3"', b'ref="A1:B2"')
    pd.testing.assert_frame_equal(read_file(path)[0], EXPECTED)


def test_what_is_no_workbook_or_too_large(tmp_path, monkeypatch):
    with refused("this is no .xlsx workbook"):
        read_csv(tmp_path, "load.town.p_mw\n1\n", "text.xlsx")
    monkeypatch.setattr("qss.formats.scenarios.workbook.MAX_WORKBOOK_BYTES", 100)
    with refused("the limit is 100"):
        read_file(write_workbook(tmp_path, year=TABLE))

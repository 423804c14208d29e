"""Tables of scenarios in text files, as people and spreadsheets save them."""

import re

import numpy as np
import pandas as pd
import pytest
from scenario_files import CASE, read_csv

import qss

HEADER = "time,load.Süd 2.p_mw,area.1.load_scale,generator.g1.in_service\n"
BODY = "2030-01-12 23:00,1234.5,0.95,true\n2030-01-13 00:00,-20,1.007,false\n"
CSV = HEADER + BODY
GERMAN = HEADER.replace(",", ";") + "12.01.2030 23:00;1234,5;0,95;WAHR\n13.01.2030 00:00;-20;1,007;FALSCH\n"
EXPECTED = pd.DataFrame(
    {"load.Süd 2.p_mw": [1234.5, -20], "area.1.load_scale": [0.95, 1.007], "generator.g1.in_service": [True, False]},
    index=pd.DatetimeIndex(["2030-01-12 23:00", "2030-01-13 00:00"], name="time"),
)
SAVED = {
    "plain": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "unicode text": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": CSV.replace(",", ";"),
    "separator line": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands commas": CSV.replace("1234.5", '"1,234.5"'),
    "thousands apostrophes": CSV.replace("1234", "1’234"),
    "quoted": '"' + CSV.replace(",", '","').replace("\n", '"\n"')[:-1],
    "blanks": CSV.replace(",", " , "),
    "empty rows and columns": ",,\n," + CSV.replace("\n", ",,\n,,\n,"),
    "capitals": CSV.upper(),
    "units in the header": CSV.replace("p_mw", "p_mw (MW)"),
    "units in cells": CSV.replace("-20", "-20 MW"),
    "percent": GERMAN.replace("0,95", "95%").replace("1,007", "100,7 %"),
    "minus sign": CSV.replace("-20", "−20"),
    "brackets": CSV.replace("-20", "(20)"),
    "yes and off": CSV.replace("true", "Yes").replace("false", "OFF"),
    "labels last": re.sub(r"(?m)^([^,\n]*),(.*)$", r"\2,\1", CSV),
}
WARNED = {
    "windows-1252": (CSV.encode("cp1252"), "read as Windows-1252"),
    "title": ("Year 2030; draft, second\n\n" + CSV, "line 1 ('Year 2030; draft second'): this stands above the header"),
    "title with a path": ("load.town.p_mw\n" + CSV, "line 1 ('load.town.p_mw'): this stands above"),
    "units": (HEADER + "hh:mm,[MW],-,\n" + BODY, "line 2 ('hh:mm [MW] -'): this is taken as a row of units"),
    "dashes for units": (HEADER + ",-,-,\n" + BODY, "row of units"),
    "totals": (CSV + "Total,1214.5,,\nMax,1234.5,1.007,\n", "line 4 ('Total 1214.5'), line 5"),
    "footer": (CSV + "\nSource: the market model\n", "line 5 ('Source: the market model'): this has no values"),
    "comment": (HEADER + "# winter, with wind\n" + BODY, "line 2"),
    "header again": (CSV + HEADER, "this repeats the header"),
    "remarks": (CSV.replace("service\n", "service,Notes\n").replace("true", 'true,"a,\nb"'), "ignored: 'Notes'"),
    "row numbers": ("," + HEADER + re.sub("(?m)^2030-01-1(.)", r"\1,2030-01-1\1", BODY), "these columns are ignored"),
}
REFUSED = {
    "empty cell": (CSV.replace("-20", ""), "line 3, column 2 (load.Süd 2.p_mw at 2030-01-13 00:00): the cell is empty"),
    "short row": (CSV + "2030-01-13 01:00\n", "line 4, column 2 (load.Süd 2.p_mw at 2030-01-13 01:00): the cell is e"),
    "dashes for values": (HEADER + "2030-01-12 22:00,-,-,-\n" + BODY, "p_mw is '-', expected a number in MW"),
    "text": (CSV.replace("-20", "#N/A"), "p_mw is '#N/A', expected a number in MW"),
    "range": (CSV.replace("0.95", "-1"), "line 2, column 3 (area.1.load_scale at 2030-01-12 23:00): load_scale is -1"),
    "percent of nothing": (CSV.replace("-20", "20%"), "p_mw is '20%'"),
    "other unit": (CSV.replace("-20", "20 kW"), "p_mw is '20 kW'"),
    "other unit in a row": (HEADER + ",kW,,\n" + BODY, "line 2, column 2: load.Süd 2.p_mw is in MW, but the row"),
    "percent in a row": (HEADER + ",MW,%,\n" + BODY, "area.1.load_scale has no unit, but the row of units says '%'"),
    "two marks": (GERMAN.replace("-20", "2.5"), "expected a number with a decimal comma, like '1234,5' in line 2"),
    "thousands in a ratio": (GERMAN.replace("1,007", "1.007"), "load_scale is '1.007'"),
    "bare decimal commas": (GERMAN.replace(";", ","), "line 2, column 5: '95' stands under no header"),
    "unknown column": (CSV.replace("area.1", "area.2"), "line 1, column 3 ('area.2.load_scale'): there is no area '2'"),
    "unknown last column": (CSV.replace("service", "service,wind"), "line 1, column 5 ('wind'): this is not a path"),
    "twice": (CSV.replace("area.1.load_scale", "load.p_mw"), "set the same value"),
    "open quote": (CSV.replace("true", '"true'), "line 2: a quote is not closed"),
    "two stray quotes": ('hour,load.town.p_mw,note\n1,5,"a\n2,6,b"\n', "line 2: a quote is not closed"),
    "no label": (CSV + ",1214.5,2,1\n", "line 4, column 1: the row has no label"),
    "gap in one column": ("load.town.p_mw\n1\n\n3\n", "line 4: the cell above it is empty"),
    "transposed": ("path,1,2\nload.town.p_mw,5,6\nload.town.q_mvar,1,2\n", "transpose"),
    "no header": (BODY, "no header of paths is found"),
    "no rows": (HEADER, "no row follows the header"),
    "nothing": ("", "there is nothing in it"),
    "workbook": (b"PK\x03\x04\0\0", "this is a workbook"),
}


def refused(words):
    return pytest.raises(qss.CaseError, match=re.escape(words))


@pytest.mark.parametrize("name", SAVED)
def test_other_spellings_give_the_clean_table(tmp_path, name):
    frame, warned = read_csv(tmp_path, SAVED[name])
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)
    assert warned == ""


@pytest.mark.parametrize("name", WARNED)
def test_what_is_ignored_is_named(tmp_path, name):
    content, words = WARNED[name]
    frame, warned = read_csv(tmp_path, content)
    pd.testing.assert_frame_equal(frame, EXPECTED, check_exact=True)
    assert words in warned and "year.csv" in warned


@pytest.mark.parametrize("name", REFUSED)
def test_a_fault_is_named_with_its_place(tmp_path, name):
    content, words = REFUSED[name]
    with refused(words) as caught:
        read_csv(tmp_path, content)
    assert all("year.csv: " in fault for fault in caught.value.faults)


@pytest.mark.parametrize(
    "header", ["lod.town.p_mw", "load_town_p_mw", "load town p_mw", "load.town", "town.p_mw", "p_mw", "town", ""]
)
@pytest.mark.parametrize("values", [("10.5", "30"), ("300", "300"), ("true", "false")])
def test_a_mistyped_first_column_is_not_the_index(tmp_path, header, values):
    with refused("line 1, column 1"):
        read_csv(tmp_path, f"{header},generator.g1.p_mw\n{values[0]},1\n{values[1]},2\n")


@pytest.mark.parametrize("mark", ".,")
def test_an_ambiguous_number_needs_the_keyword(tmp_path, mark):
    content = f"hour;load.town.p_mw\n1;800\n2;1{mark}250\n3;2{mark}500\n"
    with refused(f"line 3, column 2: '1{mark}250' may be 1.25 or 1250"):
        read_csv(tmp_path, content)
    for decimal in ".,":
        frame, warned = read_csv(tmp_path, content, decimal=decimal)
        assert frame.iloc[:, 0].tolist() == ([800, 1.25, 2.5] if decimal == mark else [800, 1250, 2500]) and not warned


@pytest.mark.parametrize(
    ("content", "expected", "is_warned"),
    [
        ("h,load.town.p_mw\n1,1.250\n", 1.25, False),
        ("h;load.town.p_mw\n1;1.250\n2;2.500\n3;0.125\n", 1.25, False),
        ("h;load.town.p_mw\n1;1.250\n2;2.500\n3;7,5\n", 1250, True),
        ("h;load.town.p_mw\n1;1,250\n2;1,250,000\n", 1250, True),
        ("h;load.town.p_mw;source.grid.e_pu\n1;1,250;1\n2;1,250;1,025\n", 1.25, False),
    ],
)
def test_another_number_settles_the_decimal_mark(tmp_path, content, expected, is_warned):
    frame, warned = read_csv(tmp_path, content)
    assert frame.iat[0, 0] == expected and ("is read as 1250" in warned) == is_warned


def test_rows_without_labels_are_counted(tmp_path):
    frame, warned = read_csv(tmp_path, "load.town.p_mw load.town.q_mvar\n1  2\n\n3  5\n4  7\n", "year.txt")
    assert frame.index.equals(pd.RangeIndex(3)) and frame.to_numpy().tolist() == [[1, 2], [3, 5], [4, 7]]
    assert "line 4 ('3 5'): the empty row above" in warned and "line 5 ('4 7'): this is the sum" in warned


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_what_pandas_writes_comes_back_exactly(tmp_path, options):
    rng = np.random.default_rng(0)
    columns = {"load.town.p_mw": rng.normal(0, 1e3, 300), "load.a.b/c.q_mvar": rng.normal(0, 1e-6, 300)}
    written = pd.DataFrame(columns | {"load.in_service": rng.random(300) < 0.5})
    frame, warned = read_csv(tmp_path, written.to_csv(**options))
    pd.testing.assert_frame_equal(frame, written, check_exact=True)
    assert warned == ""


def test_a_given_encoding(tmp_path):
    frame, _ = read_csv(tmp_path, "scenario,load.town.p_mw\nзима,1\n".encode("cp1251"), encoding="cp1251")
    assert frame.index.tolist() == ["зима"]


@pytest.mark.parametrize("limit", ["MAX_SCENARIO_ROWS", "MAX_SCENARIO_CELLS"])
def test_the_size_is_limited(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"qss.formats.scenarios.sheet.{limit}", 2)
    with refused("the table has more than 2"):
        read_csv(tmp_path, CSV)


def test_wrong_arguments(tmp_path):
    for options, words in [
        ({"decimal": ";"}, "decimal is ';'"),
        ({"dayfirst": "no"}, "dayfirst is 'no'"),
        ({"encoding": "klingon"}, "is not known"),
        ({"name": "year.xls"}, "save the table as .xlsx or CSV"),
        ({"name": "year.ODS"}, "save the table as .xlsx or CSV"),
    ]:
        with refused(words):
            read_csv(tmp_path, CSV, **options)
    with refused("no such file; did you mean 'year.csv'?"):
        qss.read_scenarios(tmp_path / "yaer.csv", CASE)
    with refused("the name of a file and then a case"):
        qss.read_scenarios(CASE, tmp_path / "year.csv")

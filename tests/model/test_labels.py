"""Values go to the element that their label names; and patterns, in paths and in overlays."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from grids import build, buses, on
from support import matpower_file

import qss
from qss.model.schema import TABLES

pytestmark = pytest.mark.filterwarnings("error::qss.DataWarning")


def loads(*ids):
    """They draw 10, 20, 30 ... MW."""
    return build(bus=buses("b"), load=[on("b", name, p_mw=10 * (at + 1)) for at, name in enumerate(ids)])


def p_mw(case, value):
    return case.with_values({"load.p_mw": value}).load["p_mw"].tolist()


@pytest.mark.parametrize(
    "value",
    [
        {"14": 7, "1": 5},
        {14.0: 7, np.int32(1): 5},
        {"*": 5, "14": 7, "2": 20},
        pd.Series([7, 5], ["14", "1"]),
        pd.Series([7, 5], [14, 1], dtype="Int64"),
        pd.Series([7, 5], np.float32([14, 1]), dtype="category"),
        pd.Series([7, 5], pd.CategoricalIndex(["14", "1"]), dtype=object),
        pd.Series([7, 5], pd.Index(["14", "1"], dtype="string"), dtype="float32"),
        pd.DataFrame({"mw": [7, 5]}, [14, 1]),
        pd.DataFrame({"14": [7], "1": [5]}),
        xr.DataArray([7, 5], {"load": ["14", "1"]}),
    ],
)
def test_labels_go_by_id_and_may_name_some(value):
    assert p_mw(loads("1", "2", "14"), value) == [5, 20, 7]


@pytest.mark.parametrize(
    ("ids", "index", "expected"),
    [
        ("abc", None, [1, 2, 3]),
        ("012", None, [1, 2, 3]),
        ("123", None, [1, 2, 3]),
        ("abc", [0, 1, 2], [1, 2, 3]),
        ("201", [0, 1, 2], [3, 1, 2]),
        ("201", pd.RangeIndex(3, name="id"), [3, 1, 2]),
        ("012", [2, 0, 1], [2, 3, 1]),
        ("321", pd.RangeIndex(1, 4), [3, 2, 1]),
    ],
)
def test_indexes_that_count(ids, index, expected):
    assert p_mw(loads(*ids), pd.Series([1, 2, 3], index)) == expected


def test_a_data_array_without_labels_goes_by_position():
    assert p_mw(loads(*"123"), xr.DataArray([1, 2, 3])) == [1, 2, 3]


@pytest.mark.parametrize(("ids", "index"), [("201", None), ("123", [0, 1, 2])])
def test_positions_that_could_be_ids_are_not_taken_in_silence(ids, index):
    with pytest.warns(qss.DataWarning, match="taken as positions"):
        assert p_mw(loads(*ids), pd.Series([1, 2, 3], index)) == [1, 2, 3]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ({"towm": 1}, "'load.p_mw': there is no load 'towm'; did you mean 'town'"),
        (pd.Series({"town": 1, "mil": 2}), "no load 'mil'; did you mean 'mill'"),
        (pd.Series([1, 2], ["town", "town"]), "load 'town' is given twice"),
        ({7: 1, "7": 2}, "load '7' is given twice"),
        (pd.Series([1, 2]), "takes 3 values"),
        (pd.Series([], dtype=float), "empty"),
        (pd.Series([3, 1, 2]).sort_values(), "row numbers left by sorting or filtering"),
        (pd.Series([3, 1, 2])[1:], "row numbers left by sorting or filtering"),
        (pd.Series([1], pd.MultiIndex.from_tuples([("town", 1)])), "there is no load"),
        (pd.Series([1, 2], pd.Index(["town", pd.NA], dtype=object)), "there is no load '<NA>'"),
        (pd.Series({"mill": np.inf}), "load 'mill': p_mw is inf"),
        (pd.Series({"mill": True}), "load 'mill': p_mw is True"),
        ({"mill": "1,5"}, "load 'mill': p_mw .* decimal point"),
        ({"x*": 1}, "no load id matches"),
        (pd.DataFrame(np.ones((3, 2))), "pick a column"),
    ],
)
def test_bad_labels(value, message):
    with pytest.raises(qss.CaseError, match=message):
        p_mw(loads("town", "mill", "7"), value)


@pytest.mark.filterwarnings("ignore:.*case14")
@pytest.mark.parametrize(
    "convert",
    [
        lambda column: column[::-1],
        lambda column: column.convert_dtypes(),
        lambda column: column.astype("category"),
        lambda column: column.reset_index(drop=True),
        lambda column: column.to_dict(),
    ],
)
def test_every_column_goes_back_unchanged(convert):
    banks = build(bus=buses("b"), shunt=[on("b", "s", q_mvar=1, levels_mvar=[0, 1]), on("b", "t", q_mvar=1)])
    for case in (qss.example("wu2021"), qss.read(matpower_file("case14")), banks):
        columns = {
            f"{name}.{field}": convert(column) for name in TABLES for field, column in getattr(case, name).items()
        }
        assert case.with_values(columns) == case


def test_what_is_missing_unsets():
    case = loads("a", "b").with_values({"load.rated_mva": 5, "load.fuel": "wind"})
    changed = case.with_values({"load.rated_mva": pd.Series({"b": pd.NA}), "load.fuel": {"a": np.nan}})
    assert changed.load[["rated_mva", "fuel"]].isna().to_numpy().tolist() == [[False, True], [True, False]]
    assert p_mw(case, {"a": None}) == [0, 20]
    with pytest.warns(qss.DataWarning, match="load 'b': p_mw is given as missing"):
        assert p_mw(case, case.load["p_mw"] * pd.Series({"a": 2})) == [20, 0]


@pytest.mark.parametrize(
    ("pattern", "named"),
    [("*-W?", "1-W1 2.x-W2"), ("1-*", "1-W1 1-W12"), ("[1]*", "[1]"), ("2.?-W2", "2.x-W2"), ("a*", "a*")],
)
def test_patterns(pattern, named):
    case = loads("1-W1", "1-W12", "2.x-W2", "3-w1", "[1]", "a*", "ab")
    assert list(case.with_values({f"load.{pattern}.q_mvar": 1}).load.query("q_mvar == 1").index) == named.split()


def test_a_pattern_must_match_and_is_not_swept():
    with pytest.raises(qss.CaseError, match=r"no load id matches the pattern 'x\*'"):
        loads("a").with_values({"load.x*.p_mw": 1})
    with pytest.raises(qss.CaseError, match="name one element"):
        qss.sweep(loads("a"), {"load.*.p_mw": [1]})


@pytest.fixture
def overlay(tmp_path):
    loads("w1", "w2", "14", "town").write(tmp_path / "base.toml")

    def read(*blocks):
        (tmp_path / "over.toml").write_text("\n".join(['base = "base.toml"', *blocks]).replace("; ", "\n"))
        return qss.read(tmp_path / "over.toml")

    return read


def test_an_overlay_changes_many_and_a_later_block_wins(overlay):
    case = overlay('[[load]]; id = ["w?", 14]; p_mw = 1', '[[load]]; id = "w2"; unset = ["p_mw"]')
    assert case.load["p_mw"].to_dict() == {"w1": 1, "w2": 0, "14": 1, "town": 40}
    assert overlay('[[load]]; id = "w*"; p_mw = 1').load["p_mw"].tolist() == [1, 1, 30, 40]


def test_an_overlay_may_still_add_an_id_that_looks_like_a_pattern(overlay):
    case = overlay('[[bus]]; id = "b*"', '[[load]]; id = "w*"; bus = "b*"')
    assert case.load["bus"].to_dict() == {"w1": "b", "w2": "b", "14": "b", "town": "b", "w*": "b*"}


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ('[[load]]; id = ["w1", "towm"]', "over.toml: there is no load 'towm'; did you mean 'town'"),
        ('[[load]]; id = "x*"; p_mw = 1', "no load id matches"),
        ('[[generator]]; id = ["g"]', "no generator 'g'; the case has none"),
        ("[[load]]; id = []", "empty list"),
        ('[[load]]; id = "w1"; [[load]]; id = "w1"', "used twice"),
    ],
)
def test_bad_overlays(overlay, block, message):
    with pytest.raises(qss.CaseError, match=message):
        overlay(block)

"""A DataFrame of scenarios, checked against a case."""

import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scenario_files import CASE

import qss
from qss.model.scenarios import checked_scenarios

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2030-01-01", periods=3, freq="h", name="time")
SECOND_ROW = "row '2030-01-01 01:00:00' (position 1)"


def checked(columns):
    return checked_scenarios(CASE, pd.DataFrame(columns, index=HOURS))


def refused(words):
    return pytest.raises(qss.CaseError, match=re.escape(words))


@pytest.mark.parametrize(
    ("header", "path"),
    [
        (" Load . TOWN . P_MW ", "load.town.p_mw"),
        ("load.süd\xa0 2.p mw", "load.Süd 2.p_mw"),
        ("LOAD.A.B/C.q_mvar", "load.a.b/c.q_mvar"),
        ("Load.MILL.p_mw", "load.MILL.p_mw"),
        ("load. Mill .p_mw", "load.Mill.p_mw"),
        ("load.town.p_mw [MW]", "load.town.p_mw"),
        ("Load.P_mw", "load.p_mw"),
        ("DC bus.d.kV", "dc_bus.d.kv"),
        (("area", 1, "load_scale"), "area.1.load_scale"),
    ],
)
def test_headers_become_exact_paths(header, path):
    pd.testing.assert_frame_equal(checked({header: [1, 2, 3]}), pd.DataFrame({path: [1.0, 2.0, 3.0]}, index=HOURS))


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("load.twon.p_mw", "column 'load.twon.p_mw' (position 1): there is no load 'twon'; did you mean 'town'?"),
        ("lod.town.p_mw", "did you mean 'load'?"),
        ("load.town.pmw", "did you mean 'p_mw'?"),
        ("load.town", "lacks its field"),
        ("load.mill.p_mw", "fits the load ids 'Mill', 'MILL'"),
        ("load.*.p_mw", "patterns do not apply"),
        ("load.town.bus", "bus cannot vary"),
        ("generator.g1.slack", "slack cannot vary"),
        ("load.town.p_mw (kW)", "p_mw is in MW, but the header says 'kW'"),
        ("lcc.p_mw", "the case has no lcc"),
        ("load.town.p_mw.1", "a file has it twice"),
        ("Generator.G1.p_mw", "(position 0) and column 'Generator.G1.p_mw' (position 1) set the same value"),
        ("generator.p_mw", "set the same value"),
        (7, "this is not a path"),
    ],
)
def test_a_faulty_header_is_named(header, words):
    with refused(words):
        checked({"generator.g1.p_mw": 1.0, header: 1.0})


@pytest.mark.parametrize(
    "cells",
    [
        [1, 0, 1],
        [1.0, 0.0, 1.0],
        ["TRUE", " false", "Yes"],
        ["on", "Out of service", "1"],
        ["WAHR", False, 1],
        pd.array([True, False, True], dtype="boolean"),
        pd.Categorical(["in", "out", "in"]),
    ],
)
def test_spellings_of_true_and_false(cells):
    column = checked({"generator.g1.in_service": cells}).iloc[:, 0]
    assert column.dtype == bool and column.tolist() == [True, False, True]


@pytest.mark.parametrize(
    "cells", [pd.array([1, 2, 3], dtype="Int64"), np.float32([1, 2, 3]), ["1", " 2.0", "3e0"], [Decimal(1), "2", 3]]
)
def test_kinds_of_number(cells):
    column = checked({"load.town.p_mw": cells}).iloc[:, 0]
    assert column.dtype == np.float64 and column.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("path", "cell", "words"),
    [
        ("load.town.p_mw", np.nan, "the cell is empty"),
        ("load.town.p_mw", pd.NA, "the cell is empty"),
        ("load.town.p_mw", " ", "the cell is empty"),
        ("load.town.p_mw", "1,5", "p_mw is '1,5', expected a number with a decimal point"),
        ("load.town.p_mw", "1_5", "p_mw is '1_5', expected a number"),
        ("load.town.p_mw", True, "p_mw is 'True', expected a number"),
        ("load.town.p_mw", [1, 2], "p_mw is '[1, 2]', expected a number"),
        ("load.town.p_mw", np.inf, "p_mw is inf, expected a finite number"),
        ("area.1.load_scale", -0.5, "load_scale is -0.5, expected at least 0"),
        ("generator.g1.in_service", None, "the cell is empty"),
        ("generator.g1.in_service", 0.5, "in_service is 0.5, expected true or false"),
        ("generator.g1.in_service", 2, "in_service is 2, expected true or false"),
        ("generator.g1.in_service", "maybe", "in_service is 'maybe', expected true or false"),
    ],
)
def test_a_faulty_cell_is_named(path, cell, words):
    with refused(f"column {path!r}, {SECOND_ROW}: {words}"):
        checked({"load.Mill.p_mw": 1.0, path: [0, cell, 1]})


def test_a_fraction_between_whole_extremes_is_found():
    with refused(f"{SECOND_ROW}: poles is 1.5, expected a whole number"):
        checked({"dc_bus.d.poles": [1, 1.5, 2]})


def test_tables_of_the_wrong_shape():
    frame = pd.DataFrame({"load.town.p_mw": [1.0, 2.0, 3.0]}, index=HOURS)
    for wrong, words in [
        (frame.reset_index(), "use .set_index('time')"),
        (frame.assign(when=HOURS), "use .set_index('when')"),
        (frame.T, "transpose"),
        (frame.iloc[:0], "no row"),
        (frame.iloc[:, :0], "no column"),
        (frame.iloc[:, 0], "not a Series"),
    ]:
        with refused(words):
            checked_scenarios(CASE, wrong)


def test_repeated_labels_are_kept_with_one_warning():
    frame = pd.DataFrame({"load.town.p_mw": [1.0, 2.0, 3.0, 4.0]}, index=[2, 2, 3, 3])
    with pytest.warns(qss.DataWarning, match="more than once") as caught:
        pd.testing.assert_frame_equal(checked_scenarios(CASE, frame), frame)
    assert len(caught) == 1


@pytest.mark.parametrize("flags", [[True, False, True], ["yes", "no", "yes"]])
def test_clean_columns_are_shared_and_the_frame_is_left_alone(flags):
    frame = pd.DataFrame({"Load.town.p_mw": [1.0, 2.0, 3.0], "load.in_service": flags}, index=HOURS)
    before = frame.copy()
    assert np.shares_memory(checked_scenarios(CASE, frame).iloc[:, 0].to_numpy(), frame.iloc[:, 0].to_numpy())
    pd.testing.assert_frame_equal(frame, before)

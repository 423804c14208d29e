"""Areas and zones are text, however their numbers are given."""

import numpy as np
import pandas as pd
import pytest

import qss
from qss.cli.values import changes


@pytest.fixture
def case(tmp_path):
    (tmp_path / "grid.toml").write_text(
        'base_mva = 100\n[[bus]]\nid = "a"\narea = 2\nzone = 30.0\n\n[[bus]]\nid = "b"\n'
    )
    return qss.read(tmp_path / "grid.toml")


def test_numbers_in_toml(case):
    assert list(case.bus.loc["a", ["area", "zone"]]) == ["2", "30"]


@pytest.mark.parametrize(
    "value", [7, np.int64(7), 7.0, [1, 7], np.array([1.0, 7.0]), {"b": 7}, pd.Series({"a": np.nan, "b": 7})], ids=repr
)
def test_numbers_in_with_values(case, value):
    assert case.with_values({"bus.area": value}).bus.area["b"] == "7"


def test_a_number_on_the_command_line(case):
    assert case.with_values(changes(case, ["bus.b.zone=7"])).bus.zone["b"] == "7"

"""What a MATPOWER file gives a screening: ratings, voltage limits, areas and zones."""

import math

import pytest
from test_matpower import changed
from test_matpower_plants import read

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

NAN = math.nan


@pytest.mark.parametrize(
    ("further", "expected"),
    [
        *(("280 300", 280), ("300 280", 280), ("0 300", 300), ("280 0", 280), ("200 300", 200)),
        *((none, NAN) for none in ("0 0", "9900 9900", "9999 Inf", "NaN -1", "1e30 99999")),
    ],
)
def test_the_lesser_further_rating_counts_after_an_outage(tmp_path, further, expected):
    case = read(tmp_path, changed("250 0 0", f"250 {further}"))
    assert list(case.line.loc["1", ["rated_mva", "emergency_mva"]]) == pytest.approx([250, expected], nan_ok=True)
    assert ["below rateA" in note for note in case.notes] == [True] * (expected == 200)


@pytest.mark.parametrize(
    ("limits", "expected", "is_noted"),
    [
        ("1.06 0.94", [0.94, 1.06], False),
        ("1.1 0.95", [0.95, NAN], False),
        ("NaN NaN", [NAN, NAN], False),
        ("Inf 0.95", [0.95, NAN], True),
        *((pair, [NAN, NAN], True) for pair in ("0 0", "0.94 1.06", "1 1", "2 0", "Inf -Inf")),
    ],
)
def test_voltage_limits(tmp_path, limits, expected, is_noted):
    case = read(tmp_path, changed("110 1 1.1 0.9", f"110 1 {limits}"))
    assert list(case.bus.loc["7", ["v_min_pu", "v_max_pu"]]) == pytest.approx(expected, nan_ok=True)
    assert ["bus '7': Vmin or Vmax" in note for note in case.notes] == [True] * is_noted


def test_equal_limits_at_a_held_bus_are_its_set_point(tmp_path):
    case = read(tmp_path, changed("5    230 1 1.1 0.9", "5 230 1 1.02 1.02"))
    assert case.bus.v_min_pu.isna().all() and case.notes == ()


def test_areas_and_zones(tmp_path):
    bus = read(tmp_path, changed("19 1 0.98 -3.5 110 1", "19 12 0.98 -3.5 110 NaN")).bus
    assert list(bus.area) == ["1", "1", "12"] and bus.zone.dropna().to_dict() == {"1": "1", "2": "1"}

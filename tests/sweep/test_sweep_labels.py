"""A sweep's values go to the elements and the points that their labels name."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from grids import G, build, on

import qss
from qss.sweep import dataset

pytestmark = pytest.mark.filterwarnings("error::qss.DataWarning")

CASE = build(G, load=[on("2", "a", p_mw=10), on("2", "b", p_mw=20), on("2", "7", p_mw=30)])
FRAME = pd.DataFrame({7: [3, 4], "a": [1, 2]})


def drawn(vary, **options):
    return qss.sweep(CASE, vary, "load.p_mw", **options)


@pytest.mark.parametrize(
    "given",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.astype(object),
        FRAME.assign(b=20),
        FRAME.to_dict("list"),
        FRAME.to_dict("records"),
        [row for _, row in FRAME.iterrows()],
        [{"a": 1, "7": 3}, pd.Series([2, 20, 4])],
        {"7": pd.Series([3, 4], ["x", "y"]), "a": pd.Series([2, 1], ["y", "x"])},
        pd.DataFrame([[1, 20, 3], [2, 20, 4]]),
        xr.DataArray([[1, 20, 3], [2, 20, 4]]),
        xr.DataArray([[3, 1], [4, 2]], {"which": ["7", "a"]}, ("hour", "which")),
        xr.DataArray([[3, 4], [1, 2]], {"which": ["7", "a"], "hour": [5, 6]}),
        xr.DataArray([[3, 4], [1, 2]], {"load": ["7", "a"]}, ("load", "hour")),
    ],
)
def test_a_whole_column_goes_by_id(given):
    result = drawn({"load.p_mw": given})
    for name in ("load.p_mw", "load.p_mw_solved"):
        np.testing.assert_allclose(result[name], [[1, 20, 3], [2, 20, 4]])


def test_sources_in_another_order():
    case, x_pu = qss.example("wu2021"), pd.Series({"grid2": 0.2, "grid1": 0.5})
    expected = qss.strength(qss.solve(case.with_values({"source.grid2.x_pu": 0.2, "source.grid1.x_pu": 0.5})))
    assert qss.strength(qss.solve(case.with_values({"source.x_pu": x_pu}))).equals(expected)
    swept = qss.sweep(case, {"source.x_pu": x_pu.to_frame().T}, "lcc.lcc1.scr")
    assert swept["lcc.lcc1.scr"].item() == pytest.approx(expected.at["lcc1", "scr"])


@pytest.mark.parametrize("more", [{}, {"free": np.nan}])
def test_the_other_elements_stay_unset(more):
    case = build(G, generator=[on("2", name, v_pu=1.05) for name in ("free", "bound")])
    result = qss.sweep(case, {"generator.q_max_mvar": pd.DataFrame({"bound": [5, 9]} | more)}, "generator.q_mvar")
    np.testing.assert_allclose(result["generator.q_mvar"][:, 1:], [[47.5, 5], [43.5, 9]], atol=1e-5)  # 52.5 in all
    np.testing.assert_array_equal(result["generator.q_max_mvar"][0], [np.nan, np.nan, 5])


def test_zip_pairs_points_by_label():
    hours = pd.Series([1, 2, 3], ["x", "y", "z"])
    result = drawn({"load.a.p_mw": hours, "load.b.p_mw": (10 * hours)[::-1], "load.7.p_mw": [4, 5, 6]}, mode="zip")
    np.testing.assert_allclose(result["load.p_mw"], [[1, 10, 4], [2, 20, 5], [3, 30, 6]])
    result = drawn({"load.a.q_mvar": pd.Series([9, 8]).sort_values(), "load.p_mw": FRAME}, mode="zip")
    np.testing.assert_allclose(result["load.p_mw"], [[2, 20, 4], [1, 20, 3]])
    with pytest.warns(qss.DataWarning, match="paired by position"):
        drawn({"load.a.p_mw": hours[1:], "load.b.p_mw": hours[:2]}, mode="zip")
    twice = hours.set_axis(["x", "x", "z"])
    with pytest.raises(qss.CaseError, match="its own label"):
        drawn({"load.a.p_mw": twice, "load.b.p_mw": twice[::-1]}, mode="zip")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (pd.DataFrame({"aa": [1]}), "no load 'aa'; did you mean 'a'"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "given twice"),
        (pd.DataFrame([[1, 2]]), "takes 3 values"),
        (pd.DataFrame({"a": [1, None]}, dtype="Float64"), "load 'a': p_mw is nan"),
        (pd.DataFrame({"a": ["1"]}), "numbers"),
        (pd.DataFrame({"winter": [1, 2]}, ["a", "b"]), "transpose"),
        ({"a": [1], "b": [1, 2]}, "equally long"),
        ({"a": 1}, "a list of values for each id"),
        ({}, "a list of values for each id"),
        ([{"a": 1}, {"c": 1}], "no load 'c'"),
        ([{}], "no values"),
        (pd.Series({"a": 1}), "whole column"),
    ],
)
def test_bad_labels(given, message):
    with pytest.raises(qss.CaseError, match=message):
        drawn({"load.p_mw": given})


def test_a_store_tells_which_elements_varied(tmp_path):
    stored = drawn({"load.p_mw": {"a": [1, 2]}}, store=tmp_path / "s.nc")
    np.testing.assert_allclose(stored["load.p_mw"], [[1, 20, 30], [2, 20, 30]])
    with pytest.raises(qss.CaseError, match="other axes"):
        drawn({"load.p_mw": {"b": [1, 2]}}, store=tmp_path / "s.nc")


def test_coordinates_are_not_the_users_array(monkeypatch):
    given = np.ones((2, 3))
    assert not np.shares_memory(drawn({"load.p_mw": given})["load.p_mw"].values, given)
    monkeypatch.setattr(dataset, "_COPIED_BYTES", 0)
    large = drawn({"load.p_mw": given})["load.p_mw"].values
    assert np.shares_memory(large, given) and given.flags.writeable and not large.flags.writeable

"""Tables of scenarios: their labels, and elements that switch. Each point is held against a single solve."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from grids import build, buses, line, on
from random_grids import random_grid

import qss
from qss.model.schema import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

CASE = qss.example("wu2021")
HOURS = pd.date_range("2027-10-31", periods=4, freq="h", name="time")
COLUMNS = {"vsc.vsc2.p_mw": [0.0, 400, 800, 1200], "line.tie.in_service": [True, False, True, False]}
INDEXES = {
    "default": pd.RangeIndex(4),
    "numbers": pd.Index([0.5, 7, 3, 3], name="hour"),
    "texts": pd.Index(["peak", "=1+1", "Süd/Ost", ""], name="bus"),
    "dates": HOURS,
    "fractions of seconds": HOURS + pd.Timedelta("1ms"),
    "the clocks go back": pd.date_range("2027-10-31 01:00", periods=4, freq="h", tz="Europe/Berlin"),
    "an offset": HOURS.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=30))),
    "durations": pd.to_timedelta([0, 1, 2, 3], unit="h"),
    "two levels": pd.MultiIndex.from_product([HOURS[:2], ["dry", "wet"]], names=["day", "weather"]),
}


def single(case, row, outputs):
    """By output; None without a solution."""
    try:
        point = qss.solve(case.with_values(row))
    except qss.ConvergenceError:
        return None
    found, strength = {}, None
    for path in outputs:
        table, name = path.split(".")
        if name in getattr(point, table):
            found[path] = getattr(point, table)[name].to_numpy()
        elif table == "generator":
            found[path] = qss.plant_strength(point)[name].reindex(case.generator.index).to_numpy()
        else:
            strength = qss.strength(point) if strength is None else strength
            found[path] = strength[name].reindex(getattr(case, table).index).to_numpy()
    return found


def assert_equals_single_solves(case, table, outputs, **options):
    swept = qss.sweep(case, table, outputs, **options)
    for at, row in enumerate(table.to_dict("records")):
        expected = single(case, row, outputs)
        assert bool(swept["converged"][at]) == (expected is not None), row
        for path, values in (expected or {}).items():
            np.testing.assert_allclose(swept[path][at], values.astype(float), 1e-5, 1e-6, err_msg=f"{path} at {row}")
    return swept


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_the_index_labels_the_results_in_memory_and_in_a_store(index, tmp_path):
    table = pd.DataFrame(COLUMNS, index)
    swept = qss.sweep(CASE, table, ["lcc.lcc1.escr"], mode="zip")
    qss.sweep(CASE, table, ["lcc.lcc1.escr"], store=tmp_path / "year.nc")
    for result in (swept, qss.open_sweep(tmp_path / "year.nc")):
        assert result.indexes["point"].equals(index)
        assert getattr(result.indexes["point"], "tz", None) is None or (
            result.indexes["point"].hour.equals(index.hour.rename("point"))
        )
        assert result["line.tie.in_service"].values.tolist() == COLUMNS["line.tie.in_service"]
        assert result["line.tie.in_service"].dtype == bool
        np.testing.assert_allclose(result["lcc.lcc1.escr"], swept["lcc.lcc1.escr"])


def test_plain_xarray_reads_the_dates(tmp_path):
    qss.sweep(CASE, pd.DataFrame(COLUMNS, HOURS), store=tmp_path / "year.nc")
    with xr.open_dataset(tmp_path / "year.nc") as plain:
        assert plain.indexes["point"].equals(HOURS)


def test_a_store_of_other_hours_is_another_sweep(tmp_path):
    qss.sweep(CASE, pd.DataFrame(COLUMNS, HOURS), store=tmp_path / "year.nc")
    with pytest.raises(qss.CaseError, match="other axes"):
        qss.sweep(CASE, pd.DataFrame(COLUMNS, HOURS + pd.Timedelta("1D")), store=tmp_path / "year.nc")


def test_a_column_that_names_no_element_gives_all_its_value():
    table = pd.DataFrame({"source.x_pu": [0.25, 0.4], "line.tie.in_service": False})
    swept = assert_equals_single_solves(CASE, table, ["bus.v_pu", "lcc.sc_mva"])
    np.testing.assert_allclose(swept["lcc.sc_mva"][:, 0], CASE.base_mva / table["source.x_pu"], 1e-9)


def test_switches_combine_in_a_grid_too():
    vary = {"vsc.vsc2.in_service": [True, False], "source.grid1.x_pu": [0.2, 0.3, 0.4]}
    swept = qss.sweep(CASE, vary, ["vsc.vsc2.mode", "lcc.lcc1.psi"])
    assert (swept["vsc.vsc2.mode"] == "blocked").values.tolist() == [[False] * 3, [True] * 3]
    alone = CASE.with_values({"vsc.vsc2.in_service": False, "source.grid1.x_pu": 0.3})
    assert swept["lcc.lcc1.psi"][1, 1] == pytest.approx(qss.strength(qss.solve(alone)).psi["lcc1"], 1e-6)


def radial(**more):
    return build(
        bus=buses("a", "b", "c"),
        line=[line("a", "b", id="ab", x_pu=0.05), line("b", "c", id="bc", x_pu=0.05, in_service=False)],
        load=[on("b", "town", p_mw=40), on("c", "village", p_mw=10)],
        generator=[on("a", "main", slack=True, v_pu=1.0, control="voltage"), *more.get("generator", [])],
    )


def test_load_that_a_switch_cuts_off_is_counted_and_warned_of():
    with pytest.warns(qss.DataWarning, match="at 2 points some buses have no source"):
        table = pd.DataFrame({"line.bc.in_service": [True, False, True], "line.ab.in_service": [True, True, False]})
        swept = qss.sweep(radial(), table, ["generator.main.p_mw"])
    assert swept["dead_buses"].values.tolist() == [0, 1, 2]
    np.testing.assert_allclose(swept["generator.main.p_mw"], [50, 40, 0], atol=1e-5)


def test_the_largest_machine_of_that_hour_takes_over_from_a_slack_that_is_out():
    case = radial(generator=[on("b", name, p_mw=1, v_pu=1.0, control="voltage") for name in ("one", "two")])
    table = pd.DataFrame({"generator.main.in_service": False, "generator.one.p_mw": [5, 9], "generator.two.p_mw": 7})
    with pytest.warns(qss.DataWarning, match="'main': a slack is switched out"):
        swept = qss.sweep(case, table, ["generator.p_mw"])
    np.testing.assert_allclose(swept["generator.p_mw"], [[0, 5, 35], [0, 33, 7]], atol=1e-5)


def test_an_area_that_is_out_scales_nothing():
    data = radial().to_dict() | {"area": [{"id": "west"}]}
    data["bus"][1]["area"] = "west"
    table = pd.DataFrame({"area.west.load_scale": [0.5, 0.5, 2], "area.west.in_service": [True, False, True]})
    swept = qss.sweep(qss.Case.from_dict(data), table, ["load.town.p_mw"])
    np.testing.assert_allclose(swept["load.town.p_mw"], [20, 40, 80])


@pytest.mark.parametrize("seed", range(12))
def test_any_element_switches_as_in_a_single_solve(seed):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = qss.Case.from_dict(grid.data).with_values(grid.settings)
    paths = [f"{name}.{item}.in_service" for name in TABLES for item in getattr(case, name).index]
    table = pd.DataFrame(rng.random((12, len(paths))) > 1.2 / len(paths), columns=paths)
    for name, p_mw in case.load["p_mw"].items():
        table[f"load.{name}.p_mw"] = p_mw * rng.uniform(0.9, 1.0, len(table))
    assert_equals_single_solves(case, table, ["bus.v_pu", "generator.p_mw", "line.loss_mw", "lcc.escr", "lcc.psi"])

"""A year's counts against closed forms, and against a loop over its hours."""

import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from plant_grids import bipole, with_plants

import qss
from qss.report.plots import figure_of
from qss.studies.row_times import row_hours

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

FARM, SPARE = "generator.farm", "generator.spare"


def grid():
    """Ssc at the plants is 1 / (0.1 + 0.1) = 5 pu, and with the machine `local` 2.5 pu more."""
    machine = {"rated_mva": 100, "v_pu": 1.0}
    plant = {"bus": "2", "kind": "grid_following", "control": "q", "p_mw": 20}
    return qss.Case.from_dict({
        "format": 1,
        "base_mva": 100,
        "bus": [{"id": "1", "kv": 110}, {"id": "2", "kv": 110}],
        "line": [{"id": "tie", "from_bus": "1", "to_bus": "2", "x_pu": 0.1}],
        "load": [{"id": "town", "bus": "2", "p_mw": 100}],
        "generator": [
            {"id": "main", "bus": "1", "slack": True, "x_subtransient_pu": 0.1, "p_max_mw": 150, **machine},
            {"id": "local", "bus": "2", "p_mw": 10, "x_subtransient_pu": 0.4, **machine},
            {"id": "farm", "p_max_mw": 200, **plant},
            {"id": "spare", "p_max_mw": 100, "in_service": False, **plant},
            {"id": "never", "p_max_mw": 100, "in_service": False, **plant},
        ],
    })  # fmt: skip


def six_hours(labels=None):
    """SCRIF is 750 / 200, 500 / 200, 750 / 300 and 500 / 300; then nothing solves, and then only `spare` runs."""
    columns = {
        "generator.local.in_service": [1, 0, 1, 0, 0, 1],
        "generator.spare.in_service": [0, 0, 1, 1, 0, 1],
        "generator.farm.in_service": [1, 1, 1, 1, 1, 0],
        "load.town.p_mw": [100, 100, 100, 100, 5000, 100],
    }
    return pd.DataFrame(columns, pd.date_range("2030-01-01", periods=6, freq="h") if labels is None else labels)


@pytest.fixture(scope="module")
def year():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qss.DataWarning)
        return qss.year(grid(), six_hours(), threads=1)


def rows_of(year, index):
    return year.table[year.table["index"] == index].set_index("element")


def test_counts_for_each_plant(year):
    rows = rows_of(year, "scrif")
    assert list(rows.index) == [FARM, SPARE]
    assert rows[["past", "unknown", "no_solution", "off"]].values.tolist() == [[3, 0, 1, 1], [2, 0, 1, 2]]
    assert rows["worst"].tolist() == pytest.approx([5 / 3, 5 / 3])
    assert rows["worst_hour"].tolist() == [pd.Timestamp("2030-01-01 03:00")] * 2
    assert rows_of(year, "scr")["past"].isna().all(), "an index without a threshold is not called safe"


def test_a_row_for_each_hour(year):
    hours = year.hours
    assert hours.index.equals(six_hours().index)
    assert hours["status"].tolist() == ["ok", "weak", "weak", "weak", "no_solution", "ok"]
    np.testing.assert_array_equal(hours["weak"], [0, 1, 2, 2, np.nan, 0])
    assert hours["reason"].iloc[4] == "no_convergence" and hours["weakest"].iloc[1] == FARM
    assert repr(year).startswith("The grid is not sound in 4 of 6 hours: it is too weak in 3 and has no solution in 1.")
    assert "% of a year" in repr(year) and "not sound" in year._repr_html_()


def test_worst_hours_and_duration(year):
    assert year.worst(count=2)["row"].tolist() == [4, 3]
    worst = year.worst("scrif", 9)
    assert worst["scrif"].tolist() == pytest.approx([5 / 3, 2.5, 2.5, 3.75, 5 / 3, 2.5, 7.5])
    assert worst["element"].tolist() == [FARM] * 4 + [SPARE] * 3
    curve = year.duration("scrif")
    assert curve.index.tolist() == [1, 2, 3, 4, 5, 6] and curve.index.name == "hours"
    np.testing.assert_allclose(curve[FARM], [np.nan, 5 / 3, 2.5, 2.5, 3.75, np.nan])


def test_the_worst_hours_go_to_screen(year):
    with pytest.warns(qss.DataWarning, match="worse still, but cannot be screened: '2030-01-01 04:00'"):
        ((hour, screening),) = year.screen(1, ["generator.spare"])
    assert hour == pd.Timestamp("2030-01-01 03:00")
    assert screening.intact.loc["farm", "scrif"] == pytest.approx(5 / 3)
    assert screening.worst("scrif")["scrif"].tolist() == pytest.approx([2.5])
    assert year.case_at("2030-01-01 03:00") == year.case_at(hour) == year.case_at(row=3)
    assert year.case_at("2030-01-01") == grid()


def test_converters_equal_a_loop_over_the_hours():
    case = qss.example("wu2021")
    table = pd.DataFrame({"source.grid1.x_pu": [0.3, 1.2, 0.8], "vsc.vsc2.p_mw": [0, 800, 1600]})
    year = qss.year(case, table, thresholds={"escr": 2.5}, threads=1)
    loop = [qss.strength(qss.solve(case.with_values(dict(row)))) for _, row in table.iterrows()]
    for index, level in (("escr", 2.5), ("miescr", 2), ("psi", 0.4), ("tov_formula_pu", 1.3)):
        values = np.array([hour.loc["lcc1", index] for hour in loop])
        np.testing.assert_allclose(year.by_hour(index)["lcc.lcc1"], values, rtol=1e-6)
        past, worst = (values > level, values.max()) if index.startswith("tov") else (values < level, values.min())
        assert rows_of(year, index).loc["lcc.lcc1", ["past", "worst"]].tolist() == pytest.approx([past.sum(), worst])
    assert np.isnan(rows_of(year, "escr").loc["vsc.vsc2", "past"]), "a VSC is not judged by ESCR"
    assert year.duration("tov_formula_pu")["lcc.lcc1"].is_monotonic_decreasing


def test_plants_equal_a_loop_and_an_unknown_one_is_never_safe():
    case, table = with_plants(), pd.DataFrame({"line.spur.x_pu": [0.05, 0.4], "line.a.in_service": [True, False]})
    year = qss.year(case, table, threads=1)
    for row in range(2):
        expected = qss.plant_strength(qss.solve(case.with_values(table.to_dict("records")[row])))["scrif"].drop("idle")
        np.testing.assert_allclose(year.by_hour("scrif").iloc[row], expected)
    assert year.hours["status"].tolist() == ["unknown", "weak"]
    assert rows_of(year, "scrif").loc["generator.unrated", ["past", "unknown", "off"]].tolist() == [0, 2, 0]
    assert "cannot be judged in 1" in repr(year)
    assert qss.year(case, table, converters=["near"], threads=1).hours["status"].tolist() == ["ok", "ok"]


def test_a_pole_that_is_off_is_not_unknown():
    year = qss.year(bipole(), pd.DataFrame({"lcc.pole2.in_service": [True, False]}), indices="escr", threads=1)
    assert rows_of(year, "escr").loc["lcc.pole2", ["unknown", "off"]].tolist() == [0, 1]


def test_the_lower_branch_is_not_sound(monkeypatch):
    def on_lower_branch(*args, **options):
        data = qss.sweep(*args, **options)
        data["reason"].values[0] = "lower_branch"
        return data

    monkeypatch.setattr("qss.studies.year.sweep", on_lower_branch)
    year = qss.year(grid(), six_hours().iloc[:1], threads=1)
    assert year.hours[["status", "reason"]].values.tolist() == [["no_solution", "lower_branch"]]
    assert year.table["worst"].isna().all()
    with pytest.raises(qss.ConvergenceError, match="no hour has a solution"):
        year.screen()


def times(start, count, step, **more):
    return pd.date_range(start, periods=count, freq=step, **more)


@pytest.mark.parametrize(
    ("labels", "hours"),
    [
        (pd.RangeIndex(5), 1),
        (times("2030-01-01", 8, "15min"), 0.25),
        (times("2030-01-01", 8, "15min").astype(str), 0.25),
        (pd.Index(times("2030-01-01", 8, "30min").time), 0.5),
        (pd.period_range("2030-01-01", periods=4, freq="h"), 1),
        (times("2030-10-27", 6, "h", tz="Europe/Berlin"), 1),
        (times("2030-10-27", 6, "h", tz="Europe/Berlin").tz_localize(None), 1),
        (times("2030-10-25", 6, "D", tz="Europe/Berlin"), 24),
        (times("2030-01-01", 24, "h").append(times("2030-07-01", 24, "h")), 1),
        (times("2030-01-01", 24, "h").append(times("2030-01-02", 96, "15min")), np.nan),
        (times("2030-01-01", 48, "h").normalize(), np.nan),
        (times("2030-01-01", 3, "MS"), np.nan),
        (pd.Index(["peak", "valley"]), np.nan),
        (pd.Index([0, 15, 30]), np.nan),
        (pd.MultiIndex.from_product([[2030], [1, 2]]), np.nan),
    ],
)
def test_how_long_a_row_lasts(labels, hours):
    np.testing.assert_equal(row_hours(labels), hours)


def test_rows_are_hours_only_where_the_labels_allow():
    quarters = qss.year(grid(), six_hours(times("2030-01-01", 6, "15min")), threads=1)
    assert rows_of(quarters, "scrif").loc[FARM, ["past", "unit"]].tolist() == [0.75, "hours"]
    assert "in 1 of 1.5 hours" in repr(quarters) and quarters.duration("scrif").index[-1] == 1.5
    with pytest.warns(qss.DataWarning, match="rows are counted, not hours"):
        named = qss.year(grid(), six_hours(list("abcdef")), threads=1)
    assert "in 4 of 6 rows" in repr(named) and set(named.table["unit"]) == {"rows"}


def test_a_label_that_repeats_needs_its_row():
    year = qss.year(grid(), six_hours(times("2030-10-27", 6, "h", tz="Europe/Berlin")), threads=1)
    assert "2030-10-27 02:00+01:00" in repr(year)
    assert year.case_at("2030-10-27 02:00+01:00") == year.case_at(row=3)
    with pytest.raises(qss.CaseError, match="give row=2 or 3"):
        year.case_at("2030-10-27 02:00")


def test_a_slack_outside_its_range_is_told():
    """The line has no losses, so the slack gives the load less 30 MW."""
    with pytest.warns(qss.DataWarning) as caught:
        year = qss.year(grid(), pd.DataFrame({"load.town.p_mw": [100, 400, 10]}), threads=1)
    assert year.hours["slack_beyond_mw"].tolist() == pytest.approx([0, 220, -20])
    said = " ".join(str(warning.message) for warning in caught)
    assert "above its p_max_mw in 1 of 3 rows, by up to 220 MW" in said and "below its p_min_mw in 1 of 3" in said
    assert "220 MW outside its range" in repr(year)


@pytest.mark.parametrize(
    ("column", "values", "words"),
    [
        ("generator.local.p_mw", [10, 0], "counts as a synchronous condenser"),
        ("generator.farm.p_max_mw", [200, 50], "lowers its p_max_mw"),
        ("generator.farm.p_mw", [20, 210], "its output is above its rating"),
        ("load.town.p_mw", [100, -5], "count as no plants"),
    ],
)
def test_what_makes_the_grid_look_stronger_is_named(column, values, words):
    with pytest.warns(qss.DataWarning, match=words):
        year = qss.year(grid(), pd.DataFrame({column: values}), threads=1)
    assert any(words in note for note in year.assumptions)


def test_a_file_and_a_store(year, tmp_path):
    six_hours().to_csv(tmp_path / "hours.csv")
    for _ in ("solved", "read"):
        stored = qss.year(grid(), tmp_path / "hours.csv", threads=1, store=tmp_path / "year.nc")
        pd.testing.assert_frame_equal(stored.table, year.table, check_dtype=False)


def test_the_plot_shows_the_threshold_and_the_hours_without_a_solution(year):
    ax = year.plot(Figure().add_subplot())
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == [FARM, SPARE, "Threshold: 3", "No solution: 1 of the hours"]
    one = qss.plot(year.duration("scrif")[[SPARE]], Figure().add_subplot())
    np.testing.assert_allclose(one.lines[0].get_ydata()[::2], [np.nan, 5 / 3, 2.5, 7.5, np.nan, np.nan])


def test_bad_arguments(year):
    for words, call in {
        "was not measured": lambda: year.duration("psi"),
        "count is 0": lambda: year.worst("scrif", 0),
        "there is no hour": lambda: year.case_at("yesterday"),
        "row is 6": lambda: year.case_at(row=6),
        "either by its label": year.case_at,
        "unknown index": lambda: qss.year(grid(), six_hours(), indices=["scirf"]),
        "not screened": lambda: qss.year(grid(), six_hours(), thresholds={"hmiescr": 1}),
        "are a DataFrame": lambda: qss.year(grid(), {"load.town.p_mw": [1]}),
        "no converter or plant in service": lambda: qss.year(grid(), pd.DataFrame({f"{FARM}.in_service": [0]})),
    }.items():
        with pytest.raises(qss.CaseError, match=words):
            call()


def test_a_long_table_is_drawn_as_a_calendar():
    labels = times("2030-01-01", 15 * 24, "h")
    year = qss.year(grid(), pd.DataFrame({"generator.local.in_service": labels.hour != 3}, labels), threads=1)
    sound, weak = (~image.get_array().mask for image in figure_of(year).axes[0].images)
    assert weak.shape == (24, 15) and weak[3].all() and weak.sum() == 15 and (sound == ~weak).all()


def test_a_plant_that_is_cut_off_is_told():
    year = qss.year(with_plants(), pd.DataFrame({"line.stub.in_service": [1, 0]}), converters=["near"], threads=1)
    assert year.hours["dead_buses"].tolist() == [0, 1]
    assert "In 1 of the hours some buses have no source" in repr(year) and "Only what was named" in repr(year)

"""Each plot is checked by what it draws: the result's own figures, the marks, and the text."""

import subprocess
import sys
import warnings
import xml.etree.ElementTree as ET

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from plant_grids import bipole, with_plants
from support import matpower_file

import qss
from qss.report import plots
from qss.studies.common import TableResult

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

OLIVEIRA, WU, XIAO = (qss.example(name) for name in ("oliveira2023", "wu2021", "xiao2021"))
TOWN, TIE = "load.town.p_mw", "line.tie.length_km"
FEW = np.linspace(-1000, 1000, 11)


def ieee(name="case118"):
    return qss.read(matpower_file(name))


# For each result, words that its plot must show.
RESULTS = {
    "DC current (kA)|Operating point|Maximum|PSI below 0.4": lambda: qss.power_curve(qss.solve(WU), "lcc1"),
    "Critical ESCR: 1.83|Operating point": lambda: qss.psi_curve(WU, "lcc1"),
    "800: critical|vsc.vsc2.p_mw (MW)": lambda: qss.psi_curve(WU, "lcc1", family={"vsc.vsc2.p_mw": [0, 800]}),
    "Added load (MW)|Nose|Operating point": lambda: qss.pv_curve(qss.solve(ieee()), "44"),
    "(Mvar)|Margin|Operating point": lambda: qss.qv_curve(qss.solve(ieee()), "44"),
    "x_pu (pu)|Level: 0.2": lambda: qss.find_limit(WU, "source.grid1.x_pu", "lcc.lcc1.psi < 0.2"),
    "town.p_mw (MW)|No solution": lambda: qss.find_limit(OLIVEIRA, TOWN),
    "Best: |No solution": lambda: qss.best_dispatch(OLIVEIRA, "lcc1", "vsc2"),
    "150 km|estimate": lambda: qss.apparent_line_length(OLIVEIRA, "lcc1", "vsc2", "tie", 150),
    "limits|No solution|p = 0": lambda: qss.hpvif_surface(OLIVEIRA, "lcc1", "vsc2", p_mw=FEW, q_mvar=FEW),
    "length_km (km)": lambda: qss.hpvif_surface(OLIVEIRA, "lcc1", "vsc2", p_mw=FEW, over={TIE: [50, 200]}),
    "(Mvar): 0|No solution": lambda: qss.hpvif_surface(OLIVEIRA, "lcc1", "vsc2", p_mw=FEW, q_mvar=0),
    "eigenvalue|leading 20 of": lambda: qss.qv_modes(qss.solve(ieee())),
    "blocking lcc1|1.3 pu": lambda: qss.overvoltage(qss.solve(XIAO), "lcc1"),
    "ESCR after each of 6|line.tie12|Intact": lambda: qss.screen(XIAO),
    "Voltage (pu)|after each of 6": lambda: qss.screen(XIAO, indices=[]),
    "Lowest voltage|the 20 worst of": lambda: qss.screen(ieee("case30")),
    "1 with no solution (source.grid1)": lambda: qss.screen(OLIVEIRA, ["source.grid1", "line.tie"]),
    "gSCR|vsc3": lambda: qss.group_strength(qss.solve(XIAO)),
    "differs from the full": lambda: qss.equivalent(qss.solve(OLIVEIRA)),
    "MIESCR|high margin": lambda: qss.strength(qss.solve(XIAO)),
    "pole1+pole2|weak by SCRIF": lambda: qss.strength(qss.solve(bipole())),
    "1 very weak, 1 unknown|unrated at 5|below 2.5": lambda: qss.plant_strength(qss.solve(with_plants()), weak=2.5),
    "SCRIF after each|unknown at 'unrated'": lambda: qss.screen(with_plants()),
    "worst outage|line.spur: cut off": lambda: qss.strength_map(qss.solve(with_plants()), outages=1),
    "worst outage|one outage cuts off": lambda: qss.strength_map(qss.solve(ieee()), outages=1),
    "(MVA)|138 kV": lambda: qss.strength_map(qss.solve(ieee())),
    "infeed for ESCR 2.5": lambda: qss.strength_map(qss.solve(XIAO), escr=2.5),
    "admittance|lcc1 ← vsc3|0.15": lambda: qss.compare_interaction(qss.solve(XIAO)),
    "Responds|Above 0.15": lambda: qss.interaction(qss.solve(XIAO)),
    "Not defined": lambda: qss.interaction(qss.solve(XIAO.with_values({"lcc.lcc2.in_service": False}))),
    "Sag (pu)|estimate": lambda: qss.failure_sag(qss.solve(XIAO)),
    "dQ/dV (pu)": lambda: qss.reduced_jacobian(qss.solve(XIAO)),
    "Lowest: 0.943 pu at bus 76": lambda: qss.solve(ieee()),
    "DC 500 kV|345 kV|rectifier": lambda: qss.solve(qss.example("cigre_link")),
}  # fmt: skip


def texts(result, folder):
    """What a reader of the saved picture sees."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        plots.save(result, folder / "plot.svg")
    return ["".join(item.itertext()) for item in ET.parse(folder / "plot.svg").findall(".//{*}text")]


def drawn(result):
    ax = Figure().add_subplot()
    assert qss.plot(result, ax=ax) is ax
    return ax


def marks(ax, start):
    (line,) = (line for line in ax.lines if line.get_label().startswith(start))
    return line.get_xydata()


@pytest.mark.parametrize("words", RESULTS)
def test_each_result_is_drawn_with_its_units_and_marks(words, tmp_path):
    result = RESULTS[words]()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        shown = " ".join(texts(result, tmp_path))
    assert [word for word in words.split("|") if word not in shown] == []


def test_every_kind_of_table_result_has_a_drawing():
    assert set(TableResult.__subclasses__()) - set(plots._BY_TYPE) == set()


def test_the_power_curve_marks_the_results_own_figures():
    curve = qss.power_curve(qss.solve(WU), "lcc1")
    ax = curve.plot(Figure().add_subplot())
    assert marks(ax, "Operating")[0] == pytest.approx([3.2, 1600])
    assert marks(ax, "Maximum")[0] == pytest.approx([curve.max_id_ka, curve.max_p_mw])
    assert marks(ax, "DC power") == pytest.approx(curve.table[["id_ka", "p_mw"]].to_numpy())


def test_a_weak_bus_stays_visible_beside_a_very_strong_one():
    point = qss.solve(with_plants().with_values({"source.s5.x_pu": 1e-6}))
    assert drawn(qss.strength_map(point)).get_xscale() == "symlog"


def test_with_its_case_a_map_has_names_and_no_machine_terminals():
    case = qss.Case.from_dict({
        "format": 1,
        "base_mva": 100,
        "bus": [{"id": "1", "kv": 13.8}, {"id": "2", "kv": 230, "name": "$Dam$"}, {"id": "3", "kv": 230}],
        "transformer": [{"id": "up", "from_bus": "1", "to_bus": "2", "x_pu": 0.1}],
        "line": [{"id": "a", "from_bus": "2", "to_bus": "3", "x_pu": 0.1}],
        "generator": [{"id": "g", "bus": "1", "slack": True, "v_pu": 1.0, "rated_mva": 100}],
    })  # fmt: skip
    whole = qss.strength_map(qss.solve(case))
    ax = qss.plot(whole, Figure().add_subplot(), case=case)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["2\n$Dam$, 230 kV", "3\n230 kV"]
    assert "without 1 machine terminal" in ax.get_title()
    chosen = qss.plot(whole.loc[["1", "2"]], Figure().add_subplot(), case=case)
    assert chosen.get_yticklabels()[0].get_text() == "1\n13.8 kV"


def test_many_weak_plants_do_not_crowd_out_an_unknown_one():
    plants = qss.plant_strength(qss.solve(with_plants(more=40)))
    ax = drawn(plants)
    assert len(ax.get_yticklabels()) == 30 and ax.get_yticklabels()[-1].get_text() == "unrated at 5"
    assert marks(ax, "SCRIF")[0, 0] == plants["scrif"].min()


def test_the_heat_map_has_the_responding_converter_in_the_row():
    frame = qss.interaction(qss.solve(XIAO))
    cells = {text.get_position(): text.get_text() for text in drawn(frame).texts}
    assert cells[2, 0] == f"{frame.loc['lcc1', 'vsc3']:.2f}" != cells[0, 2] == "0.00"


def test_a_sweep_is_sorted_and_its_failed_stretch_is_shaded():
    result = qss.sweep(OLIVEIRA, {TOWN: [3000, 0, 1000, 2000, 500]}, "lcc.lcc1.psi")
    ax = drawn(result)
    assert ax.lines[0].get_ydata() == pytest.approx(result["lcc.lcc1.psi"].sortby(TOWN).values, nan_ok=True)
    (stretch,) = ax.collections[0].get_paths()
    assert (stretch.vertices[:, 0].min(), stretch.vertices[:, 0].max()) == (1500, 3000)
    assert {"No solution", "Threshold: 0.4"} <= {text.get_text() for text in ax.get_legend().get_texts()}


def test_a_map_has_the_first_dimension_across_and_leaves_failed_points_out():
    result = qss.sweep(OLIVEIRA, {TOWN: [0, 1000, 4000], TIE: [50, 200]}, "bus.b1.v_pu")
    ax = drawn(result["bus.b1.v_pu"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == (f"{TOWN} (MW)", f"{TIE} (km)")
    cells = ax.collections[0].get_array()
    assert (cells.mask == ~result["converged"].values.T).all() and cells.mask.any()
    assert cells[1, 0] == result["bus.b1.v_pu"].sel({TOWN: 0, TIE: 200})


@pytest.mark.parametrize(
    ("vary", "outputs", "mode", "words"),
    [
        ({TOWN: [0, 500]}, ["bus.v_pu", "vsc.vsc2.mode"], "grid", ["bus b2", "voltage"]),
        ({TOWN: [0, 500], TIE: [50, 99]}, ["bus.v_pu", "vsc.vsc2.mode"], "grid",
         ["bus.v_pu (pu): b2", "voltage"]),
        ({TOWN: [0, 500], TIE: [50]}, ["lcc.lcc1.psi"], "grid", ["lcc.lcc1.psi"]),
        ({TOWN: [0, 500, 9], TIE: [50, 60, 70]}, ["lcc.lcc1.psi"], "zip", [f"{TIE} (km), with 1 more"]),
        ({"load.p_mw": [[0], [500]]}, ["lcc.lcc1.psi"], "grid", ["Point"]),
        ({TOWN: [8000, 9000]}, ["lcc.lcc1.psi"], "grid", ["No solution"]),
        ({TOWN: [8000, 9000], TIE: [50, 99]}, ["lcc.lcc1.psi", "vsc.vsc2.mode"], "grid", ["No solution"]),
        ({TOWN: [450]}, ["lcc.lcc1.psi"], "grid", [f"{TOWN} (MW)"]),
        ({TOWN: [0, 9000]}, [], "grid", ["converged"]),
    ],
)  # fmt: skip
def test_sweeps_of_every_shape(vary, outputs, mode, words, tmp_path):
    assert set(words) <= set(texts(qss.sweep(OLIVEIRA, vary, outputs, mode), tmp_path))


def test_outputs_that_one_axes_cannot_hold_are_named():
    result = qss.sweep(OLIVEIRA, {TOWN: [0, 500]}, ["lcc.lcc1.psi", "lcc.lcc1.escr"])
    with pytest.warns(qss.DataWarning, match="no room for 'lcc.lcc1.escr'"):
        drawn(result)


@pytest.mark.parametrize("name", ["$x$", "_a", "<b>", r"$\bad{", "Zürich"])
def test_ids_stay_text(name, tmp_path):
    data = OLIVEIRA.to_dict()
    for records in (value for value in data.values() if isinstance(value, list)):
        for record in records:
            record.update({key: name for key, value in record.items() if value in ("b1", "lcc1")})
    case = qss.Case.from_dict(data | {"name": name})
    point = qss.solve(case)
    assert texts(point, tmp_path).count(name) == 3
    assert texts(qss.interaction(point), tmp_path).count(name) == 2
    assert f"Power curve of {name}" in texts(qss.power_curve(point, name), tmp_path)
    shown = texts(qss.sweep(case, {f"lcc.{name}.id_ka": [1.8, 2]}), tmp_path)
    assert {name, f"bus {name}", f"lcc.{name}.id_ka (kA)"} <= set(shown)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WU, "no plot of a Case"),
        (lambda: pd.DataFrame({"a": [1]}), "no plot of a DataFrame"),
        (lambda: qss.hpvif(qss.solve(OLIVEIRA), "lcc1", "vsc2"), "no plot of a Hpvif"),
        (lambda: qss.strength(qss.solve(WU)).drop(columns="escr"), "lost the column 'escr'"),
        (lambda: qss.compare_interaction(qss.solve(qss.example("cigre_infeed"))), "is empty"),
        (
            lambda: qss.sweep(OLIVEIRA, {TOWN: [0, 1], TIE: [9, 10], "vsc.vsc2.p_mw": [0, 1]}),
            "choose a slice",
        ),
    ],
)
def test_what_has_no_plot_is_refused(make, message):
    with pytest.raises(qss.CaseError, match=message):
        qss.plot(make())


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_save_picks_the_format_and_leaves_the_settings_alone(suffix, start, tmp_path):
    before = dict(matplotlib.rcParams.copy())
    plots.save(qss.strength(qss.solve(WU)), tmp_path / f"plot.{suffix}")
    assert (tmp_path / f"plot.{suffix}").read_bytes().startswith(start)
    assert dict(matplotlib.rcParams.copy()) == before


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def half_written(self, path, **options):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (target := tmp_path / "plot.png").write_text("old")
    with pytest.raises(qss.CaseError, match=r"use \.png, \.svg, \.pdf"):
        plots.save(qss.solve(WU), tmp_path / "plot.bmp")
    monkeypatch.setattr(Figure, "savefig", half_written)
    with pytest.raises(qss.CaseError, match="No space"):
        plots.save(qss.solve(WU), target)
    assert list(tmp_path.iterdir()) == [target] and target.read_text() == "old"


def test_only_a_plot_without_axes_needs_pyplot(tmp_path):
    script = """
import sys, matplotlib, qss
from qss.report.plots import save
point = qss.solve(qss.example("wu2021"))
save(point, "plot.png")
assert "matplotlib.pyplot" not in sys.modules
matplotlib.use("agg")
assert qss.plot(point) is matplotlib.pyplot.gca()
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

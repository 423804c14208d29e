"""The findings of an outage study, in the terminal, the files, the plots and the page."""

import html
from pathlib import Path

import matplotlib
import openpyxl
import pandas as pd
import pytest
from support import ROOT

import qss

# Without one circuit, sin 2δ = 0.2, so the other carries 1 / cos δ = 1.005 pu of current: 167.5 % of 60 MVA.
OVERLOAD = {
    "format": 1,
    "base_mva": 100,
    "bus": [{"id": "1"}, {"id": "2"}],
    "generator": [{"id": "g", "bus": "1", "slack": True, "v_pu": 1.0}],
    "load": [{"id": "town", "bus": "2", "p_mw": 100}],
    "line": [{"id": name, "from_bus": "1", "to_bus": "2", "x_pu": 0.1, "rated_mva": 60} for name in "ab"],
}
AWKWARD = "=<b>$x^$"


@pytest.fixture(autouse=True)
def grid(run):
    qss.Case.from_dict(OVERLOAD).write("grid.toml")


def test_an_overload_leads_every_output_of_a_grid_without_converters(run):
    Path("list.csv").write_text(f"name,element\n{AWKWARD},line.a\n")
    sentence = "line.b is loaded to 167.5 %"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        shown = run("screen grid.toml --outages list.csv --out s.xlsx --out s.csv --out s.svg").prose
    assert f"Outage {AWKWARD} - {sentence}" in shown and "Not checked: generator 'g' has no p_max_mw" in shown
    book = openpyxl.load_workbook("s.xlsx")
    assert book.sheetnames[0] == "outages" and book.active.title == "summary"
    assert any(text.startswith(sentence) for _, text in book.active.values)
    assert (book["findings"]["A2"].value, book["findings"]["A2"].data_type) == (AWKWARD, "s")
    assert pd.read_csv("s.csv")[["outage", "status", "findings"]].values.tolist() == [[f"'{AWKWARD}", "ok", 1]]
    picture = html.unescape(Path("s.svg").read_text("utf-8"))
    assert "167.5 %" in picture and AWKWARD in picture
    assert sentence in run("report grid.toml --outages list.csv --out r.html").prose
    page = Path("r.html").read_text("utf-8")
    assert sentence in page and AWKWARD not in page and AWKWARD in html.unescape(page)


def test_a_three_winding_transformer_is_one_cause(run):
    shown = run("screen", ROOT / "tests" / "validation" / "cases" / "inputs" / "three_winding.raw").prose
    assert shown.count("is at 0.841 pu") == 1


def test_the_frozen_state_is_shown_and_counted(run):
    assert "Frozen: bus.b1 (525 kV) is at 1.203 pu" in run("screen wu2021 --outages lcc").prose
    result = run("screen wu2021 --outages lcc --json").json
    assert [rows[0]["max_v_pu"] for rows in (result["outages"], result["frozen_outages"])] == pytest.approx(
        [1, 1.203], abs=5e-4
    )
    assert all(row["findings"] for name in ("outages", "screen", "worst") for row in result[name])


def test_no_finding_stands_beside_what_was_not_checked(run):
    shown = run("screen grid.toml --outages line --set line.rated_mva=none --no-limits").prose
    assert "No finding in the intact grid or after the 2 outages screened. Not checked: 2 of the 2 branches" in shown
    assert "--no-limits" in shown


def test_an_intact_finding_is_said_once_and_a_collapse_is_located(run):
    # One circuit of 0.1 pu carries at most V² / 2X = 500 MW, which is 83 % of 600.
    line = "screen grid.toml --outages line --set load.town.p_mw=600"
    assert run(line).prose.count("line.a is loaded") == 1
    rows = run(f"{line} --json").table("unsolved")
    assert list(rows["served_percent"]) == pytest.approx([83.3] * 2, abs=1) and set(rows["gives_way"]) == {"bus.2"}


def test_a_project_is_told_from_what_the_grid_had(run):
    Path("project.toml").write_text('format = 1\nbase = "grid.toml"\n[[load]]\nid = "new"\nbus = "2"\np_mw = 10\n')
    line = "screen project.toml --outages line --against grid.toml"
    assert "The project causes or worsens 2 findings" in run(line).prose
    assert list(run(f"{line} --json").table("findings")["without"]) == pytest.approx([167.5] * 2, abs=0.05)
    harmless = run(f"{line} --set load.new.p_mw=0").prose
    assert "The project causes no finding" in harmless and "the grid has 2 findings" in harmless


def test_an_outage_that_was_not_run_is_never_passed_over(run):
    Path("list.csv").write_text("name,element\ngood,line.a\nbad,line.c\n")
    options = "grid.toml --outages list.csv --set line.rated_mva=200"
    assert run(f"screen {options}").status == 2
    shown = run(f"screen {options} --skip-bad-outages --out s.png").prose
    assert "The study is incomplete: 1 outage" in shown and "Not run - bad:" in shown
    limit = run(f"limit {options} --skip-bad-outages --vary load.town.p_mw --until findings")
    assert "outage 'bad' could not be run" in limit.prose


def test_a_secure_limit_names_its_outage(run):
    # At 0.6 pu of current over 0.1 pu, the load gets 60 × √(1 − 0.06²) MW.
    line = "limit grid.toml --vary load.town.p_mw=10:100 --outages line.a --until findings"
    assert run(f"{line} --json").json["value"] == pytest.approx(59.892, abs=2e-3)
    assert "Outage line.a sets the limit, in the settled state" in run(f"{line} --out l.png").prose


def test_a_screening_is_stored_and_takes_a_voltage_step(run):
    line = "screen grid.toml --outages line --v-step 0.001 --store s.nc --json"
    first = run(line).table("findings")
    assert "v_step_pu" in set(first["quantity"]) and run(line).table("findings").equals(first)
    assert "other outages" in run(f"{line} --pairs").err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("screen grid.toml --outages gone.con", "gone.con"),
        ("screen grid.toml --outages list.csv --out list.csv", "it is an input"),
        ("screen grid.toml --mon x.mon", "--outages FILE.con"),
        ("screen grid.toml --against grid.toml", "the same grid"),
        ("screen grid.toml --v-step 0", "--v-step is 0"),
        ("screen grid.toml --store s.csv", ".nc"),
        ("limit grid.toml --vary load.town.p_mw --against wu2021", "--until findings"),
        ("report grid.toml --outages line.c --out r.html", "'c'"),
    ],
)
def test_bad_input(run, line, words):
    Path("list.csv").write_text("line.a\n")
    outcome = run(line)
    assert outcome.status == 2 and words in outcome.err

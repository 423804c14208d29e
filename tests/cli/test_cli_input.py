"""What users type: values by their field's type, and mistakes with their remedies."""

import pytest

import qss
from qss.cli import values

AWKWARD_IDS = ["a.b", "=1+1", "x_pu=3", "a.x_pu=3", "a+line.b", "p,bus.q", "Zürich", "two words"]


def renamed(name):
    data = qss.example("wu2021").to_dict()
    data["line"][0]["id"] = name
    return qss.Case.from_dict(data)


@pytest.mark.parametrize(
    ("text", "path", "value"),
    [
        ("line.tie.x_pu=-1e-1", "line.tie.x_pu", -0.1),
        ("line.tie.x_pu = 2", "line.tie.x_pu", 2.0),
        ("line.tie.x_pu=None", "line.tie.x_pu", None),
        ("line.tie.in_service=FALSE", "line.tie.in_service", False),
        ("line.tie.name=a.name=007", "line.tie.name", "a.name=007"),
        ("lcc.lcc1.bus=014", "lcc.lcc1.bus", "014"),
        ("shunt.filters1.levels_mvar=[0, 50,100]", "shunt.filters1.levels_mvar", [0, 50, 100]),
        ("source.x_pu=0.5", "source.x_pu", 0.5),
    ],
)
def test_set_takes_the_type_of_the_field(text, path, value):
    assert values.changes(qss.example("wu2021"), [text]) == {path: value}


def test_later_changes_win(run):
    line = "convert wu2021 --json --set source.grid1.x_pu=1 --set source.x_pu=2 --set source.grid1.x_pu=3"
    assert [source["x_pu"] for source in run(line).json["data"]["source"]] == [3, 2]


def test_none_swaps_one_order_for_another(run):
    result = run("solve wu2021 --set lcc.lcc1.id_ka=none --set lcc.lcc1.p_mw=1500 --json").json
    assert result["lcc"][0]["id_ka"] == pytest.approx(1500 / 500)
    assert result["changes"] == {"lcc.lcc1.id_ka": None, "lcc.lcc1.p_mw": 1500}


@pytest.mark.parametrize("name", AWKWARD_IDS)
def test_ids_may_hold_what_separates_arguments(run, name):
    renamed(name).write("case.toml")
    path = f"line.{name}.x_pu"
    assert run("strength case.toml --json --set", f"{path}=0.15").json["strength"][0]["scr"] == pytest.approx(
        1 / 0.35 + 2
    )
    swept = run("sweep case.toml --json --vary", f"{path}=0.1:0.2:2", "--output", f"line.{name}.loss_mw").table("sweep")
    assert swept[path].tolist() == [0.1, 0.2] and f"line.{name}.loss_mw" in swept
    screened = run("screen case.toml --json --outage", f"line.{name}+vsc.vsc2", "--outage", f"line.{name}").table(
        "outages"
    )
    assert screened["outage"].tolist() == [f"line.{name} + vsc.vsc2", f"line.{name}"]
    assert values.span(renamed(name), path) == path
    assert values.span(renamed(name), f"{path}=0.1:2.5") == {path: (0.1, 2.5)}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("strenght wu2021", "did you mean 'strength'?"),
        ("wu2021", "qss COMMAND CASE"),
        ("solve", "CASE is missing"),
        ("solve wu2012", "did you mean 'wu2021'?"),
        ("solve wu2021.toml", "did you mean 'wu2021'?"),
        ("solve mine", "did you mean 'mine.toml'?"),
        ("solve mien.toml", "did you mean 'mine.toml'?"),
        ("solve wu2021 --jsn", "did you mean '--json'?"),
        ("solve wu2021 --machines subtransient", "does not apply"),
        ("solve wu2021 --tol", "expected one argument"),
        ("solve wu2021 --tol 0,1", "decimal point"),
        ("solve wu2021 --tol nan", "above 0"),
        ("solve wu2021 --dc mine.toml", "MATPOWER"),
        ("solve wu2021 --table dc_line", "choose from 'bus'"),
        ("solve wu2021 line.tie.x_pu=1", "--set line.tie.x_pu=1"),
        ("solve wu2021 --set line.tie.x_pu", "no value"),
        ("solve wu2021 --set lien.tie.x_pu=1", "did you mean 'line'?"),
        ("solve wu2021 --set line.ti.x_pu=1", "did you mean 'tie'?"),
        ("solve wu2021 --set line.tie.xpu=1", "did you mean 'x_pu'?"),
        ("solve wu2021 --set line.tie.x_pu=0,5", "not a comma"),
        ("solve wu2021 --set line.tie.x_pu=inf", "finite"),
        ("solve wu2021 --set line.tie.in_service=maybe", "true nor false"),
        ("solve wu2021 --set vsc.vsc2.ac_control=volts", "did you mean 'voltage'?"),
        ("solve wu2021 --set lcc.lcc1.gamma_deg=95", "below 90"),
        ("interaction wu2021 --method exakt", "did you mean 'exact'?"),
        ("power-curve wu2021 lcc1", "--lcc lcc1"),
        ("power-curve wu2021 --lcc lc1", "did you mean 'lcc1'?"),
        ("power-curve wu2021 --lcc vsc2", "is a VSC"),
        ("hpvif cigre_infeed", "needs a running VSC"),
        ("hpvif oliveira2023 --vary vsc.vsc2.q_mvar=0,1 --vary line.tie.length_km=1,2", "two axes"),
        ("sweep wu2021", "--vary PATH=VALUES is missing"),
        ("sweep wu2021 --vari line.tie.x_pu=1,2", "did you mean '--vary'?"),
        ("sweep wu2021 --vary line.tie.x_pu=0.2:1", "START:STOP:COUNT"),
        ("sweep wu2021 --vary line.tie.x_pu=0.2:1:0.1", "number of values"),
        ("sweep wu2021 --vary line.tie.x_pu=0.2:1:1e15", "number of values"),
        ("sweep wu2021 --vary line.x_pu=1,2", "line.ID.x_pu"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --vary line.tie.x_pu=3,4", "twice"),
        (
            "sweep wu2021 --vary line.tie.x_pu=1,2 --vary vsc.vsc2.p_mw=1,2,3 --zip",
            "--zip needs equally many",
        ),
        ("sweep wu2021 --vary vsc.vsc2.ac_control=q,voltage", "--set"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --output lcc.lcc1.pis", "did you mean 'psi'?"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --threads 0", "above 0"),
        ("sweep wu2021 --vary line.tie.x_pu=1:2:1e5 --vary vsc.vsc2.p_mw=0:1:1e5", "--store"),
        ("screen wu2021 --outage line.ti+vsc.vsc2", "did you mean 'tie'?"),
        ("screen wu2021 --by pis", "did you mean 'psi'?"),
        ("screen wu2021 --threshold escr", "INDEX=LEVEL"),
        ("limit wu2021 --vary lcc.lcc1.p_mw", "=START:STOP"),
        ("limit wu2021 --vary line.tie.x_pu=1:2:3", "write START:STOP,"),
        ("examples wu2012", "did you mean 'wu2021'?"),
        ("examples --out new.toml", "which example"),
        ("report wu2021", "--out FILE is missing"),
        ("reproduce wu2012 --out results", "did you mean 'wu2021'?"),
        ("reproduce --out mine.toml", "cannot make the folder"),
    ],
)
def test_a_mistake_gets_one_line_with_its_remedy(run, tmp_path, line, remedy):
    qss.example("wu2021").write("mine.toml")
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("qss: error: ") and remedy in err
    assert [path.name for path in tmp_path.iterdir()] == ["mine.toml"]


def test_faults_of_several_changes_come_together(run):
    assert run("solve wu2021 --set line.ti.x_pu=1 --set line.tie.x_pu=abc").err.count("qss: error") == 2


def test_no_solution_is_status_one_and_writes_nothing(run, tmp_path):
    status, out, err = run("strength wu2021 --set lcc.lcc1.id_ka=30 --out s.csv")
    assert (status, out) == (1, "") and "lcc1" in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (MemoryError, 2), (ZeroDivisionError, 3)])
def test_any_failure_is_one_line(run, monkeypatch, error, status):
    def fail(*args, **kwargs):
        raise error

    monkeypatch.delenv("QSS_DEBUG")
    monkeypatch.setattr(qss, "solve", fail)
    outcome = run("solve wu2021")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1)

"""The answer comes first, its warnings beside it, and lists have names and can be narrowed."""

import json
import re

import pandas as pd
import pytest
from support import public_file

import qss
from qss.report import cautions

DEAD = "wu2021 --set line.tie.in_service=false --set source.grid2.in_service=false"


@pytest.fixture
def town(tmp_path):
    """A machine behind its step-up transformer, and a chain of buses. Two of them are called MILL."""
    buses = [
        ("1", "UNIT", 20, "1", "a"),
        ("2", "Harbour", 400, "1", "a"),
        ("3", "MILL", 400, "2", "a"),
        ("4", "MILL", 110, "2", "b"),
    ]
    machine = {"id": "g", "bus": "1", "slack": True, "v_pu": 1.0, "rated_mva": 100, "x_subtransient_pu": 0.2}
    grid = {
        "base_mva": 100,
        "bus": [dict(zip(("id", "name", "kv", "area", "zone"), bus, strict=True)) for bus in buses],
        "area": [{"id": "2", "name": "INLAND"}],
        "generator": [machine],
        "transformer": [
            {"id": "up", "from_bus": "1", "to_bus": "2", "x_pu": 0.05},
            {"id": "down", "from_bus": "3", "to_bus": "4", "x_pu": 0.1},
        ],
        "line": [{"id": "long", "from_bus": "2", "to_bus": "3", "x_pu": 0.15, "rated_mva": 10}],
        "load": [{"id": "town", "bus": "4", "p_mw": 20}],
    }
    qss.Case.from_dict(grid).write(tmp_path / "town.toml")
    return "town.toml"


def listed(outcome):
    return re.findall(r"(?m)^(\d)  +[A-Z]", outcome.out)


def test_the_verdict_comes_before_its_warnings_and_none_is_lost(run):
    case = public_file("raw/ieee300_lcc_v33.raw")
    shown, data = run("strength", case), run("strength --json", case)
    parts = ("Both LCC stations", "What could change", "XC suits a converter", "cannot change this answer", "sc_mva")
    assert sorted(parts, key=shown.prose.index) == list(parts)
    assert "MAG2" not in shown.out and "MAG2" in run("strength --all", case).out and "MAG2" in run("check", case).out
    assert len(shown.err.splitlines()) == 1 and "could change this answer" in shown.err
    assert len(data.err.splitlines()) == len(data.json["warnings"]) > 4
    assert "XC suits" not in run("solve", case).out  # a rating moves no voltage


def test_what_a_warning_can_change():
    band, unknown = "x.raw: line 9 ('7'): VSWLO to VSWHI is not a voltage band; the shunt stays at BINIT", "new words"
    posing = "generator 'MAG2 is capacitive': new words"
    assert cautions.ranked([band, unknown, posing], cautions.basis()) == (
        [("Other", [unknown, posing])],
        [("Taps, shunts and interchange", [band])],
    )
    assert not cautions.ranked([band], cautions.basis(adjust=True)).others


def test_a_failure_comes_first_and_keeps_its_warnings(run):
    for flag in ("", "--json"):
        failed = run(f"hpvif {DEAD} --vsc vsc2 {flag}")
        first, *rest = failed.err.splitlines()
        assert (failed.status, failed.out) == (2, "") and first.startswith("qss: error")
        assert any(line.startswith("qss: warning: bus 'b2'") for line in rest)


def test_the_map_answers_for_the_grid_and_leaves_out_the_terminal(run, town):
    shown = run(f"strength-map {town} --out map.csv")
    # 100 MVA over 0.2 + 0.05 pu, and over 0.2 + 0.05 + 0.15 + 0.1 pu, with the load hardly counting.
    assert re.search(
        r"strongest bus is 2 \(Harbour, 400 kV\), with 40\d MVA.*weakest is 4 \(MILL, 110 kV\), with 20\d", shown.prose
    )
    assert listed(shown) == ["2", "3", "4"] and "Not listed: 1 machine terminal" in shown.prose
    assert pd.read_csv("map.csv")["bus"].tolist() == [1, 2, 3, 4]
    assert listed(run(f"strength-map {town} --all")) == ["1", "2", "3", "4"]
    assert "Bus 1 (UNIT, 20 kV) has 50" in run(f"strength-map {town} --bus unit").prose


def test_star_points_are_left_out_of_the_printed_map(run):
    case = public_file("raw/sample_v35.raw")
    assert "4 transformer star points" in run("strength-map", case).prose
    assert "-star" not in run("strength-map --area 5", case).out and "-star" in run("strength-map --all", case).out


@pytest.mark.parametrize(
    ("flags", "buses"),
    [
        ("--area inland", "34"),
        ("--zone b", "4"),
        ("--kv 400", "23"),
        ("--kv :110", "14"),
        ("--kv 20 --kv 400: --area 1", "12"),
        ("--name arb", "2"),
        ("--name 'M*'", "34"),
        ("--bus harbour --bus 4", "24"),
        ("--name '[('", ""),
    ],
)
def test_narrowing_changes_the_list_and_nothing_else(run, town, flags, buses):
    whole, narrowed = run(f"solve {town}"), run(f"solve {town} {flags}")
    assert listed(narrowed) == list(buses) and f"narrowing hides {4 - len(buses)} row" in narrowed.out
    assert narrowed.out.partition("Buses")[0] == whole.out.partition("Buses")[0]
    assert run(f"solve {town} {flags} --json").json == run(f"solve {town} --json").json


def test_a_narrowed_screening_keeps_its_verdict(run, town):
    whole, narrowed = run(f"screen {town}"), run(f"screen {town} --kv 20")
    verdict = json.loads(run(f"screen {town} --json").out)["verdict"]
    assert verdict in whole.prose and verdict in narrowed.prose and "narrowing hides" in narrowed.out
    overload = "line.long (Harbour to MILL, 400 kV) is loaded to 20"
    assert overload in whole.prose and overload not in narrowed.prose


@pytest.mark.parametrize("table", ["findings", "outages"])
def test_narrowing_never_hides_an_outage_without_a_solution(run, table):
    shown = run(f"screen --outages generator.401-1 --table {table} --name nothing", public_file("raw/sample_v35.raw"))
    assert "no stable solution" in shown.prose and "generator.401-1" in shown.out.partition(f"\n{table}\n")[2]


def test_a_bus_goes_by_its_name_unless_it_shares_it(run, town):
    swept = run(f"sweep {town} --vary load.town.p_mw=0,10 --output bus.harbour.v_pu --json").table("sweep")
    assert swept["bus.2.v_pu"][0] == pytest.approx(1.0)
    assert run(f"solve {town} --set load.town.bus=Harbour --json").json["changes"] == {"load.town.bus": "2"}
    shared = run(f"solve {town} --bus mill")
    assert shared.status == 2 and "3 (MILL, 400 kV), 4 (MILL, 110 kV)" in shared.err


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--bus Harbor", "did you mean 'Harbour'"), ("--area 9", "no bus is in area"), ("--kv nan", "expected a level")],
)
def test_a_mistaken_narrowing_is_refused(run, town, flags, words):
    outcome = run(f"solve {town} {flags}")
    assert outcome.status == 2 and words in outcome.err

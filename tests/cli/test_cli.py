"""Each command gives the library's answer, readably, and its help is true."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from grids import G, build, on
from support import ROOT, matpower_file, public_file

import qss
from qss.cli.options import COMMANDS
from qss.engine import INTERACTIONS, ahead
from qss.formats.examples import example_names, example_path
from qss.model.schema import TABLES


def assert_tidy(text):
    assert max(map(len, text.splitlines())) <= 80
    assert not re.search(r"-0\.0+\b|\bnan\b|[^\n -~]", text)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """The 300-bus case with 36 small inverters."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qss.DataWarning)
        grid = qss.read(matpower_file("case300")).to_dict()
    buses = [bus["id"] for bus in grid["bus"] if bus["kv"] >= 230][:36]
    converter = {
        "role": "inverter",
        "bridges": 1,
        "valve_kv": 40,
        "xc_ohm": 20,
        "rated_mw": 5,
        "rated_kv": 50,
    }
    grid["lcc"] = [{"id": f"inverter_{bus}", "bus": bus, "id_ka": 0.1, "gamma_deg": 18} | converter for bus in buses]
    path = tmp_path_factory.mktemp("large") / "large.toml"
    qss.Case.from_dict(grid).write(path)
    return path


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_examples_that_run(run, name, monkeypatch):
    few = ahead.every_kernel()[:2]  # all of them would take minutes
    monkeypatch.setattr(ahead, "every_kernel", lambda: few)
    help_text = run(f"{name} --help")
    assert help_text == run(f"help {name}") and help_text.status == 0
    assert_tidy(help_text.out)
    examples = help_text.out.partition("examples:\n")[2].replace("\\\n", "").strip().splitlines()
    assert examples
    for example in examples:
        outcome = run(example.strip().removeprefix("qss"))
        assert outcome.status == 0, outcome.err
        assert outcome.out and "warning" not in outcome.err
        if "--json" not in example:
            assert_tidy(outcome.out)


def test_overview_and_manual_name_every_command_and_option(run):
    overview, manual = run("").out, (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert_tidy(overview)
    for name, command in COMMANDS.items():
        assert f"  {name} " in overview and f"qss {name}" in manual
        assert [flag for flag, _ in command.arguments if flag[0] == "-" and f"`{flag}" not in manual] == []
    assert run("--version").out == f"qss {qss.__version__}\n"


def test_help_offers_what_the_library_has(run):
    assert ", ".join(TABLES) in run("solve --help").prose
    assert all(method in run("interaction --help").prose.replace("- ", "-") for method in INTERACTIONS)


@pytest.mark.parametrize("name", example_names())
def test_every_example_prints_tidily(run, name):
    for command in ("solve", "strength", "interaction", "check"):
        outcome = run(f"{command} {name}")
        assert outcome.status == 0, outcome.err
        assert_tidy(outcome.out)


def test_solve_gives_the_rated_point(run):
    assert re.search(r"lcc1 +1600\.0 +-924\.\d+ +500\.00 +3\.2000", run("solve wu2021").out)
    result = run("solve wu2021 --json").json
    assert result["lcc"][0]["p_mw"] == pytest.approx(500 * 3.2)
    assert result["vsc"][0]["vd_kv"] is None
    assert [bus["id"] for bus in result["bus"]] == ["b1", "b2"]
    assert (result["machines"], result["assumptions"], result["warnings"]) == ("regulating", [], [])


def test_strength_shows_the_verdict_and_its_reason(run):
    assert "lcc1: high margin. PSI 0.582 is at least 0.4; ESCR 3.82" in run("strength wu2021").prose
    weak = run("strength wu2021 --set source.grid1.x_pu=1.5")
    assert weak.status == 0 and "lcc1: unstable. PSI -" in weak.prose
    # One source in parallel with the tie and the other source.
    assert run("strength wu2021 --json").table("strength")["scr"][0] == pytest.approx(1 / 0.35 + 1 / 0.65)


@pytest.mark.parametrize("method", INTERACTIONS)
def test_interaction_methods(run, method):
    expected = qss.interaction(qss.solve(qss.example("liu2024")), method)
    alone = run(f"interaction liu2024 --method {method} --json").table("interaction").set_index("responds")
    together = run("interaction liu2024 --method all --json").table("comparison").set_index(["responds", "disturbed"])
    assert alone.at["lcc1", "vsc2"] == together.at[("lcc1", "vsc2"), method] == expected.at["lcc1", "vsc2"]


def test_curves_and_limits_equal_the_library(run):
    case = qss.example("wu2021")
    assert run("power-curve wu2021 --json").json["max_p_mw"] == qss.power_curve(qss.solve(case), "lcc1").max_p_mw
    curve = run("psi-curve wu2021 --source grid2 --psi 0.5 --family line.tie.x_pu=0.1:0.3:3 --json").json
    assert curve["source"] == "source.grid2"
    assert curve["levels"] == [{"psi": 0.5, "escr": qss.critical_escr(case, "lcc1", "grid2", 0.5)}]
    assert [member["line.tie.x_pu"] for member in curve["members"]] == pytest.approx([0.1, 0.2, 0.3])
    # SCR = 1/x + 1/0.65
    found = run('limit wu2021 --vary source.grid1.x_pu=0.1:1 --until "lcc.lcc1.scr < 3" --json').json
    assert found["value"] == pytest.approx(1 / (3 - 1 / 0.65))


def test_hpvif_gives_factors_dispatch_and_surface(run):
    case, result = qss.example("oliveira2023"), run("hpvif oliveira2023 --json").json
    assert result["q"] == qss.hpvif(qss.solve(case), "lcc1", "vsc2").q
    assert result["best_dispatch"]["p_mw"] == qss.best_dispatch(case, "lcc1", "vsc2").p_mw
    assert "surface" not in result
    surface = run("hpvif oliveira2023 --vary vsc.vsc2.p_mw=300,400 --vary line.tie.length_km=50:150:3 --json").table(
        "surface"
    )
    assert surface[["p_mw", "line.tie.length_km"]].values.tolist() == [
        [p, km] for p in (300, 400) for km in (50, 100, 150)
    ]


def test_hpvif_without_a_best_dispatch_says_why(run):
    result = run("hpvif wu2021 --json").json
    assert result["best_dispatch"] is None
    assert any("no best dispatch" in warning for warning in result["warnings"])


def test_the_first_fitting_converter_is_named(run):
    assert run("power-curve wu2021").err == ""
    several = run("power-curve xiao2021 --json")
    assert several.json["converter"] == "lcc1" and "'lcc2'" in several.err and "--lcc" in several.err
    one_left = run("power-curve xiao2021 --set lcc.lcc1.in_service=false --set shunt.filters1.in_service=no --json")
    assert one_left.json["converter"] == "lcc2" and "--lcc" not in one_left.err


def test_overvoltage_and_map(run):
    expected = qss.overvoltage(qss.solve(qss.example("xiao2021")), ["lcc1", "lcc2"])
    result = run("overvoltage xiao2021 --block lcc1 --block lcc2 --json").json
    assert (result["max_pu"], result["blocked"]) == (expected.max_pu, ["lcc1", "lcc2"])
    empty_bus = run("strength-map wu2021 --escr 2 --filter-ratio 0.5 --json").table("strength_map").iloc[1]
    assert empty_bus["max_infeed_mw"] == pytest.approx(1600 * (1 / 0.35 + 1 / 0.65) / 2.5)


def test_sweep_as_grid_and_zipped(run):
    line = "sweep wu2021 --vary source.grid1.x_pu=0.2:0.4:3 --vary line.tie.x_pu=0.1,0.2,0.3 --json"
    line += " --output lcc.lcc1.scr,bus.v_pu --output vsc.vsc2.mode --threads 1"
    for extra, points in (("", 9), (" --zip", 3)):
        table = run(line + extra).table("sweep")
        assert len(table.drop_duplicates(["source.grid1.x_pu", "line.tie.x_pu"])) == points
        scr = 1 / table["source.grid1.x_pu"] + 1 / (0.35 + table["line.tie.x_pu"])
        np.testing.assert_allclose(table["lcc.lcc1.scr"], scr)
        np.testing.assert_allclose(table[["bus.b1.v_pu", "bus.b2.v_pu"]], 1)
        assert set(table["vsc.vsc2.mode"]) == {"q"}


def test_sweep_in_many_blocks_keeps_every_row_in_order(run, monkeypatch, tmp_path):
    line = "sweep wu2021 --vary source.grid1.x_pu=0.2:0.4:5 --vary lcc.lcc1.id_ka=1:30:7"
    line += " --output lcc.lcc1.psi --out"
    whole = run(line, "whole.csv")
    monkeypatch.setattr("qss.report.summaries.sweeps._BLOCK_CELLS", 12)
    assert run(line, "parts.csv").out == whole.out
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert len(pd.read_csv("parts.csv")) == 35


def test_sweep_reports_failed_points(run):
    some = run("sweep wu2021 --vary lcc.lcc1.id_ka=3,40")
    assert some.status == 0 and "1 of 2 solved" in some.out and "converter_range" in some.out
    assert run("sweep wu2021 --vary lcc.lcc1.id_ka=30,40").status == 1


def test_sweep_is_stored(run):
    line = "sweep wu2021 --vary source.grid1.x_pu=0.2:1:5 --output lcc.lcc1.psi --json"
    for flag in ("--out", "--store"):
        table = run(line, flag, f"{flag[2:]}.nc").table("sweep")
        assert qss.open_sweep(f"{flag[2:]}.nc")["lcc.lcc1.psi"].values.tolist() == table["lcc.lcc1.psi"].tolist()
    assert run(line + " --set line.tie.x_pu=0.2 --out out.nc").status == 2


def test_a_sweep_and_a_screening_on_a_cluster(run):
    distributed = pytest.importorskip("distributed")
    line = "sweep wu2021 --vary source.grid1.x_pu=0.2:1:50 --output lcc.lcc1.psi --json"
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        remote = run(line, "--scheduler", cluster.scheduler_address).table("sweep")
        assert cluster.workers[0].state.executed_count > 0
        before = cluster.workers[0].state.executed_count
        screened = run("screen wu2021 --json --scheduler", cluster.scheduler_address).table("findings")
        assert cluster.workers[0].state.executed_count > before
    assert screened["value"].max() == pytest.approx(run("screen wu2021 --json").table("findings")["value"].max())
    np.testing.assert_allclose(remote["lcc.lcc1.psi"], run(line).table("sweep")["lcc.lcc1.psi"], atol=1e-7)


def test_screen_ranks_and_counts_crossings(run):
    line = "screen wu2021 --outage line.tie --outage 'line.tie + vsc.vsc2' --threshold scr=3 --by scr --worst 1"
    result = run(line + " --json").json
    assert [row["outage"] for row in result["outages"]] == ["line.tie", "line.tie + vsc.vsc2"]
    worst = next(row for row in result["worst"] if row["converter"] == "lcc1")
    assert worst["scr"] == pytest.approx(1 / 0.35) and "scr" in worst["violations"].split(", ")
    assert "SCR at lcc.lcc1 is 2.86 (limit 3.00, intact 4.40). Also after 1 more outage" in run(line).prose


def test_screen_pairs_and_further_indices(run):
    result = run("screen xiao2021 --outage line --pairs --converter lcc2 --by tov_solved_pu --json").json
    assert len(result["outages"]) == 3 + 3
    assert {row["converter"] for row in result["screen"]} == {"lcc2"}
    ranked = [row["tov_solved_pu"] for row in result["worst"]]
    assert ranked == sorted(ranked, reverse=True)


def test_screen_without_converters(run):
    outcome = run("screen", matpower_file("case14"))
    assert outcome.status == 0 and "lowest voltage" in outcome.out
    assert_tidy(outcome.out)


def test_solver_options_arrive(run):
    held = "solve oliveira2023 --set vsc.vsc2.q_max_mvar=55 --set vsc.vsc2.p_mw=385 --json"
    assert run(held).json["vsc"][0]["mode"] == "q_max_limit"
    assert run(held + " --no-limits").json["vsc"][0]["mode"] == "voltage"
    case = matpower_file("case14")
    stored, flat, loose = (
        run(f"solve --json {flags}", case).json["iterations"]
        for flags in ("", "--start flat", "--start flat --tol 1e-2")
    )
    assert stored < flat > loose
    band = {"regulated_bus": "b1", "v_low_pu": 1.02, "v_high_pu": 1.04, "q_min_mvar": 0, "q_max_mvar": 1000}
    switched = " ".join(f"--set shunt.{field}={value}" for field, value in band.items())
    kept, adjusted = (run(f"solve cigre_infeed --json {switched} {flag}").json["bus"][0] for flag in ("", "--adjust"))
    assert kept["v_pu"] < 1.01 < 1.02 - 1e-6 < adjusted["v_pu"] < 1.04


def test_machines_and_assumptions_are_carried_and_warned_of_once(run, large):
    regulating, frozen = run("strength --json", large), run("strength --machines subtransient --json", large)
    assert frozen.json["machines"] == "subtransient"
    assert frozen.table("strength")["dv_dq"].sum() > regulating.table("strength")["dv_dq"].sum()
    assert "X″" in frozen.json["assumptions"][0]
    assert frozen.err.splitlines() == [f"qss: warning: {text}" for text in frozen.json["warnings"]]
    lines = run("equivalent --json", large).err.splitlines()
    assert lines and len(lines) == len(set(lines))


@pytest.mark.parametrize(
    "line",
    [
        *(
            "solve",
            "solve --table line",
            "strength",
            "interaction",
            "interaction --method all",
            "strength-map",
        ),
        *("overvoltage", "screen --outage lcc", "sweep --vary load.1.p_mw=0:100:40"),
    ],
)
def test_large_grids_print_briefly_and_say_what_is_left_out(run, large, line):
    outcome = run(line, large)
    assert outcome.status == 0, outcome.err
    assert_tidy(outcome.out)
    assert len(outcome.out.splitlines()) < 85
    assert re.search(r"\(\d+ of [\d,]+ rows.*--all", outcome.prose)


def test_all_prints_every_row(run, large):
    outcome = run("solve --table bus --all", large)
    assert len(re.findall(r"(?m)^\d+ ", outcome.out)) == 300 and "--all" not in outcome.out


def test_a_matacdc_pair_converts(run):
    ac, dc = public_file("matacdc/stagg5_ac.m"), public_file("matacdc/stagg5_slack_dc.m")
    assert run("convert --out both.toml", ac, "--dc", dc).status == 0
    converted, direct = run("solve both.toml --json").json, run("solve --json", ac, "--dc", dc).json
    assert len(direct["vsc"]) == 3 and converted["vsc"] == direct["vsc"]


def test_convert_prints_toml_with_the_changes(run, tmp_path):
    (tmp_path / "out.toml").write_text(run("convert wu2021 --set line.tie.x_pu=0.1").out)
    assert qss.read("out.toml") == qss.example("wu2021").with_values({"line.tie.x_pu": 0.1})
    assert qss.Case.from_dict(run("convert wu2021 --json").json["data"]) == qss.example("wu2021")


def test_equivalent_writes_a_case(run):
    assert run("equivalent liu2024 --out small.toml --out gaps.csv").status == 0
    assert qss.read("small.toml").name.startswith("Equivalent of")
    assert list(pd.read_csv("gaps.csv")) == ["converter", "index", "full", "equivalent", "difference"]


def test_examples_are_listed_and_copied_with_their_comments(run, tmp_path):
    assert run("examples --json").table("examples")["example"].tolist() == example_names()
    assert run("examples wu2021 --out mine.toml").status == 0
    assert (tmp_path / "mine.toml").read_bytes() == example_path("wu2021").read_bytes()
    assert run("examples wu2021").out.startswith("# Wu")


def test_check_lists_every_fault(run, tmp_path):
    loads = "".join(f'[[load]]\nid = "l{at}"\nbus = "nowhere"\npmw{at} = 1\n' for at in range(25))
    (tmp_path / "bad.toml").write_text(f'base_mva = 100\n[[bus]]\nid = "a"\nkv = -1\n{loads}')
    outcome = run("check bad.toml")
    assert outcome.status == 2 and "kv is -1" in outcome.prose
    assert all(f"'pmw{at}'" in outcome.out for at in range(25))
    assert len(json.loads(run("check bad.toml --json").out)["faults"]) == outcome.out.count("fault: ")
    brief = run("solve bad.toml").err.splitlines()
    assert len(brief) == 21 and "qss check" in brief[-1]


def test_check_gives_warnings_and_whether_it_solves(run):
    assert run("check wu2021 --json").json["solves"] is True
    dead = run("check wu2021 --set line.tie.in_service=false --set source.grid2.in_service=false")
    assert dead.status == 0 and "warning: bus 'b2'" in dead.out and dead.err == ""
    failed = run("check wu2021 --set lcc.lcc1.id_ka=30 --json")
    assert failed.status == 1 and json.loads(failed.out)["failure"]["elements"] == ["lcc.lcc1"]


def test_report_writes_the_page_and_prints_the_verdicts(run, tmp_path):
    outcome = run("report cigre_infeed --set lcc.lcc1.gamma_deg=16 --out page.html")
    assert outcome.status == 0 and "lcc1: low margin" in outcome.out
    assert "low margin" in (tmp_path / "page.html").read_text(encoding="utf-8").lower()


def test_reproduce_fills_a_new_folder(run, tmp_path):
    table = run("reproduce zhou2015 --out new/results --json").table("comparison")
    assert set(table["case"]) == {"zhou2015"} and table["agree"].all()
    assert len(pd.read_csv(tmp_path / "new" / "results" / "zhou2015_comparison.csv")) == len(table)


def test_screen_and_limit_let_shunts_regulate(run):
    bank = on("2", "bank", q_mvar=0, levels_mvar=[0, 40], regulated_bus="2", v_low_pu=0.98, v_high_pu=1.05)
    build(G, shunt=[on("2", "reactor", q_mvar=-30), bank]).write("grid.toml")
    screen = "screen grid.toml --outage shunt.reactor"
    limit = "limit grid.toml --vary shunt.reactor.q_mvar=0:-30 --until 'bus.2.v_pu > 1.01' --adjust"
    assert run(f"{screen} --adjust --json").json["outages"][0]["max_v_pu"] == pytest.approx(1 / 0.96)
    assert "regulated" not in run(screen).out
    assert "jumps past 1.01" in run(limit).prose
    for command in (f"{screen} --adjust", limit):
        assert "switched shunts regulated" in run(command).prose
        described = run(f"{command} --json").json
        assert described["adjust"] is True and "switched shunts regulate" in " ".join(described["assumptions"])


def test_report_prints_the_verdict_of_its_page(run, tmp_path):
    """The VSC of this example has an SCRIF of 1.73, under the level of 3."""
    outcome = run("report wu2021 --out page.html")
    assert outcome.out.splitlines()[2].startswith("Does not hold. The grid is past a limit with everything in service")
    assert "The grid is past a limit with everything in service" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_compile_can_count_without_compiling(run, monkeypatch, tmp_path):
    monkeypatch.setattr("qss.engine.jit.compiling.cache_folder", lambda: tmp_path / "kernels")
    counts = json.loads(run("compile --check --json").out)
    assert counts["missing"] == counts["kernels"] > 100 and not (tmp_path / "kernels").exists()

"""Plants, stations and the weakest state, from the command line."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from plant_grids import bipole, with_plants
from support import public_file

import qss
from qss.cli import commands
from qss.cli.options import COMMANDS
from qss.studies.common import SCRIF_VERY_WEAK, SCRIF_WEAK

ACCOUNT = "200 MVA of generators count as synchronous machines"


@pytest.fixture(autouse=True)
def files(run):
    with_plants(awkward="=1+1").write("plants.toml")
    bipole().write("bipole.toml")
    data = qss.example("oliveira2023").to_dict()
    plant = {"id": "lcc1", "bus": "b1", "kind": "grid_following", "control": "q", "p_max_mw": 300}
    qss.Case.from_dict(data | {"generator": [plant]}).write("mixed.toml")


def test_plants_come_weakest_first_with_a_count_and_the_account(run):
    shown = run("strength plants.toml")
    assert "5 plants: 1 very weak, 1 unknown, 2 strong, 1 off." in shown.prose and ACCOUNT in shown.prose
    assert "far very weak 1.33 1.33 200 150.00 110 3 =1+1" in shown.prose
    result = run("strength plants.toml --json").json
    assert [row["plant"] for row in result["plants"]] == ["far", "unrated", "meshed", "near", "idle"]
    assert result["plant_verdicts"] == {"very weak": 1, "weak": 0, "unknown": 1, "strong": 2, "off": 1}
    assert result["gscr"] is None and "wscr" not in result and "gSCR of the whole grid is unknown" in shown.prose


def test_a_cut_table_does_not_hide_an_unknown_plant(run):
    with_plants(more=40).write("many.toml")
    shown = run("strength many.toml").prose
    assert "20 of 45 rows, the weakest" in shown and "Plant 'unrated': unknown, as it has no rating" in shown
    assert "idle off" in run("strength many.toml --all").prose


def test_the_levels_move(run):
    result = run("strength plants.toml --weak 5 --very-weak 1 --json").json
    assert (result["weak"], result["very_weak"], result["plant_verdicts"]["weak"]) == (5, 1, 2)
    for levels in ("--weak 1", "--weak nan", "--very-weak -1"):
        assert run(f"strength plants.toml {levels}")[:2] == (2, "")
    defaults = dict(COMMANDS["strength"].arguments)
    assert (defaults["--weak"]["default"], defaults["--very-weak"]["default"]) == (SCRIF_WEAK, SCRIF_VERY_WEAK)


def test_files_of_plants(run):
    assert run("strength plants.toml --out p.csv --out p.xlsx --out p.svg").status == 0
    first = pd.read_csv("p.csv").iloc[0]
    assert (first["plant"], first["bus_name"], first["kv"]) == ("far", "'=1+1", 110)
    assert openpyxl.load_workbook("p.xlsx")["plants"]["C2"].data_type == "s"


def test_converters_and_plants_share_the_output(run):
    shown = run("strength mixed.toml --out s.csv --out s.xlsx --out s.svg")
    assert "lcc1: low margin" in shown.prose and "weak at converter" in shown.prose
    assert pd.read_csv("s.csv").columns[0] == "converter" and "for plants, group, use --table" in shown.err
    assert openpyxl.load_workbook("s.xlsx").sheetnames == ["strength", "plants", "group", "about"]
    assert all(f"at each {noun}" in Path("s.svg").read_text("utf-8") for noun in ("converter", "plant"))


def test_a_high_margin_does_not_hide_a_weak_grid(run):
    path = public_file("raw/sample_v35.raw")
    shown = run("strength", path).prose
    assert "TWO_TERM_DC2-inverter: high margin" in shown
    lowest = qss.strength(qss.solve(qss.read(path)), solved_overvoltage=False)["scrif"].min()
    assert f"By SCRIF (down to {lowest:.2f}), the grid is weak at converter 'TWO_TERM_DC2-inverter'" in shown
    assert "the grid is very weak at converter" in run("strength --very-weak 2", path).prose
    assert "By SCRIF" not in run("strength --weak 1 --very-weak 1", path).prose


def test_converters_and_buses_show_their_names_and_kv(run):
    named = "bipole.toml --set bus.b1.name=Rihand"
    assert "bus_name Rihand kv 230" in run(f"strength {named}").prose
    assert "b1 Rihand 230" in run(f"strength-map {named}").prose
    columns = list(run(f"strength {named} --json").table("strength"))
    assert columns == ["converter", *qss.strength(qss.solve(bipole())), "bus_name", "kv"]


def test_a_converter_without_a_rating_is_never_passed(run):
    unrated = "wu2021 --set vsc.vsc2.rated_mva=9999"
    assert "SCRIF cannot judge the grid at converter 'vsc2'" in run(f"strength {unrated}").prose
    assert "an index is unknown at converter 'vsc2'" in run(f"screen {unrated}").prose


def test_a_named_group_gets_all_three_ratios(run):
    result = run("strength plants.toml --group meshed,far --json").json
    assert result["wscr"] == pytest.approx((2000 / 3 + 200) * 150 / 300**2) and result["gscr"] == pytest.approx(4 / 3)
    assert "leave it out of --group" in run("strength plants.toml --group far --group idle").err


def test_a_grid_with_neither_says_how_to_mark_plants(run):
    shown = run("strength plants.toml --set generator.kind=synchronous")
    assert shown.status == 2 and "no converter and no plant" in shown.err and "--inverters" in shown.err


def test_a_real_grid_without_hvdc(run):
    assert "121 plants: 4 weak, 87 strong, 30 off." in run("strength", public_file("raw/wecc240_v32.raw")).prose


def test_poles_are_shown_as_one_station_and_saved_one_by_one(run):
    shown = run("strength bipole.toml").prose
    assert shown.count("low margin") == 1 and "pole1+pole2: low margin" in shown and "p_mw 985.6" in shown
    assert list(run("strength bipole.toml --json").table("strength")["converter"]) == ["pole1", "pole2"]
    assert "pole2: off" in run("strength bipole.toml --set lcc.pole2.in_service=false").prose
    for method in ("exact", "all"):
        assert "one converter station" in run(f"interaction bipole.toml --method {method}").prose
    assert "pole1+pole2 lcc.pole1 3.74" in run("screen bipole.toml --converter pole1+pole2").prose


def test_curves_are_the_stations(run):
    curve = run("power-curve bipole.toml")
    assert "power curve of pole1+pole2" in curve.prose and "985.6 MW" in curve.prose and "using" not in curve.err
    assert run("psi-curve bipole.toml --lcc pole1+pole2 --json").json["station"] == "pole1+pole2"


def test_overvoltage_blocks_a_station_unless_a_pole_is_named(run):
    whole = run("overvoltage cigre_infeed --json").json["max_pu"]
    for named in ("", "--block pole1+pole2"):
        result = run(f"overvoltage bipole.toml --json {named}").json
        assert result["blocked"] == ["pole1", "pole2"] and result["max_pu"] == pytest.approx(whole)
    one = run("overvoltage bipole.toml --block pole1 --json")
    assert one.json["max_pu"] < whole and "give --block pole1+pole2" in one.err


@pytest.mark.parametrize("flag", ["--outages", "--outages 1"])
def test_the_weakest_state(run, flag):
    row = run(f"strength-map plants.toml {flag} --json").table("strength_map").iloc[2]
    assert (row["sc_n1_mva"], row["worst_outage"]) in ((0, "line.spur"), (0, "generator.g4"))
    shown = run(f"strength-map plants.toml {flag}").prose
    assert "It is 0 at" in shown and "in the intact grid" in shown and ACCOUNT in shown


def test_only_single_outages_are_mapped(run):
    assert "expected 0, 1 or nothing" in run("strength-map plants.toml --outages 2").err
    assert "sc_n1_mva" not in run("strength-map plants.toml").out


def test_the_psi_curve_of_a_whole_grid_gives_its_distance(run):
    path = public_file("raw/ieee300_lcc_v33.raw")
    result = run("psi-curve --adjust --json", path).json
    assert result["source"] == "the whole grid" and result["adjust"]
    shown = run("psi-curve --adjust --out psi.svg", path).prose
    assert f"The full grid's PSI is {result['full_grid_psi']:.3f}, and the equivalent's is" in shown
    assert "Full grid: PSI" in Path("psi.svg").read_text("utf-8")


def test_a_collapse_is_not_passed_off_as_a_psi_of_zero(run):
    shown = run("psi-curve --lcc 1-rectifier --psi 0.1 --out psi.svg", public_file("raw/ieee300_lcc_v33.raw")).prose
    assert "that collapse sets the critical ESCR" in shown and "where PSI is 0" not in shown
    assert "PSI does not fall to 0.1 before that collapse" in shown
    assert "Near collapse: no margin" in Path("psi.svg").read_text("utf-8")


def test_a_screening_tells_a_plant_that_is_cut_off_from_one_that_is_weakened(run):
    line = "screen plants.toml --outage line --outage generator.meshed"
    result = run(f"{line} --json --out s.csv --out s.png")
    plants = result.table("plants").set_index("plant")
    assert list(plants.index) == ["unrated", "far", "meshed", "near"] and result.json["ranked_by"] == "scrif"
    assert list(plants["worst_scrif"][1:]) == pytest.approx([4 / 3, 8 / 3, 10])
    assert list(plants["cut_off_outage"]) == ["", "line.spur", "", "line.stub"]
    assert "min_bus" in pd.read_csv("s.csv")
    shown = run(line).prose
    assert "at 1 more after an outage: 'meshed'" in shown and "SCRIF is unknown" in shown and "lowest voltage" in shown


def test_a_screening_takes_plants_beside_converters_or_by_name(run):
    assert list(run("screen mixed.toml --json").table("intact")["converter"]) == ["lcc1", "vsc2", "generator.lcc1"]
    assert run("screen mixed.toml --out s.svg --by scr").status == 0
    assert list(run("screen mixed.toml --plant lcc1 --json").table("intact")["converter"]) == ["generator.lcc1"]
    assert "scrif" not in run("screen mixed.toml --converter lcc1 --json").table("intact")
    assert "Plant 'idle' does not run" in run("screen plants.toml --plant idle --out idle.png").prose


def test_too_many_rows_of_plants_do_not_cost_the_workbook(run, monkeypatch):
    monkeypatch.setattr(commands, "EXCEL_ROWS", 15)
    assert "--table screen" in run("screen plants.toml --outage line --out s.xlsx").err
    assert "screen" not in (sheets := openpyxl.load_workbook("s.xlsx").sheetnames) and "plants" in sheets


def test_a_sweep_ranks_the_plants(run):
    shown = run("sweep plants.toml --vary generator.near.p_max_mw=50,500 --output generator.scrif --all").prose
    assert "unrated 110 - - 2 near 110 1.00 10.00 0 far" in shown and "g4" not in shown and ACCOUNT in shown


def test_the_report_prints_the_plants_verdicts(run):
    shown = run("report plants.toml --out r.html --weak 5").prose
    assert "1 very weak, 1 weak, 1 unknown" in shown and "lowest SCRIF is 1.33" in shown and ACCOUNT in shown
    assert "weak at SCRIF below 5" in Path("r.html").read_text("utf-8")


def test_the_reason_says_which_escr_it_quotes(run):
    """A VSC that holds its voltage raises the ESCR that Wu's rule reads; the table beside it has the plain one."""
    command = "strength wu2021 --set vsc.vsc2.ac_control=voltage"
    row = run(f"{command} --json").table("strength").iloc[0]
    assert row["escr_with_vsc"] > row["escr"] + 0.1
    assert f"ESCR {row['escr_with_vsc']:.2f} with the VSCs counted ({row['escr']:.2f} without)" in run(command).prose

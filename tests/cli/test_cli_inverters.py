"""Marking many generators as inverter-based plants from the command line."""

from pathlib import Path

import pytest
from grids import G, build, on
from support import public_file

import qss
from qss.cli.options import COMMANDS


@pytest.fixture
def marked(run):
    machines = [on("2", "2-W1"), on("2", "2-W2") | {"name": "Gusty Hill"}]
    machines += [on("3", "14", fuel="solar"), on("3", "a,b")]
    build(G, bus=[{"id": "3", "name": "DESERT PV"}], generator=machines).write("grid.toml")

    def marked(*arguments):
        outcome = run("convert grid.toml --out marked.toml", *arguments)
        if outcome.status:
            return outcome.err
        return " ".join(qss.read("marked.toml").generator.query("kind == 'grid_following'").index)

    return marked


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--set", "generator.*-W?.kind=grid_following"], "2-W1 2-W2"),
        (["--inverters", "*-W?, 14"], "2-W1 2-W2 14"),
        (["--inverters", "a,b", "--inverters", "2-W1"], "2-W1 a,b"),
        (["--inverters", "Solar,gusty*"], "2-W2 14"),
        (["--inverters", "*pv"], "14 a,b"),
        (["--inverters", "bus:2"], "2-W1 2-W2"),
        (["--set", "generator.2-W1.kind=synchronous", "--inverters", "2-*"], "2-W2"),
    ],
)
def test_words(marked, arguments, expected):
    assert marked(*arguments) == expected


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"2-W1\n14", "2-W1 14"),
        (b'\xef\xbb\xbfsep=;\r\nGenerator ID;MW\r\n"2-W1";1,5\r\n\r\n;\r\n 14.0 ;2\r\n', "2-W1 14"),
        ("id\tMW\r\n'2-W1'\t5\r\n".encode("utf-16"), "2-W1"),
        (b'# from the register\nKraftwerk\n"a,b",x\n*-W2\n', "2-W2 a,b"),
        (b",id\n14,2-W1\n", "2-W1"),
        (b"Bus Number,MW\n3,50\n", "14 a,b"),
    ],
)
def test_files_as_they_are_saved(marked, content, expected):
    Path("plants.csv").write_bytes(content)
    assert marked("--inverters", "plants.csv") == expected


@pytest.mark.parametrize(
    ("argument", "content", "message"),
    [
        ("2-W3", "", "did you mean '2-W"),
        ("x*", "", "no generator has 'x*'"),
        ("3", "", "write bus:3"),
        ("bus:9", "", "no generator at bus '9'"),
        (",", "", "names nothing"),
        ("plant.csv", "", "did you mean 'plants.csv'"),
        ("plants.csv", "id\n", "lists nothing"),
        ("plants.csv", "2-W9\n14\n", "plants.csv: line 1: no generator has '2-W9'"),
    ],
)
def test_what_names_no_generator_is_refused(marked, argument, content, message):
    Path("plants.csv").write_text(content)
    assert message in marked("--inverters", argument)


def test_the_list_is_an_input_and_is_not_overwritten(marked, run):
    Path("plants.csv").write_text("14\n")
    assert "it is an input" in run("solve grid.toml --inverters plants.csv --out plants.csv").err


def test_every_command_that_takes_a_case_has_it():
    for command in COMMANDS.values():
        assert ("--inverters" in [option.flag for option in command.arguments]) == ("case" in command.needs)


def test_solar_plants_of_texas_by_their_buses(run):
    outcome = run("convert --json --inverters bus:1011,bus:1062,NODE_3120", public_file("raw/texas2000_v34.raw"))
    assert outcome.json["inverters"] == ["1011-1", "1062-1", "3120-1"]
    assert "marks 3 of 544 generators as grid-following, 2 of them in service" in outcome.err

"""Files, streams and the real process: nothing is lost, and users' text stays text."""

import csv
import io
import json
import os
import re
import signal
import subprocess
import sys
import sysconfig
import time
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from rich.cells import cell_len
from support import matpower_file

import qss
from qss.cli import main
from qss.report import terminal
from qss.report.summaries import Excerpt

QSS = str(Path(sysconfig.get_path("scripts")) / "qss")
IDS = [
    "=1+1",
    "@SUM(A1)",
    "-x",
    "[red]x[/red]",
    ":smile:",
    "a\x1b[2Jb",
    "two\nlines",
    "\u202eevil",
    "Zürich",
    "東京",
]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes or links")


def write_awkward(ids=IDS):
    """A bus with a source and a VSC for each id."""
    data = {
        "name": "=2+2 [bold]\x1b[31m",
        "base_mva": 100,
        "bus": [{"id": name} for name in ids],
        "source": [{"id": name, "bus": name, "x_pu": 0.1, "e_pu": 1} for name in ids],
        "vsc": [{"id": name, "bus": name, "p_mw": 10, "rated_mva": 50} for name in ids],
    }
    qss.Case.from_dict(data).write("awkward.toml")


class Stream(io.TextIOWrapper):
    def __init__(self, encoding="utf-8", tty=False):
        super().__init__(io.BytesIO(), encoding)
        self.isatty = lambda: tty

    @property
    def text(self):
        self.flush()
        return self.buffer.getvalue().decode(self.encoding)


def test_each_format_holds_the_same_numbers(run):
    printed = run("strength wu2021 --json --out s.csv --out s.JSON --out s.xlsx")
    expected = qss.strength(qss.solve(qss.example("wu2021")))["miescr"].tolist()
    assert json.loads(Path("s.JSON").read_text()) == printed.json
    assert printed.table("strength")["miescr"].tolist() == expected
    assert pd.read_csv("s.csv", float_precision="round_trip")["miescr"].tolist() == expected
    sheets = pd.read_excel("s.xlsx", sheet_name=None)
    assert sheets["strength"]["miescr"].tolist() == pytest.approx(expected, rel=1e-15)
    assert dict(sheets["about"].values)["machines"] == "regulating"
    assert printed.err.splitlines() == ["qss: wrote s.csv", "qss: wrote s.JSON", "qss: wrote s.xlsx"]


def test_csv_holds_one_table_and_says_so(run):
    assert "--table" in run("solve wu2021 --out all.csv --out all.xlsx").err
    assert pd.read_csv("all.csv")["id"].tolist() == ["b1", "b2"]
    assert openpyxl.load_workbook("all.xlsx").sheetnames == [
        "bus",
        "source",
        "line",
        "shunt",
        "lcc",
        "vsc",
        "about",
    ]
    run("solve wu2021 --table line --out line.csv")
    assert pd.read_csv("line.csv")["id"].tolist() == ["tie"]


def test_infinity_is_null_in_json_and_a_word_in_excel(run):
    ideal = "strength-map zhou2015 --set source.grid1.z_pu=0 --set source.grid1.z_deg=90"
    ideal += " --set source.grid1.r_ohm=none --set source.grid1.x_ohm=none --out map.xlsx"
    assert " inf " in run(ideal).out
    assert run(ideal + " --json").json["strength_map"][0]["sc_mva"] is None
    assert openpyxl.load_workbook("map.xlsx")["strength_map"]["D2"].value == "inf"


@pytest.mark.parametrize(
    ("line", "suffix"),
    [
        *(("solve wu2021", "png"), ("strength wu2021", "pdf"), ("interaction wu2021", "svg")),
        *(
            ("interaction wu2021 --method all", "svg"),
            ("overvoltage wu2021", "svg"),
            ("strength-map wu2021", "svg"),
        ),
        *(("screen xiao2021 --by psi", "svg"), ("limit wu2021 --vary lcc.lcc1.id_ka", "svg")),
        ("sweep wu2021 --vary line.tie.x_pu=0.1:1:4 --output lcc.lcc1.psi --store kept.nc", "svg"),
    ],
)
def test_plots(run, line, suffix):
    outcome = run(f"{line} --out plot.{suffix}")
    assert outcome.status == 0, outcome.err
    assert Path(f"plot.{suffix}").read_bytes().startswith({"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}[suffix])


def test_ids_are_no_formulas(run):
    write_awkward()
    result = run("interaction awkward.toml --json --out m.csv --out m.xlsx")
    assert result.table("interaction")["responds"].tolist() == IDS
    with open("m.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    assert rows[0][1:] == [row[0] for row in rows[1:]] == ["'=1+1", "'@SUM(A1)", "'-x", *IDS[3:]]
    sheet = openpyxl.load_workbook("m.xlsx")["interaction"]
    assert sheet["A2"].value == sheet["B1"].value == "=1+1"
    with zipfile.ZipFile("m.xlsx") as book:
        assert not any(b"<f>" in book.read(name) for name in book.namelist())


def test_an_id_may_be_a_heading_of_ours(run):
    write_awkward(["responds", "meaning"])
    assert list(run("interaction awkward.toml --json").json["interaction"][0]) == [
        "responds_",
        "responds",
        "meaning",
    ]
    assert re.search(r"index +responds +meaning +meaning", run("strength awkward.toml").out)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "ascii"])
@pytest.mark.parametrize("tty", [False, True])
def test_ids_reach_the_terminal_as_visible_text(run, monkeypatch, encoding, tty):
    write_awkward()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stdout", stream := Stream(encoding, tty))
    assert main(["solve", "awkward.toml"]) == 0
    text = re.sub(r"\x1b\[[012]m", "", stream.text)
    assert (text != stream.text) == tty
    assert all(line.isprintable() for line in text.split("\n"))
    for shown in ("[red]x[/red]", ":smile:", r"a\x1b[2Jb", r"two\nlines", r"\u202eevil", "[bold]"):
        assert shown in text
    assert ("Zürich" in text, "東京" in text) == (encoding != "ascii", encoding == "utf-8")
    rows = text.partition("Buses\n")[2].partition("\n\n")[0].splitlines()
    assert len({cell_len(row) for row in rows}) == 1


def test_printed_toml_is_the_same_case_in_any_encoding(run, monkeypatch):
    write_awkward()
    monkeypatch.setattr(sys, "stdout", stream := Stream("cp1252"))
    assert main(["convert", "awkward.toml"]) == 0
    Path("again.toml").write_bytes(stream.text.encode("cp1252"))
    assert qss.read("again.toml") == qss.read("awkward.toml")


def test_messages_hold_no_control_characters(run):
    assert run("solve", "no\x1b[2J\nsuch.toml").err.removesuffix("\n").isprintable()


def test_long_ids_fit_and_stay_apart(run):
    write_awkward([f"{letter * 150}{at}" for at, letter in enumerate("aa東")])
    for line in ("solve", "strength", "interaction", "interaction --method all", "screen"):
        text = run(f"{line} awkward.toml").out
        assert max(map(cell_len, text.splitlines())) <= 80
        assert "aa0" in text and "aa1" in text


def test_numbers_for_reading():
    frame = pd.DataFrame({"v_pu": [-1e-9, np.nan], "p_mw": [-0.0, 0.0123], "ratio": [-1e-7, 3e12]})
    terminal.show([Excerpt("Ω at 90°", frame)], stream := Stream("ascii"))
    caption, _, _, first, second = stream.text.splitlines()
    assert caption == "ohm at 90 deg"
    assert (first.split(), second.split()) == (["0.0000", "0.0000", "0.0"], ["-", "0.0123", "3.000e+12"])


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("solve wu2021 --out nowhere/point.csv", "does not exist"),
        ("solve wu2021 --out point.txt", "suffix"),
        ("solve wu2021 --out point.nc", "suffix"),
        ("solve wu2021 --out .", "folder"),
        (f"solve wu2021 --out {'x' * 300}.csv", "cannot write"),
        ("report wu2021 --out report.pdf", ".html"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --store sweep.csv", ".nc"),
        ("sweep wu2021 --vary line.tie.x_pu=1,2 --store a.nc --out b.nc", "one .nc"),
        ("sweep wu2021 --vary line.tie.x_pu=1:2:2e6 --out big.xlsx", "Excel"),
        (
            "sweep wu2021 --vary line.tie.x_pu=1,2 --vary vsc.vsc2.p_mw=1,2 --vary vsc.vsc2.q_mvar=1,2 --out a.png",
            "two",
        ),
    ],
)
def test_a_bad_destination_is_found_before_the_work(run, monkeypatch, line, reason):
    for work in ("solve", "sweep"):
        monkeypatch.setattr(qss, work, lambda *args, **kwargs: pytest.fail("the work has started"))
    outcome = run(line)
    assert outcome.status == 2 and reason in outcome.err


@posix
@pytest.mark.parametrize("command", ["convert", "equivalent"])
@pytest.mark.parametrize("out", ["top.toml", "./base.toml", "soft.toml", "hard.toml"])
def test_an_input_is_never_written_over(run, tmp_path, command, out):
    run("examples wu2021 --out base.toml")
    Path("top.toml").write_text('base = "base.toml"\n')
    os.symlink("base.toml", "soft.toml")
    os.link("base.toml", "hard.toml")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = run(f"{command} top.toml --set line.tie.x_pu=0.2 --out {out}")
    assert outcome.status == 2 and "is an input" in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_check_does_not_write_over_a_case_that_it_cannot_read(run):
    Path("net.json").write_text("{")
    assert run("check net.json --out net.json").status == 2
    assert Path("net.json").read_text() == "{"


@pytest.mark.parametrize(("error", "status"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)])
def test_a_failed_write_leaves_the_old_file(run, monkeypatch, tmp_path, error, status):
    def fail(frame, file, **options):
        file.write("half")
        raise error

    Path("point.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    assert run("solve wu2021 --out point.csv").status == status
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("point.csv", "old")]


def test_the_real_command_imports_nothing_it_does_not_need(tmp_path):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1", "PYTHONIOENCODING": "ascii"}
    done = subprocess.run([QSS, "solve", "wu2021"], capture_output=True, text=True, env=environment, cwd=tmp_path)
    assert done.returncode == 0 and "1600.0" in done.stdout
    imported = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "numba" in imported
    assert imported.isdisjoint({"xarray", "matplotlib", "openpyxl", "jinja2", "dask", "h5py", "rich"})


def test_help_does_not_wait_for_the_engine():
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    done = subprocess.run([QSS, "sweep", "--help"], capture_output=True, text=True, env=environment)
    assert "--vary" in done.stdout and "argparse" in done.stderr and "numpy" not in done.stderr


@posix
def test_a_closed_pipe_is_quiet_and_costs_no_file(tmp_path):
    line = [sys.executable, "-m", "qss", "solve", matpower_file("case300"), "--json", "--out", "point.json"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        process.stdout.close()
        errors = process.stderr.read()
    assert process.returncode == 0
    assert all(line.startswith("qss: ") and "error" not in line for line in errors.splitlines())
    assert len(json.loads((tmp_path / "point.json").read_text())["bus"]) == 300


@posix
def test_ctrl_c_ends_a_sweep_with_status_130(tmp_path):
    line = [
        QSS,
        "sweep",
        "wu2021",
        "--vary",
        "line.tie.x_pu=0.1:1:2000",
        "--vary",
        "vsc.vsc2.p_mw=0:1600:1000",
    ]
    line += ["--output", "lcc.lcc1.max_p_mw", "--threads", "1", "--store", "sweep.nc"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(
        line,
        text=True,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **pipes,
    ) as process:
        while process.poll() is None and not any(tmp_path.iterdir()):
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        out, errors = process.communicate()
    assert (process.returncode, out) == (130, "")
    assert "qss: interrupted" in errors and "Traceback" not in errors
    assert not (tmp_path / "sweep.nc").exists()

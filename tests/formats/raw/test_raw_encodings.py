"""`format=` and `encoding=`, in Python, in an overlay and on the command line."""

import json

import pytest
from test_raw import G, raw_text
from test_rawx import NETWORK

import qss
from qss.cli import main
from qss.cli.options import COMMANDS

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

# In cp932, the second byte of 能 and of ソ is a backslash.
NAMES = {"gbk": "三峡左岸", "big5": "台北變電所", "cp932": "能代ソ", "cp1251": "Братская ГЭС"}
TEXTS = {
    "raw": raw_text(**G),
    "rawx": json.dumps({"network": NETWORK}),
    "toml": 'base_mva = 100\n[[bus]]\nid = "1"\n[[bus]]\nid = "2"\nname = "TWO"\n',
    "matpower": "mpc.baseMVA = 100;\nmpc.bus = [1 3 0 0 0 0 1 1 0 100 1 1.1 0.9; 2 1 0 0 0 0 1 1 0 100 1 1.1 0.9];\n"
    "mpc.gen = [1 0 0 9 -9 1 100 1 9 0];\nmpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];\nmpc.bus_name = {'ONE'; 'TWO'};\n",
}


def saved(path, format_name="raw", encoding="gbk"):
    path.write_bytes(TEXTS[format_name].replace("TWO", NAMES.get(encoding, NAMES["gbk"])).encode(encoding))
    return path


@pytest.mark.parametrize("encoding", NAMES)
@pytest.mark.parametrize("format_name", TEXTS)
def test_names_come_out_right_and_a_guess_is_a_warning(tmp_path, format_name, encoding):
    path = saved(tmp_path / "grid.txt", format_name, encoding)
    case = qss.read(path, format=format_name, encoding=encoding)
    assert case.bus.name["2"] == NAMES[encoding] and not any("UTF-8" in note for note in case.notes)
    if encoding != "cp932":
        with pytest.warns(qss.DataWarning, match="read as Windows-1252.*encoding="):
            qss.read(path, format=format_name)


@pytest.mark.parametrize(
    ("written", "given", "message"),
    [
        ("utf-8", "gbk", "valid UTF-8 too"),
        ("gbk", "utf-8", "line 5: not valid utf-8"),
    ],
)
def test_a_doubtful_encoding_is_a_warning(tmp_path, written, given, message):
    with pytest.warns(qss.DataWarning, match=message):
        qss.read(saved(tmp_path / "grid.raw", encoding=written), encoding=given)


@pytest.mark.parametrize(("written", "given"), [("utf-8-sig", "gbk"), ("utf-16", "gbk"), ("utf-16-be", "utf-16-be")])
def test_a_mark_outranks_the_given_encoding(tmp_path, written, given):
    case = qss.read(saved(tmp_path / "grid.raw", encoding=written), encoding=given)
    assert case.bus.name["2"] == NAMES["gbk"] and case.notes == ()


def test_a_name_cut_within_a_character_keeps_its_closing_quote(tmp_path):
    path = tmp_path / "grid.raw"
    path.write_bytes(TEXTS["raw"].encode().replace(b"TWO", "三峡".encode("gbk")[:3]))
    assert list(qss.read(path, encoding="gbk").bus.loc["2", ["name", "kv"]]) == ["三\ufffd", 100]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "the suffix does not name a format.*format="),
        ({"format": "rav"}, "did you mean 'raw'"),
        ({"format": "rawx"}, "plain RAW"),
        *(({"format": ".RAW", "encoding": name}, "encoding .* is not known") for name in ("x", "hex", "idna", "", 8)),
    ],
)
def test_a_wrong_option_is_refused(tmp_path, options, message):
    with pytest.raises(qss.CaseError, match=message):
        qss.read(saved(tmp_path / "grid.txt"), **options)


@pytest.mark.parametrize(("line", "encoding"), [('base_encoding = "gbk"', None), ("", "gbk")])
def test_an_overlay_in_utf8_on_a_base_in_a_code_page(tmp_path, line, encoding):
    saved(tmp_path / "grid.txt")
    overlay = tmp_path / "project.toml"
    overlay.write_bytes(f'base = "grid.txt"\nbase_format = "raw"\n{line}\n[[bus]]\nid = "1"\nname = "宜昌"'.encode())
    case = qss.read(overlay, encoding=encoding)
    assert list(case.bus.name) == ["宜昌", NAMES["gbk"]] and case.notes == ()


def test_the_flags(tmp_path, capsys):
    path, out = saved(tmp_path / "grid.txt"), tmp_path / "grid.toml"
    assert main(["convert", str(path), "--format", "raw", "--encoding", "gbk", "--out", str(out)]) == 0
    assert qss.read(out).bus.name["2"] == NAMES["gbk"]
    for command in COMMANDS.values():
        flags = [option.flag for option in command.arguments]
        assert flags.count("--format") == flags.count("--encoding") == flags.count("case")

"""Names, encodings, options, and the safety of files."""

import random
import shutil

import pytest
from round_trip import FORMS, written
from support import public_file

import qss
from qss.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def named(*names):
    """Each name is that of a bus and of a STATCOM, whose record starts with it."""
    return qss.Case.from_dict(
        {
            "name": names[-1],
            "base_mva": 100,
            "bus": [{"id": n, "name": name} for n, name in enumerate(names, start=1)],
            "vsc": [{"id": name, "bus": n, "ac_control": "voltage"} for n, name in enumerate(names, start=1)],
        }
    )


@pytest.mark.parametrize("form", FORMS)
def test_names_stay_text(form, tmp_path):
    names = ["Q", "0", "KING'S RD", 'the "A"', "a, b / c", "@!x", "1e5", "Zürich", "北京", "=1+1", "a', 'b", "0 / END"]
    path, said = written(named(*names), tmp_path, form)
    again = qss.read(path)
    assert again.bus.name.tolist() == names and "→" not in said
    assert list(again.vsc.index) == [f"{name}-statcom" for name in names]


@pytest.mark.parametrize("form", FORMS)
def test_a_name_that_changes_is_named(form, tmp_path):
    draw = random.Random(form)
    drawn = ["".join(draw.choices("'\",/ \n\r\t\\;Q0é\x1a\ud800\u2028", k=draw.randint(1, 6))) for _ in range(60)]
    for name in ["two\nlines", "far too long a name", "'\"", "'quoted'", "@!title", *drawn]:
        path, said = written(named("first", name), tmp_path, form)
        first, second = qss.read(path).bus.name.fillna("")
        assert first == "first" and (second == name.strip() or "bus name" in said), name


def test_an_encoding_is_used_and_what_it_lacks_is_named(tmp_path):
    path, said = written(named("北京", "สยาม"), tmp_path, encoding="gbk")
    assert "'北京'".encode("gbk") in path.read_bytes() and "สยาม → ????" in said
    path, said = written(named("北京", "สยาม"), tmp_path, "rawx", encoding="cp1252")
    assert qss.read(path).bus.name.tolist() == ["北京", "สยาม"]


@pytest.mark.parametrize(("name", "version"), [("ieee30_v32.raw", 33), ("ieee14_qlimits_v34.raw", 35)])
def test_the_version_follows_the_source(name, version, tmp_path):
    qss.read(public_file(f"raw/{name}")).write(tmp_path / "grid.txt", format="raw")
    assert (tmp_path / "grid.txt").read_text().split(", ")[2] == str(version)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.txt", {}, "the suffix does not name a format"),
        ("a.txt", {"format": "rwa"}, "did you mean 'raw'"),
        ("a.raw", {"version": 34}, "choose 33 or 35"),
        ("a.rawx", {"version": 33}, "choose 35"),
        ("a.toml", {"version": 33}, "leave it out"),
        ("a.raw", {"encoding": "hex"}, "is not known"),
        ("a.m", {"encoding": "gbk"}, "UTF-8"),
        ("missing/a.raw", {}, "does not exist"),
    ],
)
def test_bad_options_write_nothing(name, options, message, tmp_path):
    with pytest.raises(qss.CaseError, match=message):
        named("a").write(tmp_path / name, **options)
    assert list(tmp_path.iterdir()) == []


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.raw").write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(qss.CaseError, match="No space left"):
        named("a").write(tmp_path / "a.raw")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_no_input_is_written_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(public_file("raw/ieee14_v33.raw"), "grid.raw")
    (tmp_path / "study.toml").write_text('base = "grid.raw"')
    with pytest.raises(qss.CaseError, match="was read from it"):
        qss.solve(qss.read("study.toml")).to_case().write(tmp_path / "grid.raw")
    assert main(["convert", "study.toml", "--out", "grid.raw"]) == 2
    assert (tmp_path / "grid.raw").read_bytes() == public_file("raw/ieee14_v33.raw").read_bytes()


def test_convert_writes_the_solved_state_in_every_format(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    source, names = public_file("raw/ieee14_v33.raw"), ["a.raw", "a.rawx", "a.m", "a.toml"]
    options = ["--set", "load.14-1.p_mw=40", "--solved", "--version", "35", *(f"--out={name}" for name in names)]
    assert main(["convert", str(source), *options]) == 0
    solved = qss.solve(qss.read(source).with_values({"load.14-1.p_mw": 40})).bus.v_pu
    for name in names:
        assert qss.read(name).bus.v_pu.to_numpy() == pytest.approx(solved.to_numpy(), abs=1e-9)


@pytest.mark.parametrize(
    "options", ["--version 33 --out a.m", "--adjust --out a.raw", "--version 30 --out a.m --out a.raw"]
)
def test_convert_refuses_flags_that_would_do_nothing(options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["convert", "wu2021", *options.split()]) == 2
    assert list(tmp_path.iterdir()) == []

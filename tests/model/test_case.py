"""The case model and its TOML format."""

import pickle
import random
import warnings

import numpy as np
import pytest
from grids import G, build, lcc, line, on

import qss
from qss.formats import text
from qss.formats.examples import example_names, example_path
from qss.model import table

WU = example_path("wu2021").read_text(encoding="utf-8")


def read(tmp_path, content, name="case.toml"):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return qss.read(path)


@pytest.mark.parametrize("name", example_names())
def test_write_then_read_is_the_identity(name, tmp_path):
    case = qss.example(name)
    case.write(tmp_path / "copy.toml")
    assert qss.read(tmp_path / "copy.toml") == case
    assert qss.Case.from_dict(case.to_dict()) == case
    assert pickle.loads(pickle.dumps(case)) == case


def test_a_case_never_changes():
    case = qss.example("wu2021")
    changed = case.with_values({"source.grid1.x_pu": 0.5, "vsc.vsc2.ac_control": "voltage"})
    frame = case.source
    frame.loc["grid1", "x_pu"] = 9
    assert (case.source.at["grid1", "x_pu"], changed.source.at["grid1", "x_pu"]) == (0.35, 0.5)
    assert case.vsc.at["vsc2", "ac_control"] == "q"
    with pytest.raises(AttributeError):
        case.base_mva = 1


def test_whole_columns_and_unsetting():
    case = qss.example("wu2021")
    assert list(case.with_values({"source.x_pu": np.array([0.2, 0.4])}).source["x_pu"]) == [0.2, 0.4]
    assert list(case.with_values({"source.x_pu": 0.3}).source["x_pu"]) == [0.3, 0.3]
    by_power = case.with_values({"lcc.lcc1.id_ka": None, "lcc.lcc1.p_mw": 1200})
    assert qss.solve(by_power).lcc.at["lcc1", "id_ka"] == pytest.approx(1200 / 500)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"sorce.grid1.x_pu": 1}, "did you mean 'source'"),
        ({"source.gird1.x_pu": 1}, "no source 'gird1'; did you mean 'grid1'"),
        ({"source.grid1.xpu": 1}, "did you mean 'x_pu'"),
        ({"x_pu": 1}, "table.id.field"),
        ({"lcc.lcc1.gamma_deg": 95}, "lcc 'lcc1': gamma_deg is 95, expected at least 0 and below 90"),
        ({"lcc.lcc1.bridges": 1.5}, "bridges is 1.5, expected a whole number"),
        ({"lcc.lcc1.bus": "b3"}, "lcc 'lcc1': bus is 'b3', but there is no such bus"),
        ({"lcc.lcc1.p_mw": 100}, "both id_ka and p_mw"),
        ({"lcc.lcc1.role": "rectifier"}, "alpha_deg is missing"),
        ({"lcc.lcc1.xc_ohm": None}, "xc_ohm is missing"),
        ({"vsc.vsc2.rated_mva": -1}, "vsc 'vsc2': rated_mva is -1, expected above 0"),
        ({"vsc.vsc2.p_mw": float("nan")}, "p_mw is nan, expected a finite number"),
        ({"vsc.vsc2.p_mw": float("inf")}, "p_mw is inf"),
        ({"vsc.vsc2.p_mw": True}, "expected a number"),
        ({"vsc.vsc2.p_mw": "1,5"}, "not a comma"),
        ({"vsc.vsc2.ac_control": "volt"}, "did you mean 'voltage'"),
        ({"vsc.vsc2.ac_control": "droop"}, "v_min_pu is missing"),
        ({"vsc.vsc2.q_min_mvar": 5, "vsc.vsc2.q_max_mvar": 1}, r"q_min_mvar \(5\) is above q_max_mvar \(1\)"),
        ({"vsc.vsc2.in_service": "no"}, "expected true or false"),
        ({"line.tie.x_ohm": 30}, "line 'tie': the impedance is given as x_ohm and as x_pu"),
        ({"line.tie.to_bus": "b1"}, "same bus"),
        ({"source.grid1.e_pu": 1}, "both e_pu and bus_v_pu"),
        ({"source.x_pu": [1, 2, 3]}, "a list of 2"),
        ({"shunt.filters1.bus": "b2"}, "another bus"),
    ],
)
def test_faults_name_element_and_field(values, message):
    with pytest.raises(qss.CaseError, match=message):
        qss.example("wu2021").with_values(values)


def test_all_faults_are_reported_together():
    with pytest.raises(qss.CaseError) as caught:
        build(G, load=[on("9", "l", pmw=1), on("2", "l")], lcc=[lcc("2", "c", id_ka=-1)], lod=[])
    expected = ("'lod'", "'pmw'", "used twice", "no such bus", "id_ka is -1", "gamma_deg is missing")
    assert [sum(part in fault for fault in caught.value.faults) for part in expected] == [1] * 6


def test_ohms_need_a_voltage_level():
    with pytest.raises(qss.CaseError, match="line '1-2': an impedance in ohms needs the kv"):
        build(G | {"bus": [{"id": 1}, {"id": 2}], "line": [line(1, 2, x_ohm=40)]})


SAVED_FORMS = {
    "utf-8 mark": b"\xef\xbb\xbf" + WU.encode(),
    "utf-16": WU.encode("utf-16"),
    "utf-16 without a mark": WU.encode("utf-16-be"),
    "crlf": WU.replace("\n", "\r\n"),
    "cr": WU.replace("\n", "\r"),
    "tabs and blank lines": WU.replace(" = ", "\t=\t").replace("\n", "\n\n"),
    "letter case": WU.replace("[[bus]]", "[[Bus]]").replace("x_pu", "X_PU").replace('"inverter"', '"Inverter"'),
    "fortran exponent": WU.replace("0.35", "3.5D-1"),
    "capital flag": WU + "in_service = True\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_files_as_people_save_them(form, tmp_path):
    assert read(tmp_path, SAVED_FORMS[form], "mein Netz für 2030.TOML") == qss.example("wu2021")


def test_windows_code_page_is_read_with_a_warning(tmp_path):
    with pytest.warns(qss.DataWarning, match="Windows-1252"):
        case = read(tmp_path, WU.replace('"b1"', '"Zürich"').encode("cp1252"))
    assert "Zürich" in case.bus.index


def test_numbers_as_ids(tmp_path):
    assert list(read(tmp_path, WU.replace('"b1"', "1").replace('"b2"', "2")).bus.index) == ["1", "2"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("x_pu = 0.3\n", "x_pu = 0,3\n", r"case.toml: line 30: .*decimal comma"),
        ('"inverter"', "inverter", "text needs quotes"),
        ('"inverter"', "“inverter”", "typographic"),
        ("x_pu = 0.3\n", "x_pu = nan\n", "line 'tie': x_pu is nan"),
        ("[[line]]", "[line]", r"write \[\[line\]\]"),
        ("format = 1", "format = 2", "format is 2"),
        ("base_mva = 1600", "", "base_mva is missing"),
        ("base_mva = 1600", "base_mva = 1600\nx = " + "[" * 5000, "case.toml"),
    ],
)
def test_faulty_files_name_the_cause(old, new, message, tmp_path):
    with pytest.raises(qss.CaseError, match=message):
        read(tmp_path, WU.replace(old, new))


def test_base_overlay_adds_and_changes(tmp_path):
    (tmp_path / "grids").mkdir()
    (tmp_path / "grids" / "wu.toml").write_text(WU)
    overlay = """
        base = "grids/wu.toml"
        [[lcc]]
        id = "lcc1"
        unset = ["id_ka"]
        p_mw = 900
        [[load]]
        id = "new"
        bus = "b2"
        p_mw = 10
    """
    case = read(tmp_path, overlay)
    assert (case.base_mva, case.lcc.at["lcc1", "p_mw"], case.lcc.at["lcc1", "gamma_deg"]) == (1600, 900, 18)
    assert list(case.load.index) == ["new"]
    with pytest.raises(qss.CaseError, match="stand on 1600 MVA"):
        read(tmp_path, "base_mva = 100\n" + overlay)


def test_base_cycles_and_depth_are_refused(tmp_path):
    (tmp_path / "other.toml").write_text('base = "case.toml"')
    with pytest.raises(qss.CaseError, match=r"circle: case\.toml -> other\.toml -> case\.toml"):
        read(tmp_path, 'base = "other.toml"')
    for depth in range(20):
        (tmp_path / f"{depth}.toml").write_text(f'base = "{depth + 1}.toml"')
    with pytest.raises(qss.CaseError, match="nested more than 16"):
        qss.read(tmp_path / "0.toml")


def test_size_limits(tmp_path, monkeypatch):
    with open(tmp_path / "huge.toml", "wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(qss.CaseError, match="the limit is 500,000,000"):
        qss.read(tmp_path / "huge.toml")
    monkeypatch.setattr(table, "MAX_ELEMENTS", 1)
    with pytest.raises(qss.CaseError, match="bus has 2 elements"):
        build(G)


def test_missing_file_and_unknown_suffix(tmp_path):
    (tmp_path / "grid.toml").write_text(WU)
    with pytest.raises(qss.CaseError, match=r"did you mean 'grid\.toml'"):
        qss.read(tmp_path / "gird.toml")
    with pytest.raises(qss.CaseError, match="suffix"):
        qss.read(tmp_path / "grid.txt")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "case.toml").write_text("old")
    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(qss.CaseError, match="No space left"):
        qss.example("wu2021").write(tmp_path / "case.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["liu2024", "cigre_link", "wu2021"])
def test_mutated_files_give_only_our_errors(name, tmp_path):
    rng, lines = random.Random(name), example_path(name).read_text(encoding="utf-8").split("\n")
    values = [
        "-1",
        "0",
        "1e-300",
        "1e14",
        "9" * 400,
        "nan",
        '""',
        '"b1"',
        "[]",
        "[[1]]",
        "{a=1}",
        "true",
        "2020-01-01",
    ]
    outcomes = set()
    for _ in range(250):
        mutant = list(lines)
        for at in rng.sample(range(len(lines)), rng.randint(1, 2)):
            key = mutant[at].partition("=")[0]
            mutant[at] = rng.choice(["", rng.choice(lines), mutant[at][:-2], *[f"{key}= {rng.choice(values)}"] * 4])
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", qss.DataWarning)
            try:
                case = read(tmp_path, "\n".join(mutant))
            except qss.CaseError:
                outcomes.add("refused")
                continue
            try:
                outcomes.add("solved" if qss.solve(case).mismatch_pu < 1e-6 else "wrong")
            except qss.ConvergenceError:
                outcomes.add("no solution")
    assert {"refused", "solved"} <= outcomes <= {"refused", "solved", "no solution"}


@pytest.mark.parametrize(
    ("ratios", "factors", "imaginary", "message"),
    [
        ([0.9, 1.1], None, None, "correction_factors is missing"),
        (None, None, [0, 1], "correction_ratios is missing"),
        ([1], [1], None, "at least 2 values"),
        ([0.9, 1.1], [1, 1, 1], None, "2 values, but correction_factors has 3"),
        ([0.9, 1.1], [1, 1], [0], "2 values, but correction_factors_imag has 1"),
        ([1, 1], [1, 2], None, "each must be above the one before"),
        ([0.9, 1.1], [1, 0], None, "a factor is never 0"),
        ([0.9, 1.1], [1, -1], None, "a factor is never 0"),
    ],
)
def test_a_faulty_impedance_correction_is_named(ratios, factors, imaginary, message):
    sound = {"correction_ratios": [0.9, 1.1], "correction_factors": [1, 0], "correction_factors_imag": [0, 1]}
    case = build(G, transformer=[line("1", "2", x_pu=0.1, **sound)])
    assert qss.Case.from_dict(case.to_dict()) == case
    paths = [f"transformer.1-2.{name}" for name in sound]
    with pytest.raises(qss.CaseError, match=f"transformer '1-2': .*{message}"):
        case.with_values(dict(zip(paths, (ratios, factors, imaginary), strict=True)))

"""Reading MATPOWER files: the mapping, the statements, files as people save them, and faults."""

import random
import warnings

import numpy as np
import pytest
from support import matpower_file

import qss
from qss.formats.matpower.bulk import read_numbers

pytestmark = pytest.mark.filterwarnings("error")

# 1 (slack) --line-- 2 (generator, load) --transformer-- 7 (load, shunt)
GRID = """function mpc = grid
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0   0  0 0  1 1.01 5    230 1 1.1 0.9;
  2 2 50  10 0 0  1 1    0    230 1 1.1 0.9;
  7 1 100 20 1 19 1 0.98 -3.5 110 1 1.1 0.9;
];
mpc.gen = [
  1 0  0 Inf -Inf 1.02 200 1 250 0;
  2 40 3 30  -20  1.01 0   1 250 0;
];
mpc.branch = [
  1 2 0.01 0.1  0.02 250 0 0 0    0 1 -360 360;
  2 7 0    0.05 0    0   0 0 0.98 2 1 -360 360;
];
"""
AFTER = GRID.count("\n") + 1  # the line of a statement that is appended


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "grid.m"
        path.write_bytes(text.encode(encoding))
        return qss.read(path)

    return read


def changed(old, new):
    assert old in GRID
    return GRID.replace(old, new)


def test_every_column_lands_in_its_field(read):
    active, place = {"p_min_mw": 0, "p_max_mw": 250}, {"area": 1, "zone": 1}
    assert read(GRID) == qss.Case.from_dict(
        {
            "name": "grid",
            "base_mva": 100,
            "bus": [
                {"id": 1, "kv": 230, "v_pu": 1.01, "angle_deg": 5} | place,
                {"id": 2, "kv": 230, "v_pu": 1, "angle_deg": 0} | place,
                {"id": 7, "kv": 110, "v_pu": 0.98, "angle_deg": -3.5} | place,
            ],
            "generator": [
                {"id": 1, "bus": 1, "v_pu": 1.02, "slack": True, "angle_deg": 5, "rated_mva": 200} | active,
                {"id": 2, "bus": 2, "p_mw": 40, "q_mvar": 3, "v_pu": 1.01}
                | {"q_min_mvar": -20, "q_max_mvar": 30}
                | active,
            ],
            "line": [
                {"id": 1, "from_bus": 1, "to_bus": 2, "r_pu": 0.01, "x_pu": 0.1, "b_pu": 0.02} | {"rated_mva": 250}
            ],
            "transformer": [{"id": 2, "from_bus": 2, "to_bus": 7, "x_pu": 0.05, "ratio": 0.98, "shift_deg": 2}],
            "load": [
                {"id": 2, "bus": 2, "p_mw": 50, "q_mvar": 10},
                {"id": 7, "bus": 7, "p_mw": 100, "q_mvar": 20},
            ],
            "shunt": [{"id": 7, "bus": 7, "p_mw": 1, "q_mvar": 19}],
            "area": [{"id": 1}],
        }
    )


def test_every_case_of_matpower_reads():
    paths = sorted(matpower_file("case9").parent.glob("case*.m"))
    assert len(paths) >= 78
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qss.DataWarning)
        noted = {path.stem for path in paths if qss.read(path).notes}
    with_loads = {"case1951rte", "case2848rte", "case2868rte", "case8387pegase"}  # written as generators
    overruled = {"case_RTS_GMLC", "case_SyntheticUSA"}  # a dcline sets a generator's voltage
    odd_limits = {"case16ci", "case28da", "case3120sp", *(f"case{n}rte" for n in (1888, 6468, 6470, 6495, 6515))}
    assert noted == with_loads | overruled | odd_limits


def test_a_shift_alone_makes_a_transformer(read):
    assert read(changed("0.98 2 1", "0 2 1")).transformer.loc["2", ["ratio", "shift_deg"]].tolist() == [1, 2]


def test_statuses_and_bus_types(read):
    case = read(GRID + "mpc.bus(2, 2) = 1; mpc.bus(3, 2) = 4; mpc.gen(2, 8) = -1; mpc.branch(1, 11) = 0;")
    assert case.bus.in_service.tolist() == [True, True, False]
    assert case.generator.control.tolist() == ["voltage", "q"]
    assert case.generator.in_service.tolist() == [True, False]
    assert not case.line.in_service["1"]


def test_the_first_running_generator_is_the_slack_and_the_last_sets_the_voltage(read):
    more = "".join(f"1 0 0 9 -9 {v} 100 {on} 0 0;" for v, on in ((1.03, 1), (1.04, 1), (1.05, 0)))
    with pytest.warns(qss.DataWarning, match="bus '1': .* different voltages"):
        generators = read(GRID + f"mpc.gen(1, 8) = 0; mpc.gen = [mpc.gen; {more}];").generator
    assert generators.slack.tolist() == [False, False, True, False, False]
    assert generators.v_pu.tolist() == [1.02, 1.01, 1.04, 1.04, 1.05]


def test_the_first_pv_bus_stands_in_for_a_reference_without_a_generator(read):
    with pytest.warns(qss.DataWarning) as caught:
        assert read(GRID + "mpc.gen(1, 8) = 0;").generator.slack.tolist() == [False, True]
    assert "bus '1': a reference bus with no generator" in str(caught[0].message)
    assert "bus '2': the first PV bus is the slack" in str(caught[1].message)


def test_crossed_limits_are_swapped(read):
    with pytest.warns(qss.DataWarning, match="line 11: gen row 2: Qmin is above Qmax"):
        generators = read(changed("30  -20", "-20 30")).generator
    assert generators.loc["2", ["q_min_mvar", "q_max_mvar"]].tolist() == [-20, 30]


def test_a_dcline_is_two_converters_that_make_their_buses_pv(read):
    text = GRID + "mpc.gen(2, 1) = 7; mpc.dcline = [2 7 1 100 0 1 2 1.03 0.99 0 0 -5 6 -7 Inf 1 0.02];"
    with pytest.warns(qss.DataWarning, match="bus '7': .* different voltages"):
        case = read(text)
    assert case.vsc.index.tolist() == ["dcline1_from", "dcline1_to"]
    assert case.vsc.bus.tolist() == ["2", "7"]
    figures = case.vsc[["p_mw", "v_pu", "q_min_mvar", "q_max_mvar"]]
    np.testing.assert_array_equal(figures, [[-100, 1.03, -5, 6], [97, 0.99, -7, np.nan]])
    assert case.generator.loc["2", ["control", "v_pu"]].tolist() == ["voltage", 0.99]


def test_a_dcline_to_an_isolated_bus_is_out_of_service(read):
    with pytest.warns(qss.DataWarning, match="dcline row 1: an end is on an isolated bus"):
        case = read(GRID + "mpc.bus(3, 2) = 4; mpc.dcline = [2 7 1 100 0 0 0 1 1 0 0 0 0 0 0 0 0];")
    assert not case.vsc.in_service.any()


def test_bus_names(read):
    case = read(GRID + "mpc.bus_name = {\n 'KING''S RD ]'; % it's }\n 'Zürich 50%';\n \"=1+1\" };")
    assert case.bus["name"].tolist() == ["KING'S RD ]", "Zürich 50%", "=1+1"]
    with pytest.warns(qss.DataWarning, match="bus_name is ignored"):
        read(GRID + "mpc.bus_name = {'one'};")


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        ("mpc.storage = [7 1 2]; mpc.storage(1, 2) = 5;", "mpc.storage"),
        ("busdc = [1 2; 3 4];", "busdc"),
        ("mpc.Bus(1, 3) = 5;", "mpc.Bus"),
    ],
)
def test_data_that_is_not_modelled_is_named(read, extra, name):
    with pytest.warns(qss.DataWarning, match=f"line {AFTER}: ignored.*'{name}'"):
        read(GRID + extra)


SAME = {
    "crlf": GRID.replace("\n", "\r\n"),
    "tabs": GRID.replace(" ", "\t"),
    "no-break spaces": GRID.replace(" ", "\u00a0"),
    "blank lines": GRID.replace("\n", "\n \n"),
    "no semicolons": GRID.replace(";", ""),
    "rows on one line": GRID.replace(";\n  ", ";  "),
    "comments": GRID.replace("\n", " % it's [1; 2 {\n"),
    "commented row": changed("mpc.gen = [", "mpc.gen = [\n% 7 0 0 0 0 1 100 1 0 0];"),
    "block comment": GRID + "%{\nmpc.baseMVA = 1;\n %{\n %}\nmpc.baseMVA = 2;\n%}\n",
    "not a block comment": changed("mpc.baseMVA", "mpc.baseMVA = 1; %{\nmpc.baseMVA"),
    "commas": changed("2 40 3 30  -20  1.01 0   1 250 0;", "2,40,3,30,-20,1.01,0,1,250,0,"),
    "continued row": changed("2 40 3", "2 40 ... more ] below\n 3"),
    "fortran exponent": changed("0.05", "5.0D-2"),
    "expressions in a row": changed("40 3 30  -20", "sqrt(1600) 4 - 1 (10 *3) -2*10"),
    "a huge limit": changed("Inf -Inf", "1e20 -1e20"),
    "version 1": changed("function mpc", "function [baseMVA, bus, gen, branch]").replace("mpc.", "") + "return;",
    "script": changed("function mpc = grid", "clear; clc; mpc = struct();"),
    "other struct": GRID.replace("mpc", "net"),
    "capitals": GRID.upper(),
    "costs": GRID + "mpc.gencost = [2 0 0 what; 1]; mpc.gencost(:, 5) = f(1);",
    "spoilt scratch": GRID + "x = unknown(3); disp('done')",
    "after the end": GRID + "end\nfunction other\nmpc.baseMVA = 1;",
    "after return": GRID + "return\nmpc.baseMVA = 1;",
    "dead branch": GRID + "if 0\n for k = 1:3\n eval('x')\n end\nend",
    "copy": GRID + "b = mpc.bus; b(2, 3) = 0;",
    "toggle": GRID + "mpc = toggle_dcline(mpc, 'on');",
}


@pytest.mark.parametrize("form", SAME)
def test_other_ways_to_write_the_same_case(read, form):
    assert read(SAME[form]) == read(GRID)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(read, encoding):
    assert read(GRID + "% Zürich", encoding) == read(GRID)


@pytest.mark.parametrize(
    ("statements", "p_mw"),
    [
        ("define_constants; mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / 1e3;", [0.05, 0.1]),
        ("[~, ~, ~, ~, a, b, ... c\n P] = idx_bus; mpc.bus(end, P) = 7;", [50, 7]),
        ("mpc.bus(2:3, 3) = [1 2]';", [1, 2]),
        ("mpc.bus(2:end, 3) = [-2^2; 2^-1];", [-4, 0.5]),
        ("mpc.bus(2:3, 3) = [2^3^2, 2^-1^2];", [64, 0.25]),
        ("mpc.bus(2:3, 3) = [8/4/2, 1 - 2 - 3*2];", [1, -7]),
        ("x = 3; mpc.bus(2:3, 3) = [x -1];", [3, -1]),
        ("x = [4 5]; mpc.bus(2:3, 3) = 20./x + x(2);", [10, 9]),
        ("mpc.bus(mpc.bus(:, 2) == 1 & ~isinf(mpc.bus(:, 3)), 3) = 9;", [50, 9]),
        ("k = find(mpc.bus(:, 3) > 60); mpc.bus(k, 3) = mpc.bus(k, 4);", [50, 20]),
        ("if 0, x = 1; elseif 1, x = 2; elseif 1, x = 3; else, x = 4; end; mpc.bus(2, 3) = x;", [2, 100]),
        ("if 0\n if 1\n x = 1\n else\n x = 2\n end\n else\n x = 3\n end\n mpc.bus(2, 3) = x", [3, 100]),
    ],
)
def test_statements_mean_what_they_do_in_matlab(read, statements, p_mw):
    assert read(GRID + statements).load.p_mw.tolist() == pytest.approx(p_mw)


def test_the_switch_of_case8387pegase(read):
    """The file's header says that it fixes the output of 615 generators that have no limits."""
    text = matpower_file("case8387pegase").read_text(encoding="utf-8")
    with pytest.warns(qss.DataWarning, match="dispatchable load"):
        free, fixed = read(text).generator, read(text.replace("fixed = 0;", "fixed = 1;")).generator
    moved = free.q_max_mvar.isna() & fixed.q_max_mvar.notna()
    assert moved.sum() == 615
    assert (fixed.q_max_mvar == fixed.q_mvar)[moved].all()


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc = scale_load(2, mpc);", "not understood"),
        ("for k = 1:3, mpc.bus(k, 3) = 0; end", "not understood"),
        ("my_changes", "not understood"),
        ("x = evalc('mpc.baseMVA = 1');", "not understood"),
        ("mpc(1).baseMVA = 1;", "not understood"),
        ("[mpc.bus, x] = deal(1, 2);", "not understood"),
        ("mpc.bus(:, 3) = rand(3, 1);", "'rand' is not a variable or function"),
        ("x = rand; mpc.bus(:, 3) = x; mpc.bus(1, 3) = 0;", "'rand' is not a variable or function"),
        ("mpc.bus(2, :) = [];", "cannot be added or deleted"),
        ("mpc.bus(4, 3) = 1;", "a subscript is 4"),
        ("mpc.bus(2, 3) += 1;", "found '\\+', expected '='"),
        ("mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 4);", "between matrices"),
        ("mpc.bus(2, 3) = sqrt(-1);", "not a real number"),
        ("mpc.bus(1:2:3, 3) = 0;", "first:last"),
        ("mpc.baseMVA = 100,5;", "decimal comma"),
        ("mpc.baseMVA = 0;", "above 0"),
        ("mpc.version = '3';", "version must be"),
        ("mpc.gen = mpc.gen(:, 1:7);", "gen has 7 columns, expected at least 10"),
        ("if 1", "has no end"),
        ("mpc.baseMVA = 1:1e12;", "far more numbers"),
        ("x = [1 1];" + "x = [x x];" * 60 + "mpc.baseMVA = x;", "far more numbers"),
        ("mpc.baseMVA = " + "(" * 5000 + "1" + ")" * 5000, "nested too deeply"),
        ("mpc.baseMVA = " + "[" * 5000 + "1" + "]" * 5000, "nested too deeply"),
    ],
    ids=lambda value: value[:40],
)
def test_a_statement_that_cannot_be_followed_is_an_error_with_its_line(read, statement, message):
    with pytest.raises(qss.CaseError, match=f"grid.m: line {AFTER}: .*{message}"):
        read(GRID + statement)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 2 50  10", "2 2 50", "line 6: this row has 12 values, expected 13"),
        (".", ",", "line 2: this statement is not understood"),
        ("0.9;", "0,9;", "line 5: a number seems to have a decimal comma"),
        ("2 40 3", "2, 40,, 3", "line 11: there is no value between two commas"),
        ("-3.5", "−3.5", "line 7: the minus sign is typographic"),
        ("0.05", "0.0.5", "line 15: found '.5', expected a number"),
        ("2 2 50", "2 2 NaN", "line 6: bus row 2: Pd is nan, expected a finite number"),
        ("0.05", "Inf", "line 15: branch row 2: x is inf"),
        ("2 2 50", "2 5 50", "line 6: bus row 2: type is 5, expected one of 1, 2, 3, 4"),
        ("2 2 50", "2.5 2 50", "line 6: bus row 2: bus_i is 2.5, expected a whole number"),
        ("7 1 100", "2 1 100", "line 7: bus row 3: bus_i 2 is used twice"),
        ("2 7 0 ", "2 8 0 ", "line 15: branch row 2: tbus is 8, but there is no such bus"),
        ("1.01 0 ", "0 0 ", "line 11: generator '2': v_pu is 0"),
        ("mpc.baseMVA = 100;", "", "baseMVA is missing"),
    ],
)
def test_a_faulty_table_is_an_error_with_its_line(read, old, new, message):
    with pytest.raises(qss.CaseError, match=f"grid.m: {message}"):
        read(changed(old, new))


def test_a_file_cut_off_anywhere_is_refused(read):
    for end in range(0, GRID.rindex("]"), 3):
        with pytest.raises(qss.CaseError, match=r"grid\.m: "):
            read(GRID[:end])


def test_a_fault_deep_in_a_large_table_has_its_line(read):
    lines = matpower_file("case2869pegase").read_text(encoding="utf-8").split("\n")
    at = lines.index("mpc.branch = [") + 3000
    start, _, *rest = lines[at].split()
    for row, message in (([start, "0", *rest], "tbus is 0"), ([start, *rest], "this row has 12 values")):
        with pytest.raises(qss.CaseError, match=f"line {at + 1}: .*{message}"):
            read("\n".join([*lines[:at], " ".join(row), *lines[at + 1 :]]))


def test_the_compiled_pass_rounds_as_python_does():
    rng = random.Random(1)
    words = ["Inf", "-inf", "+1", ".5", "5.", "1E5", "1e400", "1e-400", "0" * 30 + "1", "9" * 30]
    for _ in range(20_000):
        value = rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 30)
        words.append(f"{value:.{rng.randint(0, 18)}{rng.choice('efg')}}")
    matrix, lines = read_numbers("% 1 2\n" + ";\n".join(words))
    assert matrix[:, 0].tolist() == [float(word) for word in words]
    assert lines.tolist() == list(range(1, len(words) + 1))


@pytest.mark.parametrize(
    "body", ["", "1 2\n3", "1;2 3", "1 - 2", "1-2", "1e", "1e+", "e5", ".", "1.2.3", "1_0", "1,2", "1 ...\n2"]
)
def test_the_compiled_pass_declines_what_is_not_plain(body):
    assert read_numbers(body) is None


@pytest.mark.parametrize(("base_mva", "x_pu", "shares"), [(100, 5e-4, False), (100, 6e-4, True), (10, 1e-4, True)])
def test_a_very_short_line_leaves_each_bus_to_its_own_generators(read, base_mva, x_pu, shares):
    text = changed("0.01 0.1 ", f"0 {x_pu} ").replace("baseMVA = 100", f"baseMVA = {base_mva}")
    assert list(read(text).line.shares_regulation) == [shares]


def test_a_generator_without_reactive_range_holds_its_voltage_when_limits_are_off(read):
    point = qss.solve(read(changed("3 30  -20", "0 0 0")), limits=False)
    assert point.bus.v_pu["2"] == pytest.approx(1.01)

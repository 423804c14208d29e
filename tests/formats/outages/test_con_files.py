"""Whole .con files: their blocks and labels, the ways they are saved, and the .sub and .mon files beside them."""

import math

import pytest
from outage_files import block, read_list
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

CON = """COM Two outages
CONTINGENCY 'Both 1-2'
OPEN LINE FROM BUS 1 TO BUS 2 CKT 1
OPEN LINE FROM BUS 1 TO BUS 2 CKT '2'
END
CONTINGENCY 7
INCREASE BUS 5 LOAD BY 50 PERCENT
END
END
"""
EXPECTED = [
    ("both 1-2", ("line.1-2-1", "line.1-2-2"), {}),
    ("7", (), {"load.5-1.p_mw": 45, "load.5-1.q_mvar": 7.5}),
]
SAVED = {
    "plain": CON,
    "bom": CON.encode("utf-8-sig"),
    "utf-16": CON.encode("utf-16"),
    "utf-16 without a mark": CON.encode("utf-16-be"),
    "windows-1252": CON.replace("Two", "Två").encode("cp1252"),
    "crlf": CON.replace("\n", "\r\n"),
    "cr": CON.replace("\n", "\r"),
    "tabs": CON.replace(" BUS ", "\tBUS\t").replace("\n", "\t\n\t"),
    "lower case": CON.lower(),
    "double quotes": CON.replace("'", '"'),
    "curly quotes": CON.replace(" '", " ‘").replace("'", "’"),
    "no quotes": CON.replace("'", ""),
    "comments": CON.replace("\n", " / it's a remark\n\n/* another\n"),
    "hard spaces": CON.replace(" BUS ", "\xa0BUS\xa0"),
    "percent sign": CON.replace(" PERCENT", "%"),
    "end-of-file mark": CON + "\x1a",
    "no last newline": CON.rstrip(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_users_save_it(tmp_path, case, form):
    outages = read_list(tmp_path, case, SAVED[form])
    assert [(outage.name.lower(), outage.elements, outage.values) for outage in outages] == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "gives no outage"),
        ("CONTINGENCY A\nTRIP BUS 5\n", "line 1: outage 'A': the block has no END"),
        ("CONTINGENCY A\nTRIP BUS 5\n" + block("TRIP BUS 6"), "line 1: outage 'A': the block has no END"),
        ("CONTINGENCY A\nTRIP BUS 5\nEND\nTRIP BUS 6\nEND\nEND", "line 4: 'TRIP BUS 6' is outside any block"),
        ("CONTINGENCE A\nTRIP BUS 5\nEND\nEND", "line 1: 'CONTINGENCE A' is outside any block"),
        ("CONTINGENCY\nTRIP BUS 5\nEND\nEND", "line 1: CONTINGENCY has no label"),
        ("CONTINGENCY A OPEN LINE FROM BUS 1 TO BUS 2\nTRIP BUS 5\nEND\nEND", "line 1: .* seems to hold an action"),
        ("CONTINGENCY A TRIP BUS 6\nTRIP BUS 5\nEND\nEND", "line 1: .* seems to hold an action"),
        (block(), "the block is empty"),
        ("SINGLE BRANCH IN SUBSYSTEM S\nEND", "line 1: subsystem 'S' needs a .sub file"),
        (b"PK\3\4\0\0\xff" + bytes(range(256)), "not a text file"),
    ],
)
def test_a_broken_file_is_named_with_its_line(tmp_path, case, text, cause):
    with pytest.raises(qss.CaseError, match=f"list.con: .*{cause}"):
        read_list(tmp_path, case, text)


def test_the_lines_after_an_early_end_are_listed_as_not_run(tmp_path, case):
    outages = read_list(tmp_path, case, "CONTINGENCY A\nTRIP BUS 5\nEND\nTRIP BUS 6\nEND\nEND", strict=False)
    assert (len(outages), list(outages.skipped)) == (1, ["line 4"])


def test_a_missing_last_end_is_named(tmp_path, case):
    with pytest.warns(qss.DataWarning, match="the last END is missing"):
        read_list(tmp_path, case, CON.removesuffix("END\n"))


def test_outages_with_one_label_are_both_kept(tmp_path, case):
    with pytest.warns(qss.DataWarning, match="line 4 .*same name"):
        outages = read_list(tmp_path, case, "CONTINGENCY X\nTRIP BUS 5\nEND\n" + block("TRIP BUS 6"))
    assert [(outage.name, outage.elements) for outage in outages] == [("X", ("bus.5",)), ("X#2", ("bus.6",))]


def test_wrong_arguments(tmp_path, case):
    for name, cause in (("a.mon", "lists no outages"), ("a.xlsx", "save the sheet as CSV"), ("a.con", "no such file")):
        with pytest.raises(qss.CaseError, match=cause):
            qss.read_outages(tmp_path / name, case)
    with pytest.raises(qss.CaseError, match="a file and then a case"):
        qss.read_outages(case, "a.con")


@pytest.mark.parametrize(
    ("selectors", "buses"),
    [
        ("AREA 2", "3456"),
        ("ZONES 2 3", "3456"),
        ("BUS 1\nBUSES 3 4", "134"),
        ("ZONE 2\nKV 115", "35"),
        ("JOIN 'HV'\nAREA 2\nKVRANGE 100 500\nEND\nBUS 1", "1345"),
        ("AREA 2\nSKIP BUS 4", "356"),
    ],
)
def test_subsystems(tmp_path, case, selectors, buses):
    outages = read_list(tmp_path, case, "SINGLE BUS IN SUBSYSTEM s\nEND", sub=f"SUBSYSTEM 'S'\n{selectors}\nEND\nEND")
    assert [outage.name for outage in outages] == [f"bus.{bus}" for bus in buses]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("SINGLE BRANCH IN AREA 2", {"line.3-4-1": 1, "transformer.4-5-1": 1, "transformer.3-5-6-1": 3}),
        ("SINGLE TIE FROM AREA 2", {"line.2-3-1": 1, "line.1-3-1": 1, "line.1-4-&1": 2}),
        ("SINGLE MACHINE IN BUS 2\nSINGLE UNIT IN BUS 2", {"generator.2-1": 1, "generator.2-G2": 1}),
        ("DOUBLE LINE IN AREA 1", {"line.1-2-1 + line.1-2-2": 2}),
        ("SINGLE LINE IN AREA 1\nSKIP\n1 TO 2 CKT 2\nEND", {"line.1-2-1": 1}),
    ],
)
def test_lines_that_stand_for_many_outages(tmp_path, case, lines, expected):
    assert {outage.name: len(outage.elements) for outage in read_list(tmp_path, case, f"{lines}\nEND")} == expected


def test_voltage_limits_of_a_monitoring_file(tmp_path, case):
    mon = "MONITOR VOLTAGE RANGE ZONE 3 0.9 1.04\nMONITOR VOLTAGE RANGE BUS 4 0.97 1.1\n"
    mon += "MONITOR VOLTAGE RANGE BUS 1 0.96\nMONITOR VOLTAGE DEVIATION BUS 3 0.03\nEND"
    outages = read_list(tmp_path, case, CON, mon=mon)
    assert outages.v_range_pu == {"1": (0.96, 1.1), "4": (0.97, 1.04), "5": (0.9, 1.04), "6": (0.9, 1.04)}
    assert outages.v_step_pu == {"3": (0.03, math.inf)}
    assert qss.read_outages(tmp_path / "list.con", case, mon=False).v_range_pu == {}


@pytest.mark.parametrize("members", ["3 2\n3 1 1\n4 1 &1", "TIES FROM AREA 2"])
def test_an_interface_sums_its_branches_at_the_ends_named_first(tmp_path, case, members):
    outages = read_list(tmp_path, case, CON, mon=f"MONITOR INTERFACE IN RATING 10 MW\n{members}\nEND\nEND")
    found = qss.screen(case, outages).findings.query("element == 'interface.IN' and outage == ''")
    assert list(found.value) == pytest.approx([qss.solve(case).line.p_to_mw[["2-3-1", "1-3-1", "7-4-1"]].sum()])


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("sub", "SUBSYSTEM S\nOWNER 1\nEND\nEND", "line 2: a case does not hold the owners"),
        ("sub", "SUBSYSTEM S\nBUS 99\nEND\nEND", "line 2: the case has no bus '99'"),
        ("sub", "SUBSYSTEM S\nAREA 1", "line 1: subsystem 'S' has no END"),
        ("mon", "MONITOR ANGLE 1 2\nEND", "line 1: .*found 'ANGLE'"),
        ("mon", "MONITOR BRANCHES\n1 5\nEND\nEND", "line 2: the case has no branch"),
        ("mon", "MONITOR VOLTAGE RANGE AREA 2 95 105\nEND", "line 1: .*write it in pu"),
        ("mon", "MONITOR VOLTAGE RANGE AREA 2 0,95 1,05\nEND", "line 1: .*a number has a comma"),
        ("mon", "MONITOR VOLTAGE RANGE AREA 2 1.05 0.95\nEND", "line 1: .*lower limit first"),
        ("mon", "MONITOR INTERFACE I RATING 1,200 MW\n1 2\nEND\nEND", "line 1: .*a number has a comma"),
        ("mon", "MONITOR INTERFACE I RATING 9 MW\n1 2\n2 1\nEND\nEND", "line 1: .*from both ends"),
        ("mon", "MONITOR INTERFACE I RATING 9 MW\n1 2\nBRANCHES IN AREA 2\nEND\nEND", "line 3: .*adds no branch"),
    ],
)
def test_a_fault_in_a_file_beside_it(tmp_path, case, kind, text, cause):
    with pytest.raises(qss.CaseError, match=f"list.{kind}: {cause}"):
        read_list(tmp_path, case, CON, **{kind: text})


def out(*paths):
    return {f"{path}.in_service": False for path in paths}


@pytest.fixture(scope="module")
def savnw():
    case = qss.read(public_file("contingency/savnw.raw"))
    return case, qss.screen(case, qss.read_outages(public_file("contingency/savnw.con"), case))


def test_the_public_sample_runs_under_its_labels(savnw):
    lines = public_file("contingency/savnw.con").read_text().splitlines()
    assert list(savnw[1].outages.index) == [line.split()[1] for line in lines if line.startswith("CONTINGENCY")]
    assert (savnw[1].outages.findings > 0).all()


def test_the_public_sample_against_a_solve_of_one_outage(savnw):
    case, screening = savnw
    before, after = qss.solve(case), qss.solve(case.with_values(out("line.151-201-1", "line.152-202-1")))
    found = screening.findings.query("outage == 'LOSE2LINEEA'").set_index(["element", "quantity"])
    step_pu = after.bus.v_pu["3006"] - before.bus.v_pu["3006"]
    assert list(found.loc[("bus.205", "v_pu"), ["value", "limit"]]) == pytest.approx([after.bus.v_pu["205"], 0.94])
    assert list(found.loc[("bus.3006", "v_step_pu"), ["value", "limit"]]) == pytest.approx([step_pu, -0.06], abs=1e-6)


def test_the_public_sample_against_a_solve_of_a_lost_machine_and_an_interface(savnw):
    case, screening = savnw
    # This loss is within the slack's range, so `solve` makes it up as `screen` does.
    after = qss.solve(case.with_values(out("generator.3018-1")))
    assert screening.outages.min_v_pu["LOSEWESTGEN"] == pytest.approx(after.bus.v_pu.min())
    west_mw = qss.solve(case).line.p_to_mw[["152-3004-1", "153-3006-1", "154-3008-1"]].sum()
    found = screening.findings.query("outage == 'TRIP1NUCLEAR' and element == 'interface.WEST'")
    assert found[["intact", "limit"]].to_numpy().tolist() == [pytest.approx([west_mw, 200])]

"""Faults that do not act are warnings, and those that would change the answer are still refused."""

from pathlib import Path

import pytest
from test_raw import G, full_sample, raw_text, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

FILES = Path(__file__).parent / "files"


def read_with_warning(name, message):
    with pytest.warns(qss.DataWarning, match=message):
        return qss.read(FILES / f"{name}.raw")


def test_a_blocked_link_whose_name_lost_its_quotes_stays_blocked():
    case = read_with_warning("name_without_quotes", "line 16 .*lost its quotes")
    assert case.vsc.in_service.to_dict() == {"VSC 1-1": False, "VSC 1-2": False}
    assert list(qss.solve(case).generator.p_mw) == pytest.approx([0, 0])


def test_a_machine_that_regulates_a_missing_bus_holds_its_own():
    case = read_with_warning("regulates_missing_bus", "line 11 .*IREG is missing")
    assert qss.solve(case).bus.v_pu["2"] == pytest.approx(1.01)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("open_branch_to_missing_bus", "line 13 .*bus 99.*left out"),
        ("extra_bus_field", "line 4 .*the fields after the first 13 are passed over"),
        ("blocked_link_without_name", None),
    ],
)
def test_what_does_not_act_leaves_the_plain_grid(name, message):
    case = read_with_warning(name, message) if message else qss.read(FILES / f"{name}.raw")
    # V⁴ − (1 − 2·(P·R + Q·X))·V² + |S|²·|Z|² = 0, for 0.5 + j0.1 behind 0.01 + j0.1.
    assert qss.solve(case).bus.v_pu["2"] == pytest.approx((0.485 + (0.485**2 - 0.26 * 0.0101) ** 0.5) ** 0.5)


def test_a_ratio_of_0_is_the_default():
    case = read_with_warning("zero_ratio", "line 15 .*WINDV is 0")
    assert list(case.transformer.loc["1-2-1", ["ratio", "shift_deg"]]) == [1, 5]


def test_a_phase_shifter_holds_its_flow():
    point = qss.solve(qss.read(FILES / "phase_shifter_holds_mw.raw"), adjust=True)
    assert point.transformer.p_from_mw["1-2-1"] == pytest.approx(80, abs=1 + 1e-6)


def test_an_area_holds_its_export():
    point = qss.solve(qss.read(FILES / "area_interchange.raw"), adjust=True)
    assert point.generator.p_mw["2-1"] == pytest.approx(60, abs=1 + 1e-6)


def test_an_induction_machine_draws_its_power_despite_a_stray_code(tmp_path):
    case = qss.read(path := FILES / "induction_machine.raw")
    assert any("one code too many before MBASE" in note for note in case.notes)
    assert qss.solve(case).generator.p_mw["1-1"] == pytest.approx(50)
    clean = read_raw(tmp_path, path.read_text().replace(",1,60,230,", ",60,230,"))
    assert clean.induction_machine.equals(case.induction_machine)


BRIDGE = "{},1,30,5,0,1,100"
IDLE = [
    ("load", "9,'1',{}", "bus 9"),
    ("load", "2,'1',{},1,1,*******", "PL is"),
    ("fixed", "9,'1',{}", "bus 9"),
    ("generator", "1,'1'\n9,'1',0,0,9,-9,1,0,100,0,1,0,0,1,{}", "bus 9"),
    ("generator", "1,'1'\n1,'2',0.0,0.0,9.0,-9.0,1.0,0,-100.0,0.0,1.0,0.0,0.0,1.0,{}", "MBASE is"),
    ("branch", "1,2,'1',0,0.1\n2,2,'1',0,0.1,0,0,0,0,0,0,0,0,{}", "the same bus"),
    ("branch", "1,2,'1',0,0.1\n1,2,'2',0,,0,0,0,0,0,0,0,0,{}", "X is missing"),
    ("transformer", "1,9,0,'1',1,1,1,0,0,2,'',{}\n0,0.1\n1\n1", "bus 9"),
    ("transformer", "1,2,0,'1',1,3,1,0,0,2,'',{}\n9e9,0.1\n1\n1", "X1-2 is 0.1"),
    ("transformer", "1,2,0,'1',1,1,1,0,0,2,'',{}\n0,0.1\n-1.0,0.0\n1.0,0.0", "WINDV is"),
    ("dc", f"'L',{{}},1,10,100\n{BRIDGE.format(1)}\n{BRIDGE.format(9)}", "bus 9"),
    ("dc", f"'L',{{}},1,10,100,0,0,1.5\n{BRIDGE.format(1)}\n{BRIDGE.format(2)}", "margin_pu"),
    ("dc", "'L',{},1,10,100\n1,1\n2,1", "ANMX is missing"),
    ("vsc", "'V',{},1\n1,1,1,100\n9,2,1,10", "bus 9"),
    ("multi", f"'M',1,1,0,{{}},9\n{BRIDGE.format(9)},1,1,1.5,0.5,0.01,100\n1,9", "bus 9"),
    ("vsc", "'V',1,1\n9,{},1,100\n2,2,1,10", "bus 9"),
    ("facts", "'F',1,9,{}", "bus 9"),
    ("switched", "9,1,0,{}", "bus 9"),
    ("induction", "9,'1',{}", "bus 9"),
]


@pytest.mark.parametrize(("section", "text", "problem"), IDLE)
def test_a_fault_is_refused_only_in_an_element_in_service(tmp_path, section, text, problem):
    with pytest.raises(qss.CaseError, match=problem):
        read_raw(tmp_path, **G | {section: text.format(1)})
    case = read_raw(tmp_path, **G | {section: text.format(0)})
    assert any(problem in note and "left out, since it is not in service" in note for note in case.notes)
    assert case == read_raw(tmp_path, **G)


def test_nothing_acts_at_an_isolated_bus(tmp_path):
    case = read_raw(tmp_path, **G | {"bus": G["bus"] + "\n3,'',-1,4", "branch": G["branch"] + "\n3,9,'1',0,0.1"})
    assert list(case.line.index) == ["1-2-1"] and len(case.notes) == 2


def test_a_refusal_lists_only_the_faults_that_act(tmp_path):
    with pytest.raises(qss.CaseError) as caught:
        read_raw(tmp_path, **G, load="8,'1',0\n9,'1',1")
    assert ["bus 9" in fault for fault in caught.value.faults] == [True]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("4.0,-3.0,1", "4.0,-3.0,1.5", "load: OWNER is not a whole number; it is passed over"),
        ("12.5,1,1.0", "*****,1,1.0", "branch: LEN is not a number"),
        ("250,260,270", "250,260,NaN", "branch: RATE3 is not a number"),
        ("1, 60.0", "1, 60Hz", "header: BASFRQ is not a number"),
        ("3,'1',1,1,1,90", "3,'1',1.0,1,1,90", "load: STATUS is not 0 or 1; its point is dropped"),
        ("1,1.0,19.0", "1,1.0,19.0,'BANK'", "fixed shunt: the fields after the first 5 are passed over"),
        ("1,'ZONE'", "A,'ZONE'", "zone: I is not a whole number"),
    ],
)
def test_a_flaw_that_changes_nothing_is_a_warning(tmp_path, old, new, message):
    text = full_sample(33)
    with pytest.warns(qss.DataWarning, match=rf"line \d+ .*{message}"):
        case = read_raw(tmp_path, text.replace(old, new, 1))
    assert case == read_raw(tmp_path, text)


def test_an_unusable_rating_is_none(tmp_path):
    with pytest.warns(qss.DataWarning, match=r"line 18 \('-250'\): branch: RATE1 is not a number, at least 0"):
        case = read_raw(tmp_path, full_sample(33).replace("0.03,250", "0.03,-250", 1))
    assert list(case.line.rated_mva.isna()) == [True, False, False, False]


@pytest.mark.parametrize(
    ("section", "text", "table", "regulated"),
    [
        ("switched", "2,1,0,1,1.05,0.95,9,100,' ',0,1,10", "shunt", "2"),
        ("facts", "'F',2,0,1,0,0,1,50,0,0,0,0,0,0,100,1,0,0,0,9", "vsc", None),
        ("transformer", "1,2,0\n0,0.1\n1,0,0,0,0,0,1,9\n1", "transformer", None),
    ],
)
def test_a_control_that_names_a_missing_bus_falls_back(tmp_path, section, text, table, regulated):
    with pytest.warns(qss.DataWarning, match="is missing from the file; the"):
        case = read_raw(tmp_path, **G | {section: text})
    assert list(getattr(case, table).regulated_bus) == [regulated]


def test_a_lost_field_is_refused_even_where_it_seems_to_open_the_branch(tmp_path):
    line = "1,2,'{}',0.01,0.1,0.02,250,260,270,0.0,0.0,0.0,0.0,1,0,12.5,1,1.0"
    with pytest.raises(qss.CaseError, match=r"line 12: branch: MET is '12\.5'.*a lost field"):
        read_raw(tmp_path, **G | {"branch": f"{line.format(1)}\n{line.format(2).replace('0.01,', '')}"})


def test_records_of_a_later_section_do_not_pass_as_extra_fields(tmp_path):
    with pytest.raises(qss.CaseError, match=r"owner: 12 fields, expected at most 2.*section end"):
        read_raw(tmp_path, **G, owner="2,1,0,1,1.05,0.95,0,100,' ',0,1,10")


def test_a_wrong_version_is_named_where_only_unused_fields_show_it(tmp_path):
    text = raw_text(29, **G, switched="2,0,1.05,0.95,0,'X',20").replace(", 29,", ", 30,")
    with pytest.raises(qss.CaseError, match=r"line 1: the version is 30, but line .* fit 29"):
        read_raw(tmp_path, text)

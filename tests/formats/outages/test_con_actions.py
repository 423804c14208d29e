"""Each action of a .con file, against the same change made in the RAW text or worked by hand."""

import pytest
from outage_files import block, grid, read_list
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

OPEN = ",0,0,0,0,0,0,0"  # what follows a branch's rating when its status is 0


def opened(record):
    return f"{record},250\n", f"{record},250{OPEN}\n"


LINE_12_1, LINE_12_2 = opened("1,2,'1',0.002,0.02,0.03"), opened("1,2,'2',0.003,0.03,0.03")
SECTIONS = [opened("1,7,'1',0.002,0.02,0.2"), opened("7,4,'1',0.003,0.03,0.2")]
LOAD_5 = "5,'1',1,1,1,30,5"
LOADS_3 = "3,'1',1,1,1,60,20\n3,'B',1,1,1,20,10"


def loads_3(first, second):
    return LOADS_3, f"3,'1',1,1,1,{first}\n3,'B',1,1,1,{second}"


def machines_2(first, second):
    return [("2,'1',60,", f"2,'1',{first},"), ("2,'G2',20,", f"2,'G2',{second},")]


IN_THE_RAW_FILE = {
    "DISCONNECT BRANCH FROM BUS 1 TO BUS 2": [LINE_12_1],
    "OPEN LINE FROM BUS 2 TO BUS 1 CIRCUIT 2": [LINE_12_2],
    "TRIP BRANCH FROM BUS 1 TO BUS 2 CKT '2 '": [LINE_12_2],
    "TRIP LINE FROM BUS 1 TO BUS 2 CKT 1\nTRIP LINE FROM BUS 1 TO BUS 2 CKT 2": [LINE_12_1, LINE_12_2],
    "OPEN BRANCH FROM BUS 5 TO BUS 4": [("'T1',1", "'T1',0")],
    "OPEN BRANCH FROM BUS 6 TO BUS 3 TO BUS 5 CKT 1": [("'T3',1", "'T3',0")],
    "DISCONNECT THREEWINDING AT BUS 3 TO BUS 5 TO BUS 6 CKT 1": [("'T3',1", "'T3',4")],
    "DISCONNECT THREEWINDING AT BUS 5 TO BUS 6 TO BUS 3": [("'T3',1", "'T3',2")],
    "DISCONNECT THREEWINDING AT BUS 6 TO BUS 3 TO BUS 5": [("'T3',1", "'T3',3")],
    "OPEN LINE FROM BUS 4 TO BUS 1 CKT &1": SECTIONS,
    "OPEN LINE FROM BUS 7 TO BUS 4": SECTIONS,
    "CLOSE LINE FROM BUS 4 TO BUS 2": [(f"2,4,'1',0.004,0.04,0.03,250{OPEN}", "2,4,'1',0.004,0.04,0.03,250")],
    "OPEN LINE FROM BUS 1 TO BUS 2\nCLOSE LINE FROM BUS 1 TO BUS 2": [],
    "CLOSE LINE FROM BUS 4 TO BUS 2\nOPEN LINE FROM BUS 4 TO BUS 2": [],
    "DISCONNECT BUS 5": [("5,'E',115,1", "5,'E',115,4")],
    "TRIP BUS 2": [("2,'B',230,2", "2,'B',230,4")],
    "REMOVE MACHINE 1 FROM BUS 2": [("1,1,100,90,0", "1,0,100,90,0")],
    "REMOVE UNIT g2 FROM BUS 2": [("1,1,100,40,0", "1,0,100,40,0")],
    "REMOVE LOAD B FROM BUS 3": [("3,'B',1", "3,'B',0")],
    "REMOVE LOAD FROM BUS 5": [(LOAD_5, "5,'1',0,1,1,30,5")],
    "ADD LOAD 2 TO BUS 4": [("4,'2',0", "4,'2',1")],
    "REMOVE SHUNT 1 FROM BUS 4": [("4,'1',1,0,-10", "4,'1',0,0,-10")],
    "REMOVE SWSHUNT FROM BUS 4": [("4,0,0,1,1.05", "4,0,0,0,1.05")],
    "REMOVE SWSHUNT 1 FROM BUS 4": [("4,0,0,1,1.05", "4,0,0,0,1.05")],
    "BLOCK TWOTERMDC 'POLE 1'": [("'POLE 1',1", "'POLE 1',0")],
    "SET BUS 3 LOAD TO 40 MW": [loads_3("30,10", "10,5")],
    "SET BUS 3 LOAD TO 0 MW": [loads_3("0,0", "0,0")],
    "SET BUS 3 LOAD TO 25 PERCENT": [loads_3("15,5", "5,2.5")],
    "INCREASE BUS 3 LOAD BY 8 MW": [loads_3("66,22", "22,11")],
    "INCREASE BUS 3 LOAD BY 15 MVAR": [loads_3("60,30", "20,15")],
    "INCREASE BUS 3 LOAD BY 50 PERCENT": [loads_3("90,30", "30,15")],
    "DECREASE BUS 3 LOAD BY 20 MW": [loads_3("45,15", "15,7.5")],
    "REDUCE BUS 3 LOAD BY 10 PERCENT": [loads_3("54,18", "18,9")],
    "DECREASE BUS 4 LOAD BY 40 MW": [("50,10,10,2,20,-4", "25,5,5,1,10,-2")],
    "REMOVE LOAD B FROM BUS 3\nINCREASE BUS 3 LOAD BY 30 MW": [loads_3("90,30", "0,0")],
    "INCREASE BUS 2 GENERATION BY 20 MW": machines_2(75, 25),
    "REDUCE BUS 2 GENERATION BY 25 PERCENT": machines_2(45, 15),
    "SET BUS 2 GENERATION TO 0 MW": machines_2(0, 0),
    "INCREASE BUS 3 SHUNT BY 5 MVAR": [("3,'1',1,0,20", "3,'1',1,0,25")],
    "INCREASE BUS 3 SHUNT BY 5 MW": [("3,'1',1,0,20", "3,'1',1,5,20")],
    "DECREASE BUS 3 SHUNT BY 25 PERCENT": [("3,'1',1,0,20", "3,'1',1,0,15")],
    "DECREASE BUS 4 SHUNT BY 5 MVAR": [("4,'1',1,0,-10", "4,'1',1,0,-15")],
    "DECREASE BUS 4 SHUNT BY 40 PERCENT": [("4,'1',1,0,-10", "4,'1',1,0,-6")],
    "MOVE 50 PERCENT LOAD FROM BUS 3 TO BUS 5": [loads_3("30,10", "10,5"), (LOAD_5, "5,'1',1,1,1,70,20")],
    "MOVE 8 MW LOAD FROM BUS 3 TO BUS 5": [loads_3("54,18", "18,9"), (LOAD_5, "5,'1',1,1,1,38,8")],
    "MOVE 100 PERCENT LOAD FROM BUS 5 TO BUS 2": [(LOAD_5, "2,'1',1,1,1,30,5")],
    "DISCONNECT BUS 6\nMOVE 100 PERCENT LOAD FROM BUS 6 TO BUS 5": [
        ("6,'F',13.8,1", "6,'F',13.8,4"),
        (LOAD_5, "5,'1',1,1,1,35,6"),
    ],
}


def assert_same_state(case, outages, edited):
    """Both as a changed case, and as `screen` runs it."""
    (outage,), expected = outages, qss.solve(edited)
    point = qss.solve(case.with_values({**outage.values, **{f"{path}.in_service": False for path in outage.elements}}))
    for quantity in ("v_pu", "angle_deg"):
        assert list(point.bus[quantity]) == pytest.approx(list(expected.bus[quantity]), abs=1e-6, nan_ok=True)
    row = qss.screen(case, outages, indices=[]).outages.loc["X"]
    loading = max(expected.line.loading_percent.max(), expected.transformer.loading_percent.max())
    assert row.max_loading_percent == pytest.approx(loading, abs=1e-4)


@pytest.mark.parametrize("actions", IN_THE_RAW_FILE)
def test_an_action_does_what_editing_the_raw_file_does(tmp_path, case, actions):
    assert_same_state(case, read_list(tmp_path, case, block(actions)), grid(tmp_path, *IN_THE_RAW_FILE[actions]))


@pytest.mark.parametrize(
    ("action", "edits"),
    [
        ("CLOSE BRANCH FROM BUS 3 TO BUS 5 TO BUS 6", [("'T3',1", "'T3',0")]),
        ("CLOSE THREEWINDING AT BUS 5 TO BUS 3 TO BUS 6", [("'T3',1", "'T3',2")]),
        ("CLOSE LINE FROM BUS 1 TO BUS 4 CKT &1", SECTIONS),
        ("ADD MACHINE 1 TO BUS 2", [("1,1,100,90,0", "1,0,100,90,0")]),
    ],
)
def test_closing_restores_the_whole_grid(tmp_path, case, action, edits):
    weakened = grid(tmp_path, *edits)
    assert_same_state(weakened, read_list(tmp_path, weakened, block(action)), case)


def test_a_disconnected_bus_loses_its_load_unless_that_is_moved(tmp_path, case):
    text = "CONTINGENCY LOST\nTRIP BUS 6\nEND\n" + block("TRIP BUS 6", "MOVE 100 PERCENT LOAD FROM BUS 6 TO BUS 2")
    lost_mw = qss.screen(case, read_list(tmp_path, case, text)).outages.lost_load_mw
    assert lost_mw.to_dict() == {"LOST": 5, "X": 0}


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("EXPLODE BUS 3", "found 'EXPLODE', expected an action"),
        ("OPEN LINE FROM BUS 1 TO BUS 99", "no bus '99'"),
        ("OPEN LINE FROM BUS 1 TO BUS 5", "no branch between buses 1 and 5"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT 3", "circuit id '3'; it has '1', '2'"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 2", "found '2', expected the end of the line"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT '2", "a quote that is not closed"),
        ("OPEN LINE FROM BUS 3 TO BUS 5", "no branch between buses 3 and 5"),
        ("OPEN LINE FROM BUS 'A 230' TO BUS 2", "name a bus by its number"),
        ("DISCONNECT THREEWINDING AT BUS 4 TO BUS 5", "takes three buses"),
        ("REMOVE MACHINE 3 FROM BUS 2", "no generator with id '3'"),
        ("REMOVE SWSHUNT FROM BUS 3", "bus 3 has no switched shunt"),
        ("REMOVE MACHINE 1 FROM BUS 2 DISPATCH\nBUS 1 100\nEND", "DISPATCH is not supported"),
        ("BLOCK TWOTERMDC OTHER", "no TWOTERMDC line 'OTHER'; it has 'POLE 1'"),
        ("SET BUS 1 GENERATION TO 0 MW", "bus 1 has the slack"),
        ("MOVE 10 MW GENERATION FROM BUS 2 TO BUS 1", "bus 1 has the slack"),
        ("INCREASE BUS 2 GENERATION BY 10 MVAR", "hold a voltage"),
        ("INCREASE BUS 3 GENERATION BY 10 MW", "bus 3 has no generator"),
        ("INCREASE BUS 2 LOAD BY 10 PERCENT", "bus 2 has no load"),
        ("INCREASE BUS 5 SHUNT BY 10 MVAR", "bus 5 has no fixed shunt"),
        ("MOVE 50 PERCENT LOAD FROM BUS 3 TO BUS 2", "bus 2 has no load"),
        ("INCREASE BUS 3 LOAD BY 10", "expected MW, MVAR or PERCENT"),
        ("INCREASE BUS 3 LOAD BY 1,5 MW", "a number has a comma"),
        ("INCREASE BUS 3 LOAD BY NaN MW", "expected an amount"),
        ("INCREASE BUS 3 LOAD BY 1e999 MW", "expected an amount"),
    ],
)
def test_a_line_that_cannot_be_applied_stops_its_whole_outage(tmp_path, case, action, cause):
    text = "CONTINGENCY GOOD\nTRIP BUS 6\nEND\n" + block("OPEN LINE FROM BUS 3 TO BUS 4", action)
    with pytest.raises(qss.CaseError, match=f"list.con: line 6: outage 'X': .*{cause}"):
        read_list(tmp_path, case, text)
    with pytest.warns(qss.DataWarning, match="1 of 2 outages are left out"):
        outages = read_list(tmp_path, case, text, strict=False)
    assert ([outage.name for outage in outages], list(outages.skipped)) == (["GOOD"], ["X"])


def test_an_outage_that_is_left_out_is_the_first_finding(tmp_path, case):
    first = qss.screen(case, read_list(tmp_path, case, block("TRIP BUS 99"), strict=False)).findings.iloc[0]
    assert (first.outage, first.quantity) == ("X", "status")
    assert "not run" in first.detail and "line 2" in first.detail


def test_a_slack_that_shares_can_be_given_an_order(tmp_path, case):
    shared = case.with_values({"generator.1-1.slack_share": 1, "generator.2-1.slack_share": 1})
    shared = shared.with_values({"generator.1-1.p_mw": 100})
    with pytest.warns(qss.DataWarning, match="line 2 .*takes back its share"):
        (outage,) = read_list(tmp_path, shared, block("INCREASE BUS 1 GENERATION BY 30 MW"))
    before, after = (qss.solve(each).generator.p_mw["1-1"] for each in (shared, shared.with_values(outage.values)))
    assert after - before == pytest.approx(15, abs=0.2)


@pytest.mark.parametrize(
    ("action", "converters"),
    [
        ("BLOCK TWOTERMDC two_term_dc2", {"lcc.TWO_TERM_DC2-rectifier", "lcc.TWO_TERM_DC2-inverter"}),
        ("BLOCK VSCDC 'VDCLINE1'", {"vsc.VDCLINE1-1", "vsc.VDCLINE1-2"}),
        ("BLOCK MULTITERMDC MULTERM_DC_1", {f"lcc.MULTERM_DC_1-{bus}" for bus in (212, 213, 401, 402)}),
    ],
)
def test_blocking_stops_every_converter_of_a_link(tmp_path, action, converters):
    (outage,) = read_list(tmp_path, qss.read(public_file("raw/sample_v35.raw")), block(action))
    assert set(outage.elements) == converters


@pytest.mark.parametrize(
    ("action", "note"),
    [
        ("OPEN LINE FROM BUS 2 TO BUS 4", "out of service already"),
        ("CLOSE LINE FROM BUS 1 TO BUS 2", "in service already"),
        ("CLOSE LINE FROM BUS 4 TO BUS 8", "the bus is out of service"),
        ("INCREASE BUS 8 LOAD BY 5 MW", "the bus is out of service"),
        ("REMOVE LOAD FROM BUS 3", "the others at its bus stay in"),
        ("DECREASE BUS 5 LOAD BY 40 MW", "through zero"),
        ("INCREASE BUS 4 SHUNT BY 10 PERCENT", "is negative"),
        ("INCREASE BUS 2 GENERATION BY 100 PERCENT", "outside the machine's p_min_mw to p_max_mw"),
    ],
)
def test_a_doubtful_action_is_named(tmp_path, case, action, note):
    with pytest.warns(qss.DataWarning, match=f"list.con: line 2 .*{note}"):
        read_list(tmp_path, case, block(action))

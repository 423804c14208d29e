"""Controls, FACTS devices, induction machines, areas, and what version 36 adds."""

import pytest
from test_raw import G, read_raw
from test_raw_records import PLANT, fields

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

UNIT = "{},0,'T'\n0,0.1\n1,0,{},0,0,0,{}\n1"
LINK = "'L',1,1,10,100,80\n1,1,30,5,0,1,100,1,1,1.5,0.5,0.01,0,0,0,'1',0.4\n3,1,30,15,0,1,100,1,1.05,1.5,0.5,0.01,0,{}"


def test_a_tap_that_holds_mvar(tmp_path):
    table = read_raw(tmp_path, **G, transformer=UNIT.format("2,1", 0, "2,0,1.05,0.95,-5,-20,11")).transformer
    found = fields(table, "2-1-T", "from_bus q_low_mvar q_high_mvar ratio_min ratio_max ratio_step")
    assert found == ["2", -20, -5, 0.95, 1.05, pytest.approx(0.01)]


@pytest.mark.parametrize("code", [3, 5])
def test_a_shift_that_holds_mw_takes_its_table_along(tmp_path, code):
    unit = UNIT.format("1,2", 10, f"{code},0,25,-20,81,79,33,4")
    table = read_raw(tmp_path, **G, transformer=unit, correction="4,-30,2,0,1,30,2.5").transformer
    found = fields(table, "1-2-T", "p_low_mw p_high_mw shift_min_deg shift_max_deg shift_step_deg correction_by")
    assert found == [79, 81, -20, 25, 0, "shift"]
    x_pu, factors = fields(table, "1-2-T", "x_pu correction_factors")
    assert [x_pu * factor for factor in factors] == pytest.approx([0.2, 0.1, 0.25])


@pytest.mark.parametrize("code", [-1, -2, -3, -4])
def test_a_negative_code_stays_fixed(tmp_path, code):
    fixed = read_raw(tmp_path, **G, transformer=UNIT.format("1,2", 0, "0"))
    assert read_raw(tmp_path, **G, transformer=UNIT.format("1,2", 0, f"{code},2,1.1,0.9,1.05,0.95")) == fixed


@pytest.mark.parametrize(
    ("named", "code", "served"),
    [("3,2,'T'", 4, "L-inverter"), ("2,3,'T'", 0, "L-inverter"), ("0", 4, "L-inverter"), ("2,3,'T'", -4, None)],
)
def test_a_transformer_that_taps_for_a_converter(tmp_path, named, code, served):
    case = read_raw(tmp_path, **PLANT, transformer=UNIT.format("2,3", 0, code), dc=LINK.format(named))
    assert case.transformer.serves["2-3-T"] == served
    assert fields(case.lcc, "L-inverter", "tap_min tap_max") == [1.05, 1.05]
    assert fields(case.lcc, "L-rectifier", "tap_min xcap_ohm vd_switch_kv") == [0.5, 0.4, 80]


@pytest.mark.parametrize(
    ("mode", "bus", "name", "field", "leader"),
    [
        (3, 1, "", "follows_bus", "1"),
        (4, 3, "V", "follows_vsc", "V-2"),
        (5, 3, "", "follows_shunt", "3-sw1"),
        (6, 0, "F", "follows_vsc", "F-statcom"),
    ],
)
def test_a_shunt_that_follows_a_device(tmp_path, mode, bus, name, field, leader):
    switched = f"2,{mode},0,1,0.8,0.2,{bus},100,'{name}',0,2,5\n3,1,0,1,1.05,0.95,0,100,'',0,1,5"
    case = read_raw(tmp_path, **PLANT, vsc="'V',1,1\n1,1,1,100\n3,2,1,10", facts="'F',2", switched=switched)
    found = fields(case.shunt, "2-sw1", f"{field} follow_low_pu follow_high_pu levels_mvar")
    assert found == [leader, 0.2, 0.8, (0, 5, 10)]


FACTS = "'F',1,2,{},35,4,1.02,{},30,0.9,1.1,0.3,400,0.05,100,1,0.001,-0.02"


def test_a_series_device_that_holds_its_flow(tmp_path):
    case = read_raw(tmp_path, **G, facts=FACTS.format(1, 25))
    found = fields(case.series_facts, "F", "from_bus to_bus p_mw q_mvar v_series_max_pu rated_mva bridge_max_mw")
    assert found == ["1", "2", 35, 4, 0.3, 400, 30]
    assert fields(case.vsc, "F-statcom", "bus v_pu") == ["1", 1.02]
    assert read_raw(tmp_path, **G, facts=FACTS.format(1, 0)).vsc.empty


@pytest.mark.parametrize(("mode", "impedance"), [(2, [0, 0]), (3, [0.001, -0.02])])
def test_a_series_device_that_is_a_line(tmp_path, mode, impedance):
    case = read_raw(tmp_path, **G, facts=FACTS.format(mode, 25))
    assert fields(case.line, "F", "r_pu x_pu") == impedance and list(case.vsc.index) == ["F-statcom"]


def test_the_other_series_modes_are_refused(tmp_path):
    with pytest.raises(qss.CaseError, match=r"line \d+: FACTS device 'F': MODE is 4.*set MODE 1"):
        read_raw(tmp_path, **G, facts=FACTS.format(4, 25))


MOTOR = "2,'M',1,1,0,1,1,1,1,2,60,{},50,,,,,,0.01,0.1,3,{}"


def test_an_induction_machine_with_one_cage(tmp_path):
    case = read_raw(tmp_path, **G, induction=MOTOR.format("96,1", "0.02,0.12,999,999,0.03"))
    names = "p_mw rated_mva rated_kv stator_r_pu stator_x_pu magnetising_x_pu rotor_r_pu rotor_x_pu"
    assert fields(case.induction_machine, "2-M", names) == pytest.approx([50, 60, 96, 0.01, 0.1, 3, 0.02, 0.15])
    assert case.induction_machine.p_side["2-M"] == "shaft" and case.notes == ()


def test_two_cages_are_one_at_running_speed(tmp_path):
    table = read_raw(tmp_path, **G, induction=MOTOR.format("0,2", "0.02,0.12,0.06,0.04,0.03")).induction_machine
    slip = 1e-4
    rotor = 0.03j + 1 / (1 / (0.02 / slip + 0.12j) + 1 / (0.06 / slip + 0.04j))
    assert fields(table, "2-M", "rotor_r_pu rotor_x_pu") == pytest.approx([rotor.real * slip, rotor.imag], rel=1e-5)
    assert table.p_side["2-M"] == "electrical" and table.rated_kv.isna().all()


def test_every_area_that_is_named_has_a_row(tmp_path):
    buses, loads = "1,'',100,3,1,1\n2,'',100,1,2,1", "2,'A',1,2,1\n2,'B',1,7,8"
    case = read_raw(tmp_path, **G | {"bus": buses}, load=loads, area="1,1,-60,2,'NORTH'\n4,2,60")
    assert case.to_dict()["area"] == [
        {"id": "1", "name": "NORTH", "export_mw": -60, "export_tolerance_mw": 2, "slack_bus": "1"},
        {"id": "2"},
        {"id": "4", "export_mw": 60, "export_tolerance_mw": 10},
        {"id": "7"},
    ]
    assert case.load[["area", "zone"]].to_numpy().tolist() == [[None, None], ["7", "8"]]


def test_what_version_36_adds(tmp_path):
    case = read_raw(
        tmp_path,
        version=36,
        bus=G["bus"],
        load=f"2,'1',1,1,1,5{',' * 13}'TOWN'",
        fixed="2,'1',1,0,7,'BANK'",
        droop="'D',1,0,0,-50,50,0.99,1.01,0.95,1.05",
        generator=f"1,'1'{',' * 29}'D','UNIT'",
        ratings="'SF6','A BREAKER',300,350",
        device="1,2,'@1',0.0001,'SF6',0,1,2,3,'TIE'",
        switched="2,'1',0,0,1,1,1,0,0,100,'',20,'SVC',1,2,10",
        induction="2,'M',1,1,2,1,1,1,'PUMP',1,2,60,0,2,50",
        types="'RES','HOMES'",
        faces="'NORTH',1,100",
        members="'NORTH','B',1,2,'1'",
    )
    names = [*case.load.name, *case.shunt.name, *case.generator.name, *case.induction_machine.name]
    assert names == ["TOWN", "BANK", "SVC", "UNIT", "PUMP"]
    assert fields(case.line, "1-2-@1", "rated_mva emergency_mva in_service name") == [300, 350, False, "TIE"]
    assert fields(case.induction_machine, "2-M", "rated_mva p_mw") == [60, 50]
    assert any("voltage droop control is not modelled" in note for note in case.notes)

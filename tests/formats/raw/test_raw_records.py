"""What each kind of RAW record becomes, and what is warned of."""

import math

import pytest
from test_raw import G, full_sample, raw_text, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

PLANT = G | {"bus": "1,'',100,3\n2,'',100,2\n3,'',100,1"}


def fields(table, element_id, names):
    return list(table.loc[element_id, names.split()])


def test_ids(tmp_path):
    case = read_raw(tmp_path, full_sample(33)).to_dict()
    ids = {name: " ".join(row["id"] for row in rows) for name, rows in case.items() if isinstance(rows, list)}
    assert ids == {
        "bus": "1 2 3 4 5 2-4-5-T-star",
        "generator": "1-1 2-1",
        "line": "1-2-1 2-3-1 1-5-1 1-4-1",
        "transformer": "3-4-1 2-4-5-T-w1 2-4-5-T-w2 2-4-5-T-w3",
        "load": "3-1 4-A",
        "shunt": "4-1 3-sw1",
        "lcc": "7-rectifier 7-inverter 8-1 8-5 8-4",
        "vsc": "V-1 V-2",
        "dc_bus": "7-rectifier 7-inverter V-1 V-2 8-dc1 8-dc2 8-dc3",
        "dc_line": "7 V-1-2 8-1-2-1 8-2-3-1",
        "area": "1",
    }


def test_a_repeated_identifier_keeps_both_and_warns(tmp_path):
    with pytest.warns(qss.DataWarning, match=r"line 8 \('2-1#2'\): an earlier record has the same"):
        case = read_raw(tmp_path, **G, load="2,'1',1,1,1,5\n2,'1',1,1,1,6")
    assert case.load.p_mw.to_dict() == {"2-1": 5, "2-1#2": 6}


def test_distributed_generation_is_netted_only_when_it_runs(tmp_path):
    load = "\n".join(f"2,'{on}',1,1,1,50,20,0,0,0,0,1,1,0,8,3,{on}" for on in (0, 1))
    case = read_raw(tmp_path, version=34, bus=G["bus"], load=load)
    assert case.load[["p_mw", "q_mvar"]].to_numpy().tolist() == [[50, 20], [42, 17]]


def test_an_isolated_bus_and_an_unknown_base_voltage(tmp_path):
    case = read_raw(tmp_path, **G | {"bus": "1,'',100,3\n2,'',0,4"})
    assert math.isnan(case.bus.kv["2"]) and not case.bus.in_service["2"]


def test_a_plant_splits_its_share_among_the_machines_that_regulate(tmp_path):
    machine = "2,'{}',10,0,{},-50,1.03,3,{},0,1,0,0,1,{},60"
    rows = [("A", 50, 100, 1), ("B", 50, 300, 1), ("OFF", 50, 100, 0), ("FIXED", -50, 100, 1)]
    case = read_raw(tmp_path, **PLANT | {"generator": "\n".join(machine.format(*row) for row in rows)})
    assert list(case.generator.q_share[["2-A", "2-B"]]) == [15, 45]
    assert fields(case.generator, "2-A", "regulated_bus v_pu slack") == ["3", 1.03, False]


@pytest.mark.parametrize(
    ("impedances", "r_pu", "x_pu"),
    [
        ("0,1,0,0,1", 0, math.nan),
        ("0.01,0.25,0,0,0", 0.01, 0.25),
        ("0.01,0.25,0.002,0.15,1.1", 0.012 * 1.21, 0.4 * 1.21),
    ],
)
def test_source_impedance(tmp_path, impedances, r_pu, x_pu):
    case = read_raw(tmp_path, **G | {"generator": f"1,'1',0,0,99,-99,1,0,250,{impedances}"})
    found = fields(case.generator, "1-1", "rated_mva r_subtransient_pu x_subtransient_pu")
    assert found == pytest.approx([250, r_pu, x_pu], nan_ok=True)


def test_wind_machines_follow_their_power_factor(tmp_path):
    machines = "\n".join(f"2,'{mode}',80,5,9,-9{',' * 21}{mode},-0.8" for mode in (1, 2, 3))
    table = read_raw(tmp_path, **PLANT | {"generator": machines}).generator
    assert fields(table, "2-1", "q_min_mvar q_max_mvar") == [-9, 9]
    assert fields(table, "2-2", "q_min_mvar q_max_mvar") == pytest.approx([-60, 60])
    assert fields(table, "2-3", "control q_mvar") == ["q", pytest.approx(-60)]


@pytest.mark.parametrize(
    ("order", "levels"),
    [(0, (-30, 0, 10, 20, 45)), (1, (-30, -20, -10, -5, 0, 5, 10, 15, 20, 25, 35, 45))],
)
def test_switched_shunt_levels(tmp_path, order, levels):
    case = read_raw(tmp_path, **G, switched=f"2,1,{order},1,1.04,0.99,0,100,' ',10,1,-30,2,10,1,25")
    found = fields(case.shunt, "2-sw1", "q_mvar regulated_bus v_low_pu v_high_pu levels_mvar")
    assert found == [10, "2", 0.99, 1.04, levels]


def test_a_continuous_shunt_without_its_block_that_is_out(tmp_path):
    switched = "2,'7',2,0,1,1.0,1.0,3,0,100,' ',10,1,1,-30,0,2,10,1,2,25"
    case = read_raw(tmp_path, version=35, bus=PLANT["bus"], switched=switched)
    assert fields(case.shunt, "2-sw7", "regulated_bus q_min_mvar q_max_mvar") == ["3", -30, 50]


@pytest.mark.parametrize(("regulated", "side"), [(2, "to"), (-2, "to"), (1, "from"), (3, "to"), (-3, "from")])
def test_a_regulating_tap_given_in_kv(tmp_path, regulated, side):
    winding = f"102,0,0,0,0,0,1,{regulated},110,90,1.03,0.99,17"
    case = read_raw(tmp_path, **PLANT, transformer=f"1,2,0,'1',2\n0,0.1\n{winding}\n100")
    assert fields(case.transformer, "1-2-1", "regulated_bus regulated_side") == [str(abs(regulated)), side]
    found = fields(case.transformer, "1-2-1", "ratio ratio_min ratio_max ratio_step v_low_pu v_high_pu")
    assert found == pytest.approx([1.02, 0.9, 1.1, 0.0125, 0.99, 1.03])


@pytest.mark.parametrize(
    ("table", "factor"),
    [("0.9,0.8,1.0,1.0,1.1,1.4", 1.2), ("-30,2,0,1,30,2.5", 1.5), ("0.8,3,1.0,2,0,0", 2)],
    ids=["by ratio", "by angle", "beyond the end"],
)
def test_impedance_correction_at_the_stored_tap(tmp_path, table, factor):
    transformer = f"1,2,0\n0.01,0.1\n1.05,0,10{',' * 11}4\n1"
    case = read_raw(tmp_path, **G, transformer=transformer, correction=f"4,{table}")
    assert fields(case.transformer, "1-2-1", "r_pu x_pu") == pytest.approx([0.01 * factor, 0.1 * factor])


@pytest.mark.parametrize(("code", "winding", "other"), [(1, 1.05, 1), (2, 105, 100)])
def test_a_table_by_ratio_is_given_relative_to_the_stored_tap(tmp_path, code, winding, other):
    transformer = f"1,2,0,'1',{code}\n0.01,0.1\n{winding}{',' * 22}4\n{other}"
    correction = "4,0.9,0.8,0,1.0,1.0,0,1.1,1.4,0.2,0,0,0"
    case = read_raw(tmp_path, version=34, bus=G["bus"], transformer=transformer, correction=correction)
    unit = case.transformer.loc["1-2-1"]
    assert unit.correction_ratios == (0.9, 1.0, 1.1) and case.notes[1:] == ()
    factors = map(complex, unit.correction_factors, unit.correction_factors_imag)
    found = [complex(unit.r_pu, unit.x_pu) * factor for factor in factors]
    assert found == pytest.approx([(0.01 + 0.1j) * factor for factor in (0.8, 1, 1.4 + 0.2j)])


@pytest.mark.parametrize("table", ["-30,2,0,1,30,2.5", "1.0,2", "0.9,-1,1.0,1,1.1,2"], ids=["angle", "point", "sign"])
def test_tables_that_do_not_follow_the_tap(tmp_path, table):
    case = read_raw(tmp_path, **G, transformer=f"1,2,0\n0,0.1\n1.05{',' * 13}4\n1", correction=f"4,{table}")
    assert case.transformer.correction_ratios["1-2-1"] is None


def test_machines_without_range_keep_their_q_beside_one_that_regulates(tmp_path):
    machines = ["1,'1',0,7,0,0", "2,'fixed',0,3,5,5,1.02", f"2,'wind',0,3,9,-9,1.02{',' * 20}2,0.9"]
    case = read_raw(
        tmp_path, **G | {"bus": "1,'',100,3\n2,'',100,2", "generator": "\n".join([*machines, "2,'1',0,0,9,-9,1.02"])}
    )
    point = qss.solve(case, limits=False)
    # The line takes V2·(V2 − V1)/X.
    assert list(point.generator.q_mvar) == pytest.approx([-20, 5, 0, 20.4 - 5])


def test_a_complex_correction_table_over_several_lines(tmp_path):
    first = ",".join(f"{angle},1,0" for angle in range(-60, 0, 10))
    transformer = f"1,2,0\n0,0.1\n1,0,10{',' * 20}4\n1"
    correction = f"4,{first}\n0,1,0, 20,2,0.4, 0,0,0\n5,{first}\n0,0,0\n6,{first}"
    case = read_raw(tmp_path, version=34, bus=G["bus"], transformer=transformer, correction=correction)
    z_pu = 0.1j * (1.5 + 0.2j)
    assert fields(case.transformer, "1-2-1", "r_pu x_pu") == pytest.approx([z_pu.real, z_pu.imag])


@pytest.mark.parametrize(("code", "arms"), [(0, [0.2, 0.2, 0.3]), (1, [0.25, 0.35, 0.15])])
def test_three_winding_correction_of_an_arm_or_of_a_pair(tmp_path, code, arms):
    transformer = f"1,2,3{',' * 19}{code}\n0,0.3,100,0,0.5,100,0,0.4,100\n1{',' * 22}4\n1\n1"
    correction = "4,0.9,2,0,1.1,2,0,0,0,0"
    case = read_raw(tmp_path, version=34, bus=PLANT["bus"], transformer=transformer, correction=correction)
    assert list(case.transformer.x_pu) == pytest.approx(arms)
    assert list(case.transformer.correction_factors) == [None if code else (1, 1), None, None]


@pytest.mark.parametrize(("status", "running"), [(0, "000"), (1, "111"), (2, "101"), (3, "110"), (4, "011")])
def test_three_winding_status(tmp_path, status, running):
    transformer = f"1,2,3{',' * 9}{status}\n0,0.3,100,0,0.5,100,0,0.4,100\n1\n1\n1"
    case = read_raw(tmp_path, **PLANT, transformer=transformer)
    assert list(case.transformer.in_service) == [flag == "1" for flag in running]


def test_winding_voltages_in_kv_need_the_base_voltage(tmp_path):
    with pytest.raises(qss.CaseError, match="needs the base kV of bus 2; give its BASKV"):
        read_raw(tmp_path, bus="1,'',100,3\n2", transformer="1,2,0,'1',2\n0,0.1\n100\n20")


def test_a_two_terminal_line(tmp_path):
    lcc = read_raw(tmp_path, full_sample(33).replace("5.0,100.0,270.0", "5.0,-100.0,270.0")).lcc
    assert fields(lcc, "7-rectifier", "p_mw order_dc_bus margin_pu valve_kv") == [100, "7-inverter", 0.1, 115]
    assert fields(lcc, "7-inverter", "vd_kv compounding_ohm rated_mw rated_kv") == [270, 2.5, 100, 270]
    lcc = read_raw(tmp_path, full_sample(33).replace("1,5.0,100.0,270.0", "2,5.0,500.0,270.0")).lcc
    assert fields(lcc, "7-rectifier", "id_ka rated_mw") == [0.5, 135]


def test_blocked_lines_are_kept_out_of_service(tmp_path):
    text = full_sample(33).replace("'7',1", "'7',0").replace("'V',1", "'V',0").replace("3,3,2,1,", "3,3,2,0,")
    case = read_raw(tmp_path, text)
    assert list(case.lcc.in_service) + list(case.vsc.in_service) == [False] * 7


BRIDGES = "1,1,30,5,0,1,100,1,1,1.5,0.5,0.01,{}\n2,1,30,15,0,1,100"
WINDING = "1,2,0\n0,0.1\n1,0,0,0,0,0,{}\n1"
SERIES_CONVERTERS = "\n".join(
    [
        "'M',3,4,2,2,3",
        *(f"{bus},1,30,5,0,1,100,1,1,1.5,0.5,0.01,{setting}" for bus, setting in ((1, 500), (2, 500), (3, 200))),
        "1,1\n2,2,1,1,'',3\n3,0\n4,3\n1,3,'1',1,1\n2,4,'1',1,1",
    ]
)


@pytest.mark.parametrize(
    ("section", "text", "line", "message"),
    [
        ("facts", "'SSSC',1,2,1,0,0,1,0", 0, "taken to hold both PDES and QDES"),
        ("gne", "'X','model',1,2,0,1,0\n1,1,2\n0\n'Y','model',1,2,0,0,0,1,1,2", 3, "GNE device"),
        ("induction", "2,'M',1,1,2,1,1,1,1,1,5.0", 0, "its Q rests on an assumed one"),
        ("induction", "2,'M',1,1,0,1,1,1,1,2,5,0,2,4,,,,,,0,0.1,3,0.02,0.1,,,,1,0.1", 0, "saturation"),
        ("area", "1,1,50,10,'A'\n2,2,-50,10,'B'", 1, "ISW has no running generator"),
        ("dc", "'L',1,1,10,100\n" + BRIDGES.format("2"), 1, "not at bus IC"),
        ("dc", "'L',1,1,10,100\n" + BRIDGES.format("0,1,2"), 1, "the AC transformer .* is missing"),
        ("dc", "'L',1,1,10,100\n" + BRIDGES.format("0"), 0, "rated_kv is the scheduled voltage"),
        ("dc", "'L',0,0,0,0\n" + BRIDGES.format("0"), 0, "blocked DC line with incomplete data"),
        ("multi", SERIES_CONVERTERS, 0, "converters in series are not modelled"),
        ("vsc", "'V',1,1\n1,1,1,100\n2,2,1,10,1,0,0,0,50,0,0.5", 2, "PWF is ignored"),
        ("vsc", "'V',1,1\n1,1,1,100\n2,0,1,10", 0, "the other is taken out too"),
        ("transformer", WINDING.format("3"), 2, "the shift stays as stored"),
        ("transformer", WINDING.format("4"), 2, "no converter names the unit"),
        ("transformer", WINDING.format("5,0,9,-9"), 2, "asymmetric"),
        ("transformer", WINDING.format("1,2,1.1,0.9,1.1,0.9,33,0,0.01"), 2, "load drop compensation"),
        ("transformer", WINDING.format("1,2,0.9,1.1"), 2, "not a usable range"),
        ("transformer", WINDING.format("0,0,,,,,,9"), 2, "TAB is not in the file"),
        ("switched", "2,3,0,1,0.9,0.1,3,100,' ',5,1,5", 0, "the device that the shunt follows .* is missing"),
        ("switched", "2,1,0,1,1,1,0,100,' ',5,999999999,5", 0, "taken as continuous"),
        ("generator", "3,'1',5", 0, "a machine at a load bus"),
        ("generator", "2,'1',5,0,-9,9", 0, "QB is above QT"),
        ("generator", "2,'1',5,0,9,-9,1.01\n2,'2',5,0,9,-9,1.02", 0, "differs from the bus's last machine"),
    ],
)
def test_what_is_not_modelled_is_named_with_its_line(tmp_path, section, text, line, message):
    whole = raw_text(**PLANT | {section: text})
    number = whole[: whole.index(text)].count("\n") + 1 + line
    with pytest.warns(qss.DataWarning, match=rf"grid\.raw: .*line {number} \(.*{message}"):
        read_raw(tmp_path, whole)


def test_an_open_substation_switch_is_named(tmp_path):
    substation = "1,'YARD'\n1,'a',2,1\n2,'b',2,1\n0\n1,2,'1','',2,1\n1,2,'2','',2,0\n0\n2,1,'B',1,'1'\n0"
    whole = raw_text(35, bus=G["bus"], generator=G["generator"], substation=substation)
    number = whole.split("\n").index("1,2,'2','',2,0") + 1
    (note,) = read_raw(tmp_path, whole).notes
    assert f"line {number} ('YARD'): an open switch" in note


def test_many_records_share_one_warning_and_a_plain_file_has_none(tmp_path):
    (note,) = read_raw(tmp_path, **G, induction="\n".join(f"2,'{n}',1" for n in range(50))).notes
    assert "and 44 more: an induction machine" in note
    assert read_raw(tmp_path, **G, induction="2,'1',0", facts="'OFF',1,2,0,0,0,1,50").notes == ()

"""RAW records that no solved public file holds, against circuits worked in kV, kA and ohms."""

import cmath
import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve
from test_raw import G, read_raw

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def solved(folder, adjust=False, **sections):
    return qss.solve(read_raw(folder, **sections), tol=1e-11, start="flat", adjust=adjust)


def phasor(point, bus):
    return cmath.rect(point.bus.v_pu[bus], math.radians(point.bus.angle_deg[bus]))


def winding_voltage(code, tap_kv, nominal_kv, bus_kv):
    return {1: tap_kv / bus_kv, 2: tap_kv, 3: tap_kv / nominal_kv}[code]


def impedance(code, z_own_pu, own_mva):
    """R, X and SBASE of a pair of windings, as CZ has them."""
    z = {1: z_own_pu * 100 / own_mva, 2: z_own_pu, 3: complex(z_own_pu.real * own_mva * 1e6, abs(z_own_pu))}
    return f"{z[code].real},{z[code].imag},{own_mva}"


@pytest.mark.parametrize(("cw", "cz", "cm"), list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))))
def test_one_nameplate_in_every_transformer_code(tmp_path, cw, cz, cm):
    """150 MVA, 220/21 kV, tapped to 225 kV with a 5° shift, between buses of 230 and 20 kV."""
    z_own_pu = complex(0.003, math.sqrt(0.12**2 - 0.003**2))  # 450 kW and 12 %
    core_siemens = complex(0.09, -math.sqrt(0.75**2 - 0.09**2)) / 220**2  # 90 kW and 0.5 %
    load_ohm = 20**2 / complex(80, -30)
    open_kv = 230 * 21 / 225 * cmath.exp(-1j * math.radians(5))
    current = open_kv / (z_own_pu * 21**2 / 150 + load_ohm)
    drawn = open_kv * current.conjugate() + 230**2 * core_siemens.conjugate()

    core = core_siemens * 230**2 / 100 if cm == 1 else complex(90e3, 0.005)
    point = solved(
        tmp_path,
        bus="1,'',230,3\n2,'',20",
        load="2,'1',1,1,1,0,0,0,0,80,-30",
        generator="1",
        transformer=f"1,2,0,'1',{cw},{cz},{cm},{core.real},{core.imag}\n{impedance(cz, z_own_pu, 150)}\n"
        f"{winding_voltage(cw, 225, 220, 230)},220,5\n{winding_voltage(cw, 21, 21, 20)},21",
    )
    assert phasor(point, "2") * 20 == pytest.approx(current * load_ohm, abs=1e-8)
    assert complex(*point.generator.loc["1-1", ["p_mw", "q_mvar"]]) == pytest.approx(drawn, abs=1e-7)


@pytest.mark.parametrize("code", [1, 2, 3])
@pytest.mark.parametrize("z31", [0.002 + 0.14j, 0.005 + 0.25j, 0.004 + 0.3j], ids=["plain", "zero", "negative"])
def test_three_windings_against_their_short_circuit_matrix(tmp_path, code, z31):
    """The ids name the arm of winding 2. Impedances are on 100 MVA; the file has each on its own base."""
    z12, z23 = 0.002 + 0.1j, 0.003 + 0.15j
    bus_kv, nominal_kv, tap_kv = (400, 132, 33), (410, 135, 33), (395, 137, 32)
    shifts, own_mva = (0, 3, -30), (300, 80, 50)
    turns = np.array([cmath.rect(kv, math.radians(deg)) for kv, deg in zip(tap_kv, shifts, strict=True)])
    mutual = (z12 + z31 - z23) / 2
    loads = np.array([60 - 20j, 15 - 5j]) / 100 * np.abs(turns[1:] / bus_kv[1:]) ** 2
    drop = np.array([[z12, mutual], [mutual, z31]]) * loads
    expected_kv = np.linalg.solve(np.eye(2) + drop, np.full(2, 400 / turns[0])) * turns[1:]

    pairs = [impedance(code, z * mva / 100, mva) for z, mva in zip((z12, z23, z31), own_mva, strict=True)]
    windings = [
        f"{winding_voltage(code, tap, nominal, kv)},{nominal},{shift}"
        for tap, nominal, kv, shift in zip(tap_kv, nominal_kv, bus_kv, shifts, strict=True)
    ]
    point = solved(
        tmp_path,
        bus="1,'',400,3\n2,'',132\n3,'',33",
        load="2,'1',1,1,1,0,0,0,0,60,-20\n3,'1',1,1,1,0,0,0,0,15,-5",
        generator="1",
        transformer="\n".join([f"1,2,3,'1',{code},{code}", ",".join(pairs), *windings]),
    )
    # The solver gives an arm without impedance 1e-6 pu, and warns of it.
    tolerance_kv = 132e-6 if 0 in list(point.case.transformer.x_pu) else 1e-7
    assert [phasor(point, "2") * 132, phasor(point, "3") * 33] == pytest.approx(expected_kv, abs=tolerance_kv)


def test_zip_load_and_line_shunts(tmp_path):
    point = solved(
        tmp_path,
        **G | {"branch": "1,2,'1',0,0.1,0.04,0,0,0,0.01,-0.2,0.02,0.3"},
        load="2,'1',1,1,1,50,10,20,8,30,-12",
    )
    v = phasor(point, "2")
    arriving = v * ((1 - v) / 0.1j - (0.02 + 0.32j) * v).conjugate()
    assert arriving * 100 == pytest.approx(50 + 10j + (20 + 8j) * abs(v) + (30 + 12j) * abs(v) ** 2)
    sent = ((1 - v) / 0.1j + 0.01 - 0.18j).conjugate() * 100
    assert complex(*point.generator.loc["1-1", ["p_mw", "q_mvar"]]) == pytest.approx(sent)


def test_a_switching_device_without_impedance(tmp_path):
    point = solved(
        tmp_path,
        version=34,
        bus=G["bus"] + "\n3\n4",
        load="3,'1',1,1,1,100",
        generator="1",
        branch=G["branch"],
        device=f"2,3,'@1',0.0\n1,3,'@1',0.0{',' * 13}0",
    )
    assert list(point.bus.v_pu[["2", "3"]]) == pytest.approx([0.99494] * 2, abs=5e-6)
    assert list(point.bus.angle_deg[["2", "3"]]) == pytest.approx([-5.768] * 2, abs=5e-4)


@pytest.mark.parametrize("name", ["'A,B/1'", "'KING'S RD'"])
def test_awkward_names_leave_the_solution_alone(tmp_path, name):
    point = solved(tmp_path, **G | {"bus": f"1,{name},100,3\n2,{name},100,1"}, load="2,'1',1,1,1,100")
    assert point.bus.v_pu["2"] == pytest.approx(0.99494, abs=5e-6)


def test_two_swing_buses_hold_their_own_angles(tmp_path):
    point = solved(tmp_path, **G | {"bus": "1,'',100,3,,,,1,10\n2,'',100,3,,,,1,4", "generator": "1\n2"})
    flow_mw = 1000 * math.sin(math.radians(6))
    assert list(point.generator.p_mw) == pytest.approx([flow_mw, -flow_mw])


def test_plants_share_a_remote_bus_by_rmpct(tmp_path):
    point = solved(
        tmp_path,
        bus="1,'',100,3\n2\n3,'',100,2\n4,'',100,2",
        load="2,'1',1,1,1,50,40",
        generator="1\n3,'1',0,0,99,-99,1.01,2,,,,,,,,75\n4,'1',0,0,99,-99,1.01,2,,,,,,,,25",
        branch="1,2,'1',0,0.1\n2,3,'1',0,0.1\n2,4,'1',0,0.05",
    )
    assert point.bus.v_pu["2"] == pytest.approx(1.01)
    assert point.generator.q_mvar["3-1"] == pytest.approx(3 * point.generator.q_mvar["4-1"])


@pytest.mark.parametrize(("most_mva", "v_pu"), [(80, 1.05), (20, 1.02)])
def test_a_statcom_holds_its_voltage_or_its_current(tmp_path, most_mva, v_pu):
    point = solved(tmp_path, **G, facts=f"'S',2,0,1,0,0,1.05,{most_mva}")
    assert point.bus.v_pu["2"] == pytest.approx(v_pu)


def test_a_switched_shunt_and_a_tap_move_only_on_request(tmp_path):
    shunt = G | {"load": "2,'1',1,1,1,0,0,0,0,0,-60", "switched": "2,1,0,1,0.99,0.975,0,100,' ',0,4,20"}
    assert solved(tmp_path, **shunt).bus.v_pu["2"] == pytest.approx(1 / 1.06)
    assert solved(tmp_path, adjust=True, **shunt).bus.v_pu["2"] == pytest.approx(1 / 1.02)
    tap = G | {"branch": "", "transformer": "1,2,0\n0,0.1\n1,0,0,0,0,0,1,2,1.1,0.9,1.06,1.045,17\n1"}
    assert solved(tmp_path, **tap).bus.v_pu["2"] == pytest.approx(1)
    assert solved(tmp_path, adjust=True, **tap).bus.v_pu["2"] == pytest.approx(1 / 0.95)


# Converters of two bridges with 200 kV valves and 10 Ω, each on a swing bus of its own at 1 pu.
NO_LOAD_KV, DROP_OHM = 2 * 3 * math.sqrt(2) / math.pi * 200, 2 * 3 / math.pi * 10


def islands(count):
    numbers = range(1, count + 1)
    return {"bus": "\n".join(f"{n},'',400,3" for n in numbers), "generator": "\n".join(map(str, numbers))}


def bridges(bus, least_deg, tap=1.0, rc_ohm=0.0):
    return f"{bus},2,25,{least_deg},{rc_ohm},10,400,0.5,{tap},1.2,0.8,0.0125"


def assert_converter(point, name, vd_kv, id_ka, tap=1.0):
    """`id_ka` is negative for an inverter."""
    row, size = point.lcc.loc[name], abs(id_ka)
    start = math.acos((vd_kv + DROP_OHM * size) / NO_LOAD_KV * tap)
    end = math.acos((vd_kv - DROP_OHM * size) / NO_LOAD_KV * tap)
    tan_phi = (2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)) / (math.cos(2 * start) - math.cos(2 * end))
    found = [row.vd_kv, row.id_ka, row.p_mw, row.q_mvar, row.alpha_deg if id_ka > 0 else row.gamma_deg]
    expected = [vd_kv, size, -vd_kv * id_ka, -vd_kv * size * tan_phi, math.degrees(start)]
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("order", "inverter_kv", "id_ka"),
    [
        ("2,10,1000,470,0,0", 470, 1),
        ("2,10,1000,470,0,10", 460, 1),
        ("1,10,480,470,0,0", 470, 1),
        ("1,10,-470,470,0,0", 470, 1),
        ("1,10,-460,465,0,5", 460, 1),
        ("1,0,470,470,0,0", 470, 1),
    ],
    ids=["current", "compounded", "rectifier power", "inverter power", "both", "back to back"],
)
def test_two_terminal_orders(tmp_path, order, inverter_kv, id_ka):
    point = solved(tmp_path, **islands(2), dc=f"'L',{order}\n{bridges(1, 5)}\n{bridges(2, 15)}")
    assert_converter(point, "L-rectifier", inverter_kv + float(order.split(",")[1]) * id_ka, id_ka)
    assert_converter(point, "L-inverter", inverter_kv, -id_ka)


def test_a_rectifier_short_of_voltage_gives_up_the_margin(tmp_path):
    point = solved(tmp_path, **islands(2), dc=f"'L',2,10,1000,470,0,0,0.1\n{bridges(1, 5, 1.15)}\n{bridges(2, 15)}")
    vd_kv = NO_LOAD_KV / 1.15 * math.cos(math.radians(5)) - DROP_OHM * 0.9
    assert_converter(point, "L-rectifier", vd_kv, 0.9, tap=1.15)
    assert_converter(point, "L-inverter", vd_kv - 9, -0.9)


def test_an_inverter_short_of_voltage_holds_its_least_angle(tmp_path):
    point = solved(tmp_path, **islands(2), dc=f"'L',2,10,1000,470\n{bridges(1, 5)}\n{bridges(2, 15, 1.15)}")
    vd_kv = NO_LOAD_KV / 1.15 * math.cos(math.radians(15)) - DROP_OHM
    assert_converter(point, "L-rectifier", vd_kv + 10, 1)
    assert_converter(point, "L-inverter", vd_kv, -1, tap=1.15)


def test_converter_taps_bring_the_angles_into_range_on_request(tmp_path):
    link = islands(2) | {"dc": f"'L',2,10,1000,470\n{bridges(1, 5, 0.85)}\n{bridges(2, 15, 1.15)}"}
    point = solved(tmp_path, adjust=True, **link)
    taps = point.lcc.tap
    assert 5 <= point.lcc.alpha_deg["L-rectifier"] <= 25 and 15 <= point.lcc.gamma_deg["L-inverter"] <= 25
    assert list(taps / 0.0125) == pytest.approx(list((taps / 0.0125).round()))
    assert_converter(point, "L-rectifier", 480, 1, tap=taps["L-rectifier"])
    assert_converter(point, "L-inverter", 470, -1, tap=taps["L-inverter"])


def constant_gamma(tap):
    """An inverter at 18°, for which a tap of 1.045 gives 470 kV at 1 kA."""
    valve_ratio = (470 + DROP_OHM) * 1.045 / (NO_LOAD_KV * math.cos(math.radians(18)))
    fields = bridges(2, 18, tap).split(",")
    fields[2], fields[7] = "18", repr(float(fields[7]) * valve_ratio)
    return ",".join(fields)


@pytest.mark.parametrize(
    ("stored_deg", "stored_tap", "tap"),
    [(0, 1.1, 1.05), (5, 1.1, 1.1), (5, 1.0375, 1.0375), (5, 1.05, 1.05)],
    ids=["no state", "solved with taps locked", "solved on the farther step", "solved on the nearest step"],
)
@pytest.mark.parametrize("section", ["dc", "multi"])
def test_an_inverter_at_constant_gamma(tmp_path, section, stored_deg, stored_tap, tap):
    rectifier, inverter = bridges(1, 5), constant_gamma(stored_tap)
    link = {
        "dc": f"'L',2,10,1000,470\n{rectifier}\n{inverter}",
        "multi": f"'L',2,2,1,2,2\n{rectifier},1000\n{inverter},470\n1,1\n2,2\n1,2,'1',1,10",
    }
    grid = islands(2)
    grid["bus"] += f",1,1,1,1.0,{stored_deg}"
    found = solved(tmp_path, **grid, **{section: link[section]}).lcc.iloc[1]
    vd_kv = (470 + DROP_OHM) * 1.045 / tap - DROP_OHM
    assert [found.gamma_deg, found.tap, found.vd_kv] == pytest.approx([18, tap, vd_kv])


@pytest.mark.parametrize("order", ["2,10,1000,475,0,5", "1,10,480,480,0,10", "1,10,-470,470"])
def test_a_tap_that_was_stored_on_schedule_goes_on_holding_it(tmp_path, order):
    grid = islands(2)
    grid["bus"] += ",1,1,1,1.0,5"
    case = read_raw(tmp_path, **grid, dc=f"'L',{order}\n{bridges(1, 5)}\n{constant_gamma(1.045)}")
    found = qss.solve(case.with_values({"generator.2-1.v_pu": 1.07 / 1.045})).lcc.loc["L-inverter"]
    assert [found.gamma_deg, found.tap, found.vd_kv] == pytest.approx([18, 1.07, 470])


def test_commutating_resistance_is_a_loss(tmp_path):
    link = f"'L',2,10,1000,470\n{bridges(1, 5, rc_ohm=0.5)}\n{bridges(2, 15, rc_ohm=0.25)}"
    point = solved(tmp_path, **islands(2), dc=link)
    assert list(point.lcc.p_mw) == pytest.approx([-482, 469])
    assert point.lcc.alpha_deg["L-rectifier"] == pytest.approx(math.degrees(math.acos((482 + DROP_OHM) / NO_LOAD_KV)))


@pytest.mark.parametrize("mode", [1, 2], ids=["power", "current"])
def test_a_meshed_multi_terminal_line(tmp_path, mode):
    """Rectifiers 1 and 2, inverter 3, inverter 4 holding 460 kV; DC bus 5 is a junction."""
    wires = [(1, 5, 4.0), (2, 5, 6.0), (3, 5, 3.0), (4, 5, 5.0), (1, 3, 12.0)]
    orders = np.array([400.0, 250.0, -300.0])
    conductance = np.zeros((5, 5))
    for start, end, ohm in wires:
        conductance[np.ix_([start - 1, end - 1], [start - 1, end - 1])] += np.array([[1, -1], [-1, 1]]) / ohm

    def mismatch(kv):
        ka = conductance @ kv
        return [*(ka[:3] * (kv[:3] if mode == 1 else 1000) - orders), kv[3] - 460, ka[4]]

    kv = fsolve(mismatch, np.full(5, 460.0), xtol=1e-10)
    lines = [
        f"'M',4,5,5,{mode},4",
        *(f"{bridges(n, 5 if n < 3 else 15)},{order}" for n, order in enumerate([*orders, 460], start=1)),
        "1,1\n2,2\n3,3\n4,4\n5,0",
        *(f"{start},{end},'1',1,{ohm}" for start, end, ohm in wires),
    ]
    point = solved(tmp_path, **islands(4), multi="\n".join(lines))
    for n, (vd_kv, id_ka) in enumerate(zip(kv[:4], conductance[:4] @ kv, strict=True), start=1):
        assert_converter(point, f"M-{n}", vd_kv, id_ka)


def test_two_poles_and_an_electrode(tmp_path):
    """1 → 2 on the positive pole, 3 → 4 on the negative; inverter 2 is earthed through 2 Ω."""
    lines = [
        "'M',4,5,2,2,2,0,4",
        f"{bridges(1, 5)},1000\n{bridges(2, 15)},460",
        f"{bridges(3, 5)},500,1,0,-1\n{bridges(4, 15)},450,1,0,-1",
        "1,1\n2,2,1,1,'',5\n3,3\n4,4\n5,0,1,1,'',0,2.0",
        "1,2,'1',1,10\n3,4,'1',1,10",
    ]
    point = solved(tmp_path, **islands(4), multi="\n".join(lines))
    for n, vd_kv, id_ka in ((1, 472, 1), (2, 460, -1), (3, 455, 0.5), (4, 450, -0.5)):
        assert_converter(point, f"M-{n}", vd_kv, id_ka)


def test_a_vsc_line_with_its_losses_and_power_factors(tmp_path):
    link = "'V',1,8\n1,1,2,300,-0.8,200,1.5,2000\n2,2,2,150,0.96,400,2.0"
    point = solved(tmp_path, **islands(2), vsc=link)
    id_ka = brentq(lambda ka: (300 - 8 * ka) * ka - 0.4 - 2.0 * ka - 150, 0, 2, xtol=1e-14)
    drawn_mw = 300 * id_ka + 2.0  # MINLOSS binds
    assert list(point.vsc.p_mw) == pytest.approx([-drawn_mw, 150])
    assert list(point.vsc.q_mvar) == pytest.approx([0.75 * drawn_mw, 150 * 0.28 / 0.96])


def test_a_multi_terminal_rectifier_short_of_voltage_gives_up_its_margin(tmp_path):
    lines = [
        "'M',3,3,2,2,3",
        f"{bridges(1, 5, 1.15)},1000,1,0.1\n{bridges(2, 15)},-400\n{bridges(3, 15)},470",
        "1,1\n2,2\n3,3",
        "1,2,'1',1,10\n2,3,'1',1,4",
    ]
    point = solved(tmp_path, **islands(3), multi="\n".join(lines))
    vd_kv = NO_LOAD_KV / 1.15 * math.cos(math.radians(5)) - DROP_OHM * 0.9
    assert_converter(point, "M-1", vd_kv, 0.9, tap=1.15)
    assert_converter(point, "M-2", vd_kv - 9, -0.4)
    assert_converter(point, "M-3", vd_kv - 11, -0.5)


def test_blocked_lines_carry_nothing(tmp_path):
    point = solved(
        tmp_path,
        **G,
        load="2,'1',1,1,1,100",
        dc=f"'L',0,10,100,470\n{bridges(1, 5)}\n{bridges(2, 15)}",
        vsc="'V',0,8\n1,1,1,300\n2,2,1,150,1.05,400",
    )
    assert point.bus.v_pu["2"] == pytest.approx(0.99494, abs=5e-6)
    assert [*point.lcc.p_mw, *point.vsc.p_mw, *point.vsc.q_mvar] == [0] * 6

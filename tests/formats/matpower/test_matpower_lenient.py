"""Faults that do not act are warnings, and the DC tables mean what their own tools take them to mean."""

import cmath
import math

import pytest

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

# 1 (slack) --x = 0.1-- 2 (100 MW), and an isolated bus 9
AC = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 2 1 0 230 1 1.1 0.9; 9 4 0 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 Inf -Inf 1 100 1 999 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];
"""
V_PU = math.cos(math.asin(0.2) / 2)  # P = V·sin δ / x, and with no reactive load V = cos δ

# Two islands, and 500 MW from the first to the second.
LINK = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 345 1 1.1 0.9; 2 3 0 0 0 0 1 1 0 345 1 1.1 0.9];
mpc.gen = [1 0 0 999 -999 1 100 1 999 -999; 2 0 0 999 -999 1 100 1 999 -999];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 0];
mpc.busdc = [1 1 0 1 345 1.1 0.9 0; 2 1 0 1 345 1.1 0.9 0];
mpc.convdc = [
1 1 1 1 -500 0 0 1 0 0 0 1 0 0 0 0 0 345 1.1 0.9 12 1 0 0 0 0 0 0 1 0 1000 -1000 500 -500;
2 2 2 1 0    0 0 1 0 0 0 1 0 0 0 0 0 345 1.1 0.9 12 1 0 0 0 0 0 0 1 0 1000 -1000 500 -500;
];
mpc.branchdc = [1 2 0.001 0 0 1000 1000 1000 1];
"""
BRANCHDC = "%column_names% fbusdc tbusdc r l c rateA rateB rateC status"


def received_mw(v_pu=1.0):
    """5 pu = 2·(V + r·I)·I, of which 2·V·I arrives."""
    return 200 * v_pu * (math.sqrt(v_pu**2 + 0.01) - v_pu) / 0.002


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "case.m").write_text(text)
        return qss.read(tmp_path / "case.m")

    return read


def more(table, row):
    return f"mpc.{table} = [mpc.{table}; {row}];"


@pytest.mark.parametrize(
    ("change", "note"),
    [
        (more("branch", "1 7 0 0.1 0 0 0 0 0 0 0"), "branch row 2: left out.* tbus is 7"),
        (more("branch", "1 2 NaN 0.1 0 0 0 0 0 0 0"), "branch row 2: left out.* r is nan"),
        (more("branch", "1 9 0 Inf 0 0 0 0 0 0 1"), "branch row 2: left out.* x is inf"),
        (more("branch", "2 2 0 0 0 0 0 0 0 0 1"), "both ends are on one bus"),
        (more("gen", "7 5 0 9 -9 1 100 0 9 0"), "gen row 2: left out.* bus is 7"),
        (more("gen", "2 NaN 0 9 -9 1 100 0 9 0"), "gen row 2: left out.* Pg is nan"),
        (more("gen", "2 0 0 9 -9 NaN 100 1 9 0"), "Vg is no usable number"),
        ("mpc.dcline = [1 7 0 10 0 0 0 1 1 0 0 0 0 0 0 0 0];", "dcline row 1: left out"),
        ("mpc.gen(1, 2:3) = NaN;", "Pg is no usable number"),
        ("mpc.gen(1, 4) = NaN;", "Qmax is NaN"),
        ("mpc.bus(2, 8:9) = NaN;", "Va is no usable number"),
        ("mpc.bus(2, 10) = -1;", "baseKV is negative"),
        ("mpc.bus(3, 3) = NaN;", "Pd is no usable number"),
        ("mpc.branch(1, 6) = -250;", "rateA is negative"),
        ("mpc.branch(1, 9) = -1;", "a phase shift of 180"),
        (f"mpc.branch = [mpc.branch {'1 ' * 16}];", "after column 21 is ignored"),
    ],
)
def test_what_does_not_act_is_a_warning(read, change, note):
    with pytest.warns(qss.DataWarning, match=note):
        case = read(AC + change)
    assert qss.solve(case).bus.v_pu["2"] == pytest.approx(V_PU)


def test_rows_keep_their_ids_when_one_is_left_out(read):
    case = read(AC + "mpc.branch = [1 7 0 1 0 0 0 0 0 0 0; mpc.branch]; mpc.gen = [7 0 0 0 0 1 1 0 0 0; mpc.gen];")
    assert (list(case.line.index), case.generator.slack.to_dict()) == (["2"], {"2": True})


def test_a_negative_ratio_turns_the_voltage_over(read):
    angle_deg = qss.solve(read(AC + "mpc.branch(1, 9) = -1;")).bus.angle_deg["2"]
    assert cmath.rect(1, math.radians(angle_deg)) == pytest.approx(-cmath.rect(1, -math.acos(V_PU)))


def test_a_branch_to_its_own_bus_is_the_sum_of_its_admittances(read):
    series, tap = 1 / (0.01 + 0.2j), cmath.rect(1.05, math.radians(3))
    y = (series + 0.1j) * (1 + 1 / 1.05**2) - series / tap - series / tap.conjugate()
    shunt = read(AC + more("branch", "2 2 0.01 0.2 0.2 0 0 0 1.05 3 1")).shunt.loc["branch_2"]
    assert [shunt.p_mw, shunt.q_mvar] == pytest.approx([100 * y.real, 100 * y.imag])


def test_a_converter_in_the_columns_of_a_branch_is_refused_unless_it_is_open(read):
    fubm = "mpc.branch = [mpc.branch 0 0 0 0 0 0 0 0 0 0 1.01 0 1.2 0.8 1 0 1 -0.5 0.5 -50 50 0 0.0001 0.015 0.2 0];"
    with pytest.raises(qss.CaseError, match=r"branch row 1: .*a converter \(FUBM\)"):
        read(AC + fubm)
    assert read(AC + fubm + "mpc.branch(1, 11) = 0;").line.empty


def test_each_area_can_scale_its_loads(read):
    case = read(AC)
    assert list(case.area.index) == ["1", "2"]
    assert qss.solve(case.with_values({"area.2.load_scale": 1.5})).generator.p_mw["1"] == pytest.approx(150)


@pytest.mark.parametrize(
    ("change", "note"),
    [
        ("mpc.convdc(:, 21) = 1.1;", "Imax is raised"),
        ("mpc.convdc(:, 29) = 0;", "set-point is 0"),
        ("mpc.convdc(:, [9 10 12 13]) = NaN; mpc.convdc(2, 5) = NaN;", "P_g is no usable number"),
        ("mpc.convdc = [mpc.convdc [7 7]'];", "after column 34 is ignored"),
        ("mpc.busdc(2, 5) = 300;", "basekVdc differs"),
        ("mpc.busdc(1, 5) = 0;", "basekVdc differs"),
        (more("convdc", "8 8" + " 0" * 32), "convdc row 3: left out"),
        ("mpc.convdc = [mpc.convdc; mpc.convdc(1, :)]; mpc.convdc(3, 22:23) = [0 -1];", "left out.*loss_mw is -1"),
        (more("branchdc", "1 2 -1 0 0 0 0 0 0"), "branchdc row 2: left out"),
        (more("branchdc", "2 2 1 0 0 0 0 0 1"), "both its ends are on one bus"),
        (f"{BRANCHDC}\nmpc.branchdc = [1 2 0.001 0 0 0 0 0 1 5];", "after column 9 is ignored"),
        (f"{BRANCHDC} name\nmpc.branchdc = {{1 2 0.001 0 0 0 0 0 1 'it''s 5% }}'}};", "not applied"),
    ],
)
def test_the_link_sends_its_power(read, change, note):
    with pytest.warns(qss.DataWarning, match=note):
        case = read(LINK + change)
    assert qss.solve(case).vsc.p_mw.tolist() == pytest.approx([-500, received_mw()])


def test_tables_in_braces(read):
    ac, dc = LINK.split("mpc.busdc")
    assert read(ac + "mpc.busdc" + dc.replace("[", "{").replace("]", "}")) == read(LINK)


def test_a_slack_without_a_set_point_holds_the_stored_voltage(read):
    point = qss.solve(read(LINK + "mpc.convdc(:, 29) = 0; mpc.busdc(2, 4) = 1.05;"))
    assert point.vsc.p_mw["2"] == pytest.approx(received_mw(1.05))


def test_imax_is_raised_to_the_ratings_and_never_lowered(read):
    i_max_ka = read(LINK + "mpc.convdc(1, 21) = 1.1;").vsc.i_max_ka
    assert (i_max_ka * math.sqrt(3) * 345).tolist() == pytest.approx([math.hypot(1000, 500), 1200])


@pytest.mark.parametrize(("order_mvar", "is_lcc", "q_mvar"), [(-40, 0, -40), (-70, 0, -50), (9, 0, 0), (-70, 1, -70)])
def test_the_reactive_limits_bound_what_is_absorbed(read, order_mvar, is_lcc, q_mvar):
    case = read(LINK + f"mpc.convdc(1, [6 7 33 34]) = [{order_mvar} {is_lcc} 50 0];")
    assert qss.solve(case).vsc.q_mvar["1"] == pytest.approx(q_mvar, abs=1e-6)


def test_a_column_without_a_name_among_the_others_is_refused(read):
    with pytest.raises(qss.CaseError, match="35 columns in an unknown order"):
        read(LINK + "mpc.convdc = [mpc.convdc(:, 1:28) [5 5]' mpc.convdc(:, 29:34)];")

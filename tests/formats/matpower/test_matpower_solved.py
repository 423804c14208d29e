"""MATPOWER cases, solved. `benchmarks/matpower_cases.py` runs the same comparison on all of them."""

import runpy

import numpy as np
import pytest
from support import ROOT, matpower_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.fixture(scope="module")
def benchmark_module():
    return runpy.run_path(str(ROOT / "benchmarks" / "matpower_cases.py"))


@pytest.mark.parametrize(
    "name",
    [
        "case14",  # no baseKV
        "case118",  # a slack at 30°
        "case300",  # series capacitors, conductances
        "case24_ieee_rts",  # several generators on a bus
        "case141",  # ohms, kVA and a power factor
        "case533mt_hi",  # expressions in the table
        "case16am",  # x = 6e-10 pu
        "case70da",  # two islands
        "case_RTS_GMLC",  # a dcline
        "case1888rte",  # generators on PQ buses, phase shifters
        "case2746wop",  # generators and branches out of service
        "case9241pegase",
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning:lightsim2grid")
def test_voltages_agree_with_lightsim2grid(benchmark_module, name):
    path = matpower_file(name)
    theirs = benchmark_module["restated"](benchmark_module["matpower_tables"](path))
    ours = benchmark_module["voltages"](qss.read(path), limits=False)
    assert abs(ours - theirs).max() < 1e-6


@pytest.mark.parametrize(("name", "loss_kw", "lowest_pu"), [("case33bw", 202.677, 0.9131), ("case69", 224.992, 0.9092)])
def test_converted_feeders_have_their_well_known_losses(name, loss_kw, lowest_pu):
    """The figures commonly quoted for Baran and Wu's two feeders, whose files are in ohms and kW."""
    case = qss.read(matpower_file(name))
    point = qss.solve(case, tol=1e-10)
    assert 1000 * (point.generator.p_mw.sum() - case.load.p_mw.sum()) == pytest.approx(loss_kw, abs=5e-4)
    assert point.bus.v_pu.min() == pytest.approx(lowest_pu, abs=5e-5)


@pytest.mark.parametrize("name", ["case14", "case33bw", "case300", "case_RTS_GMLC"])
def test_toml_keeps_the_case_and_its_solution(tmp_path, name):
    case = qss.read(matpower_file(name))
    case.write(tmp_path / "case.toml")
    again = qss.read(tmp_path / "case.toml")
    assert again == case
    assert qss.solve(again, limits=False).bus.equals(qss.solve(case, limits=False).bus)


@pytest.fixture
def two_buses(tmp_path):
    """Bus 1, the slack at 1 pu --- x = 0.1 pu --- bus 2, with 100 MW; then the given statements."""

    def read(statements):
        (tmp_path / "case.m").write_text(
            "mpc.baseMVA = 100;\n"
            "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 1 1 0 230 1 1.1 0.9];\n"
            "mpc.gen = [1 0 0 Inf -Inf 1 100 1 999 0];\n"
            "mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1];\n" + statements
        )
        return qss.read(tmp_path / "case.m")

    return read


ANGLE_DEG = -np.degrees(np.arcsin(0.2)) / 2  # P = V·sin δ / x, and with no reactive load V = cos δ
V_PU = np.cos(np.radians(ANGLE_DEG))
BUS_3 = "mpc.bus = [mpc.bus; 3 {} 0 0 0 1 1 0 230 1 1.1 0.9];"


def test_without_base_kv_only_kv_and_ka_are_unknown(two_buses):
    point = qss.solve(two_buses("mpc.bus(:, 10) = 0;"))
    assert point.bus.v_pu["2"] == pytest.approx(V_PU)
    for table, unit in ((point.bus, "_kv"), (point.line, "_ka")):
        unknown = table.filter(regex=f"{unit}$")
        assert unknown.size and unknown.isna().all(axis=None)


def test_a_branch_without_impedance_ties_its_buses(two_buses):
    tie = "mpc.bus(2, 3) = 0; mpc.branch = [mpc.branch; 2 3 0 0 0 0 0 0 0 0 1];"
    bus = qss.solve(two_buses(BUS_3.format("1 100") + tie)).bus
    np.testing.assert_allclose(bus.loc[["2", "3"], ["v_pu", "angle_deg"]], [[V_PU, ANGLE_DEG]] * 2, atol=1e-6)


def test_an_isolated_bus_takes_its_branch_load_and_generator_with_it(two_buses):
    attached = "mpc.branch = [mpc.branch; 2 3 0 0.1 0.5 0 0 0 0 0 1]; mpc.gen = [mpc.gen; 3 9 0 9 -9 1 9 1 9 0];"
    point = qss.solve(two_buses(BUS_3.format("4 50") + attached))
    assert point.bus.v_pu["2"] == pytest.approx(V_PU)
    assert point.generator.p_mw["1"] == pytest.approx(100)


def test_a_dcline_run_backwards_gains_power_with_a_warning(two_buses):
    with pytest.warns(qss.DataWarning, match="dcline 'dcline1': .* creates power"):
        case = two_buses("mpc.dcline = [2 1 1 -100 0 0 0 1 1 -200 200 -50 50 -50 50 0 0.02];")
    point = qss.solve(case)
    assert point.vsc.p_mw.tolist() == pytest.approx([100, -98])
    assert point.generator.p_mw["1"] == pytest.approx(98)


def test_a_dcline_end_is_the_slack_of_an_island_without_a_generator(two_buses):
    link = "mpc.branch(1, 11) = 0; mpc.bus(2, 2) = 3; mpc.dcline = [1 2 1 100 0 0 0 1 1.02 0 0 -9 9 -9 9 0 0];"
    with pytest.warns(qss.DataWarning, match="an end is the slack of its island"):
        point = qss.solve(two_buses(link))
    assert point.bus.v_pu["2"] == pytest.approx(1.02)
    assert point.vsc.p_mw.tolist() == pytest.approx([-100, 100])


def test_the_dcline_result_of_matpowers_own_tests(tmp_path):
    """lib/t/t_dcline.m, "AC PF (isolated gen bus w/DC connection)", which ignores reactive limits."""
    text = matpower_file("case9").read_text(encoding="utf-8")
    text += "mpc.dcline = [8 2 1 -163 163 0 0 1.025 1.025 -200 200 0 0 0 0 0 0];"
    (tmp_path / "case.m").write_text(text + "mpc.branch(7, 11) = 0; mpc.bus(2, 2) = 3;", encoding="utf-8")
    vsc = qss.solve(qss.read(tmp_path / "case.m"), limits=False).vsc
    np.testing.assert_allclose(vsc[["p_mw", "q_mvar"]], [[163, -9.6926], [-163, 0]], atol=5e-5)

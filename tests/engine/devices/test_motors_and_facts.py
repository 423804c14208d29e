"""Induction machines, series FACTS devices and commutating capacitors, against their circuits."""

import numpy as np
import pytest
from grids import G, build, buses, lcc_link, line, on
from modes import MOTOR, with_facts_and_motors

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def circuit(v_pu, slip):
    """The power drawn, and that at the shaft."""
    rotor = MOTOR["rotor_r_pu"] / slip + 1j * MOTOR["rotor_x_pu"]
    inner = 1 / (1 / rotor + 1 / (1j * MOTOR["magnetising_x_pu"]))
    current = v_pu / (MOTOR["stator_r_pu"] + 1j * MOTOR["stator_x_pu"] + inner)
    return v_pu * np.conj(current), abs(current * inner / rotor) ** 2 * rotor.real * (1 - slip)


def test_a_machine_is_where_its_circuit_puts_it():
    point = qss.solve(with_facts_and_motors())
    pump, turbine, v_pu = *(point.induction_machine.loc[name] for name in ("pump", "turbine")), point.bus["v_pu"]
    drawn, shaft = circuit(v_pu["3"], pump["slip_percent"] / 100)
    assert [40 * drawn, 40 * shaft] == pytest.approx([complex(pump["p_mw"], pump["q_mvar"]), 30])
    assert 20 * circuit(v_pu["2"] * 200 / 210, turbine["slip_percent"] / 100)[0] == pytest.approx(
        -15 + 1j * turbine["q_mvar"]
    )
    assert 0 < pump["slip_percent"] < 2 and -2 < turbine["slip_percent"] < 0


@pytest.mark.parametrize("side", ["electrical", "shaft"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_machine_pulls_out_at_its_largest_power(side, sign):
    drawn, shaft = circuit(1.0, sign * np.geomspace(1e-3, 0.9, 20_000))
    most_mw = 10 * (sign * (shaft if side == "shaft" else drawn.real)).max()
    case = build(G, induction_machine=[on("1", "m", p_mw=0.999 * sign * most_mw, p_side=side, rated_mva=10, **MOTOR)])
    qss.solve(case)
    with pytest.raises(qss.ConvergenceError, match="'m': it pulls out") as failure:
        qss.solve(case.with_values({"induction_machine.m.p_mw": 1.02 * sign * most_mw}))
    assert (failure.value.kind, failure.value.fraction) == ("collapse", pytest.approx(1 / 1.02, abs=2e-3))


def test_a_motor_that_is_cut_off_is_lost_load():
    case = build(G, induction_machine=[on("2", "m", p_mw=8, rated_mva=10, **MOTOR)])
    assert qss.screen(case, "line").findings[["element", "value"]].values.tolist() == [["induction_machine.m", 8]]


def test_a_series_converter_holds_its_flow_and_its_shunt_converter_feeds_it():
    point = qss.solve(with_facts_and_motors())
    unit, bus = point.series_facts.iloc[0], point.bus
    u = bus["v_pu"] * np.exp(1j * np.radians(bus["angle_deg"]))
    current = np.conj((40 + 60j) / u["3"])
    assert [unit["p_to_mw"], unit["q_to_mvar"], unit["v_series_pu"]] == pytest.approx([-40, -60, abs(u["3"] - u["2"])])
    assert complex(unit["p_from_mw"], unit["q_from_mvar"]) == pytest.approx(u["2"] * np.conj(current))
    assert unit["bridge_mw"] == pytest.approx(((u["3"] - u["2"]) * np.conj(current)).real)
    assert point.vsc["p_mw"].item() == pytest.approx(-unit["bridge_mw"])
    assert bus["p_mw"].sum() == pytest.approx(point.line["loss_mw"].sum())


def test_a_series_converter_past_a_rating_is_named_and_found():
    case = with_facts_and_motors()
    across = qss.solve(case).series_facts["v_series_pu"].item()
    rated = case.with_values({"series_facts.v_series_max_pu": across / 1.25})
    with pytest.warns(qss.DataWarning, match="series_facts '2-3': it is past a rating"):
        assert qss.solve(rated).series_facts["loading_percent"].item() == pytest.approx(125)
    found = qss.screen(rated, "series_facts").findings
    assert found.query("quantity == 'loading_percent'")[["outage", "element"]].values.tolist() == [
        ["", "series_facts.2-3"]
    ]


def test_a_series_converter_joins_no_islands():
    case = build(G, bus=buses("3"), load=[on("3", "town", p_mw=10)], series_facts=[line("2", "3", p_mw=10)])
    with pytest.warns(qss.DataWarning, match="nothing else joins its ends"):
        assert qss.solve(case).generator["p_mw"].item() == pytest.approx(0, abs=1e-6)


def test_sweeps_and_outages_equal_single_solves():
    case, outputs = with_facts_and_motors(i_max_ka=0.2), ["induction_machine.pump.q_mvar", "series_facts.2-3.bridge_mw"]
    vary = {
        "series_facts.2-3.p_mw": np.linspace(0, 90, 9),
        "induction_machine.pump.rotor_x_pu": np.linspace(0.1, 0.2, 9),
    }
    swept = qss.sweep(case, vary, outputs, "zip")
    for at in (0, 8):
        point = qss.solve(case.with_values({path: values[at] for path, values in vary.items()}))
        expected = [point.induction_machine["q_mvar"]["pump"], point.series_facts["bridge_mw"].item()]
        assert [swept[path].values[at] for path in outputs] == pytest.approx(expected, abs=1e-5)
    for outage, row in qss.screen(case, ["series_facts", "vsc", "induction_machine"], indices=[]).outages.iterrows():
        assert row["min_v_pu"] == pytest.approx(
            qss.solve(case.with_values({f"{outage}.in_service": False})).bus["v_pu"].min()
        )


@pytest.mark.parametrize("xcap_ohm", [12, 36])
def test_a_commutating_capacitor_takes_from_the_reactance(xcap_ohm):
    point = qss.solve(lcc_link({"valve_kv": 260}, {"xcap_ohm": xcap_ohm}))
    inverter, plain = point.lcc.loc["inverter"], qss.solve(lcc_link()).lcc.loc["inverter"]
    no_load_kv = 3 * np.sqrt(2) / np.pi * 210 * point.bus["v_pu"]["b"]
    assert inverter["vd_kv"] == pytest.approx(no_load_kv * np.cos(np.radians(18)) - 3 / np.pi * (30 - xcap_ohm) * 0.8)
    assert plain["q_mvar"] < inverter["q_mvar"] < 0

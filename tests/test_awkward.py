"""Inputs of the kinds that trip power-flow engines. Expected values are closed-form circuit arithmetic."""

import numpy as np
import pytest
from grids import G, build, buses, lcc, line, on, two_islands, vsc_link
from pytest import approx

import qss

LOAD = {"load": [on("2", "town", p_mw=100)]}
V_LOADED = np.cos(np.arcsin(0.2) / 2)  # sin 2δ = 2·P·x, and V = cos δ


def test_link_that_loses_an_end_is_blocked():
    behind = {"bus": buses("c"), "line": [line("b", "c", x_pu=0.1, in_service=False)]}
    with pytest.warns(qss.DataWarning) as caught:
        point = qss.solve(build(two_islands(), behind, vsc_link(100, inverter_bus="c")))
    assert any("blocked" in str(item.message) and "rectifier" in str(item.message) for item in caught)
    assert list(point.vsc["mode"]) == ["blocked", "blocked"]
    assert list(point.vsc["p_mw"]) == [0, 0]


def test_dc_line_without_resistance_is_back_to_back():
    point = qss.solve(build(two_islands(r_ohm=0), vsc_link(500)))
    assert list(point.dc_bus["v_kv"]) == approx([500, 500])
    assert list(point.vsc["p_mw"]) == approx([-500, 500])
    assert list(point.dc_line.loc["a-b", ["i_ka", "p_from_mw", "p_to_mw"]]) == approx([1, 500, -500])


@pytest.mark.parametrize("poles", [1, 2])
def test_dc_line_loss(poles):
    point = qss.solve(build(two_islands(poles=poles), vsc_link(100)))
    current_ka = (np.sqrt(500**2 + 4 * 10 * 100 / poles) - 500) / (2 * 10)
    assert point.dc_line["i_ka"].item() == approx(current_ka)
    assert point.vsc.at["inverter", "p_mw"] == approx(poles * 500 * current_ka)


def test_vsc_at_its_reactive_limit():
    vsc = on("2", "v", ac_control="voltage", v_pu=1.05, q_min_mvar=-10, q_max_mvar=10)
    point = qss.solve(build(G, vsc=[vsc]))
    assert point.vsc.at["v", "q_mvar"] == approx(10)
    assert point.vsc.at["v", "mode"] == "q_max_limit"
    assert point.bus.at["2", "v_pu"] == approx((1 + np.sqrt(1.04)) / 2)
    assert qss.solve(point.case, limits=False).bus.at["2", "v_pu"] == approx(1.05)


def test_limit_is_released_when_the_voltage_crosses_back():
    vsc = on("2", "v", ac_control="voltage", v_pu=1.05, q_min_mvar=-10, q_max_mvar=10)
    limited = qss.solve(build(G, vsc=[vsc]))
    point = qss.solve(limited.case.with_values({"vsc.v.v_pu": 1.005}), start=limited)
    assert point.vsc.at["v", "mode"] == "voltage"
    assert point.vsc.at["v", "q_mvar"] == approx(100 * 1.005 * 0.005 / 0.1)


def test_bus_shows_its_net_injection():
    point = qss.solve(build(G, load=[on("2", "l", p_mw=30)], lcc=[lcc("2", "c", p_mw=100, gamma_deg=18)]))
    assert point.bus.at["2", "p_mw"] == approx(70)
    assert list(point.bus.loc["2", ["p_mw", "q_mvar"]]) == approx(list(point.line.loc["1-2", ["p_to_mw", "q_to_mvar"]]))


@pytest.mark.parametrize(("p_mw", "loss_mw"), [(-100, 1.9107), (100, 2.0774)])
def test_converter_loss_depends_on_direction(p_mw, loss_mw):
    vsc = on("1", "v", p_mw=p_mw, loss_mw=1, loss_kv=2, loss_rectifier_ohm=4, loss_inverter_ohm=6)
    row = qss.solve(build(G, vsc=[vsc])).vsc.loc["v"]
    assert row["i_ka"] == approx(0.28868, abs=5e-6)
    assert row["loss_mw"] == approx(loss_mw, abs=5e-5)


def test_short_circuit_power_behind_an_ideal_source():
    ideal = G | {"generator": [], "source": [on("1", "s", x_pu=0, e_pu=1)]}
    row = qss.strength(qss.solve(build(ideal, lcc=[lcc("2", "c", id_ka=0.8, gamma_deg=18)]))).loc["c"]
    assert (row["sc_mva"], row["scr"]) == approx((1000, 5))


@pytest.mark.parametrize("table", ["line", "transformer"])
def test_branch_without_impedance(table):
    coupler = {table: [line("2", "3", x_pu=0)], "bus": buses("3"), "load": [on("3", "l", p_mw=100)]}
    point = qss.solve(build(G, coupler))
    assert list(point.bus.loc[["2", "3"], "v_pu"]) == approx([V_LOADED] * 2)
    assert list(point.bus.loc[["2", "3"], "angle_deg"]) == approx([-5.768] * 2, abs=5e-4)
    assert list(getattr(point, table).loc["2-3", ["p_from_mw", "p_to_mw"]]) == approx([100, -100])


def test_dead_bus_and_lone_slack():
    others = {
        "bus": buses("empty", "lone"),
        "line": [line("2", "empty", x_pu=0.1, in_service=False)],
        "generator": [on("lone", "own", slack=True)],
        "load": [on("lone", "l", p_mw=10)],
    }
    with pytest.warns(qss.DataWarning, match="'empty'.*dead"):
        point = qss.solve(build(G, LOAD, others))
    assert point.bus.at["2", "v_pu"] == approx(V_LOADED)
    assert np.isnan(point.bus.at["empty", "v_pu"])
    assert point.generator.at["own", "p_mw"] == approx(10)


def test_unknown_voltage_level():
    point = qss.solve(build(G | {"bus": [{"id": "1"}, {"id": "2"}]}, LOAD))
    assert point.bus.at["2", "v_pu"] == approx(V_LOADED)
    assert point.bus["v_kv"].isna().all()
    assert point.line["i_from_ka"].isna().all()


def test_load_beyond_collapse():
    with pytest.raises(qss.ConvergenceError, match=r"about 83 %.*bus '2'") as caught:
        qss.solve(build(G, load=[on("2", "l", p_mw=600)]))
    assert (caught.value.kind, caught.value.elements) == ("collapse", ("bus.2",))
    assert caught.value.fraction == approx(5 / 6, rel=3e-3)


def test_lcc_without_current():
    point = qss.solve(build(G, lcc=[lcc("2", "c", id_ka=0, gamma_deg=18)]))
    assert list(point.lcc.loc["c", ["p_mw", "q_mvar", "mu_deg"]]) == approx([0, 0, 0], abs=1e-12)
    with pytest.warns(qss.DataWarning, match="subtransient"):
        psi = qss.strength(point).at["c", "psi"]
    assert psi == approx(3 * np.sqrt(2) / np.pi * 210 * np.cos(np.radians(18)) / 250)


@pytest.mark.parametrize("band", [(0.9, 1, 1.05, 1.1), (0.9, 0.95, 1, 1.1), (0.9, 1, 1, 1.1), (0.9999, 1, 1, 1.0001)])
def test_vsc_on_a_droop_corner(band):
    corners = dict(zip(("v_min_pu", "v_low_pu", "v_high_pu", "v_max_pu"), band, strict=True))
    case = build(
        G,
        vsc=[on("2", "v", ac_control="droop", q_min_mvar=-50, q_max_mvar=50, **corners)],
        load=[on("2", "l")],
    )
    assert qss.solve(case).bus.at["2", "v_pu"] == approx(1)
    for q_mvar in (-80, -30, -1e-6, 1e-6, 30, 80):
        point = qss.solve(case.with_values({"load.l.q_mvar": q_mvar}))
        law = np.interp(point.bus.at["2", "v_pu"], band, [50, 0, 0, -50])
        assert point.vsc.at["v", "q_mvar"] == approx(law, abs=1e-4)


@pytest.mark.parametrize("table", ["vsc", "generator"])
def test_controller_exactly_on_its_limit(table):
    control = {"ac_control": "voltage"} if table == "vsc" else {}
    point = qss.solve(build(G, {table: [on("2", "v", v_pu=1.01, q_max_mvar=10.1, **control)]}))
    assert point.bus.at["2", "v_pu"] == approx(1.01)
    assert getattr(point, table).at["v", "q_mvar"] == approx(10.1)


@pytest.mark.parametrize("kinds", [("generator", "generator"), ("generator", "vsc"), ("vsc", "vsc")])
@pytest.mark.parametrize(
    ("limits", "shares"), [((90, 90), (26.25, 26.25)), ((10, 90), (10, 42.5)), ((10, 20), (10, 20))]
)
def test_two_controllers_on_one_bus_share(kinds, limits, shares):
    parts = [
        {
            kind: [
                on(
                    "2",
                    name,
                    v_pu=1.05,
                    q_max_mvar=most,
                    **({"ac_control": "voltage"} if kind == "vsc" else {}),
                )
            ]
        }
        for kind, name, most in zip(kinds, "ab", limits, strict=True)
    ]
    point = qss.solve(build(G, *parts))
    assert [getattr(point, kind).at[name, "q_mvar"] for kind, name in zip(kinds, "ab", strict=True)] == approx(shares)
    assert point.bus.at["2", "v_pu"] == approx((1 + np.sqrt(1 + 0.004 * sum(shares))) / 2)


@pytest.mark.parametrize("name", ["=1+1", "<b>x</b>", "a.b", "$x$", "Zürich", "p_mw", "a b"])
def test_odd_ids_work_in_paths(name, tmp_path):
    converters = {"lcc": [lcc("2", name, id_ka=0.4, gamma_deg=18)], "vsc": [on("1", f"{name}.2")]}
    case = build(G, converters).with_values({f"lcc.{name}.id_ka": 0.5, "generator.slack.x_subtransient_pu": 0.1})
    case.write(tmp_path / "case.toml")
    point = qss.solve(qss.read(tmp_path / "case.toml"))
    factor = f"interaction.impedance.{name}.2.{name}"
    result = qss.sweep(case, {f"lcc.{name}.id_ka": [0.5]}, [f"lcc.{name}.p_mw", factor])
    assert result[f"lcc.{name}.p_mw"].item() == approx(point.lcc.at[name, "p_mw"])
    assert result[factor].item() == approx(0.5)
    assert "<b>x" not in point._repr_html_()

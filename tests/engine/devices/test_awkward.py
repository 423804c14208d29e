"""Inputs of the kinds that trip power-flow engines. Expected values are closed-form circuit arithmetic."""

import numpy as np
import pytest
from grids import G, build, lcc, on
from pytest import approx

import qss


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

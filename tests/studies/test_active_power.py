"""Who makes up an outage or a blocking. Lossless grids give the powers by sums; others are dispatched by hand."""

import numpy as np
import pytest
from grids import build, buses, lcc, line, on
from scipy.optimize import brentq

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def three_machines(r_pu=0.0, role="inverter", **slack):
    """A small slack behind a long line, and two large machines near a 200 MW converter."""
    converter = {"gamma_deg": 18} if role == "inverter" else {"alpha_deg": 15}
    return build(
        bus=buses("s", "a", "b", "c"),
        line=[
            line("s", "c", x_pu=0.8, r_pu=4 * r_pu),
            line("a", "c", x_pu=0.1, r_pu=r_pu),
            line("b", "c", x_pu=0.15, r_pu=r_pu),
        ],
        generator=[
            on("s", "s", **({"slack": True, "p_min_mw": 0, "p_max_mw": 60} | slack)),
            on("a", "a", p_mw=150, p_min_mw=0, p_max_mw=400),
            on("b", "b", p_mw=170, p_min_mw=0, p_max_mw=200),
        ],
        load=[on("c", "town", p_mw=550 if role == "inverter" else 150)],
        lcc=[lcc("c", "link", role, p_mw=200, **converter)],
        shunt=[on("c", "filter", q_mvar=150)],
    )


def dispatched(case, slack_mw, order_of):
    """The plain solve in which the others, at `order_of(level)`, leave the slack at `slack_mw`."""

    def solved(level):
        return qss.solve(case.with_values({f"generator.{name}.p_mw": p for name, p in order_of(level).items()}))

    return solved(brentq(lambda level: solved(level).generator["p_mw"]["s"] - slack_mw, 0.9, 1.1, xtol=1e-12))


@pytest.mark.parametrize("r_pu", [0.0, 0.01])
@pytest.mark.parametrize(
    ("role", "slack_mw", "order_of"),
    [
        ("inverter", 60, lambda level: {"a": 150 + 145 * level, "b": 200}),  # b is full after 30 MW
        ("rectifier", 0, lambda level: {"a": 150 - 114 * level, "b": 170 - 57 * level}),  # by p_max_mw
    ],
)
def test_a_blocking_is_made_up_by_the_reserves(r_pu, role, slack_mw, order_of):
    case = three_machines(r_pu, role)
    without = case.with_values({"lcc.link.in_service": False})
    with pytest.raises(qss.ConvergenceError):  # the slack's line cannot carry it
        qss.solve(without)
    expected, point = dispatched(without, slack_mw, order_of).bus["v_pu"], qss.solve(case)
    assert qss.overvoltage(point, "link").table["tov_solved_pu"].to_numpy() == pytest.approx(expected, abs=1e-7)
    assert qss.strength(point)["tov_solved_pu"]["link"] == pytest.approx(expected["c"], abs=1e-7)
    assert qss.screen(case, "lcc.link").table["status"].tolist() == ["off"]
    assert qss.screen(case, "lcc.link").frozen.outages["max_v_pu"].item() == pytest.approx(expected.max(), abs=1e-7)


def test_each_point_of_a_sweep_is_blocked_like_a_single_one():
    """At the largest loads the slack is past its range already, and stays where it is."""
    case, loads = three_machines(0.01), np.linspace(500, 590, 19)
    swept = qss.sweep(case, {"load.town.p_mw": loads}, ["lcc.link.tov_solved_pu"])["lcc.link.tov_solved_pu"]
    points = [qss.solve(case.with_values({"load.town.p_mw": p_mw})) for p_mw in loads]
    assert swept.values == pytest.approx([qss.strength(point)["tov_solved_pu"]["link"] for point in points], abs=1e-7)
    before = points[-1].generator["p_mw"]["s"]
    assert before > 60
    without = points[-1].case.with_values({"lcc.link.in_service": False})
    expected = dispatched(without, before, lambda level: {"a": 150 + 180 * level, "b": 200})
    assert swept.values[-1] == pytest.approx(expected.bus["v_pu"]["c"], abs=1e-7)


def test_a_blocking_after_an_outage_is_the_two_together():
    case = three_machines(0.01, p_max_mw=45).with_values({"generator.b.p_mw": 160})
    case = build(case.to_dict() | {"base_mva": 100}, generator=[on("c", "small", p_mw=20, control="q")])
    screening = qss.screen(case, "generator.small", indices=["tov_solved_pu"])
    both = qss.screen(case, [("generator.small", "lcc.link")]).frozen.outages
    assert screening.frozen.table["tov_solved_pu"].item() == pytest.approx(both["max_v_pu"].item(), abs=1e-7)

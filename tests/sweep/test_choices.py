"""A swept number on which the wiring, the topology or a choice rests gives what a single solve gives."""

import itertools

import numpy as np
import pytest
from grids import G, build, buses, lcc, lcc_link, line, on, two_islands
from modes import BANDS, CASES, DROOP, VD_DROOP, dc_grid, with_vsc
from pytest import approx

import qss
from qss.sweep import task

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

NO_SLACK = build(
    bus=buses("a", "b", "c"),
    generator=[on("a", "g1", p_mw=100), on("b", "g2", p_mw=50)],
    line=[line("a", "c", x_pu=0.1), line("b", "c", x_pu=0.2)],
    load=[on("c", "l", p_mw=300, q_mvar=50)],
)
LOADED = build(G, bus=buses("3"), line=[line("2", "3", x_pu=0.1)], load=[on("3", "l", p_mw=100)])
SHARED = build(G, generator=[on("2", name, slack_share=1) for name in "ab"], load=[on("2", "l", p_mw=90)])
TIED = {"bus": buses("3"), "line": [line("2", "3", x_pu=5e-5)], "load": [on("3", "l", q_mvar=20)]}
TWO_REGULATORS = [on(bus, bus, v_pu=v_pu, q_min_mvar=0, q_max_mvar=90) for bus, v_pu in (("2", 1.01), ("3", 1.02))]
THREE_TERMINALS = build(
    two_islands(kv=250, x_pu=0.1),
    lcc=[lcc("b", "i", dc_bus="b", gamma_deg=18)],
    vsc=[
        on("a", "near", dc_bus="a", p_mw=-90, rated_mva=300),
        on("b", "far", dc_bus="b", p_mw=-60, rated_mva=200),
    ],
)
FORMED = build(
    {"bus": buses("1", "2", "3"), "line": [line("1", "3", x_pu=0.1), line("2", "3", x_pu=0.3)]},
    generator=[on("1", "g1", p_mw=50), on("2", "g2", p_mw=20)],
    vsc=[on("3", "v", dc_control="slack", ac_control="voltage")],
    load=[on("3", "l", p_mw=200)],
)
HELD_LINK = lcc_link(None, {"gamma_deg": None, "vd_kv": 240, "compounding_ohm": 5}).to_dict()
SWEEPS = {
    "promotion": (NO_SLACK, {"generator.g1.p_mw": [40, 100, 120], "generator.g2.p_mw": [40, 100, 120]}),
    "promotion once blocked": (FORMED, {"generator.g2.p_mw": [20, 80]}),
    "slack's angle": (NO_SLACK, {"generator.g1.angle_deg": [0, 44, 75, 170, -120]}),
    "source's angle": (qss.example("wu2021"), {"source.grid1.angle_deg": [0, 44, 95, 170]}),
    "shares": (SHARED, {"generator.a.slack_share": [0, 2], "generator.b.slack_share": [0, 1]}),
    "droop": (dc_grid(VD_DROOP, {"p_mw": -30}), {"vsc.1.droop_mw_per_kv": [8, 0, 2]}),
    "follower": (CASES["dc, two holding one bus"][0], {"vsc.twin.vd_kv": [500, 501], "vsc.inverter.vd_kv": [500, 501]}),
    "follower at fault": (
        CASES["dc, two holding one bus"][0].with_values({"vsc.twin.vd_kv": 490}),
        {"vsc.twin.vd_kv": [490, 500]},
    ),
    "compounding": (
        build(HELD_LINK, dc_source=[{"id": "s", "dc_bus": "b", "vd_kv": 238}]),
        {"lcc.inverter.compounding_ohm": [5, 0]},
    ),
    "partner": (THREE_TERMINALS, {"vsc.far.rated_mva": [200, 300, 400]}),
    "range across a tie": (build(G, TIED, generator=TWO_REGULATORS), {"generator.3.q_max_mvar": [90, 0]}),
    "ideal across a tie": (
        build(G, TIED, generator=TWO_REGULATORS[1:], source=[on("2", "s", x_pu=0.1, e_pu=1)]),
        {"source.s.x_pu": [0.1, 0]},
    ),
    "stiff line": (LOADED, {"line.2-3.x_pu": [0.1, 1.1e-7]}),
    "power factor": (CASES["vsc, power factor"][0], {"vsc.v.power_factor": [-0.9, 0, 0.9]}),
    "order beyond a droop": (
        with_vsc(**DROOP, **dict(zip(BANDS, (0.8, 0.9, 1.1, 1.2), strict=True))),
        {"vsc.v.q_mvar": [5, 30], "vsc.v.q_max_mvar": [10, 40]},
    ),
    "kv": (
        LOADED.with_values({"line.2-3.x_pu": None, "line.2-3.x_ohm": 40}),
        {"bus.2.kv": [200, 220], "bus.3.kv": [200, 220]},
    ),
}


@pytest.mark.parametrize("name", SWEEPS)
def test_each_point_is_a_single_solve(name):
    case, vary = SWEEPS[name]
    outputs = ["bus.v_pu", "bus.angle_deg", "generator.p_mw", "generator.q_mvar", "lcc.psi", "vsc.tov_solved_pu"]
    outputs = [path for path in outputs if len(getattr(case, path.partition(".")[0]))]
    result = qss.sweep(case, vary, outputs, tol=1e-10)
    for at in itertools.product(*(range(len(values)) for values in vary.values())):
        try:
            values = {path: vary[path][place] for path, place in zip(vary, at, strict=True)}
            point = qss.solve(case.with_values(values), tol=1e-10)
        except qss.Error as error:
            assert result["reason"].values[at] == getattr(error, "kind", "invalid_input"), at
            continue
        for path in outputs:
            table, column = path.split(".")
            frame = getattr(point, table)
            expected = frame[column] if column in frame else qss.strength(point).loc[frame.index, column]
            np.testing.assert_allclose(result[path].values[at], expected, atol=1e-5, err_msg=f"{path} {at}")


def test_the_largest_generator_is_the_slack_and_only_a_change_of_it_leaves_the_lanes(monkeypatch):
    alone, solve_alone = [], task.solve_alone
    monkeypatch.setattr(task, "solve_alone", lambda *given: (alone.append(given[-1]), solve_alone(*given)))
    result = qss.sweep(NO_SLACK, {"generator.g2.p_mw": [0, 50, 100, 120]}, "generator.g1.p_mw")
    assert result["generator.g1.p_mw"].values == approx([300, 250, 200, 100])  # the lines have no loss
    assert alone == [3]

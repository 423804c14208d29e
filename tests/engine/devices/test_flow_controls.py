"""What `adjust=True` moves for something other than a voltage."""

import numpy as np
import pytest
from grids import G, build, buses, lcc_link, line, on

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def beside_a_line(**control):
    unit = line("1", "2", x_pu=0.1, **control) | {"id": "t"}
    return build(G, transformer=[unit], load=[on("2", "town", p_mw=100, q_mvar=40)])


@pytest.mark.parametrize(("band", "edge_mw"), [((79, 81), 79), ((-30, -20), -20), ((60, 60), 60), ((40, 70), 50)])
def test_a_phase_shifter_goes_to_the_edge_of_its_band(band, edge_mw):
    point = qss.solve(beside_a_line(p_low_mw=band[0], p_high_mw=band[1]), adjust=True)
    unit, far = point.transformer.loc["t"], point.bus.loc["2"]
    assert (
        unit["p_from_mw"] == pytest.approx(edge_mw, abs=0.2) and band[0] - 1e-3 <= unit["p_from_mw"] <= band[1] + 1e-3
    )
    assert unit["p_from_mw"] == pytest.approx(
        1000 * far["v_pu"] * np.sin(np.radians(-far["angle_deg"] - unit["shift_deg"]))
    )
    assert qss.solve(point.case).transformer["p_from_mw"].item() == pytest.approx(50)


def test_a_phase_shifter_keeps_to_its_range_and_its_steps():
    case = beside_a_line(p_low_mw=79, p_high_mw=95, shift_min_deg=-6, shift_max_deg=6, shift_step_deg=2)
    assert qss.solve(case, adjust=True).transformer["shift_deg"].item() == pytest.approx(-4)
    with pytest.warns(qss.DataWarning, match="transformer 't': the band cannot be met"):
        point = qss.solve(case.with_values({"transformer.t.shift_min_deg": -2}), adjust=True)
    assert point.transformer["shift_deg"].item() == pytest.approx(-2)


def test_a_correction_follows_the_shift():
    table = {"correction_by": "shift", "correction_ratios": [-10, 0], "correction_factors": [2, 1]}
    point = qss.solve(beside_a_line(p_low_mw=80, p_high_mw=80, **table), adjust=True)
    shift_deg = point.transformer["shift_deg"].item()
    by_hand = beside_a_line(shift_deg=shift_deg).with_values({"transformer.t.x_pu": 0.1 * (1 - shift_deg / 10)})
    assert qss.solve(by_hand).transformer["p_from_mw"].item() == pytest.approx(80, abs=1e-2)


@pytest.mark.parametrize("band", [(40, 45), (-10, -5)])
def test_a_tap_holds_reactive_power(band):
    point = qss.solve(beside_a_line(q_low_mvar=band[0], q_high_mvar=band[1]), adjust=True)
    by_hand = qss.solve(beside_a_line(ratio=point.transformer["ratio"].item()))
    assert band[0] - 1e-3 <= by_hand.transformer["q_from_mvar"].item() <= band[1] + 1e-3


@pytest.mark.parametrize("ends", [("a", "valves"), ("valves", "a")])
def test_a_tap_serves_a_converter(ends):
    link = lcc_link({"angle_min_deg": 12, "angle_max_deg": 14}).to_dict()
    link["lcc"][0]["bus"] = "valves"
    case = build(
        link,
        bus=buses("valves"),
        transformer=[line(*ends, x_pu=0.01, serves="rectifier", ratio_min=0.8, ratio_max=1.2)],
    )
    assert qss.solve(case).lcc["alpha_deg"]["rectifier"] > 19
    point = qss.solve(case, adjust=True)
    assert point.lcc.loc["rectifier", ["alpha_deg", "tap"]].tolist() == pytest.approx([14, 1], abs=0.05)


def with_follower(**follows):
    band = {"follow_low_pu": 0.4, "follow_high_pu": 0.6, "q_mvar": 0, "levels_mvar": [-20, 0, 20, 40, 60, 80]}
    return build(G, load=[on("2", "works", q_mvar=45)], shunt=[on("2", "bank", **band, **follows)])


@pytest.mark.parametrize(
    ("follows", "tables"),
    [
        ({"follows_bus": "2"}, {"generator": [on("2", name, q_min_mvar=-25, q_max_mvar=25) for name in "gh"]}),
        ({"follows_vsc": "statcom"}, {"vsc": [on("2", "statcom", ac_control="voltage", rated_mva=50)]}),
        (
            {"follows_shunt": "svc"},
            {
                "shunt": [
                    on("2", "svc", q_mvar=0, regulated_bus="2", v_low_pu=1, v_high_pu=1, q_min_mvar=-50, q_max_mvar=50)
                ]
            },
        ),
    ],
)
def test_a_shunt_relieves_the_device_that_it_follows(follows, tables):
    """That one holds 1 pu and gives 45 Mvar less the bank's, which must come within ±10."""
    case = build(with_follower(follows_bus="1").to_dict(), **tables)
    case = case.with_values(
        {"shunt.bank.follows_bus": None} | {f"shunt.bank.{key}": name for key, name in follows.items()}
    )
    assert qss.solve(case, adjust=True).shunt["q_mvar"]["bank"] == pytest.approx(40)


def two_areas(r_pu=0.0):
    return build(
        bus=[bus | {"area": area} for bus, area in zip(buses("1", "2"), "ab", strict=True)],
        line=[line("1", "2", x_pu=0.1, r_pu=r_pu)],
        generator=[
            on("1", "slack", slack=True),
            on("2", "g", p_mw=10, p_max_mw=70),
            on("2", "h", p_mw=10, p_max_mw=20),
        ],
        load=[on("1", "city", p_mw=100), on("2", "town", p_mw=10, q_mvar=5), on("2", "tied", p_mw=5, area="a")],
        area=[
            {"id": "a", "export_mw": -60, "slack_bus": "1"},
            {"id": "b", "export_mw": 60, "slack_bus": "2"},
        ],
    )


@pytest.mark.parametrize("r_pu", [0, 0.02])
def test_an_area_holds_its_export(r_pu):
    point = qss.solve(two_areas(r_pu), adjust=True)
    tie = point.line.iloc[0]
    assert (tie["p_to_mw"] - tie["p_from_mw"]) / 2 == pytest.approx(60, abs=1e-3)
    assert point.area["export_mw"].tolist() == pytest.approx([-60, 60], abs=1e-3)
    assert point.generator["p_mw"][["g", "h"]].tolist() == pytest.approx([55 + tie["loss_mw"] / 2, 20], abs=1e-3)
    assert not point.notes
    assert qss.solve(point.case).generator["p_mw"]["g"] == 10


def test_an_area_goes_no_further_than_its_machines():
    with pytest.warns(qss.DataWarning, match="area 'b': the band cannot be met"):
        point = qss.solve(two_areas().with_values({"area.b.export_mw": 200}), adjust=True)
    assert point.area["export_mw"]["b"] == pytest.approx(75)


def test_an_export_over_a_coupler_is_not_made_up():
    with pytest.warns(qss.DataWarning, match="a branch without impedance crosses its border"):
        point = qss.solve(two_areas().with_values({"line.1-2.x_pu": 0}), adjust=True)
    assert point.area["export_mw"].isna().all() and point.generator["p_mw"]["g"] == 10


def test_an_export_is_restored_only_once_settled():
    screening = qss.screen(two_areas().with_values({"line.1-2.rated_mva": 100}), "load.town", adjust=True, limits=False)
    loadings = [view.outages["max_loading_percent"].item() for view in (screening.frozen, screening)]
    assert loadings == pytest.approx([70, 60], abs=0.1)


def test_an_area_scales_its_loads():
    case = two_areas()
    assert qss.solve(case.with_values({"area.a.load_scale": 1.2})).load["p_mw"].tolist() == pytest.approx([120, 10, 6])
    scales = np.linspace(0, 2, 11)
    swept = qss.sweep(case, {"area.b.load_scale": scales}, ["load.town.q_mvar", "area.b.export_mw"])
    assert swept["load.town.q_mvar"].values == pytest.approx(5 * scales)
    assert swept["area.b.export_mw"].values == pytest.approx(15 - 10 * scales)
    plant = case.with_values({"load.town.kind": "grid_following", "load.town.p_mw": -10, "area.b.load_scale": 2})
    assert qss.solve(plant).load["p_mw"]["town"] == -10


def weak_link(p_mw, vd_switch_kv):
    rectifier = {"id_ka": None, "p_mw": p_mw, "vd_switch_kv": vd_switch_kv, "valve_kv": 260}
    return lcc_link(rectifier, x_pu=0.2)


@pytest.mark.parametrize(
    ("p_mw", "vd_switch_kv", "mode"), [(150, 200, "power"), (185, 245, "current"), (210, 240, "current")]
)
def test_power_becomes_current_at_a_low_dc_voltage(p_mw, vd_switch_kv, mode):
    point = qss.solve(weak_link(p_mw, vd_switch_kv), adjust=True)
    rectifier = point.lcc.loc["rectifier"]
    assert rectifier["mode"] == mode and (point.lcc["vd_kv"]["inverter"] < vd_switch_kv) == (mode == "current")
    assert rectifier["id_ka"] == pytest.approx(p_mw / (250 if mode == "current" else rectifier["vd_kv"]))
    assert any("fell below vd_switch_kv" in note for note in point.notes) == (mode == "current")
    assert qss.solve(point.to_case()).bus["v_pu"].tolist() == pytest.approx(point.bus["v_pu"].tolist())


def test_a_switch_that_is_not_reached_saves_no_case():
    for case, adjust in ((weak_link(210, 240), False), (weak_link(210, 100), True)):
        with pytest.raises(qss.ConvergenceError):
            qss.solve(case, adjust=adjust)


def test_a_point_as_a_case_stands_where_the_point_does():
    case = build(two_areas(0.02).to_dict(), transformer=[line("1", "2", x_pu=0.1, p_low_mw=-50, p_high_mw=-45)])
    point = qss.solve(case, adjust=True)
    again = qss.solve(solved := point.to_case())
    assert again.iterations <= 1 and solved.bus["angle_deg"].tolist() == point.bus["angle_deg"].tolist()
    for table, column in (("transformer", "p_from_mw"), ("generator", "p_mw"), ("generator", "q_mvar")):
        assert getattr(again, table)[column].tolist() == pytest.approx(getattr(point, table)[column].tolist(), abs=1e-5)
    assert solved.generator["q_mvar"].tolist() == point.generator["q_mvar"].tolist()


def test_a_dead_bus_gets_no_stored_voltage():
    assert qss.solve(build(G, bus=buses("dead"))).to_case().bus["v_pu"].isna().tolist() == [False, False, True]

"""Public RAW files against the states stored in them and the results of PSS/E. See docs/import-raw.md."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

# Tolerances in pu and degrees: the rounding and convergence of each stored state, with a margin.
SOLVED = {
    "ieee14_lcc_vsc_v35": (5e-5, 2e-3),
    "ieee14_vsc_substations_v35": (5e-5, 2e-3),
    "ieee300_lcc_v33": (3e-3, 0.05),
    "ieee14_v33": (2e-5, 1e-3),
    "ieee14_v35": (2e-5, 1e-3),
    "ieee14_blank_separated_v33": (2e-5, 1e-3),
    "ieee14_early_q_v35": (2e-5, 1e-3),
    "ieee14_qlimits_v34": (2e-5, 1e-3),
    "ieee24_v33": (1e-3, 0.05),
    "ieee24_v35": (1e-3, 0.05),
    "ieee30_v32": (2e-5, 1e-3),
    "ieee57_v33": (2e-5, 1e-3),
    "rts73_switched_shunts_v33": (2e-5, 1e-3),
    "ieee118_v33": (5e-5, 0.02),
    "kundur11_own_base_v32": (2e-5, 1e-3),
    "bus9_remote_control_v33": (1e-5, 1e-3),
    "bus2_phase_shifter_v33": (5e-5, 5e-3),
    "illinois200_v33": (2e-4, 1e-3),
    "southcarolina500_v33": (2e-5, 1e-3),
    "texas2000_v34": (5e-5, 2e-3),
    "wecc240_v32": (5e-5, 2e-3),
}
UNSOLVED = [
    *("ieee118_variant_v32", "bus5_two_lcc_v33", "bus9_lcc_v33"),
    *("bus2_lcc_v33", "bus2_vsc_v33", "bus7_three_winding_v33", "ieee39_v29"),
]


@cache
def case_of(name):
    return qss.read(public_file(f"raw/{name}.raw"))


@cache
def point_of(name, **options):
    return qss.solve(case_of(name), start="flat", **options)


def assert_voltages(found, expected, v_pu, angle_deg):
    np.testing.assert_allclose(found.v_pu[expected.index], expected.v_pu, rtol=0, atol=v_pu)
    np.testing.assert_allclose(found.angle_deg[expected.index], expected.angle_deg, rtol=0, atol=angle_deg)


@pytest.mark.parametrize("name", SOLVED)
def test_the_stored_state_is_reached_from_a_flat_start(name):
    assert_voltages(point_of(name).bus, case_of(name).bus, *SOLVED[name])


def test_the_stored_state_of_savnw():
    case = qss.read(public_file("contingency/savnw.raw"))
    assert_voltages(qss.solve(case, start="flat").bus, case.bus, 1e-3, 0.01)


def test_ieee300_was_stored_with_half_of_mag2_at_each_end():
    case = case_of("ieee300_lcc_v33")
    half_pu = case.transformer.b_from_pu / 2
    split = case.with_values({"transformer.b_from_pu": half_pu, "transformer.b_to_pu": half_pu})
    assert_voltages(qss.solve(split, start="flat").bus, case.bus, 5e-5, 3e-3)


@pytest.mark.parametrize(
    ("name", "limits", "swing_deg", "tolerances"),
    [
        ("ieee14_v33", True, 0, (1e-6, 1e-4)),
        ("ieee30_v32", False, 98.4316, (1e-6, 1e-4)),
        ("ieee118_variant_v32", False, 30, (1e-6, 1e-4)),
        ("wecc240_v32", True, 0, (1e-4, 0.01)),
    ],
)
def test_the_result_tables_of_psse(name, limits, swing_deg, tolerances):
    table = pd.read_csv(public_file(f"raw/{name}.psse.csv"), dtype={"bus": str}).set_index("bus")
    assert len(table) == len(case_of(name).bus)
    table["angle_deg"] += swing_deg
    assert_voltages(point_of(name, limits=limits).bus, table, *tolerances)


@pytest.mark.parametrize(
    ("name", "bus", "p_mw", "q_mvar"),
    [
        ("ieee14_lcc_vsc_v35", "12", 60.000, 10.906),
        ("ieee14_lcc_vsc_v35", "13", -59.618, 28.591),
        ("ieee14_lcc_vsc_v35", "9", -193.214, 107.77),
        ("ieee14_lcc_vsc_v35", "10", 200.000, -157.38),
        ("ieee14_vsc_substations_v35", "9", -193.213, 124.81),
        ("ieee14_vsc_substations_v35", "10", 200.000, -138.40),
        ("ieee300_lcc_v33", "119", 100.285, 34.374),
        ("ieee300_lcc_v33", "120", -99.995, 40.247),
    ],
)
def test_converters_draw_what_the_stored_state_leaves_for_them(name, bus, p_mw, q_mvar):
    """The figures follow from stored voltages of five decimals, which are worth about 0.05 Mvar."""
    point = point_of(name)
    at_bus = [table.loc[table.bus == bus, ["p_mw", "q_mvar"]].sum() for table in (point.lcc, point.vsc)]
    assert -sum(at_bus).p_mw == pytest.approx(p_mw, abs=0.01)
    assert -sum(at_bus).q_mvar == pytest.approx(q_mvar, abs=0.05)


@pytest.mark.parametrize("link", ["ECM-ECS1", "ECM-ECS2"])
def test_a_rectifier_at_its_least_angle_keeps_its_power(link):
    lcc = point_of("ieee14_lcc_vsc_v35").lcc
    rectifier, inverter = lcc.loc[f"{link}-rectifier"], lcc.loc[f"{link}-inverter"]
    assert rectifier.id_ka == pytest.approx(0.1725, abs=5e-5)
    found = [rectifier.alpha_deg, rectifier.vd_kv, inverter.gamma_deg, inverter.vd_kv]
    assert found == pytest.approx([10, 173.90, 25.51, 172.79], abs=5e-3)


def test_power_ordered_at_the_inverter():
    lcc = point_of("ieee300_lcc_v33").lcc
    assert list(lcc.p_mw) == pytest.approx([-100.293, 100], abs=5e-4)
    assert [lcc.alpha_deg["1-rectifier"], lcc.gamma_deg["1-inverter"]] == pytest.approx([16.81, 20.13], abs=5e-3)


def test_commutating_resistance_gives_the_stored_active_powers():
    expected = [-50.027, 49.062, -100.128, 91.872]
    assert list(point_of("bus5_two_lcc_v33").lcc.p_mw) == pytest.approx(expected, abs=5e-4)


def test_three_windings_in_kv_and_watts_agree_with_pypowsybl():
    """pypowsybl 1.16 on the same file, with a single slack; its angles count from the swing bus."""
    v_pu = [1.04, 1.04, 1.02, 0.986933, 0.964575, 1.0, 0.976522]
    angle_deg = np.array([51.733227, 69.679110, 19.876607, 46.703030, 14.651481, 0, 54.179191]) - 57.1678
    expected = pd.DataFrame({"v_pu": v_pu, "angle_deg": angle_deg}, index=list("1234567"))
    assert_voltages(point_of("bus7_three_winding_v33").bus, expected, 1e-6, 1e-6)


def test_a_link_into_an_island_without_a_source_is_reported_blocked():
    point = point_of("bus9_lcc_v33")
    assert list(point.lcc["mode"]) == ["blocked", "blocked"]
    assert any("'8', '9'" in note and "no source" in note for note in point.notes)


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("ieee14_multiterminal_v33", [20, 21, 22, 23, 212, 401]),
        ("ieee14_multiterminal_v35", [20, 21, 22, 23, 212, 401]),
        ("bus3_syntax_v30", [2222, 1117, 114]),
    ],
)
def test_files_that_refer_to_missing_buses_say_so(name, missing):
    with pytest.raises(qss.CaseError) as caught:
        case_of(name)
    assert all("is missing from the file" in fault for fault in caught.value.faults)
    assert all(f"bus {number}," in str(caught.value) for number in missing)


@pytest.mark.parametrize("name", [*SOLVED, *UNSOLVED])
def test_generation_is_load_plus_losses(name):
    point, lcc = point_of(name), case_of(name).lcc
    lcc_loss_mw = 2 * lcc.bridges * lcc.rc_ohm * point.lcc.id_ka**2
    dc_loss_mw = case_of(name).dc_line.r_ohm * point.dc_line.i_ka**2
    losses = [point.line.loss_mw, point.transformer.loss_mw, point.vsc.loss_mw, lcc_loss_mw, dc_loss_mw]
    consumed = sum(column.sum() for column in [point.load.p_mw, point.shunt.p_mw, *losses])
    assert point.generator.p_mw.sum() == pytest.approx(consumed, abs=1e-4)


@pytest.mark.parametrize("name", [*SOLVED, *UNSOLVED])
def test_conversion_to_toml_loses_nothing(tmp_path, name):
    case_of(name).write(tmp_path / "case.toml")
    again = qss.read(tmp_path / "case.toml")
    assert again == case_of(name)
    assert_voltages(qss.solve(again, start="flat").bus, point_of(name).bus, 1e-12, 1e-10)


def assert_in_band_or_at_an_end(point, devices, lift, least, most):
    """`lift` is each device's setting, signed so that more of it raises its regulated bus."""
    v_pu = point.bus.v_pu[devices.regulated_bus].to_numpy()
    assert ((v_pu > devices.v_low_pu - 1e-6) | np.isclose(lift, most)).all()
    assert ((v_pu < devices.v_high_pu + 1e-6) | np.isclose(lift, least)).all()


@pytest.mark.parametrize("name", ["bus9_remote_control_v33", "ieee300_lcc_v33", "ieee14_lcc_vsc_v35"])
def test_adjusted_taps_meet_their_bands_or_run_out(name):
    point, taps = point_of(name, adjust=True), case_of(name).transformer.dropna(subset="regulated_bus")
    ratio, sign = point.transformer.ratio[taps.index], np.where(taps.regulated_side == "from", 1, -1)
    assert len(taps)
    ends = np.sort([taps.ratio_min * sign, taps.ratio_max * sign], axis=0)
    assert_in_band_or_at_an_end(point, taps, ratio * sign, *ends)


@pytest.mark.parametrize("name", ["bus9_remote_control_v33", "wecc240_v32", "texas2000_v34"])
def test_adjusted_shunts_meet_their_bands_or_run_out(name):
    point, shunts = point_of(name, adjust=True), case_of(name).shunt.dropna(subset="regulated_bus")
    shunts = shunts[shunts.in_service]
    mvar = point.shunt.q_mvar[shunts.index] / point.bus.v_pu[shunts.bus].to_numpy() ** 2
    ranges = [row.levels_mvar or (row.q_min_mvar, row.q_max_mvar) for row in shunts.itertuples()]
    assert len(shunts)
    assert_in_band_or_at_an_end(point, shunts, mvar, [*map(min, ranges)], [*map(max, ranges)])
    for value, levels in zip(mvar, shunts.levels_mvar, strict=True):
        assert levels is None or np.isclose(value, levels).any()

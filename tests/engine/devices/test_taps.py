"""Where `adjust=True` leaves a transformer's tap, against the closed form at every position."""

import numpy as np
import pytest
from grids import G, build, line, on
from physics import faults
from pytest import approx
from two_bus import far_voltage, off_band

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

STEP = 0.00625
RATIOS = 0.9 + STEP * np.arange(33)
TAP = {"x_pu": 0.1, "regulated_bus": "2", "v_low_pu": 0.99, "v_high_pu": 1.01, "ratio_step": STEP}
CORRECTION = {"correction_ratios": [0.9, 1, 1.1], "correction_factors": [1.5, 1, 0.5]}


def tapped(s=1 + 0.5j, *others, **fields):
    """The slack feeds the load `s` through transformer t, and through one like it for each of `others`."""
    units = [line("1", "2", id=f"t{at or ''}", **TAP | fields | own) for at, own in enumerate([{}, *others])]
    return build(G | {"line": []}, transformer=units, load=[on("2", "town", p_mw=100 * s.real, q_mvar=100 * s.imag)])


def adjusted(case):
    point = qss.solve(case, adjust=True)
    return point.transformer.ratio["t"], point.bus.v_pu["2"]


def best_ratio(v_pu, low, high, stored=1.0):
    """Of `RATIOS`, which give `v_pu`: the nearest to the band, and of several in it the nearest to the stored one."""
    return RATIOS[np.lexsort((np.abs(RATIOS - stored), np.nan_to_num(off_band(v_pu, low, high), nan=9)))[0]]


@pytest.mark.parametrize("stored", [0.9, 0.9531, 1.0, 1.0777, 1.1])
@pytest.mark.parametrize("s", [1 + 0.5j, 0.2 - 0.7j, 1 + 1.5j, -1.5j])
def test_a_tap_stays_in_its_band_or_goes_to_a_step_in_it_or_to_its_end(stored, s):
    gaps = off_band(far_voltage(0.1j, s, 1 / RATIOS), 0.99, 1.01)
    in_band = 0.99 <= far_voltage(0.1j, s, 1 / stored) <= 1.01
    ratio, v_pu = adjusted(tapped(s, ratio=stored))
    assert np.isclose(ratio, stored if in_band else RATIOS[gaps == gaps.min()]).any()
    assert v_pu == approx(far_voltage(0.1j, s, 1 / ratio))


@pytest.mark.parametrize("stored", [0.9, 1.0, 1.1])
def test_a_tap_whose_band_lies_between_two_steps_stops_on_the_nearer(stored):
    v_pu = far_voltage(0.1j, 1 + 0.5j, 1 / RATIOS)
    for low in np.linspace(0.96, 1.03, 29):
        ratio, _ = adjusted(tapped(ratio=stored, v_low_pu=low, v_high_pu=low + 5e-4))
        assert ratio == approx(best_ratio(v_pu, low, low + 5e-4)), low


@pytest.mark.parametrize("stored", [0.9, 1.1])
def test_a_continuous_tap_meets_a_band_without_width(stored):
    ratio, v_pu = adjusted(tapped(ratio=stored, ratio_step=0, v_low_pu=1, v_high_pu=1))
    assert (v_pu, far_voltage(0.1j, 1 + 0.5j, 1 / ratio)) == approx((1, 1))


def test_a_tap_on_the_regulated_side_moves_the_other_way():
    case = tapped().with_values({"transformer.t.from_bus": "2", "transformer.t.to_bus": "1"})
    v_pu = RATIOS * far_voltage(0.1j, 1 + 0.5j)
    assert adjusted(case)[0] == approx(best_ratio(v_pu, 0.99, 1.01))


def test_a_tap_that_is_far_off_moves_many_steps_at_once():
    point = qss.solve(tapped(ratio=1.1, ratio_step=0.001), adjust=True)
    assert 0.99 <= point.bus.v_pu["2"] <= 1.01
    assert point.iterations < 25 < (1.1 - point.transformer.ratio["t"]) / 0.001


@pytest.mark.parametrize("step", [STEP, 0])
def test_a_tap_rescues_a_grid_that_has_no_solution_where_it_is_stored(step):
    case = tapped(4.6 + 0j, ratio=1.1, ratio_step=step, v_low_pu=0.94, v_high_pu=0.96)
    assert np.isnan(far_voltage(0.1j, 4.6, 1 / 1.1))
    ratio, v_pu = adjusted(case)
    assert v_pu == approx(far_voltage(0.1j, 4.6, 1 / ratio)) and 0.94 <= v_pu <= 0.96


@pytest.mark.parametrize("band", [(0.99, 1.01), (1.0, 1.001)])
@pytest.mark.parametrize("count", [2, 3])
def test_equal_transformers_in_parallel_stay_in_step(band, count):
    case = tapped(count * (1 + 0.5j), *[{}] * (count - 1), v_low_pu=band[0], v_high_pu=band[1])
    point = qss.solve(case, adjust=True)
    assert list(point.transformer.ratio) == approx([best_ratio(far_voltage(0.1j, 1 + 0.5j, 1 / RATIOS), *band)] * count)


def test_parallel_transformers_with_bands_apart_do_not_run_to_opposite_ends():
    point = qss.solve(tapped(2 + 1j, {"v_low_pu": 1.02, "v_high_pu": 1.04}), adjust=True)
    assert 0.99 <= point.bus.v_pu["2"] <= 1.01
    assert np.ptp(point.transformer.ratio) < 2.5 * STEP
    assert "transformer 't1': left outside its band" in str(point.notes)


def test_a_parallel_transformer_goes_on_when_the_other_is_at_its_end():
    point = qss.solve(tapped(2 + 1j, {"ratio_min": 0.975}), adjust=True)
    ratios = point.transformer.ratio
    assert ratios["t1"] == approx(0.975) and 0.99 <= point.bus.v_pu["2"] <= 1.01
    assert point.bus.v_pu["2"] == approx(far_voltage(0.05j, 2 + 1j, (1 / ratios).mean()))


def corrected_voltage(ratio, s=1 + 0.5j):
    return far_voltage(0.1j * np.interp(ratio, *CORRECTION.values()), s, 1 / ratio)


@pytest.mark.parametrize("s", [1 + 0.5j, 0.5 - 0.6j, 1 + 1j])
def test_the_impedance_follows_the_tap(s):
    ratio, v_pu = adjusted(tapped(s, **CORRECTION))
    assert ratio == approx(best_ratio(corrected_voltage(RATIOS, s), 0.99, 1.01))
    assert v_pu == approx(corrected_voltage(ratio, s))


def test_the_impedance_follows_a_sweep_of_the_ratio():
    ratio = np.linspace(0.85, 1.15, 13)
    swept = qss.sweep(tapped(**CORRECTION), {"transformer.t.ratio": ratio}, "bus.2.v_pu")
    assert swept["bus.2.v_pu"].values == approx(corrected_voltage(ratio))


def test_taps_in_cascade_both_end_in_their_bands():
    case = build(
        tapped(0.5 + 0.3j, ratio=1.05).to_dict(),
        bus=[{"id": "3", "kv": 20}],
        transformer=[line("2", "3", **TAP | {"regulated_bus": "3", "ratio": 0.92})],
        load=[on("3", "village", p_mw=40, q_mvar=20)],
    )
    point = qss.solve(case, adjust=True)
    assert not off_band(point.bus.v_pu, 0.99, 1.01).any()
    assert faults(point, adjust=True) == []

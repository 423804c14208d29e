"""Where `adjust=True` leaves stepped and continuous shunts, against the closed form."""

import numpy as np
import pytest
from grids import G, build, buses, line, on
from pytest import approx
from two_bus import far_voltage, needed_q, off_band

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

BAND = {"q_mvar": 0, "regulated_bus": "2", "v_low_pu": 0.99, "v_high_pu": 1.01}


def compensated(s, *shunts):
    records = [on("2", f"s{at}", **BAND | fields) for at, fields in enumerate(shunts)]
    return build(G, shunt=records, load=[on("2", "town", p_mw=100 * s.real, q_mvar=100 * s.imag)])


def continuous(least=-300, most=300, **fields):
    return {"q_min_mvar": least, "q_max_mvar": most, **fields}


def adjusted(case):
    """Bus 2's voltage, and each shunt's Mvar at 1 pu."""
    point = qss.solve(case, adjust=True)
    return point.bus.v_pu["2"], *(point.shunt.q_mvar / point.bus.v_pu["2"] ** 2)


def needed_mvar(s, v_pu):
    return 100 * needed_q(0.1, v_pu, s) / v_pu**2


@pytest.mark.parametrize("shunt", [continuous(), {"levels_mvar": [0, 25, 50, 75]}], ids=["continuous", "stepped"])
def test_a_shunt_in_its_band_stays_even_between_its_steps(shunt):
    assert adjusted(compensated(1 + 0.3j, shunt | {"q_mvar": 37})) == approx((far_voltage(0.1j, 1 + 0.3j, b=0.37), 37))


@pytest.mark.parametrize(("s", "edge"), [(1 + 0.5j, 0.99), (0.2 - 0.8j, 1.01), (6 + 0j, 0.99), (5.5 + 0.8j, 0.99)])
def test_a_continuous_shunt_holds_the_near_edge_even_past_the_nose_of_the_locked_grid(s, edge):
    assert adjusted(compensated(s, continuous())) == approx((edge, needed_mvar(s, edge)))


@pytest.mark.parametrize(("s", "end"), [(1 + 0.9j, 40), (-0.9j, -20), (5.1 + 0j, 40)])
def test_a_continuous_shunt_stops_at_its_end(s, end):
    assert adjusted(compensated(s, continuous(-20, 40))) == approx((far_voltage(0.1j, s, b=end / 100), end))


def test_continuous_shunts_of_one_bus_share_by_range():
    total = needed_mvar(1 + 0.8j, 0.99)
    found = adjusted(compensated(1 + 0.8j, continuous(-100, 100), continuous(-300, 300)))
    assert found == approx((0.99, total / 4, 3 * total / 4))


def test_one_continuous_shunt_goes_on_when_the_other_is_at_its_end():
    found = adjusted(compensated(1 + 0.8j, continuous(-190, 10), continuous(-100, 100)))
    assert found == approx((0.99, 10, needed_mvar(1 + 0.8j, 0.99) - 10))


def test_a_continuous_shunt_regulates_a_remote_bus():
    case = build(
        G,
        bus=buses("3"),
        line=[line("2", "3", x_pu=0.05)],
        load=[on("2", "town", p_mw=100, q_mvar=50)],
        shunt=[on("3", "svc", **BAND, **continuous())],
    )
    point = qss.solve(case, adjust=True)
    assert point.bus.v_pu["2"] == approx(0.99)
    assert point.bus.v_pu["3"] == approx(0.99 + 0.05 * needed_q(0.1, 0.99, 1 + 0.5j) / 0.99)


@pytest.mark.parametrize("stored", [-60, 0, 33, 150])
def test_a_stepped_shunt_ends_in_its_band_or_as_near_as_any_level(stored):
    levels = np.array([-60, -15, 0, 10, 55, 70, 150])
    for q_pu in np.linspace(-0.9, 1.8, 28):
        v_pu, mvar = adjusted(compensated(1 + 1j * q_pu, {"levels_mvar": list(levels), "q_mvar": stored}))
        gaps = off_band(far_voltage(0.1j, 1 + 1j * q_pu, b=levels / 100), 0.99, 1.01)
        assert off_band(v_pu, 0.99, 1.01) == approx(gaps.min(), abs=1e-7) or (mvar, v_pu) == approx((33, 1), abs=0.01)
        assert np.isclose(mvar, [*levels, stored]).any()


def test_a_stepped_shunt_that_is_far_off_moves_many_steps_at_once():
    point = qss.solve(compensated(1 + 1.5j, {"levels_mvar": list(range(301))}), adjust=True)
    assert 0.99 <= point.bus.v_pu["2"] <= 1.01
    assert point.iterations < 30 < needed_mvar(1 + 1.5j, 0.99)


@pytest.mark.parametrize("p_pu", [5.2, 6, 6.5])
def test_stepped_banks_rescue_a_grid_past_its_nose(p_pu):
    v_pu, mvar = adjusted(compensated(p_pu + 0j, {"levels_mvar": list(range(0, 401, 5))}))
    assert 0.99 <= v_pu <= 1.01 and v_pu == approx(far_voltage(0.1j, p_pu, b=mvar / 100))


@pytest.mark.parametrize("stored", [0, 1])
@pytest.mark.parametrize("bank_mvar", [200, 300, 450])
def test_one_big_bank_that_overshoots_stays_on_where_the_grid_needs_it(bank_mvar, stored):
    case = compensated(5.2 + 0j, {"levels_mvar": [0, bank_mvar], "q_mvar": stored * bank_mvar})
    v_pu, mvar = adjusted(case)
    assert (v_pu, mvar) == approx((far_voltage(0.1j, 5.2, b=bank_mvar / 100), bank_mvar)) and v_pu > 1.01


@pytest.mark.parametrize("shunt", [continuous(0, 100), {"levels_mvar": [0, 50, 100]}], ids=["continuous", "stepped"])
def test_a_shunt_too_small_to_rescue_the_grid_counts_in_the_share_that_can_be_served(shunt):
    with pytest.raises(qss.ConvergenceError) as caught:
        adjusted(compensated(8 + 0j, shunt))
    assert (caught.value.kind, caught.value.fraction) == ("collapse", approx(5 / 0.9 / 8, abs=0.01))

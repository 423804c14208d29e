"""Sweeps and screenings with `adjust=True` equal single solves, also beside lanes that have no solution."""

import numpy as np
import pytest
from grids import G, build, buses, line, on
from pytest import approx
from two_bus import far_voltage

import qss
from qss.engine.batch import runner

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

SHUNTS = {
    "continuous": {"q_min_mvar": -50, "q_max_mvar": 200},
    "stepped": {"levels_mvar": list(range(-50, 201, 25))},
    "one_bank": {"levels_mvar": [0, 200]},
}
every_shunt = pytest.mark.parametrize("shunt", SHUNTS)


@pytest.fixture(params=["narrow", "wide"])
def lanes(request, monkeypatch):
    """A sweep is always wide; a screening only if it is large."""
    monkeypatch.setattr(runner, "_NARROW_WORK", 0 if request.param == "wide" else np.inf)


def substation(shunt, p_mw=100):
    """Three unequal lines and a tap feed a town, which has a small machine and a switched shunt."""
    band = {"regulated_bus": "3", "v_low_pu": 0.99, "v_high_pu": 1.01}
    correction = {"correction_ratios": [0.9, 1.1], "correction_factors": [1.2, 0.8]}
    return build(
        G,
        bus=buses("3"),
        line=[line("1", "2", id="second", x_pu=0.3), line("1", "2", id="third", x_pu=0.6)],
        transformer=[line("2", "3", id="t", x_pu=0.05, ratio_step=0.0125, **band, **correction)],
        generator=[on("3", "g", q_min_mvar=-10, q_max_mvar=10)],
        shunt=[on("3", "s", q_mvar=0, **band, **SHUNTS[shunt])],
        load=[on("3", "town", p_mw=p_mw, q_mvar=20)],
    )


def voltages(case):
    try:
        return qss.solve(case, adjust=True).bus.v_pu.to_numpy()
    except qss.ConvergenceError:
        return np.full(3, np.nan)


@every_shunt
@pytest.mark.parametrize("own_mw", [100, 480, 2000])
def test_a_sweep_of_the_load_through_the_nose(shunt, own_mw):
    case, p_mw = substation(shunt, own_mw), np.random.default_rng(0).permutation(np.linspace(0, 720, 19))
    swept = qss.sweep(case, {"load.town.p_mw": p_mw}, "bus.v_pu", adjust=True)
    expected = np.array([voltages(substation(shunt, value)) for value in p_mw])
    assert swept["bus.v_pu"].values == approx(expected, abs=1e-6, nan_ok=True)
    locked = qss.sweep(case, {"load.town.p_mw": p_mw}, "bus.v_pu")
    assert locked["converged"].sum() < swept["converged"].sum() < len(p_mw)


@every_shunt
def test_a_sweep_of_the_controls_own_settings(shunt):
    random, case = np.random.default_rng(1), substation(shunt, 300)
    low = random.uniform(0.95, 1.03, (2, 17))
    vary = {
        "transformer.t.ratio": random.uniform(0.9, 1.1, 17),
        "transformer.t.v_low_pu": low[0],
        "transformer.t.v_high_pu": low[0] + 0.01,
        "shunt.s.v_low_pu": low[1],
        "shunt.s.v_high_pu": low[1] + 0.02,
        "shunt.s.q_mvar": random.uniform(0, 200, 17),
        "generator.g.v_pu": random.uniform(0.97, 1.03, 17),
    }
    swept = qss.sweep(case, vary, "bus.v_pu", mode="zip", adjust=True)
    singles = [case.with_values({path: values[at] for path, values in vary.items()}) for at in range(17)]
    assert swept["bus.v_pu"].values == approx(np.array([voltages(single) for single in singles]), abs=1e-6)


@every_shunt
def test_a_screening_in_which_some_outages_need_the_shunt_and_some_are_beyond_it(shunt, lanes):
    case = substation(shunt, 240)
    intact = qss.solve(case, adjust=True)
    mvar = round(intact.shunt.q_mvar["s"] / intact.bus.v_pu["3"] ** 2, 8)
    start = case.with_values({"transformer.t.ratio": intact.transformer.ratio["t"], "shunt.s.q_mvar": mvar})
    lines = ["line.1-2", "line.second", "line.third"]
    outages = [(name,) for name in (*lines, "generator.g", "shunt.s", "load.town")]
    outages += [(lines[0], other) for other in (*lines[1:], "shunt.s")] + [tuple(lines[1:])]
    found = qss.screen(case, outages, indices=[], adjust=True).outages
    expected = np.array([voltages(start.with_values({f"{path}.in_service": False for path in out})) for out in outages])
    assert found.min_v_pu.to_numpy() == approx(expected.min(axis=1), abs=1e-6, nan_ok=True)
    assert found.max_v_pu.to_numpy() == approx(expected.max(axis=1), abs=1e-6, nan_ok=True)
    locked = qss.screen(start, outages, indices=[]).outages
    assert 0 < found.min_v_pu.isna().sum() < locked.min_v_pu.isna().sum()


@every_shunt
def test_the_limit_is_the_nose_with_every_control_at_its_end(shunt, lanes):
    case = substation(shunt).with_values({"load.town.q_mvar": 250})  # so that the nose lies below the band
    found = qss.find_limit(case, {"load.town.p_mw": (100, 720)}, adjust=True)
    p_mw = found.value + np.array([-0.1, 0.1])
    closed_form = far_voltage(1j * (1 / 15 / 0.9**2 + 0.05 * 1.2), p_mw / 100 + 2.4j, 1 / 0.9, b=2)
    assert list(np.isnan(closed_form)) == [False, True], found.value

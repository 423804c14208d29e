"""A warning says when the stored voltages are a solution and another was found, and only then."""

import numpy as np
import pytest
from grids import G, build, on
from pytest import approx
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

UPPER_DEG, LOWER_DEG = 25, 65


def storing(angle_deg, decimals=6):
    """V = cos δ and P = sin 2δ/2x, which is the same at both angles."""
    case = build(G, load=[on("2", "town", p_mw=500 * np.sin(np.radians(2 * UPPER_DEG)))])
    v_pu = round(np.cos(np.radians(angle_deg)), decimals)
    return case.with_values({"bus.v_pu": [1, v_pu], "bus.angle_deg": [0, -angle_deg]})


def says_so(point):
    return any("stored" in note and "another" in note for note in point.notes)


@pytest.mark.parametrize("decimals", [3, 6])
@pytest.mark.parametrize("options", [{}, {"start": "flat"}, {"adjust": True}, {"limits": False}], ids=str)
def test_leaving_the_lower_branch_is_warned_of(options, decimals):
    point = qss.solve(storing(LOWER_DEG, decimals), **options)
    assert point.bus.angle_deg["2"] == approx(-UPPER_DEG) and says_so(point)


def test_staying_there_is_not():
    point = qss.solve(storing(LOWER_DEG), start="stored")
    assert point.bus.angle_deg["2"] == approx(-LOWER_DEG) and not says_so(point)


@pytest.mark.parametrize("angle_deg", [UPPER_DEG, LOWER_DEG])
@pytest.mark.parametrize(
    "change", [{"load.town.p_mw": 300}, {"load.town.q_mvar": 30}, {"generator.slack.v_pu": 1.03}], ids=str
)
def test_voltages_that_a_change_has_made_stale_are_no_solution(angle_deg, change):
    case = storing(angle_deg)
    qss.solve(case)
    assert not says_so(qss.solve(case.with_values(change)))


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("name", ["ieee14_v33", "ieee300_lcc_v33", "southcarolina500_v33"])
def test_nor_are_those_of_a_real_file_after_a_change(name, adjust):
    case = qss.read(public_file(f"raw/{name}.raw"))
    v_pu, q_mvar = case.generator.v_pu.to_numpy(), case.load.q_mvar.to_numpy()
    for change in ({}, {"generator.v_pu": v_pu + 0.02}, {"load.q_mvar": 0.7 * q_mvar}):
        assert not says_so(qss.solve(case.with_values(change), adjust=adjust)), list(change)

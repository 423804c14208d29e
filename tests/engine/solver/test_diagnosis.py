"""A case without a solution is given the cause that the evidence points to, and no other."""

import pytest
from grids import G, build, buses, line, on
from load_scaling import scaled
from pytest import approx
from support import matpower_file, public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def failure(case, **options):
    with pytest.raises(qss.ConvergenceError) as caught:
        qss.solve(case, **options)
    return caught.value


@pytest.mark.parametrize("adjust", [False, True])
@pytest.mark.parametrize("s", [6, 10 + 5j, 4j, 12 - 4j, 40])
def test_too_much_load_is_collapse_at_the_nose(s, adjust):
    error = failure(build(G, load=[on("2", "town", p_mw=100 * s.real, q_mvar=100 * s.imag)]), adjust=adjust)
    assert (error.kind, error.elements) == ("collapse", ("bus.2",))
    assert error.fraction == approx(5 / (abs(s) + s.imag), rel=0.01)


def test_a_machine_at_its_limit_counts_in_the_share_that_can_be_served():
    """The nose is at P² = (1 + 4·Q·x)/4x²."""
    case = build(G, load=[on("2", "town", p_mw=900)], generator=[on("2", "g", q_max_mvar=100)])
    assert failure(case).fraction == approx(5 * 1.4**0.5 / 9, rel=0.01)


def test_capacitors_locked_on_at_light_load_are_too_much_reactive_power():
    error = failure(scaled(qss.read(public_file("raw/texas2000_v34.raw")), 0.7))
    assert (error.kind, error.fraction) == ("reactive_surplus", None)
    assert "too much reactive power" in str(error) and "adjust=True" in str(error)


def test_the_same_grid_under_too_much_load_is_collapse():
    error = failure(scaled(qss.read(public_file("raw/texas2000_v34.raw")), 1.5))
    assert error.kind == "collapse" and 1 <= 1.5 * error.fraction < 1.5


def test_an_outage_of_ieee_300_is_not_blamed_on_its_data():
    case = qss.read(public_file("raw/ieee300_lcc_v33.raw")).with_values({"line.62-64-1.in_service": False})
    error = failure(case)
    assert error.kind != "unit_mistake" and "unit" not in str(error)


def feeders(x_pu):
    """Bus 3 hangs on a strong line, and on one whose reactance looks like ohms."""
    return build(
        G,
        bus=buses("3"),
        line=[line("2", "3", id="strong", x_pu=0.1), line("2", "3", id="weak", x_pu=x_pu), line("1", "3", x_pu=0.1)],
        load=[on("3", "town", p_mw=100)],
    ).with_values({"line.1-3.in_service": False})


@pytest.mark.parametrize("x_pu", [8, 40])
def test_a_figure_that_the_intact_grid_solves_with_is_not_blamed_for_an_outage(x_pu):
    error = failure(feeders(x_pu).with_values({"line.strong.in_service": False}))
    assert (error.kind, error.fraction) == ("collapse", approx(0.5 / (x_pu + 0.1), rel=0.02))


def test_a_unit_mistake_is_still_named_beside_an_outage():
    error = failure(feeders(40).with_values({"line.strong.x_pu": 40, "line.1-3.x_pu": 40}))
    assert error.kind == "unit_mistake" and "line.strong" in error.elements


def test_a_line_in_ohms_in_a_real_grid_is_a_unit_mistake():
    case = qss.read(matpower_file("case9"))
    error = failure(case.with_values({"line.x_pu": case.line.x_pu.to_numpy() * 345**2 / 100}))
    assert error.kind == "unit_mistake" and "ohms" in str(error)

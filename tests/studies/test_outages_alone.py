"""`screen` finds just what solving each outage alone does. `benchmarks/outage_check.py` is the long trial."""

import pytest
from grids import build, buses, line, on
from outage_reference import EVERY_KIND, Reference, compare, siting_grid
from random_grids import random_grid
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def agree(case, outages=None, **options):
    result = compare(case, outages, **options)
    assert result.faults == []
    assert result.counts["findings"] > 0


@pytest.mark.parametrize("name", ["cigre_link", "liu2024_link", "wu2021", "xiao2021"])
def test_the_examples_in_both_states(name):
    agree(qss.example(name), EVERY_KIND, v_step_pu=0.03)


def test_pairs_of_converters_and_lines():
    agree(qss.example("wu2021"), pairs=True, indices=["escr", "psi", "tov_solved_pu", "scrif"])


@pytest.mark.parametrize("name", ["case5_acdc_droop", "case5_2grids"])
def test_dc_grids(name):
    agree(qss.read(public_file(f"matacdc/{name}.m")))


def test_a_random_hybrid_grid():
    agree(qss.Case.from_dict(random_grid(6).data), ["generator", "source", "lcc", "vsc"])


@pytest.mark.parametrize("options", [{}, {"limits": False}, {"adjust": True}], ids=str)
def test_machines_the_slack_and_islands_of_savnw(options):
    outages = ["generator", "line.201-204-1", "line.154-205-1", "transformer.3001-3011-1", "bus.151", "bus.3008"]
    case = qss.read(public_file("contingency/savnw.raw"))
    # The reference dispatches by itself; and in steps, the phase shifter has one place to stop.
    agree(case.with_values({"area.slack_bus": None, "transformer.202-203-1.shift_step_deg": 0.25}), outages, **options)


def test_a_link_against_the_grid_without_it():
    grid, link = siting_grid(750.0)
    agree(link, ["line.353", "line.280", "transformer.279", "generator.3", "generator.16", "lcc.link"], against=grid)


def test_texas_2000():
    outages = ["generator.7098-1", "generator.1072-1", "transformer.1072-1071-1", "line.2127-5164-1", "bus.1001"]
    agree(qss.read(public_file("raw/texas2000_v34.raw")), outages)


def test_the_reference_shares_as_worked_by_hand():
    machines = [
        on("a", "slack", slack=True, p_max_mw=100),
        on("a", "small", p_mw=90, p_max_mw=100),
        on("b", "large", p_mw=100, p_max_mw=300),
        on("b", "lost", p_mw=150, p_max_mw=150),
    ]
    case = build(
        bus=buses("a", "b"), line=[line("a", "b", x_pu=0.05)], generator=machines, load=[on("b", "town", p_mw=400)]
    )
    reference = Reference(case)
    # The slack has 40 MW left, and the small machine 10.
    assert list(reference.state(["generator.lost"]).point.generator.p_mw) == pytest.approx([100, 100, 200, 0], abs=1e-4)
    assert reference.state(["generator.lost", "generator.large"]).past["short", "p_mw"].value == pytest.approx(200)

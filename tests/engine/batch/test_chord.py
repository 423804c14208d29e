"""Chord steps on shared factors, from bases that a sweep's data choose. They must save time and change no answer."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from grids import build, buses, line, on
from load_scaling import scaled, scaled_values
from support import matpower_file

import qss
from qss.engine import network_of
from qss.engine.batch import runner, survey
from qss.engine.batch.bases import Bases
from qss.engine.sparse import ordering
from qss.sweep import chunks

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


@pytest.fixture(scope="module")
def grid():
    return qss.read(matpower_file("case1354pegase"))


@pytest.fixture
def passes(monkeypatch):
    """How many points have gone through each pass, by the name of its first stage."""
    counted, take = Counter(), runner.Runner._take

    def watched(self, batch, chosen, attempts, **options):
        counted[attempts[0].stage.function.__name__] += len(chosen)
        return take(self, batch, chosen, attempts, **options)

    monkeypatch.setattr(runner.Runner, "_take", watched)
    return counted


def swing(case, points, low=0.85, high=1.0):
    rng = np.random.default_rng(0)
    vary = scaled_values(case, rng.uniform(low, high, points))
    return vary | {"load.p_mw": vary["load.p_mw"] * rng.uniform(0.98, 1.02, vary["load.p_mw"].shape)}


def solved_at(case, vary, at):
    return qss.solve(case.with_values({path: values[at] for path, values in vary.items()}))


def test_limits_switch_on_shared_factors_as_in_single_solves(grid, passes):
    vary = swing(grid, 60)
    swept = qss.sweep(grid, vary, ["bus.v_pu", "generator.mode"], "zip", threads=1)
    assert passes["iterate_on_base"] == 60 and passes["attempt_briefly"] <= 3
    assert len({tuple(modes) for modes in swept["generator.mode"].values}) > 20
    for at in range(0, 60, 4):
        point = solved_at(grid, vary, at)
        np.testing.assert_allclose(swept["bus.v_pu"][at], point.bus["v_pu"], atol=1e-7)
        assert swept["generator.mode"][at].values.tolist() == point.generator["mode"].tolist()


def test_no_point_depends_on_threads_chunks_or_its_lane(grid, monkeypatch):
    vary = swing(grid, 60)
    first = qss.sweep(grid, vary, mode="zip", threads=1)
    monkeypatch.setattr(chunks, "chunk_points", lambda *_, **__: 7)
    second = qss.sweep(grid, vary, mode="zip", threads=2)
    np.testing.assert_allclose(first["bus.v_pu"], second["bus.v_pu"], rtol=0, atol=1e-10)
    np.testing.assert_array_equal(first["iterations"], second["iterations"])


def test_outages_take_their_own_rows(grid, passes):
    outages = [*("line." + grid.line.index[::18]), *("transformer." + grid.transformer.index[::12])]
    found = qss.screen(grid, outages, threads=1).outages
    assert found["splits"].sum() > 10 and passes["iterate"] <= 0.05 * passes["iterate_on_base"]
    for path in found.index[~found["splits"]][::5]:
        v_pu = qss.solve(grid.with_values({f"{path}.in_service": False})).bus["v_pu"]
        assert found.loc[path, ["min_v_pu", "max_v_pu"]].tolist() == pytest.approx([v_pu.min(), v_pu.max()], abs=1e-7)


def test_a_branch_that_is_out_at_a_base_and_in_at_its_points(grid):
    """The bases are points of the sweep, and so have some of its branches out."""
    rng, lines = np.random.default_rng(1), grid.line.index[[700, 900, 1100]]
    vary = swing(grid, 40) | {f"line.{name}.in_service": rng.random(40) < 0.5 for name in lines}
    swept = qss.sweep(grid, vary, ["line.loading_percent", "line.p_from_mw"], "zip", threads=1)
    for at in range(0, 40, 5):
        expected = solved_at(grid, vary, at).line
        np.testing.assert_allclose(swept["line.p_from_mw"][at], expected["p_from_mw"], atol=1e-3)
        np.testing.assert_allclose(swept["line.loading_percent"][at], expected["loading_percent"], atol=1e-3)


def test_a_branch_past_a_right_angle_is_no_sound_solution():
    """Beside a strong path of many short lines, the angle across one weak line grows with no nose in sight."""
    names = [f"b{at}" for at in range(14)]
    lines = [line(start, end, x_pu=0.1) for start, end in pairwise(names)]
    machines = [on(name, name, v_pu=1.0, control="voltage", slack=name == "b0") for name in names]
    weak = line("b0", "b13", id="weak", x_pu=1e4)
    case = build(bus=buses(*names), line=[*lines, weak], generator=machines, load=[on("b13", "town", p_mw=115)])
    p_mw = np.linspace(110, 130, 9)
    swept = qss.sweep(case, {"load.town.p_mw": p_mw})
    is_past = 13 * np.arcsin(p_mw / 1000) > np.pi / 2
    assert 0 < is_past.sum() < 9 and swept["reason"].values.tolist() == np.where(is_past, "lower_branch", "").tolist()


def test_points_far_beyond_collapse_get_fewer_starts_and_the_same_verdict(grid, passes, monkeypatch):
    vary = scaled_values(grid, np.linspace(1.0, 1.7, 48))
    quick = qss.sweep(grid, vary, mode="zip", threads=1)
    assert passes["attempt_from_estimate"] > 10 and 5 < quick["converged"].sum() < 30
    monkeypatch.setattr(survey, "_LEAST_EDGE_NODES", np.inf)
    thorough = qss.sweep(grid, vary, mode="zip", threads=1)
    np.testing.assert_array_equal(quick["reason"], thorough["reason"])


def test_a_point_that_is_wrongly_taken_for_hopeless_is_still_solved(grid, passes, monkeypatch):
    """Here by the one start that owes nothing to the bases."""
    monkeypatch.setattr(Bases, "are_beyond_edge", lambda self, inputs, chosen: np.ones(len(chosen), dtype=bool))
    monkeypatch.setattr(Bases, "have_factors", False)
    monkeypatch.setattr(Bases, "are_solved", False)
    swept = qss.sweep(grid, scaled_values(grid, [0.7, 1.1]), mode="zip", threads=1)
    assert passes["attempt_from_estimate"] == 2
    np.testing.assert_allclose(swept["bus.v_pu"][0], qss.solve(scaled(grid, 0.7)).bus["v_pu"], atol=1e-7)


def test_a_sweep_finds_its_own_bases_where_the_case_has_no_solution(grid, passes):
    swept = qss.sweep(scaled(grid, 3.0), vary := swing(grid, 24), mode="zip", threads=1)
    assert swept["converged"].all() and passes["iterate_on_base"] == 24
    np.testing.assert_allclose(swept["bus.v_pu"][5], solved_at(grid, vary, 5).bus["v_pu"], atol=1e-7)


def test_sorting_like_rows_together_adds_no_fill(grid, monkeypatch):
    monkeypatch.setattr(ordering, "_LEAST_SORTED", np.inf)
    plain = network_of(qss.Case.from_dict(grid.to_dict())).pattern
    monkeypatch.undo()
    own = network_of(qss.Case.from_dict(grid.to_dict())).pattern
    assert own.structure.update_count == plain.structure.update_count
    assert not np.array_equal(own.nodes_of["bus"], plain.nodes_of["bus"])


@pytest.mark.parametrize(("village_mw", "lost_mw"), [(20, 0), (400, 400)])
def test_a_small_island_is_judged_by_itself(grid, village_mw, lost_mw):
    """Its machine can send at most V²/2X = 250 MW to the village."""
    data = grid.to_dict()
    data["bus"] += buses("mill", "village")
    data["line"] += [
        line("mill", "village", x_pu=0.2),
        line(data["generator"][0]["bus"], "village", id="tie", x_pu=0.01),
    ]
    data["generator"].append(on("mill", "mill", p_mw=10, v_pu=1.0, control="voltage"))
    data["load"].append(on("village", "village", p_mw=village_mw))
    screening = qss.screen(qss.Case.from_dict(data), ["line.tie"])
    assert screening.outages.loc["line.tie", ["status", "lost_load_mw"]].tolist() == ["split", lost_mw]
    details = screening.findings.query("quantity == 'lost_load_mw'")["detail"].tolist()
    assert ["about 62 %" in text and "'village'" in text for text in details] == [True] * bool(lost_mw)

"""What a screening finds. The figures are closed forms, or single solves of a case that is changed by hand."""

import numpy as np
import pytest
from grids import G, build, buses, lcc, line, on
from support import ROOT, public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

INPUTS = ROOT / "tests" / "validation" / "cases" / "inputs"


def far_end_pu(p, x, q=0.0):
    """Of a load behind a reactance from 1 pu."""
    half = 0.5 - q * x
    return np.sqrt(half + np.sqrt(half**2 - (p**2 + q**2) * x**2))


def two_circuits(p_mw=100, q_mvar=0, x_pu=0.1, **rating):
    circuits = [line("1", "2", x_pu=x_pu, **rating) | {"id": name} for name in "ab"]
    return build(G | {"line": circuits}, load=[on("2", "town", p_mw=p_mw, q_mvar=q_mvar)])


def listed(screening, *columns):
    return screening.findings[list(columns or ("outage", "element", "quantity"))].to_numpy().tolist()


def test_the_other_circuit_is_overloaded():
    screening = qss.screen(qss.read(INPUTS / "overload.raw"), "line")
    assert listed(screening) == [
        ["line.1-2-1", "line.1-2-2", "loading_percent"],
        ["line.1-2-2", "line.1-2-1", "loading_percent"],
    ]
    expected = 100 * 100 / far_end_pu(1, 0.1) / 60
    assert expected == pytest.approx(167.5, abs=0.05)
    assert list(screening.findings["value"]) == pytest.approx([expected] * 2)
    assert list(screening.outages["max_loading_percent"]) == pytest.approx([expected] * 2)
    assert list(screening.outages["status"]) == ["ok", "ok"] and not screening.two_states


@pytest.mark.parametrize(("rated_mva", "emergency_mva", "outages"), [(60, 101, []), (60, 90, "ab"), (45, 101, [""])])
def test_the_emergency_rating_counts_only_after_an_outage(rated_mva, emergency_mva, outages):
    found = qss.screen(two_circuits(rated_mva=rated_mva, emergency_mva=emergency_mva), "line").findings
    assert sorted(set(found["outage"])) == [name and f"line.{name}" for name in outages]
    assert list(found["limit"]) == pytest.approx([150 if name else 100 for name in found["outage"]])


def test_a_rated_breaker_is_judged():
    case = build(two_circuits().to_dict(), bus=buses("3"), load=[on("3", "works", p_mw=30)]).to_dict()
    case["line"] += [line("2", "3", x_pu=0, rated_mva=25), line("2", "3", x_pu=0, rated_mva=25) | {"id": "other"}]
    screening = qss.screen(qss.Case.from_dict(case), "line")
    assert listed(screening, "outage", "element") == [["line.2-3", "line.other"], ["line.other", "line.2-3"]]
    assert list(screening.findings["value"]) == pytest.approx([120, 120])


def test_a_three_winding_transformer_trips_as_one():
    case = qss.read(INPUTS / "three_winding.raw")
    outages = qss.screen(case, "transformer").outages
    assert len(outages) == 1 and outages["status"].item() == "ok"
    assert outages["min_v_pu"].item() == pytest.approx(0.8410, abs=5e-5)
    by_one_winding = qss.screen(case, f"transformer.{case.transformer.index[0]}")
    assert by_one_winding.outages["min_v_pu"].item() == outages["min_v_pu"].item()
    assert ["bus.4", "v_pu"] in listed(by_one_winding, "element", "quantity")


def test_a_small_machine_cannot_take_over_from_the_slack():
    found = qss.screen(qss.read(INPUTS / "slack_lost.raw"), "generator.1-1").findings.set_index("quantity")
    assert found.loc["p_mw", ["element", "value", "limit"]].tolist() == ["generator.3-1", pytest.approx(200), 20]
    assert "status" in found.index  # nor can it give the reactive power


@pytest.mark.parametrize(
    ("machine", "limit_mw"),
    [({"p_mw": 25, "rated_mva": 25}, 25), ({"p_mw": 0, "rated_mva": 300}, 0), ({"p_mw": 0}, 0)],
    ids=["at its rating", "a condenser", "one without data"],
)
def test_nor_can_one_without_a_stated_limit(machine, limit_mw):
    case = build(two_circuits().to_dict(), generator=[on("2", "small", **machine)])
    assert listed(qss.screen(case, "generator.slack"), "element", "value", "limit") == [
        ["generator.small", pytest.approx(100), limit_mw]
    ]


def test_a_slack_is_no_motor():
    case = build(two_circuits().to_dict(), generator=[on("2", "base", p_mw=90, p_min_mw=80, p_max_mw=90)])
    found = qss.screen(case.with_values({"generator.slack.p_max_mw": 50}), "load.town").findings
    assert list(found["detail"].str[:36]) == ["generation is 80.0 MW in surplus; th"]


def test_a_slack_past_its_reactive_limit_is_found():
    case = build(two_circuits(10, 50).to_dict(), generator=[on("2", "condenser")])
    case = case.with_values({"generator.slack.q_max_mvar": 20, "generator.slack.q_min_mvar": -20})
    assert listed(qss.screen(case, "generator.condenser"), "element", "quantity", "value", "limit") == [
        ["generator.slack", "q_mvar", pytest.approx(50 + 5 * 0.26 / far_end_pu(0.1, 0.05, 0.5) ** 2), 20]
    ]


def test_filters_stay_on_in_the_first_seconds():
    screening = qss.screen(qss.example("wu2021"), "lcc.lcc1")
    assert screening.outages["max_v_pu"].item() == pytest.approx(1.0, abs=5e-4)
    assert screening.frozen.outages["max_v_pu"].item() == pytest.approx(1.203, abs=5e-4)
    assert set(screening.findings.query("outage != ''")["state"]) == {"frozen"}
    assert screening.outages["findings"].item() > 0


def test_a_bus_has_its_own_limits_and_a_step_has_the_users():
    case, before, after = two_circuits(100, 30), far_end_pu(1, 0.05, 0.3), far_end_pu(1, 0.1, 0.3)
    assert qss.screen(case, "line.a").findings.empty
    screening = qss.screen(case.with_values({"bus.2.v_min_pu": 0.97}), "line.a", v_step_pu=0.01)
    found = screening.findings.set_index("quantity")[["value", "limit", "intact"]]
    assert found.loc["v_pu"].tolist() == pytest.approx([after, 0.97, before])
    assert found.loc["v_step_pu"].tolist() == pytest.approx([after - before, -0.01, 0])


def test_what_the_intact_grid_has_is_listed_again_only_where_it_gets_worse():
    case = build(two_circuits(rated_mva=45).to_dict(), load=[on("2", "shed", p_mw=0.1)])
    assert listed(qss.screen(case, ["load.shed", "line.a"]), "outage", "element") == [
        ["line.a", "line.b"],
        ["", "line.a"],
        ["", "line.b"],
    ]


@pytest.mark.parametrize(("grid_mw", "project_mw", "is_own"), [(50, 30, True), (80, 30, True), (80, 0.5, False)])
def test_a_project_answers_for_what_it_adds_or_makes_worse(grid_mw, project_mw, is_own):
    grid = two_circuits(grid_mw, rated_mva=60)
    screening = qss.screen(build(grid.to_dict(), load=[on("2", "new", p_mw=project_mw)]), "line.a", against=grid)
    found, other = (screening.findings, screening.existing)[:: 1 if is_own else -1]
    assert other.empty and screening.outages["findings"].item() == is_own
    assert found["without"].item() == pytest.approx(grid_mw / far_end_pu(grid_mw / 100, 0.1) / 0.6)


def test_two_small_steps_that_make_a_large_one_are_found():
    """The project adds 1.5 points of loading, and the outage of its own generator as much again."""
    grid = two_circuits(130, rated_mva=60)
    project = build(grid.to_dict(), load=[on("2", "new", p_mw=3.6)], generator=[on("2", "own", p_mw=1.8, control="q")])
    screening = qss.screen(project, "generator.own", against=grid)
    assert listed(screening, "outage", "element") == [["generator.own", "line.a"], ["generator.own", "line.b"]]
    assert set(screening.existing["outage"]) == {""}


def test_a_collapse_says_how_much_solves_and_where():
    screening = qss.screen(two_circuits(625), "line.a")  # one circuit carries 1/(2·x) = 500 MW
    outage = screening.outages.loc["line.a"]
    assert outage[["status", "reason", "gives_way"]].tolist() == ["no_solution", "collapse", "bus.2"]
    assert outage["served_percent"] == pytest.approx(80, abs=0.3)
    assert listed(screening)[0] == ["line.a", "bus.2", "status"]


def test_a_surplus_of_reactive_power_is_no_solution_at_tens_of_pu():
    case = qss.read(public_file("contingency/savnw.raw"))
    screening = qss.screen(case, "load.205-1")
    assert screening.outages["reason"].item() == "reactive_surplus"
    assert listed(screening, "outage", "quantity")[0] == ["load.205-1", "status"]


def test_every_failure_of_wecc_240_has_a_reason():
    screening = qss.screen(qss.read(public_file("raw/wecc240_v32.raw")), indices=[])
    failed = screening.outages.query("status == 'no_solution'")
    assert len(failed) > 20 and "no_convergence" not in set(failed["reason"])
    assert (failed["findings"] > 0).all() and failed["gives_way"].str.startswith("bus.").all()
    wide = screening.findings.query("outage == 'line.6305-6510-1' and quantity == 'status'")
    assert wide["element"].item() == "line.6305-6510-2" and wide["value"].item() == pytest.approx(96, abs=1)


def with_link_and_plant():
    return build(
        two_circuits(300, x_pu=0.2).to_dict(),
        lcc=[lcc("1", name, p_mw=20, gamma_deg=18) for name in ("p1", "p2")],
        generator=[on("2", "wind", p_mw=250, rated_mva=250, kind="grid_following")],
    ).with_values({"generator.slack.rated_mva": 1e5})


def test_a_plant_beside_converters_is_judged_too():
    screening = qss.screen(with_link_and_plant(), "line.a")
    assert set(screening.table["converter"]) == {"p1", "p2"}
    assert listed(screening) == [["line.a", "generator.wind", "scrif"]]
    alone = qss.plant_strength(qss.solve(with_link_and_plant().with_values({"line.a.in_service": False})))
    assert screening.findings["value"].item() == pytest.approx(alone["scrif"]["wind"])


def test_a_bus_a_station_and_pairs():
    case = with_link_and_plant()
    assert list(qss.screen(case, ["lcc", "station"]).outages.index) == ["lcc.p1", "lcc.p2", "lcc.p1 + lcc.p2"]
    assert "lcc.p1 + lcc.p2" in qss.screen(case).outages.index
    assert qss.screen(case, "bus.2").outages["lost_load_mw"].item() == 300
    both = qss.screen(two_circuits(), "line", pairs=True)
    assert listed(both, "outage", "quantity", "value") == [["line.a + line.b", "lost_load_mw", 100]]


def test_pairs_near_a_converter():
    ring = [line(str(at), str(at % 8 + 1), x_pu=0.01) for at in range(1, 9)]
    case = build(G | {"bus": buses(*"12345678"), "line": ring}, lcc=[lcc("4", "link", p_mw=20, gamma_deg=18)])
    assert list(qss.screen(case, "line", pairs={"link": 1}).outages.index[8:]) == ["line.3-4 + line.4-5"]
    assert len(qss.screen(case, "line", pairs="link").outages) == 8 + 6


def test_one_cause_is_read_once():
    case = build(
        two_circuits(50, 40, 0.2, rated_mva=60).to_dict(),
        bus=buses("3"),
        line=[line("2", "3", x_pu=0.01)],
        load=[on("3", "far", q_mvar=10)],
    )
    screening = qss.screen(case, ["line.a", "line.b"])
    assert len(screening.findings) == 6
    assert screening.causes.query("quantity == 'v_pu'")[["element", "outages", "elements"]].values.tolist() == [
        ["bus.3", 2, 2]
    ]


def test_what_cannot_be_found_is_said():
    with pytest.warns(qss.DataWarning, match="2 of the 2 branches have no rated_mva"):
        screening = qss.screen(two_circuits(), "line")
    assert screening.findings.empty and "'slack' has no p_max_mw" in repr(screening)
    assert not qss.screen(two_circuits(rated_mva=200).with_values({"generator.slack.p_max_mw": 200})).unchecked


@pytest.mark.parametrize("outages", [True, "line.a"])
def test_the_secure_limit_is_that_of_the_worst_outage(outages):
    case = build(two_circuits().to_dict(), generator=[on("1", "spare", slack=True)])
    found = qss.find_limit(case, "load.town.p_mw", "bus.2.v_pu < 0.9", outages=outages)
    assert found.value == pytest.approx(1000 * 0.9 * np.sqrt(1 - 0.81), abs=1e-3)
    assert (found.reason, found.outage) == ("crossed", "line.a")
    assert qss.find_limit(case, "load.town.p_mw", outages=outages).value == pytest.approx(500, abs=0.05)


def test_the_largest_load_without_a_finding():
    found = qss.find_limit(two_circuits(10, rated_mva=60), "load.town.p_mw", "findings", outages="line")
    assert found.value == pytest.approx(60 * np.sqrt(1 - 0.06**2), abs=1e-3)  # 60 MVA go in, and I²·X stays
    assert (found.reason, found.finding) == ("finding", "line.b loading_percent")
    with pytest.raises(qss.ConvergenceError, match=r"at the start.*without line\.a"):
        qss.find_limit(two_circuits(rated_mva=60), "load.town.p_mw", "findings", outages="line")


def test_a_state_at_usual_voltages_comes_before_one_far_up():
    """Both fit. Taking the two out by degrees, with the machines dispatched by hand, leads to 0.828 pu."""
    case = qss.read(public_file("contingency/savnw.raw"))
    screening = qss.screen(case, [("transformer.152-153-1", "generator.101-1")])
    assert screening.outages["min_v_pu"].item() == pytest.approx(0.828, abs=5e-4)
    assert ["line.154-205-1", "loading_percent"] in listed(screening, "element", "quantity")


def test_a_blocking_takes_along_what_the_outage_has_left_alone():
    case, options = qss.read(public_file("matacdc/case5_acdc_droop.m")), {"machines": "subtransient"}
    alone = qss.strength(qss.solve(case.with_values({"vsc.3.in_service": False})), **options)["tov_solved_pu"]
    table = qss.screen(case, "vsc.3", indices=["tov_solved_pu"], **options).table
    assert table["tov_solved_pu"].tolist() == pytest.approx(alone.tolist(), nan_ok=True)

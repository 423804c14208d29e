"""The strength of the grid at inverter-based plants, against a dense calculation written apart from the engine."""

import numpy as np
import pytest
from dense_strength import DenseGrid
from grids import build, buses, lcc, line, on
from random_grids import random_grid
from support import matpower_file, public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")
COLUMNS = ["rated_mw", "sc_mva", "scr", "scrif"]


def plant(bus, name, p_mw=40, **fields):
    return on(bus, name, kind="grid_following", control="q", p_mw=p_mw, **fields)


def one_line(*parts, **tables):
    """1000 MVA at bus 2."""
    grid = {"bus": buses("1", "2"), "line": [line("1", "2", x_pu=0.1)], "source": [on("1", "grid", x_pu=0, e_pu=1)]}
    return build(grid, *parts, **tables)


def meshed():
    """A ring with a phase shifter, a farm behind its step-up, a split busbar, and one of each kind of infeed."""
    return build(
        bus=buses("a", "b", "b2", "c", "d", "farm"),
        source=[on("a", "grid", r_pu=0.005, x_pu=0.04, e_pu=1.02)],
        line=[
            line("a", "b", r_pu=0.01, x_pu=0.06, b_pu=0.1),
            line("b", "c", r_pu=0.02, x_pu=0.08),
            line("c", "d", r_pu=0.01, x_pu=0.05),
            line("b", "b2", x_pu=0.0004),
        ],
        transformer=[
            line("d", "a", r_pu=0.002, x_pu=0.07, ratio=1.02, shift_deg=12),
            line("farm", "c", x_pu=0.1, ratio=1.04, shift_deg=30),
        ],
        generator=[
            plant("b", "wind", p_max_mw=120, rated_mva=140),
            plant("b", "solar", rated_mva=60),
            plant("b2", "battery", -20, p_max_mw=30),
            plant("farm", "far", p_max_mw=90, connection_bus="c"),
            on("d", "machine", p_mw=50, rated_mva=150, x_subtransient_pu=0.18, x_step_up_pu=0.1),
            on("c", "former", kind="grid_forming", control="q", rated_mva=80, x_subtransient_pu=0.3),
        ],
        load=[on("d", "roofs", kind="grid_following", p_mw=-25, rated_mva=45), on("c", "town", p_mw=150, q_mvar=20)],
        shunt=[on("c", "filter", q_mvar=90)],
        lcc=[lcc("c", "link", id_ka=0.6, gamma_deg=18)],
        vsc=[on("d", "cable", p_mw=-60, rated_mva=110), on("a", "statcom", rated_mva=70, x_subtransient_pu=0.25)],
    )


def with_plants(seed):
    """A random grid in which most machines are plants, some judged at another bus, and some VSCs form the grid."""
    data, random = random_grid(seed, base_mva=(100, 1000)[seed % 2]).data, np.random.default_rng(seed)
    beside = {e["from_bus"]: e["to_bus"] for e in data.get("transformer", [])}
    for e in data.get("generator", []):
        e["kind"] = str(random.choice(["grid_following", "grid_following", "grid_forming", "synchronous"]))
        if e["kind"] == "grid_following" and not e.get("slack"):
            e |= {"p_max_mw": 0.9 * e["rated_mva"]} if random.random() < 0.5 else {}
            e |= {"connection_bus": beside[e["bus"]]} if e["bus"] in beside else {}
    for e in data["load"][::3]:
        e |= {"kind": "grid_following", "rated_mva": random.uniform(20, 200)}
    for e in data.get("vsc", [])[::3]:
        e["x_subtransient_pu"] = 0.2
    return qss.Case.from_dict(data)


def assert_dense(point, rel=1e-9):
    plants, expected = qss.plant_strength(point), DenseGrid(point).ratios()
    running = plants.index[plants["verdict"] != "off"]
    assert set(running) == {name for name, values in expected.items() if "scr" in values}
    for name in running:
        assert plants.loc[name, COLUMNS].to_dict() == pytest.approx(expected[name], rel=rel), name
        scrif = expected[name]["scrif"]
        verdict = "very weak" if scrif < 1.5 else "weak" if scrif < 3 else "strong"
        assert plants.at[name, "verdict"] == (verdict if scrif < np.inf else "unknown")  # no real grid is ideal
    if converters := [name for name in expected if name not in running]:
        found = qss.strength(point, solved_overvoltage=False)
        for name in converters:
            for column in ("sc_mva", "scrif"):
                assert found.at[name, column] == pytest.approx(expected[name][column], rel=rel), (name, column)
    return plants


def test_every_plant_of_the_texas_grid():
    plants = assert_dense(qss.solve(qss.read(matpower_file("case_ACTIVSg2000"))), rel=1e-6)
    assert len(plants) == 87 + 22  # the file's wind and solar


def test_every_plant_of_the_western_grid():
    assert len(assert_dense(qss.solve(qss.read(public_file("raw/wecc240_v32.raw"))), rel=1e-6))


def test_one_of_each_kind_of_infeed():
    plants = assert_dense(qss.solve(meshed()))
    assert plants["bus"].to_dict() == {"wind": "b", "solar": "b", "battery": "b2", "far": "c", "roofs": "d"}
    assert plants.at["wind", "scr"] == pytest.approx(plants.at["wind", "sc_mva"] / (120 + 60 + 30))


@pytest.mark.parametrize("off", ["generator.wind", "generator.former", "vsc.statcom", "lcc.link", "load.roofs"])
def test_what_is_off_neither_feeds_nor_counts(off):
    assert_dense(qss.solve(meshed().with_values({f"{off}.in_service": False})))


@pytest.mark.parametrize("seed", range(30))
def test_random_grids(seed):
    assert_dense(qss.solve(with_plants(seed)))


def test_an_island_fed_only_by_plants_is_very_weak():
    case = build(
        bus=buses("1", "2"),
        # A loop with unequal ratios has a regular Y, though nothing in it feeds a fault.
        transformer=[line("1", "2", x_pu=0.1, ratio=1.05), line("2", "1", x_pu=0.1, ratio=1.05)],
        generator=[on("1", "wind", kind="grid_following", slack=True, p_max_mw=100), plant("2", "sun", p_max_mw=50)],
        load=[on("2", "town", p_mw=80)],
    )
    plants = assert_dense(qss.solve(case))
    assert (plants[["sc_mva", "scr", "scrif"]] == 0).all(axis=None)


def test_a_plant_on_an_ideal_source_does_not_weigh_on_others():
    case = one_line(generator=[plant("1", "near", p_max_mw=900), plant("2", "far", p_max_mw=200)])
    assert assert_dense(qss.solve(case))["scrif"].to_dict() == pytest.approx({"near": np.inf, "far": 5})


@pytest.mark.parametrize("table", ["generator", "load"])
@pytest.mark.parametrize(
    ("fields", "rated_mw"),
    [
        ({"p_max_mw": 200, "rated_mva": 250}, 200),
        ({"rated_mva": 250}, 250),
        ({"p_max_mw": 9999, "rated_mva": 250}, 250),
        ({"p_max_mw": 0, "rated_mva": 250}, 250),
        ({"p_max_mw": 99999, "rated_mva": 9999}, 40),
        ({"p_max_mw": 10}, 40),
        ({}, 40),
    ],
)
def test_a_plants_rating(table, fields, rated_mw):
    record = plant("2", "p", **fields) if table == "generator" else on("2", "p", kind="grid_following", p_mw=-40)
    found = qss.plant_strength(qss.solve(one_line({table: [record | fields]}))).loc["p"]
    assert found[COLUMNS].tolist() == pytest.approx([rated_mw, 1000, 1000 / rated_mw, 1000 / rated_mw])


@pytest.mark.parametrize(
    "unrated",
    [
        {"generator": [plant("2", "x", 0)]},
        {"generator": [plant("2", "x", 0, p_max_mw=9999, rated_mva=9999)]},
        {"load": [on("2", "x", kind="grid_following")]},
        {"vsc": [on("2", "x", p_mw=0)]},
        {"vsc": [on("2", "x", p_mw=300)]},
        {"vsc": [on("2", "x", p_mw=300, rated_mva=9999)]},
    ],
    ids=["plant", "placeholder", "load", "statcom", "vsc", "vsc_placeholder"],
)
def test_a_missing_rating_gives_no_good_verdict(unrated):
    point = qss.solve(one_line(unrated, generator=[plant("2", "rated", p_max_mw=100)]))
    plants = qss.plant_strength(point)
    if "vsc" in unrated:
        assert qss.strength(point).loc["x", ["scr", "scrif"]].isna().all()
    else:
        assert plants.loc["x", ["rated_mw", "scrif"]].isna().all()
        assert plants.at["x", "verdict"] == "unknown" and "rating" in plants.at["x", "reason"]
    # Its neighbour is either unknown too, or at least bears what the other is seen to inject.
    beside, seen_mw = plants.loc["rated"], next(iter(unrated.values()))[0].get("p_mw", 0)
    if np.isnan(beside["scrif"]):
        assert beside["verdict"] == "unknown" and "rating" in beside["reason"]
    else:
        assert beside["scrif"] <= 1000 / (100 + seen_mw) * (1 + 1e-9)


@pytest.mark.parametrize("table", ["generator", "vsc"])
def test_a_placeholder_rating_feeds_no_fault(table):
    """Taken at its word, 9999 MVA behind 0.2 pu would make any bus strong."""
    former = on("2", "x", rated_mva=9999, x_subtransient_pu=0.2)
    former |= {"kind": "grid_forming", "control": "q"} if table == "generator" else {}
    case = one_line({table: [former]}, generator=[plant("2", "p", p_max_mw=800)])
    assert qss.plant_strength(qss.solve(case)).at["p", "verdict"] != "strong"


def test_the_levels_of_the_verdict_can_be_moved():
    point = qss.solve(one_line(generator=[plant("2", "p", p_max_mw=250)]))
    levels = [{}, {"weak": 5}, {"weak": 6, "very_weak": 4.5}]
    assert [qss.plant_strength(point, **at).at["p", "verdict"] for at in levels] == ["strong", "weak", "very weak"]


@pytest.mark.parametrize("names", [["wind", "far"], ["wind", "solar", "roofs"], ["far", "link", "cable", "battery"]])
def test_groups_take_plants(names):
    point = qss.solve(meshed())
    found = qss.group_strength(point, names)
    expected = DenseGrid(point).group(names)
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, rel=1e-9)


def test_a_sweep_gives_the_plants_indices_of_single_solves():
    case, random, count = meshed(), np.random.default_rng(0), 70
    vary = {
        "line.b-c.x_pu": random.uniform(0.04, 0.2, count),
        "line.b-b2.x_pu": random.choice([0.0002, 0.0005, 0.0006, 0.02], count),
        "transformer.d-a.shift_deg": random.uniform(-10, 15, count),
        "generator.wind.p_max_mw": random.choice([20, 150, 9999], count),
        "generator.solar.p_mw": random.uniform(0, 90, count),
        "generator.former.x_subtransient_pu": random.uniform(0.1, 0.5, count),
        "vsc.statcom.rated_mva": random.uniform(50, 200, count),
        "load.roofs.p_mw": random.uniform(-70, 0, count),
    }
    outputs = ["generator.far.scrif", "generator.scr", "load.roofs.sc_mva", "load.roofs.scrif", "lcc.link.scrif"]
    swept = qss.sweep(case, vary, outputs, mode="zip")
    for at in range(count):
        expected = DenseGrid(qss.solve(case.with_values({path: x[at] for path, x in vary.items()}))).ratios()
        for path in outputs:
            _, *names, column = path.split(".")
            right = [expected.get(name, {}).get(column, np.nan) for name in names or case.generator.index]
            assert np.ravel(swept[path].values[at]) == pytest.approx(right, rel=1e-8, nan_ok=True), (at, path)


def ieee118_with_plants():
    case = qss.read(public_file("raw/ieee118_v33.raw"))
    chosen = case.generator.index[~case.generator["slack"]][::4]
    return case.with_values({"generator.kind": dict.fromkeys(chosen, "grid_following")})


@pytest.mark.parametrize("make", [meshed, ieee118_with_plants])
def test_a_screening_gives_the_scrif_of_single_solves(make):
    case = make()
    table = qss.screen(case, indices=["scrif"]).table
    solved = [(outage, part) for outage, part in table.groupby("outage") if (part["status"] != "no_solution").all()]
    assert len(solved) > 8
    for outage, part in solved[:: 1 + len(solved) // 30]:
        expected = DenseGrid(qss.solve(case.with_values({f"{outage}.in_service": False}))).ratios()
        right = [expected.get(name, {}).get("scrif", np.nan) for name in part["converter"]]
        is_dark = (part["status"] == "off") & (np.nan_to_num(right) == 0)  # a plant alone holds up no island
        right = np.where(is_dark, np.nan, right)
        assert part["scrif"].tolist() == pytest.approx(right, rel=1e-8, nan_ok=True), outage

"""`strength_map(outages=1)` against brute force: a dense inverse for each outage."""

import numpy as np
import pytest
from dense_strength import DenseGrid
from grids import build, buses, line, on
from support import public_file

import qss

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def assert_brute_force(point, rel=1e-6):
    dense, found = DenseGrid(point), qss.strength_map(point, outages=1)
    assert found.drop(dense.buses)["sc_n1_mva"].isna().all()
    found, intact = found.loc[dense.buses], dense.sc_mva()
    after = {path: dense.sc_mva(without=lost) for path, lost in dense.outages().items()}
    least = np.min([intact, *after.values()], axis=0)
    assert found["sc_mva"].tolist() == pytest.approx(intact, rel=rel)
    assert found["sc_n1_mva"].to_dict() == pytest.approx(dict(zip(dense.buses, least, strict=True)), rel=rel)
    for at, (bus, outage) in enumerate(found["worst_outage"].items()):
        named = after[outage.split(" + ")[0]] if outage else intact
        assert named[at] == pytest.approx(least[at], rel=rel), (bus, outage)
    return found


def awkward_grid(seed):
    """One or two idle islands, with all that a low-rank update could trip over."""
    random, names = np.random.default_rng(seed), []
    tables = {"line": [], "transformer": [], "source": [], "generator": [], "vsc": []}

    def add(table, **fields):
        tables[table].append({"id": f"{table}{len(tables[table])}", **fields})

    def branch(one, other):
        fields, x_pu = {"from_bus": one, "to_bus": other}, random.uniform(0.02, 0.3)
        fields |= {"outage_group": f"tower{random.integers(3)}"} if random.random() < 0.2 else {}
        kind = random.choice(["line", "coupler", "short", "tapped", "capacitor"], p=[0.4, 0.2, 0.1, 0.2, 0.1])
        if kind == "tapped":
            ratios = {"ratio": random.uniform(0.97, 1.03), "shift_deg": random.choice([0, 0, 3])}
            add("transformer", **fields, **ratios, r_pu=0.002, x_pu=x_pu)
        elif kind == "capacitor":
            names.append(middle := f"middle{len(names)}")
            add("line", **fields | {"to_bus": middle}, r_pu=0.1 * x_pu, x_pu=x_pu)
            add("line", from_bus=middle, to_bus=other, x_pu=-0.4 * x_pu)
        else:
            x_pu = {"line": x_pu, "coupler": 0.0, "short": 10 ** random.uniform(-6, -3.5)}[kind]
            add("line", **fields, r_pu=random.uniform(0, 0.3) * x_pu, x_pu=x_pu)

    for island in "ab"[: random.integers(1, 3)]:
        own = [f"{island}{at}" for at in range(random.integers(3, 12))]
        names += own
        for at in range(1, len(own)):
            parent = own[random.integers(at)]
            for _ in range(random.choice([1, 1, 1, 2])):
                branch(parent, own[at])
        for _ in range(random.integers(5)):
            branch(*map(str, random.choice(own, 2, replace=False)))
        if random.random() < 0.4:  # a ring of couplers
            names += (ring := [f"{island}_bay{at}" for at in range(3)])
            for one, other in zip([own[1], *ring], [*ring, own[1]], strict=True):
                add("line", from_bus=one, to_bus=other, x_pu=0.0)
            branch(ring[1], own[-1])
            own += ring
        add("source", bus=own[0], e_pu=1, x_pu=random.choice([0, 0.05]))
        for bus in map(str, random.choice(own, random.integers(4))):
            rated = {"bus": bus, "rated_mva": random.uniform(50, 900), "x_subtransient_pu": 0.2}
            kind = str(random.choice(["synchronous", "synchronous", "grid_forming", "grid_following", "vsc"]))
            add("vsc", **rated) if kind == "vsc" else add("generator", **rated, control="q", kind=kind)
    return build(tables, bus=buses(*names, "dead"))


@pytest.mark.parametrize(
    "name", ["sample_v35.raw", "ieee14_lcc_vsc_v35.raw", "ieee14_qlimits_v34.raw", "rts73_switched_shunts_v33.raw"]
)
def test_public_grids(name):
    """The first two have three-winding transformers; the first and the third, phase shifters."""
    assert_brute_force(qss.solve(qss.read(public_file(f"raw/{name}"))))


@pytest.mark.parametrize("seed", range(60))
def test_awkward_grids(seed):
    assert_brute_force(qss.solve(awkward_grid(seed)))


def test_circuits_on_one_tower_are_lost_together():
    circuits = [line("1", "2", x_pu=0.1, outage_group="tower") | {"id": name} for name in "ab"]
    sources = [on("1", name, x_pu=0.1, e_pu=1) for name in "st"]
    case = build(bus=buses("1", "2"), source=sources, line=[*circuits, line("1", "2", x_pu=0.45)])
    assert assert_brute_force(qss.solve(case))["sc_n1_mva"].tolist() == pytest.approx([1000, 200])


def test_a_loop_with_unequal_taps_does_not_feed_itself():
    case = build(
        bus=buses("1", "2", "3"),
        source=[on("1", name, x_pu=0.1, e_pu=1) for name in "st"],
        line=[line("1", "2", x_pu=0.1)],
        transformer=[line("2", "3", x_pu=0.01, ratio=1.02), line("3", "2", x_pu=0.01, ratio=1.02)],
    )
    found = assert_brute_force(qss.solve(case))
    assert found.loc["3", ["sc_n1_mva", "worst_outage"]].tolist() == [0, "line.1-2"]

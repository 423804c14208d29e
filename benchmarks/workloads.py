"""The timed workloads. qss is used through its public calls, and its time includes reading the voltages."""

from functools import partial

import numpy as np
import peers
import scipy_scripts
from hybrid_grids import ac_part, matpower_case, matpower_file, public_file, with_dc_networks, with_infeeds
from timing import Disagreement, Race, Row, Side

import qss
from qss.engine.jit import machine_code

CASES = {14: "case14", 118: "case118", 1354: "case1354pegase", 2869: "case2869pegase", 9241: "case9241pegase"}
_SWEEP_POINTS = {14: 50_000, 118: 8_000, 1354: 800, 2869: 400, 9241: 160}
_SCRIPT_POINTS = 15  # along each axis


def phasors(table):
    return np.asarray(table["v_pu"]) * np.exp(1j * np.radians(np.asarray(table["angle_deg"])))


def swept_phasors(result):
    return phasors({name: result[f"bus.{name}"] for name in ("v_pu", "angle_deg")})


def largest(differences):
    """NaN, which no tolerance accepts, if either side has a point without a solution."""
    return float(np.abs(differences).max())


def voltage_gap(table, theirs):
    return largest(phasors(table) - theirs) if len(theirs) else np.inf


def flat_solve(case):
    return qss.solve(case, start="flat", limits=False)


def one_solve(case, name="qss"):
    return Side(name, lambda _: flat_solve(case).bus)


def solve_again(buses, effort):
    case, peer = matpower_case(CASES[buses]), peers.Lightsim(matpower_file(CASES[buses]))
    slack_deg = case.generator.angle_deg[case.generator.slack].iloc[0]
    theirs = Side("lightsim2grid", peer.solve, prepare=lambda: np.full(buses, np.exp(1j * np.radians(slack_deg))))
    theirs.run(theirs.prepare())
    steps = f"from flat, {flat_solve(case).iterations} and {peer.grid.get_algo().get_nb_iter()} iterations"
    return Race(one_solve(case), [theirs], voltage_gap, note=steps)


def with_limits(read_case, effort):
    """From flat, against the same solve without limits."""
    case = read_case()
    steps = f"{qss.solve(case, start='flat').iterations} and {flat_solve(case).iterations} steps"
    return Race(Side("qss", lambda _: qss.solve(case, start="flat").bus), [one_solve(case, "no limits")], note=steps)


def first_solution(effort):
    path = matpower_file(CASES[9241])
    ours = Side("qss", lambda _: qss.solve(qss.read(path), start="stored", limits=False).bus)
    others = [
        Side("lightsim2grid", lambda _: peers.Lightsim(path).solved),
        Side("pandapower", lambda _: peers.pandapower_first_solution(path)),
    ]
    return Race(ours, others, voltage_gap, note="from the stored voltages, imports done")


def varied_loads(case, points):
    """Each load's P and Q, within 2 % of the case's."""
    scale = np.random.default_rng(0).uniform(0.98, 1.02, (points, len(case.load)))
    return {f"load.{field}": scale * case.load[field].to_numpy() for field in ("p_mw", "q_mvar")}


def our_load_sweep(case, vary, threads):
    def run(_):
        outputs = ["bus.v_pu", "bus.angle_deg"]
        return qss.sweep(case, vary, outputs, "zip", threads, limits=False, progress=False)

    return Side(f"{threads} thread{'s' * (threads > 1)}", run, len(vary["load.p_mw"]))


def load_sweep(buses, effort):
    case, peer = matpower_case(CASES[buses]), peers.Lightsim(matpower_file(CASES[buses]))
    vary, points = varied_loads(case, _SWEEP_POINTS[buses]), _SWEEP_POINTS[buses]
    others = [
        Side(f"lightsim2grid {policy}", peer.load_sweep(policy, *vary.values()), points) for policy in peers.POLICIES
    ]
    return Race(
        our_load_sweep(case, vary, 1),
        others,
        lambda ours, theirs: largest(swept_phasors(ours) - theirs),
        note=f"a point, of {points:,}",
    )


def two_threads(effort):
    case = matpower_case(CASES[1354])
    vary = varied_loads(case, 4000)
    return Race(
        our_load_sweep(case, vary, 2),
        [our_load_sweep(case, vary, 1)],
        lambda two, one: largest(swept_phasors(two) - swept_phasors(one)),
        note="a point, of 4,000",
    )


def five_bus_acdc(effort):
    """pypowsybl's converter has no station, and losses by DC current. Both sides solve the case so."""
    case = qss.read(public_file("matacdc/stagg5_ac.m"), dc=public_file("matacdc/stagg5_slack_dc.m"))
    absent = (
        *("transformer_r_pu", "transformer_x_pu", "filter_b_pu", "reactor_r_pu", "reactor_x_pu"),
        *("loss_kv", "loss_rectifier_ohm", "loss_inverter_ohm"),
    )
    losses = {"vsc.loss_dc_kv": case.vsc.loss_kv, "vsc.loss_dc_ohm": case.vsc.loss_inverter_ohm}
    case = case.with_values({f"vsc.{field}": 0 for field in absent} | losses)
    peer = peers.Powsybl(case)

    def gap(table, _):
        ac, dc_kv = peer.voltages()
        dc = flat_solve(case).dc_bus.v_pu - dc_kv / case.dc_bus.kv
        return largest(np.r_[phasors(table) - ac, dc])

    return Race(one_solve(case), [Side("pypowsybl", peer.solve)], gap, note="from flat, without stations")


def against_script(make_case, ranges, outputs, script, effort, first):
    """The case is new each time, so the time includes recording the kernels; if `first`, compiling the recording too.

    The script's derivatives are finite differences, good to about 1e-5.
    """
    count = 320 if effort.quick else 1000
    vary = {path: np.linspace(*ends, count) for path, ends in ranges.items()}
    places = np.linspace(0, count - 1, _SCRIPT_POINTS).astype(int)
    rows, columns = (values[places].tolist() for values in vary.values())

    def gap(ours, theirs):
        sample = np.stack([ours[path].to_numpy()[np.ix_(places, places)] for path in outputs], axis=-1)
        return largest(sample - np.array(theirs)) if ours.converged.all() else np.inf

    def prepare():
        if first:
            machine_code._compile.cache_clear()
        return make_case()

    def run(case):
        return qss.sweep(case, vary, outputs, threads=1, limits=False, progress=False)

    return Race(
        Side("qss", run, count**2, prepare),
        [Side("fsolve", lambda _: [[script(a, b) for b in columns] for a in rows], _SCRIPT_POINTS**2)],
        gap,
        tolerance=1e-4,
        note=f"a point, of {count**2:,} and of {_SCRIPT_POINTS**2}",
    )


def psi_map(effort, first=False):
    ranges = {"source.grid1.x_pu": (0.2, 1.0), "vsc.vsc2.p_mw": (0, 1600)}
    outputs = ["lcc.lcc1.psi", "lcc.lcc1.escr"]
    return against_script(partial(qss.example, "wu2021"), ranges, outputs, scipy_scripts.wu_point, effort, first)


def hpvif_map(effort, first=False):
    def make_case():
        return qss.example("oliveira2023").with_values({"vsc.vsc2.ac_control": "q"})

    ranges = {"vsc.vsc2.p_mw": (200, 700), "vsc.vsc2.q_mvar": (100, 400)}
    outputs = ["bus.b1.v_pu", *(f"hpvif.{part}.lcc1.vsc2" for part in ("p", "dv_dp", "dv_dq"))]
    return against_script(make_case, ranges, outputs, scipy_scripts.oliveira_point, effort, first)


def in_solves(case, study, note=""):
    """The study gets a new point each time, so that nothing it worked out before is at hand."""
    return Race(Side("qss", study, prepare=lambda: flat_solve(case)), [one_solve(case, "one solve")], note=note)


def indices(effort):
    case = with_infeeds(matpower_case(CASES[9241]), 20)
    pairs = list(zip(case.lcc.index, case.vsc.index, strict=True))
    methods = ("exact", "vector", "operating-admittance", "impedance", "admittance")

    def study(point):
        return (
            qss.strength(point, solved_overvoltage=False),
            qss.reduced_jacobian(point),
            qss.group_strength(point),
            [qss.interaction(point, method) for method in methods],
            [qss.hpvif(point, *pair) for pair in pairs],
        )

    return in_solves(case, study, "strength, reduced Jacobian, group strength, 5 interaction methods, 10 hPVIFs")


def strength_alone(effort):
    case = with_infeeds(matpower_case(CASES[9241]), 20)
    return in_solves(case, partial(qss.strength, solved_overvoltage=False))


def strength_map(effort):
    return in_solves(matpower_case(CASES[9241]), qss.strength_map)


def many_converters(effort):
    hybrid = with_dc_networks(matpower_case(CASES[9241]))
    cases = {"AC/DC": hybrid, "AC alone": ac_part(flat_solve(hybrid))}
    ours, ac = (
        Side(name, lambda _, case=case: flat_solve(case), flat_solve(case).iterations) for name, case in cases.items()
    )
    return Race(
        ours,
        [ac],
        lambda first, second: voltage_gap(first.bus, phasors(second.bus)),
        note=f"an iteration, of {ours.units} and of {ac.units}",
    )


def branch_outages(case, effort):
    """Lines, then transformers, which is also lightsim2grid's order: their places, and their paths."""
    paths = [f"{table}.{name}" for table in ("line", "transformer") for name in getattr(case, table).index]
    places = range(0, len(paths), 10 if effort.quick else 1)
    return places, [paths[at] for at in places]


def our_screening(name, case, outages, **options):
    def run(_):
        return qss.screen(case, outages, limits=False, threads=1, progress=False, **options).outages

    return Side(name, run, len(outages))


def screening(effort):
    case, peer = matpower_case(CASES[2869]), peers.Lightsim(matpower_file(CASES[2869]))
    places, outages = branch_outages(case, effort)
    if len(peer.grid.get_lines()) != len(case.line):
        raise Disagreement("the two sides tell lines from transformers differently")

    def gap(ours, theirs):
        """`screen` keeps the extreme voltages. Splits are left out: each side picks its own slack."""
        whole = ~ours.splits.to_numpy()
        size = np.abs(theirs[whole])
        extremes = np.c_[size.min(axis=1), size.max(axis=1)]  # 0 without a solution
        return largest(ours[["min_v_pu", "max_v_pu"]].fillna(0).to_numpy()[whole] - extremes)

    others = [
        Side(f"lightsim2grid {policy}", peer.screen, len(outages), partial(peer.contingencies, policy, places))
        for policy in peers.POLICIES
    ]
    return Race(our_screening("qss", case, outages, indices=()), others, gap, note=f"an outage, of {len(outages):,}")


def screening_with_indices(effort):
    case = with_infeeds(matpower_case(CASES[2869]), 5)
    _, outages = branch_outages(case, effort)
    return Race(
        our_screening("with indices", case, outages),
        [our_screening("voltages only", case, outages, indices=())],
        lambda first, second: largest(first.min_v_pu.fillna(0) - second.min_v_pu.fillna(0)),
        note=f"an outage, of {len(outages):,}",
    )


RACES = {
    **{
        f"solve-{buses}": Row(f"one solve again, {buses:,} buses", partial(solve_again, buses), must=3, aim=5)
        for buses in (1354, 2869, 9241)
    },
    **{
        f"limits-{name}": Row(f"a solve with limits, {work}", partial(with_limits, read_case), "cost", 1.6, 1.2)
        for name, work, read_case in (
            ("texas", "Texas 2000", lambda: qss.read(public_file("raw/texas2000_v34.raw"))),
            ("2869", "2,869 buses", partial(matpower_case, CASES[2869])),
            ("9241", "9,241 buses", partial(matpower_case, CASES[9241])),
        )
    },
    "first-solution": Row("file to first solution, 9,241 buses", first_solution, must=1, aim=3),
    **{
        f"sweep-{buses}": Row(
            f"load sweep, {buses:,} buses", partial(load_sweep, buses), must=3 if buses == 9241 else 5, aim=10
        )
        for buses in CASES
    },
    "acdc-5": Row("5-bus AC/DC case, three VSCs", five_bus_acdc, must=10, aim=30),
    "psi": Row("PSI against ESCR", psi_map, must=1000, aim=10_000),
    "psi-first": Row("the same, first in a process", partial(psi_map, first=True), must=1000, aim=10_000),
    "hpvif": Row("hPVIF surface", hpvif_map, must=1000, aim=10_000),
    "hpvif-first": Row("the same, first in a process", partial(hpvif_map, first=True), must=1000, aim=10_000),
    "threads": Row("two threads, load sweep of 1,354 buses", two_threads, must=1.7, aim=1.95),
    "indices": Row("every index without a new solve, 20 converters, 9,241 buses", indices, "cost", 10, 3),
    "indices-strength": Row("of these, `strength` alone", strength_alone, "cost"),
    "converters-200": Row("9,241 buses with 200 converters on DC networks", many_converters, "cost", 2),
    "screen": Row("branch outages, 2,869 buses, voltages only", screening, must=3),
    "screen-indices": Row("the same with the indices of five converters", screening_with_indices, "cost", 3),
    "map": Row("strength map, 9,241 buses", strength_map, "cost", 20),
}

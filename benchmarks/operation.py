"""The work that people do, at the settings that they use: a daily swing, outages with findings, a year of hours.

qss runs at its defaults, and so with reactive limits. The peers' batch calls have none, so qss's answers are held
against its own single solves, and the peers' against qss without limits.
"""

from functools import partial

import numpy as np
import peers
from hybrid_grids import matpower_case, matpower_file, public_file, with_infeeds
from load_scaling import scaled, scaled_values
from timing import Disagreement, Race, Row, Side, best_times
from workloads import CASES, flat_solve, largest, one_solve, phasors, swept_phasors, voltage_gap
from years import synthetic_year

import qss

_SWING_POINTS = {2869: 1000, 9241: 400}
_CHECKED = 24  # points or outages that are solved singly as well
_FAILING_POINTS = 64
_LOOPED_HOURS = 60


def some(count):
    return np.unique(np.linspace(0, count - 1, _CHECKED).astype(int)).tolist()


def daily_swing(case, points):
    """A level from 85 to 100 % on every load and generator, with each load a further 2 % off at most."""
    rng = np.random.default_rng(0)
    level = rng.uniform(0.85, 1.0, (points, 1))
    scale = level * rng.uniform(0.98, 1.02, (points, len(case.load)))
    vary = {f"load.{field}": scale * case.load[field].to_numpy() for field in ("p_mw", "q_mvar")}
    return vary | {"generator.p_mw": level * case.generator["p_mw"].to_numpy()}


def swing(buses, effort):
    case, peer = matpower_case(CASES[buses]), peers.Lightsim(matpower_file(CASES[buses]))
    points = _SWING_POINTS[buses] // (2 if effort.quick else 1)
    vary, checked = daily_swing(case, points), some(points)
    cases = [case.with_values({path: values[at] for path, values in vary.items()}) for at in checked]
    single = {limits: [phasors(qss.solve(item, limits=limits).bus) for item in cases] for limits in (True, False)}

    def gap(ours, theirs):
        is_whole = ours["converged"].all() and np.abs(theirs).min() > 0
        gaps = [swept_phasors(ours)[checked] - single[True], theirs[checked] - single[False]]
        return largest(gaps) if is_whole else np.inf

    ours = Side("qss", lambda _: qss.sweep(case, vary, ["bus.v_pu", "bus.angle_deg"], "zip", threads=1), points)
    others = [Side(f"lightsim2grid {way}", peer.load_sweep(way, *vary.values()), points) for way in peers.POLICIES]
    return Race(ours, others, gap, note=f"a point, of {points:,}; the peer has no limits")


def _extremes_alone(case, outage, limits):
    v_pu = qss.solve(case.with_values({f"{outage}.in_service": False}), limits=limits).bus["v_pu"]
    return v_pu.min(), v_pu.max()


def line_outages(buses, effort):
    """Every line that solves; on the large grid, every fourth."""
    case, peer = matpower_case(CASES[buses]), peers.Lightsim(matpower_file(CASES[buses]))
    paths = ("line." + case.line.index)[:: (1 if buses < 5000 else 4) * (5 if effort.quick else 1)]
    found = qss.screen(case, list(paths)).outages
    found = found[found["reason"] == ""]
    outages, places = list(found.index), case.line.index.get_indexer(found.index.str.removeprefix("line."))
    whole = np.flatnonzero(~found["splits"])  # after a split each side picks its own slack
    checked = whole[some(len(whole))]
    single = {limits: [_extremes_alone(case, outages[at], limits) for at in checked] for limits in (True, False)}

    def gap(ours, theirs):
        sizes = np.abs(theirs[checked])
        own = ours.outages[["min_v_pu", "max_v_pu"]].to_numpy()[checked]
        return largest([own - single[True], np.c_[sizes.min(axis=1), sizes.max(axis=1)] - single[False]])

    ours = Side("qss", lambda _: qss.screen(case, outages, threads=1), len(outages))
    theirs = Side("lightsim2grid Newton", peer.screen, len(outages), partial(peer.contingencies, "Newton", places))
    return Race(ours, [theirs], gap, note=f"an outage, of {len(outages):,}; the peer has no limits")


def one_solve_against_rustpower(buses, effort):
    case, peer = matpower_case(CASES[buses]), peers.Rustpower(matpower_file(CASES[buses]))
    peer.solve(None)
    steps = f"from flat, {flat_solve(case).iterations} and {peer.iterations} iterations"
    theirs = Side("rustpower", peer.solve)
    bare, other = best_times([Side("qss", lambda _: flat_solve(case)), theirs], effort.rounds)
    return Race(one_solve(case), [theirs], voltage_gap, note=f"{steps}; {other / bare:.2f}× without building point.bus")


def no_solution(low, high, effort):
    case, shares = qss.read(public_file("raw/texas2000_v34.raw")), np.linspace(low, high, _FAILING_POINTS)
    vary = scaled_values(case, shares)
    for share in shares[:: _FAILING_POINTS // 3]:
        try:
            qss.solve(scaled(case, share))
        except qss.ConvergenceError:
            continue
        raise Disagreement(f"a single solve finds a solution at {share:.1%}")
    return Race(
        Side("qss", lambda _: qss.sweep(case, vary, mode="zip", threads=1), len(shares)),
        [Side("a solve from flat", lambda _: qss.solve(case, start="flat").bus)],
        lambda ours, _: np.inf if ours["converged"].any() else 0.0,
        note=f"a point, of {len(shares)}",
    )


def many_indices(effort):
    grid = matpower_case(CASES[9241])
    outages = list("line." + grid.line.index[:: 400 if effort.quick else 100])
    many, few = (with_infeeds(grid, count) for count in (200, 20))
    indices, alone = ["scr", "escr", "miescr", "tov_formula_pu"], {}
    for outage in outages[:: len(outages) // 3]:
        alone[outage] = qss.strength(
            qss.solve(many.with_values({f"{outage}.in_service": False})), solved_overvoltage=False
        )

    def gap(screening, _):
        table = screening.table.set_index(["outage", "converter"])
        return largest([table.loc[outage].loc[own.index, indices] / own[indices] - 1 for outage, own in alone.items()])

    ours, other = (
        Side(f"{count} converters", lambda _, case=case: qss.screen(case, outages, threads=1), len(outages))
        for count, case in ((200, many), (20, few))
    )
    return Race(ours, [other], gap, note=f"an outage, of {len(outages)}")


def year(effort):
    case = matpower_case("case_ACTIVSg2000")
    table = synthetic_year(case)[:: 5 if effort.quick else 1]
    looped = np.random.default_rng(0).choice(len(table), _LOOPED_HOURS, replace=False)

    def by_column(at):
        """The loop is fastest with a whole column at a time."""
        values = {}
        for path, value in table.iloc[at].items():
            name, element_id, field = path.split(".")
            values.setdefault((name, field), {})[element_id] = value
        whole = {key: getattr(case, key[0])[key[1]].to_dict() | given for key, given in values.items()}
        return {".".join(key): np.array(list(column.values())) for key, column in whole.items()}

    def loop(_):
        return [qss.plant_strength(qss.solve(case.with_values(values))) for values in settings]

    def gap(ours, theirs):
        scrif = ours["generator.scrif"].to_pandas().iloc[looped][theirs[0].index].to_numpy()
        expected = np.array([item["scrif"] for item in theirs])
        return largest(np.where(np.isnan(expected) & np.isnan(scrif), 0.0, scrif / expected - 1))

    settings = list(map(by_column, looped))
    ours = Side("qss", lambda _: qss.sweep(case, table, ["generator.scrif"], threads=1), len(table))
    states = len(table.filter(like="in_service").drop_duplicates())
    note = f"an hour, of {len(table):,} and of {len(looped)}; {states:,} different sets of machines"
    return Race(ours, [Side("a loop of single solves", loop, len(looped))], gap, note=note)


OPERATION = {
    **{
        f"swing-{buses}": Row(f"a daily swing, {buses:,} buses", partial(swing, buses), must=4, aim=10)
        for buses in _SWING_POINTS
    },
    **{
        f"lines-{buses}": Row(
            f"line outages with findings, {buses:,} buses", partial(line_outages, buses), must=10, aim=20
        )
        for buses in _SWING_POINTS
    },
    **{
        f"rustpower-{buses}": Row(
            f"one solve without limits, {buses:,} buses", partial(one_solve_against_rustpower, buses), must=3, aim=5
        )
        for buses in (1354, 2869, 9241)
    },
    "failing-collapse": Row("no solution: Texas 2000 at 115 to 150 %", partial(no_solution, 1.15, 1.5), "cost", 8, 3),
    "failing-light": Row("the same at 60 to 72 %, shunts locked", partial(no_solution, 0.6, 0.72), "cost", 8, 3),
    "many-indices": Row("an outage with the indices of 200 converters, 9,241 buses", many_indices, "cost", 15, 10),
    "year": Row("a year of case_ACTIVSg2000, machines switching, every plant's SCRIF", year, must=5, aim=20),
}

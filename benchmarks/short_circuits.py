"""The rows on plants and on the weakest state."""

from functools import partial

import numpy as np
from hybrid_grids import matpower_case
from resources import megabytes, peak_bytes
from scipy.sparse.linalg import splu
from timing import Figure, Race, Row, Side

import qss
from qss.engine import network_of, own_impedances
from qss.engine.indices.impedances import factor_admittance
from qss.engine.indices.plan import while_frozen

_SAMPLED = 40  # outages that the other side works out
_MAP_CASE = "case9241pegase"


def all_plants(effort):
    """Each round has a point that no study has touched."""
    case = matpower_case("case_ACTIVSg10k")
    ours = Side("plant_strength", qss.plant_strength, prepare=partial(qss.solve, case))
    count = len(qss.plant_strength(qss.solve(case)))
    return Race(ours, [Side("a solve", lambda _: qss.solve(case).bus)], note=f"{count} plants")


def outage_count(case):
    return sum(int(network_of(case).running(name).sum()) for name in ("line", "transformer", "generator"))


def weakest_state(case):
    point = qss.solve(case)
    return Side("qss", lambda _: qss.strength_map(point, outages=1), outage_count(case))


def against_a_map_for_each_outage(effort):
    """The other side factors with qss's own LU for each outage, and takes the diagonal of Z from those factors.

    It is timed on a sample: the outages that are worst for the most buses, at which it must give the same.
    """
    case = matpower_case(_MAP_CASE)
    ours, point = weakest_state(case), qss.solve(case)
    found = ours.run(None).query("sc_n1_mva > 0")
    paths = found["worst_outage"].value_counts().index
    without = {}
    for path in paths[paths != ""][:_SAMPLED]:
        try:
            without[path] = qss.solve(case.with_values({f"{path}.in_service": False}), start=point)._solution
        except qss.ConvergenceError:
            continue

    def each_outage(_):
        return {path: case.base_mva / np.abs(own_impedances(solution)) for path, solution in without.items()}

    def gap(table, sc_mva):
        is_worst = {path: (table["worst_outage"] == path) & (table["sc_n1_mva"] > 0) for path in sc_mva}
        return max(np.abs(table["sc_n1_mva"][rows] / sc_mva[path][rows] - 1).max() for path, rows in is_worst.items())

    return Race(ours, [Side("Z anew", each_outage, len(without))], gap, note=f"an outage, of {ours.units:,}")


def against_factoring_alone(effort):
    """Neither of the other sides gets as far as any short-circuit power."""
    case = matpower_case(_MAP_CASE)
    solution, y = qss.solve(case)._solution, qss.admittance(case, short_circuit=True).matrix.tocsc()

    def own_factors(_):
        while_frozen(solution, lambda ws: [factor_admittance(ws, False) for _ in range(_SAMPLED)])

    scipy = Side("SciPy's LU", lambda _: splu(y, "MMD_AT_PLUS_A", options={"SymmetricMode": True}))
    return Race(weakest_state(case), [Side("qss's LU", own_factors, _SAMPLED), scipy], note="an outage")


def memory_against_dense(name, study, effort):
    point = qss.solve(matpower_case(name))
    study(point)  # loads the kernels
    fresh = matpower_case(name)
    peak, dense = peak_bytes(lambda: study(qss.solve(fresh)))[0], 16 * len(fresh.bus) ** 2
    return Figure(megabytes(peak), f"{megabytes(dense)} for a dense Z", peak / dense, note="with its first solve")


SHORT_CIRCUITS = {
    "plants": Row("`plant_strength`, case_ACTIVSg10k", all_plants, "cost", 20),
    "plants-memory": Row("its memory", partial(memory_against_dense, "case_ACTIVSg10k", qss.plant_strength), "cost"),
    "weakest": Row("N-1 strength map, 9,241 buses", against_a_map_for_each_outage, "cost", 0.1),
    "weakest-factoring": Row("the same, against one factorisation alone", against_factoring_alone, "cost", 0.1),
    "weakest-memory": Row(
        "its memory", partial(memory_against_dense, _MAP_CASE, partial(qss.strength_map, outages=1)), "cost"
    ),
}

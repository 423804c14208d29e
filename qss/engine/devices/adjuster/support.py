"""Reactive support that is not there, for a grid that has no solution until its taps and shunts have moved.

It draws each regulated bus towards the middle of its band, and is withdrawn by degrees; see `solver.adjusting`.
"""

from qss.engine.devices.adjuster.tables import MEASURED, Adjuster
from qss.engine.jit import Lanes, Ws, any_lane, helper, one_if, stage_for
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.nodes import Node
from qss.engine.system.status import Lane, Run


@helper
def _supported_rows(ws: Ws) -> int:
    return len(Adjuster(ws)) if Run(ws).adjust and any_lane(Lane(ws).support > 0.0) else 0


@helper
def _strength(ws: Ws, a: int) -> Lanes:
    adjuster = Adjuster(ws)
    return Lane(ws).support * one_if(adjuster.acts[a] & (adjuster.kind[a] < MEASURED))


@stage_for(Adjuster)
def equations(ws: Ws) -> None:
    adjuster, node = Adjuster(ws), Node(ws)
    for a in range(_supported_rows(ws)):
        i, middle = adjuster.node[a], adjuster.middle[a]
        node.rhs[i, 1] += _strength(ws, a) * (middle - node.v[i])


@stage_for(Adjuster)
def derivatives(ws: Ws) -> None:
    node = Node(ws)
    for a in range(_supported_rows(ws)):
        i = Adjuster(ws).node[a]
        Matrix(ws).block[node.diagonal[i], 3] += _strength(ws, a) * node.v[i]

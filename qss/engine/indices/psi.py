"""The power stability index of an LCC (Wu, eq. 23). On a DC network its partner drives the current."""

from functools import cache

from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc.equations import no_load_voltage, resistance
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.indices.definition import Definition
from qss.engine.indices.steps import JACOBIAN, Step, chosen
from qss.engine.jit import Ws, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.sparse import lu
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node


class Psi(Lcc):
    psi = Result("dPd/dId at constant angle and tap, in pu of its ratings.")


@stage
def compute_psi(ws: Ws, only: int) -> None:
    lcc, x = Psi(ws), Node(ws).rhs
    for k in chosen(len(lcc), only):
        own, i, partner = lcc.own[k], lcc.node[k], Converter(ws).partner[lcc.converter[k]]
        lu.respond(ws, own, 0)
        current, angle, v = x[own, 0], x[own, 1], x[i, 1]
        if partner >= 0:  # the mix of its own lever and its partner's that leaves the angle as it is
            lu.respond(ws, partner, 0)
            current, v = current * x[own, 1] - x[own, 0] * angle, v * x[own, 1] - x[i, 1] * angle
        elif lcc.dc[k] >= 0:
            current *= NAN
        vd_by_id = no_load_voltage(ws, k) * lcc.cos[k] * v / current - resistance(ws, k)
        lcc.psi[k] = where(lcc.on[k], (lcc.vd[k] + lcc.current[k] * vd_by_id) * lcc.base_kv[k] / lcc.rated_kv[k], NAN)


@cache
def _step(row: int) -> Step:
    return Step((compute_psi.given(row),), needs=(JACOBIAN,))


INDICES = (Definition(Psi.psi, _step, "power stability index, dPd/dId"),)

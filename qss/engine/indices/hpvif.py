"""Oliveira's hybrid power-voltage interaction factors of LCC n and VSC k, whose powers are its station's."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qss.engine.devices.busbar import on_one_busbar
from qss.engine.devices.converter import Converter, ConverterPair, poles
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.devices.voltage_control.tables import HeldBus, Regulator, free_weight
from qss.engine.devices.vsc.tables import DC_VOLTAGE, FORMS_ISLAND, Vsc
from qss.engine.indices.levers import busbar_is_held, disturb, linearise_released, regulate_again, release_around
from qss.engine.indices.plan import Output
from qss.engine.indices.steps import JACOBIAN, Step
from qss.engine.jit import Lanes, Ws, helper, spread, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.network.network import Network
from qss.engine.solver.equations import linearise
from qss.engine.sparse import lu
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node

_NO_EFFECT = 1e-12  # dV/dQ
_ROUNDING = 1e-12


class Hpvif(ConverterPair):
    p = Result("dVn/dPk with Vk held.")
    q = Result("−1/J_R[k, n], where that is the Q needed at k, with Vk and Pk held, for a unit of Vn.")
    dv_dp = Result("∂Vn/∂Pk at constant Qk.")
    dv_dq = Result("∂Vn/∂Qk at constant Pk.")


PARTS = {column.name: column for column in (Hpvif.p, Hpvif.q, Hpvif.dv_dp, Hpvif.dv_dq)}


class Effect(NamedTuple):
    """Of a lever."""

    v_n: Lanes
    v_k: Lanes
    p_k: Lanes
    q_k: Lanes


@helper
def _effect(ws: Ws, n: int, k: int) -> Effect:
    """Of the response in `Node.rhs`."""
    node, converter, i, j, s = Node(ws), Converter(ws), Lcc(ws).node[n], Vsc(ws).node[k], spread(ws, 0j)
    for at in poles(ws, Vsc(ws).converter[k]):
        s += node.rhs[converter.own[converter.pole[at]]]
    return Effect(node.rhs[i, 1] * node.v[i], node.rhs[j, 1] * node.v[j], s.real, s.imag)


@helper
def _station_weight(ws: Ws, k: int) -> Lanes:
    """How much of the free weight of the bus that VSC k regulates is its own station's."""
    vsc, converter, held, weight = Vsc(ws), Converter(ws), Regulator(ws).held, spread(ws, 0.0)
    for at in poles(ws, vsc.converter[k]):
        r = vsc.regulator[converter.row[converter.pole[at]]]
        if held[r] == held[vsc.regulator[k]]:
            weight += free_weight(ws, r)
    return weight


@helper
def _either(chosen: Lanes, a: Effect, b: Effect) -> Effect:
    v_n, v_k = where(chosen, a.v_n, b.v_n), where(chosen, a.v_k, b.v_k)
    return Effect(v_n, v_k, where(chosen, a.p_k, b.p_k), where(chosen, a.q_k, b.q_k))


@helper
def _reduced_q_factor(ws: Ws, n: int, k: int) -> Lanes:
    i, j = Lcc(ws).node[n], Vsc(ws).node[k]
    released = release_around(ws, i) | release_around(ws, j)
    if released:
        linearise_released(ws)
    disturb(ws, i)
    at_lcc = _effect(ws, n, k)
    disturb(ws, j)
    at_vsc = _effect(ws, n, k)
    if released:
        regulate_again(ws)
        linearise(ws)
    back = at_lcc.v_k / at_vsc.v_k  # so much of the second puts Vk back
    return -(at_lcc.v_n - back * at_vsc.v_n) / (at_lcc.q_k - back * (1.0 + at_vsc.q_k))


@stage
def _factors(ws: Ws, n: int, k: int) -> None:
    lcc, vsc, held, factors = Lcc(ws), Vsc(ws), HeldBus(ws), Hpvif(ws)
    r, j, partner = vsc.regulator[k], vsc.node[k], Converter(ws).partner[vsc.converter[k]]
    h, row = Regulator(ws).held[r], lcc.converter[n] * len(Converter(ws)) + vsc.converter[k]

    # A VSC that holds the DC voltage is dispatched from the other end.
    lu.respond(ws, vsc.own[k], 0)
    active = _effect(ws, n, k)
    if partner >= 0:
        lu.respond(ws, partner, 0)
        active = _either(vsc.dc_mode[k] == DC_VOLTAGE, _effect(ws, n, k), active)

    # Its own Q equation moves Q, unless its station alone holds a voltage: then that set-point does.
    holds_alone = held.regulating[h] & (_station_weight(ws, k) >= (1.0 - _ROUNDING) * held.free_weight[h])
    lu.respond(ws, vsc.own[k], 1)
    reactive = _effect(ws, n, k)
    lu.respond(ws, held.own[h], 0)
    reactive = _either(holds_alone, _effect(ws, n, k), reactive)
    held_by_others = busbar_is_held(ws, j) & ~(holds_alone & on_one_busbar(ws, held.node[h], j))

    det = active.p_k * reactive.q_k - reactive.p_k * active.q_k
    dv_dp = (active.v_n * reactive.q_k - reactive.v_n * active.q_k) / det
    dv_dq = (reactive.v_n * active.p_k - active.v_n * reactive.p_k) / det
    det_at_held_v = active.p_k * reactive.v_k - reactive.p_k * active.v_k
    at_held_v = (active.v_n * reactive.v_k - reactive.v_n * active.v_k) / det_at_held_v
    # A remote regulator on its bus can take up all its Q. Then it cannot hold Vk, and that ratio is rounding.
    at_held_v = where(abs(det_at_held_v) > _NO_EFFECT * abs(det), at_held_v, NAN)
    q = _reduced_q_factor(ws, n, k)

    defined = lcc.on[n] & vsc.on[k] & (vsc.dc_mode[k] != FORMS_ISLAND)
    factors.dv_dp[row], factors.dv_dq[row] = where(defined, dv_dp, NAN), where(defined, dv_dq, NAN)
    factors.p[row] = where(defined, where(held_by_others, dv_dp, at_held_v), NAN)
    apart = not on_one_busbar(ws, lcc.node[n], j)
    factors.q[row] = where(defined & ~held_by_others & apart & (abs(q) < 1e12), q, NAN)


@cache
def _step(n: int, k: int) -> Step:
    return Step((_factors.given(n, k),), needs=(JACOBIAN,))


class HpvifOf(NamedTuple):
    """A request for one of `PARTS`. Each converter is a row of its own table."""

    part: str
    lcc: int
    vsc: int

    def locate(self, network: Network) -> Output:
        index, layout = network.index, network.pattern.layout
        row = index[Lcc.converter][self.lcc] * layout.rows(Converter) + index[Vsc.converter][self.vsc]
        return Output(layout.cells(PARTS[self.part], np.array([row])), (_step(self.lcc, self.vsc),))

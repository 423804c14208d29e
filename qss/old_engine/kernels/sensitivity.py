"""Indices from the frozen Jacobian: PSI, interaction factors and hPVIF.

A unit in one equation's right-hand side is a *lever*: an injection in a bus's row, a change of
set-point in a control row. A question that swaps one control for another, such as "at constant angle"
for an LCC that holds its current, combines the responses to two levers. That needs no new factors.
Converter c is LCC c, or VSC c − (number of LCCs).
"""

from qss.old_engine.jit.lanes import any_lane, cplx, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels import lu
from qss.old_engine.kernels.arithmetic import size
from qss.old_engine.kernels.codes import DC_SLACK, DC_VOLTAGE, NAN
from qss.old_engine.kernels.lcc import no_load_voltage, resistance
from qss.old_engine.kernels.newton import assemble, evaluate
from qss.old_engine.kernels.regulation import configure


@stage
def linearise(ws: Ws) -> None:
    """Factor the Jacobian at the point last evaluated."""
    assemble(ws)
    lu.factor_checked(ws)


@helper
def chosen(count: int, only: int) -> range:
    """All rows, or just one."""
    return range(0 if only < 0 else only, count if only < 0 else only + 1)


@stage
def psi(ws: Ws, only: int) -> None:
    """dPd/dId at constant angle and tap (Wu, eq. 23). On a DC network the partner drives the current."""
    lcc, x = ws.lcc, ws.node.rhs
    for k in chosen(len(lcc), only):
        lu.respond(ws, lcc.own[k], 0)
        current, angle, v = x[lcc.own[k], 0], x[lcc.own[k], 1], x[lcc.node[k], 1]
        if lcc.dc[k] >= 0:
            if ws.converter.partner[k] < 0:
                current = current * NAN
            else:
                lu.respond(ws, ws.converter.partner[k], 0)
                other = x[lcc.own[k], 1]
                current, v = current * other - x[lcc.own[k], 0] * angle, v * other - x[lcc.node[k], 1] * angle
        slope = no_load_voltage(ws, k) * lcc.cos[k] * v / current - resistance(ws, k)
        value = (lcc.vd[k] + lcc.id[k] * slope) * lcc.base_kv[k] / lcc.rated_kv[k]
        ws.converter.psi[k] = where(lcc.on[k] > 0.0, value, NAN)


@helper
def is_held(ws: Ws, i: int) -> Lanes:
    h = ws.node.hold[i]
    return ws.hold.holds_v[h] + ws.hold.regulating[h] > 0.0 if h >= 0 else ws.node.v[i] < 0.0


@helper
def _release_remote_regulators(ws: Ws, i: int) -> bool:
    """A device at node i that regulates another bus would swallow reactive power at i. Returns whether one did."""
    member, hold, found = ws.member, ws.hold, False
    for m in range(len(member)):
        h = member.hold[m]
        if member.node[m] == i and hold.node[h] != i:
            swallows = (member.active[m] * hold.regulating[h] > 0.0) & (member.limit[m] == 0.0)
            hold.released[h] = where(swallows, 1.0, hold.released[h])
            found |= any_lane(swallows)
    return found


@stage
def release(ws: Ws, i: int) -> None:
    """The generators and VSCs at node i, and those that hold its voltage, keep their Q from the next `configure`."""
    _release_remote_regulators(ws, i)
    if ws.node.hold[i] >= 0:
        ws.hold.released[ws.node.hold[i]] = 1.0


@stage
def linearise_released(ws: Ws) -> None:
    configure(ws)
    evaluate(ws, 0)
    linearise(ws)


@stage
def regulate_again(ws: Ws) -> None:
    """Undo every `release`. The factors stay as they are."""
    for h in range(len(ws.hold)):
        ws.hold.released[h] = 0.0
    configure(ws)
    evaluate(ws, 0)


@stage
def disturb(ws: Ws, i: int) -> None:
    """Leave in `node.rhs` the response to reactive power at node i, with those that hold its voltage released."""
    x, spare, reach, h = ws.node.rhs, ws.node.spare, ws.matrix.reach, ws.node.hold[i]
    lu.respond(ws, i, 1)
    if h >= 0 and ws.hold.own[h] >= 0 and any_lane(ws.hold.regulating[h] > 0.0):
        own = ws.hold.own[h]
        for at in range(len(reach)):
            spare[reach[at]] = x[reach[at]]
        lu.respond(ws, own, 0)
        undo = where(ws.hold.regulating[h] > 0.0, spare[own, 0] / x[own, 0], 0.0)
        for at in range(len(reach)):
            x[reach[at]] = spare[reach[at]] - x[reach[at]] * undo


@stage
def interaction(ws: Ws, only: int) -> None:
    """The exact and the vector factors, and dV/dQ, for a disturbance at each converter."""
    converter, node, count = ws.converter, ws.node, len(ws.converter)
    for c in chosen(count, only):
        i, h = converter.node[c], ws.node.hold[converter.node[c]]
        released = _release_remote_regulators(ws, i)
        if released:
            linearise_released(ws)
        disturb(ws, i)
        own = node.rhs[i] * node.v[i]
        free = converter.on[c] * (1.0 - ws.hold.holds_v[h]) if h >= 0 else converter.on[c]
        converter.dv_dq[c] = where(free > 0.0, own.imag, NAN)
        by_size, by_phasor = 1.0 / own.imag, 1.0 / size(own)
        for other in range(count):
            j = converter.node[other]
            response = node.rhs[j] * node.v[j]
            response = cplx(response.real, where(is_held(ws, j) & (j != i), 0.0, response.imag))
            on = converter.on[c] * converter.on[other] > 0.0
            ws.pair.exact[other * count + c] = where(on, response.imag * by_size + 0.0, NAN)
            ws.pair.vector[other * count + c] = where(on, size(response) * by_phasor, NAN)
        if released:
            regulate_again(ws)
            linearise(ws)


@helper
def _pull(ws: Ws, row: int, part: int, n: int, k: int) -> Lanes:
    """A lever's effect on V at LCC n's bus, and on V, P and Q at VSC k."""
    node, i, j = ws.node, ws.lcc.node[n], ws.vsc.node[k]
    lu.respond(ws, row, part)
    return cplx(node.rhs[i, 1] * node.v[i], node.rhs[j, 1] * node.v[j]), node.rhs[ws.vsc.own[k]]


@stage
def hpvif(ws: Ws, n: int, k: int) -> None:
    """Oliveira's factors of LCC n and VSC k. Each lever has two effects below: on (Vn, Vk), and on (P, Q)."""
    vsc, hold, member, node = ws.vsc, ws.hold, ws.member, ws.node
    m, c, row = len(ws.generator) + k, len(ws.lcc) + k, n * len(ws.vsc) + k
    h, i, j = member.hold[m], ws.lcc.node[n], vsc.node[k]

    # A VSC that holds the DC voltage is dispatched from the other end.
    active_v, active_s = _pull(ws, vsc.own[k], 0, n, k)
    if ws.converter.partner[c] >= 0:
        far = _pull(ws, ws.converter.partner[c], 0, n, k)
        holds_vd = vsc.dc_mode[k] == DC_VOLTAGE
        active_v, active_s = where(holds_vd, far[0], active_v), where(holds_vd, far[1], active_s)

    # Its own Q row moves Q, unless it alone holds a voltage: then that set-point does.
    order_v, order_s = _pull(ws, vsc.own[k], 1, n, k)
    holding_v, holding_s = _pull(ws, hold.own[h], 0, n, k)
    weight = where(member.limit[m] == 0.0, member.active[m] * member.weight[m], 0.0)
    alone = (hold.regulating[h] > 0.0) & (weight >= hold.free_weight[h])
    reactive_v, reactive_s = where(alone, holding_v, order_v), where(alone, holding_s, order_s)
    held_by_others = is_held(ws, j) & ~(alone & (hold.node[h] == j))

    det = active_s.real * reactive_s.imag - reactive_s.real * active_s.imag
    dv_dp = (active_v.real * reactive_s.imag - reactive_v.real * active_s.imag) / det
    dv_dq = (reactive_v.real * active_s.real - active_v.real * reactive_s.real) / det
    at_held_v = (active_v.real * reactive_v.imag - reactive_v.real * active_v.imag) / (
        active_s.real * reactive_v.imag - reactive_s.real * active_v.imag
    )

    # J_R[k, n] is the Q needed at k, with Vk and Pk held, for a unit of Vn.
    released = _release_remote_regulators(ws, i) | _release_remote_regulators(ws, j)
    if released:
        linearise_released(ws)
    disturb(ws, i)
    v_n, v_k, q_k = node.rhs[i, 1] * node.v[i], node.rhs[j, 1] * node.v[j], node.rhs[vsc.own[k], 1]
    disturb(ws, j)
    back = v_k / (node.rhs[j, 1] * node.v[j])
    q = -(v_n - back * node.rhs[i, 1] * node.v[i]) / (q_k - back * (1.0 + node.rhs[vsc.own[k], 1]))
    if released:
        regulate_again(ws)
        linearise(ws)

    defined = (ws.lcc.on[n] * vsc.on[k] > 0.0) & (vsc.dc_mode[k] != DC_SLACK)
    ws.hpvif.dv_dp[row], ws.hpvif.dv_dq[row] = where(defined, dv_dp, NAN), where(defined, dv_dq, NAN)
    ws.hpvif.p[row] = where(defined, where(held_by_others, dv_dp, at_held_v), NAN)
    ws.hpvif.q[row] = where(defined & ~held_by_others & (i != j) & (abs(q) < 1e12), q, NAN)

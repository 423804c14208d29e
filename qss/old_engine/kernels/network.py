"""The AC network: its admittance matrix, its power balance and the derivatives of that.

With S_ik = U_i·conj(Y_ik·U_k), bus i sends S_i = Σ S_ik into the network, and
    ∂S_i/∂θ_k = −j·S_ik + [i = k]·j·S_i        ∂S_i/∂ln V_k = S_ik + [i = k]·S_i
`node.rhs` holds the mismatch: what is injected less what is sent.
"""

from qss.old_engine.jit.lanes import conj, cplx, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.arithmetic import times_j


@helper
def adjusted(ws: Ws, adjuster: int, stored: Lanes) -> Lanes:
    """A tap or a shunt: where `adjust=True` has moved it, or as stored."""
    return ws.adjuster.value[adjuster] if adjuster >= 0 and ws.run.adjust[0] > 0.0 else stored


@helper
def branch_admittances(ws: Ws, k: int, shunts: float) -> Lanes:
    """Y_ff, Y_ft, Y_tf and Y_tt. `shunts` is 1, or 0 to leave charging and line shunts out."""
    branch = ws.branch
    on = branch.on[k]
    start, end = on / adjusted(ws, branch.adjuster[k], branch.ratio[k]), on / branch.ratio_to[k]
    own = branch.series[k] + branch.charging[k] * shunts
    mutual = branch.series[k] * -(start * end)
    return (
        own * (start * start) + branch.at_from[k] * (shunts * on),
        mutual * branch.turn[k],
        mutual * conj(branch.turn[k]),
        own * (end * end) + branch.at_to[k] * (shunts * on),
    )


@helper
def shunt_admittance(ws: Ws, k: int) -> Lanes:
    shunt = ws.shunt
    return cplx(shunt.g[k], adjusted(ws, shunt.adjuster[k], shunt.b[k])) * shunt.on[k]


@stage
def build_admittance(ws: Ws) -> None:
    branch, y = ws.branch, ws.y.value
    for entry in range(len(y)):
        y[entry] = 0j
    for k in range(len(branch)):
        from_from, from_to, to_from, to_to = branch_admittances(ws, k, 1.0)
        y[branch.from_from[k]] += from_from
        y[branch.from_to[k]] += from_to
        y[branch.to_from[k]] += to_from
        y[branch.to_to[k]] += to_to
    for k in range(len(ws.shunt)):
        y[ws.shunt.entry[k]] += shunt_admittance(ws, k)


@helper
def gather_loads(ws: Ws) -> None:
    node, load = ws.node, ws.load
    for i in range(len(node)):
        node.injection[i] = 0j
    for k in range(len(load)):
        node.injection[load.node[k]] -= cplx(load.p[k], load.q[k]) * load.on[k]
    if ws.run.has_zip[0] > 0.0:
        for i in range(len(node)):
            node.by_current[i] = 0j
            node.by_impedance[i] = 0j
        for k in range(len(load)):
            node.by_current[load.node[k]] += load.by_current[k] * load.on[k]
            node.by_impedance[load.node[k]] += load.by_impedance[k] * load.on[k]


@helper
def balance_buses(ws: Ws, y: Lanes) -> None:
    ac, node, neighbour = ws.ac, ws.node, ws.y.node
    u, has_zip = node.u, ws.run.has_zip[0] > 0.0
    for row in range(len(ac)):
        i = ac.node[row]
        by_g = by_b = u[i] * 0.0
        for entry in range(ac.first[row], ac.first[row + 1]):
            by_g += u[neighbour[entry]] * y[entry].real
            by_b += u[neighbour[entry]] * y[entry].imag
        mismatch = node.injection[i] - u[i] * conj(by_g + times_j(by_b))
        if has_zip:
            mismatch -= (node.by_current[i] + node.by_impedance[i] * node.v[i]) * node.v[i]
        node.rhs[i] = mismatch


@helper
def emf_injection(ws: Ws, i: int, y: Lanes, emf: Lanes) -> Lanes:
    """The power that an EMF behind y injects at node i, and its Jacobian block."""
    driven = ws.node.u[i] * conj(y * emf)
    absorbed = conj(y) * (ws.node.v[i] * ws.node.v[i])
    return driven - absorbed, (-times_j(driven), absorbed + absorbed - driven)


@helper
def source_admittance(ws: Ws, k: int) -> Lanes:
    """Zero while the source holds its bus, since its EMF is then still to be chosen."""
    source = ws.source
    return source.y[k] * (source.on[k] * where(ws.run.frozen[0] > 0.0, 1.0, 1.0 - source.sets_bus[k]))


@helper
def machines_are_emfs(ws: Ws) -> bool:
    return ws.run.frozen[0] > 0.0 and ws.run.subtransient[0] > 0.0


@helper
def inject_emfs(ws: Ws) -> None:
    source, generator, rhs = ws.source, ws.generator, ws.node.rhs
    for k in range(len(source)):
        s, source.node_node[k] = emf_injection(ws, source.node[k], source_admittance(ws, k), source.emf[k])
        rhs[source.node[k]] += s
    if machines_are_emfs(ws):
        for k in range(len(generator)):
            i = generator.node[k]
            rhs[i] += emf_injection(ws, i, generator.y[k] * generator.on[k], generator.emf[k])[0]


@helper
def differentiate_buses(ws: Ws) -> None:
    """Write the network's blocks; the slots that it does not reach must be cleared first."""
    ac, node, y, block = ws.ac, ws.node, ws.y, ws.matrix.block
    u, has_zip = node.u, ws.run.has_zip[0] > 0.0
    for row in range(len(ac)):
        i = ac.node[row]
        here = u[i]
        turned, total = times_j(here), here * 0.0
        for entry in range(ac.first[row], ac.first[row + 1]):
            current = y.value[entry] * u[y.node[entry]]
            s = here * current.real - turned * current.imag
            block[y.slot[entry]] = (cplx(s.imag, -s.real), s)
            total += s
        by_angle, by_size = block[ws.matrix.diagonal[i]]
        if has_zip:
            by_size += (node.by_current[i] + node.by_impedance[i] * (2.0 * node.v[i])) * node.v[i]
        dead = 1.0 - node.live[i]
        by_angle += cplx(dead - total.imag, total.real)
        block[ws.matrix.diagonal[i]] = (by_angle, by_size + cplx(total.real, total.imag + dead))
    if machines_are_emfs(ws):
        generator = ws.generator
        for k in range(len(generator)):
            i = generator.node[k]
            own = emf_injection(ws, i, generator.y[k] * generator.on[k], generator.emf[k])[1]
            by_angle, by_size = block[ws.matrix.diagonal[i]]
            block[ws.matrix.diagonal[i]] = (by_angle + own[0], by_size + own[1])

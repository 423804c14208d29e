"""A better start than flat: a DC power flow for the angles, and the unloaded grid for the voltages.

Both are weighted Laplacians of the branches, so they fill the two halves of each block and one
factorisation solves both: θ_from − θ_to = shift + P·|z|, and ln V_from − ln V_to = ln(ratio/ratio_to).
"""

from qss.old_engine.jit.lanes import conj, cplx, larger, smaller, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels import lu
from qss.old_engine.kernels.arithmetic import phase, rotation, size
from qss.old_engine.kernels.codes import DC_SLACK, RUNNING
from qss.old_engine.kernels.network import adjusted

_ANCHOR = 1e9  # the weight that pins a held voltage or angle
_MOST_LOSS = 0.1  # a surplus of generation up to this share of the load is taken to be lost in the grid


@helper
def _weigh(ws: Ws, slot: int, weight: Lanes) -> None:
    ws.matrix.block[slot, 0] += weight.real
    ws.matrix.block[slot, 3] += weight.imag


@helper
def _tie(ws: Ws, i: int, weight: Lanes, turn: Lanes, v: Lanes) -> None:
    """Pull node i towards a voltage; the weight's parts are those of the angle and of the size."""
    _weigh(ws, ws.matrix.diagonal[i], weight)
    ws.node.rhs[i] += cplx(weight.real * phase(turn * conj(ws.node.flat[i])), weight.imag * (v - 1.0))


@helper
def _injections(ws: Ws) -> None:
    """The scheduled active power, with the losses laid on the loads so that the slack does not take them."""
    node, rhs = ws.node, ws.node.rhs
    for i in range(len(node)):
        rhs[i] = node.injection[i].real
        if ws.run.has_zip[0] > 0.0:
            rhs[i] -= node.by_current[i].real + node.by_impedance[i].real
    for k in range(len(ws.lcc)):
        rhs[ws.lcc.node[k], 0] += ws.lcc.s[k].real
    for k in range(len(ws.vsc)):
        rhs[ws.vsc.node[k], 0] += ws.vsc.s[k].real * ws.vsc.on[k]
    surplus = load = rhs[0, 0] * 0.0
    for i in range(len(node)):
        surplus, load = surplus + rhs[i, 0], load - smaller(rhs[i, 0], 0.0)
    share = where((surplus > 0.0) & (surplus < _MOST_LOSS * load), surplus / load, 0.0)
    for i in range(len(node)):
        rhs[i, 0] += share * smaller(rhs[i, 0], 0.0)


@stage
def estimate_voltages(ws: Ws) -> None:
    """Replace the flat start of the running lanes, which must have been evaluated."""
    matrix, node, branch, hold, source, slot = ws.matrix, ws.node, ws.branch, ws.hold, ws.source, ws.y.slot
    for at in range(len(matrix.block)):
        matrix.block[at] = (0j, 0j)
    for i in range(len(node)):
        matrix.block[matrix.diagonal[i]] = (1e-9 + 0j, 1e-9j)
    _injections(ws)
    for k in range(len(branch)):
        y = size(branch.series[k]) * branch.on[k]
        weight = cplx(where(branch.series[k].imag > 0.0, -y, y), y)
        ratio = adjusted(ws, branch.adjuster[k], branch.ratio[k]) / branch.ratio_to[k]
        pull = cplx(weight.real * phase(branch.turn[k]), 2.0 * y * (ratio - 1.0) / (ratio + 1.0))
        node.rhs[branch.start[k]] += pull
        node.rhs[branch.end[k]] -= pull
        _weigh(ws, slot[branch.from_from[k]], weight)
        _weigh(ws, slot[branch.to_to[k]], weight)
        _weigh(ws, slot[branch.from_to[k]], -weight)
        _weigh(ws, slot[branch.to_from[k]], -weight)
    for h in range(len(hold)):
        holds = cplx(
            where(hold.by_source[h] + hold.slack_weight[h] > 0.0, 1.0, 0.0),
            hold.by_source[h] + hold.regulating[h],
        )
        _tie(ws, hold.node[h], holds * _ANCHOR, hold.turn[h], hold.v_set[h])
    for k in range(len(source)):
        y = size(source.y[k]) * source.on[k]
        _tie(ws, source.node[k], cplx(y, y), source.setpoint[k], size(source.setpoint[k]))
    for k in range(len(ws.vsc)):
        forms = where(ws.vsc.dc_mode[k] == DC_SLACK, ws.vsc.on[k] * _ANCHOR, 0.0)
        _tie(ws, ws.vsc.node[k], cplx(forms, 0.0), cplx(1.0 + 0.0 * forms, 0.0), forms)
    lu.factor(ws)
    running = ws.lane.status[0] == RUNNING
    for row in range(len(ws.ac)):
        i = ws.ac.node[row]
        moved = running & (node.live[i] > 0.0)
        turn, v = rotation(node.rhs[i].real * 0.125), larger(1.0 + node.rhs[i].imag, 0.5)
        for _ in range(3):
            turn *= turn
        node.u[i], node.v[i] = where(moved, node.flat[i] * turn * v, node.u[i]), where(moved, v, node.v[i])

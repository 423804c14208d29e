"""The regulators' limits as smooth equations; see `system.smoothed`. Every bus's regulators count as free meanwhile."""

from qss.engine.devices.voltage_control.limits import needed_q, put_at_limit, share_out, stop_leaps
from qss.engine.devices.voltage_control.tables import AT_HIGH, AT_LOW, HeldBus, Regulator, totals
from qss.engine.jit import Ws, any_lane, cplx, spread, stage_for, where
from qss.engine.system.nodes import Node
from qss.engine.system.smoothed import scales, smooth_mid, softness
from qss.engine.system.status import RUNNING, Lane, Run


@stage_for(Regulator)
def share_anew(ws: Ws) -> None:
    """Keep each bus's total, even beyond the limits, and share it as they allow."""
    held = HeldBus(ws)
    for h in range(len(held) if Run(ws).limits else 0):
        lanes = (Lane(ws).status == RUNNING) & ~held.anchored[h]
        several_move_voltages = held.own[h] >= 0 and held.first_regulator[h + 1] - held.first_regulator[h] > 1
        if several_move_voltages or any_lane(lanes & ~held.regulating[h]):
            held.resharing[h], held.q_to_share[h] = lanes, totals(ws, h).q
            stop_leaps(ws, h)
            share_out(ws, h)
            now = totals(ws, h)
            lacking = held.q_to_share[h] - now.q
            held.q_per_weight[h] += where(lanes & (now.free_weight > 0.0), lacking / now.free_weight, 0.0)


@stage_for(Regulator)
def equations(ws: Ws) -> None:
    held, node = HeldBus(ws), Node(ws)
    for h in range(len(held) if Run(ws).limits else 0):
        i, now, smooths = held.node[h], totals(ws, h), held.regulating[h]
        q, (k, rounding) = needed_q(ws, h, now.q), scales(ws, now.least, now.most)
        wanted, slope = smooth_mid(now.least, q + k * (held.v_set[h] - node.v[i]), now.most, rounding)
        if held.own[h] < 0:
            node.rhs[i, 1] = where(smooths, wanted - q, node.rhs[i].imag)
            held.q_weight[h] = where(smooths, 1.0 - slope, held.q_weight[h])
            held.v_weight[h] = where(smooths, slope * k, held.v_weight[h])
        else:
            node.rhs[held.own[h]] = where(smooths, wanted - q, 0.0)
            held.own_node[h] = (0j, cplx(where(smooths, slope * k * node.v[i], 0.0), 0.0))
            give = 1.0 - slope + k * softness(ws, spread(ws, False), now.least, now.most)
            held.own_own[h] = (cplx(where(smooths, give * now.free_weight, 1.0), 0.0), 1j)


@stage_for(Regulator)
def choose_limits(ws: Ws) -> None:
    held = HeldBus(ws)
    for h in range(len(held) if Run(ws).limits else 0):
        now, gap = totals(ws, h), held.v_set[h] - Node(ws).v[held.node[h]]
        asked = needed_q(ws, h, now.q) + scales(ws, now.least, now.most)[0] * gap
        runs_out = (Lane(ws).status == RUNNING) & held.regulating[h] & ((asked > now.most) | (asked < now.least))
        put_at_limit(ws, h, runs_out, where(asked > now.most, AT_HIGH, AT_LOW))

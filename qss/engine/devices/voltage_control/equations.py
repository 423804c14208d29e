"""Who holds which voltage and angle, and the equations that say so."""

from qss.engine.devices.voltage_control.tables import (
    AT_HIGH,
    FREE,
    Anchor,
    HeldBus,
    HeldNode,
    Regulator,
    free_weight,
    totals,
)
from qss.engine.jit import Lanes, Ws, any_lane, conj, cplx, helper, larger, one_if, spread, where
from qss.engine.jit.arithmetic import size
from qss.engine.sparse import replaced_rows
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.estimate import PINNED, pull_towards
from qss.engine.system.nodes import Node
from qss.engine.system.smoothed import softness
from qss.engine.system.status import SOLVED, Lane, Run


@helper
def start(ws: Ws) -> None:
    regulator, held, starting, cold = Regulator(ws), HeldBus(ws), Lane(ws).starting, Run(ws).cold
    if cold or not Run(ws).limits:
        for r in range(len(regulator)):
            regulator.limit[r] = where(starting, FREE, regulator.limit[r])
    for h in range(len(held) if cold else 0):
        held.q_per_weight[h] = where(starting, 0.0, held.q_per_weight[h])


@helper
def start_voltages(ws: Ws) -> None:
    held, node, starting = HeldBus(ws), Node(ws), Lane(ws).starting
    for h in range(len(held)):
        i = held.node[h]
        turn = where(held.holds_angle[h], held.turn[h], node.u[i] / node.v[i])
        node.v[i] = where(starting & (held.regulating[h] | held.anchored[h]), held.v_set[h], node.v[i])
        node.u[i] = where(starting, turn * node.v[i], node.u[i])


@helper
def estimate_ties(ws: Ws) -> None:
    held = HeldBus(ws)
    for h in range(len(held)):
        has_angle, has_size = held.anchored[h] | (held.slack_weight[h] > 0.0), held.anchored[h] | held.regulating[h]
        pull_towards(ws, held.node[h], cplx(one_if(has_angle), one_if(has_size)) * PINNED, held.turn[h], held.v_set[h])


@helper
def prepare(ws: Ws) -> None:
    held = HeldBus(ws)
    for h in range(len(held)):
        held.anchored[h], held.earthed[h], held.slack_weight[h], held.turn[h] = False, False, 0.0, 1.0
        held.relieved[h] = 0.0


@helper
def _place_anchors(ws: Ws) -> None:
    """The last ideal anchor of a bus counts, or else the last that chooses its EMF."""
    anchor, held = Anchor(ws), HeldBus(ws)
    for k in range(len(anchor)):
        h, v_set = anchor.held[k], size(anchor.setpoint[k])
        still_choosing = anchor.chooses_emf[k] & ~Run(ws).frozen & ~held.earthed[h]
        holds = anchor.on[k] & (anchor.is_ideal[k] | still_choosing)
        held.v_set[h] = where(holds, v_set, held.v_set[h])
        held.turn[h] = where(holds, anchor.setpoint[k] / v_set, held.turn[h])
        held.anchored[h] |= holds
        held.earthed[h] |= holds & anchor.is_ideal[k]


@helper
def _pin_those_without_range(ws: Ws, h: int) -> None:
    """They keep their Q. With limits off they hold the voltage after all, unless another is there to do so."""
    held, regulator, keeps_q = HeldBus(ws), Regulator(ws), spread(ws, False) | Run(ws).limits
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        keeps_q |= regulator.active[held.regulator[at]] & ~regulator.has_no_range[held.regulator[at]]
    for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
        r = held.regulator[at]
        pinned = regulator.has_no_range[r] = regulator.has_no_range[r] & keeps_q
        regulator.limit[r] = where(pinned, AT_HIGH, regulator.limit[r])
        regulator.low[r] = where(pinned, regulator.q_max[r], regulator.low[r])
        regulator.high[r] = where(pinned, regulator.q_max[r], regulator.high[r])


@helper
def configure(ws: Ws) -> None:
    held, regulator = HeldBus(ws), Regulator(ws)
    _place_anchors(ws)
    for h in range(len(held)):
        weight = v_set = spread(ws, 0.0)
        for at in range(held.first_regulator[h], held.first_regulator[h + 1]):
            r = held.regulator[at]
            if any_lane(regulator.has_no_range[r]):
                _pin_those_without_range(ws, h)
            weight += free_weight(ws, r)
            v_set = where(regulator.active[r] & ~regulator.has_no_range[r], regulator.v_set[r], v_set)
        anchored = held.anchored[h]
        regulating = ~anchored & (weight > 0.0) & ~held.released[h]
        held.free_weight[h], held.regulating[h] = weight, regulating
        held.v_set[h] = where(anchored, held.v_set[h], v_set)
        if Run(ws).frozen:
            held.v_set[h], held.turn[h] = held.v_frozen[h], held.turn_frozen[h]
        held.q_per_weight[h] = where(anchored, 0.0, held.q_per_weight[h])
        held.holds_v[h] = anchored | (regulating & (held.own[h] < 0))
        held.holds_angle[h] = anchored | (held.slack_weight[h] > 0.0)


@helper
def angle_error(ws: Ws, h: int) -> Lanes:
    """cos + j·sin of the angle by which a held bus leads its set angle."""
    held, node = HeldBus(ws), Node(ws)
    return node.u[held.node[h]] * conj(held.turn[h]) / node.v[held.node[h]]


@helper
def replace_equations(ws: Ws) -> None:
    held, node = HeldBus(ws), Node(ws)
    for h in range(len(held)):
        i = held.node[h]
        surplus, gap = node.rhs[i], held.v_set[h] - node.v[i]
        held.surplus[h] = surplus
        held.q_weight[h], held.v_weight[h] = one_if(~held.holds_v[h]), one_if(held.holds_v[h])
        node.rhs[i, 1] = where(held.holds_v[h], gap, surplus.imag)
        if any_lane(held.holds_angle[h]):
            node.rhs[i, 0] = where(held.holds_angle[h], -angle_error(ws, h).imag, surplus.real)
        if held.own[h] >= 0:
            regulating = one_if(held.regulating[h])
            node.rhs[held.own[h]] = regulating * gap
            held.own_node[h] = (0j, cplx(regulating * node.v[i], 0.0))
            now = totals(ws, h)
            trace = softness(ws, Lane(ws).softened, now.least, now.most) * held.free_weight[h]
            held.own_own[h] = (cplx(where(held.regulating[h], trace, 1.0), 0.0), 1j)


@helper
def _replace_blocks(ws: Ws, h: int) -> None:
    held, node, block = HeldBus(ws), Node(ws), Matrix(ws).block
    i = held.node[h]
    for part in range(2):
        replaced = held.holds_v[h] if part else held.holds_angle[h]
        if any_lane(replaced):
            kept = held.q_weight[h] if part else one_if(~replaced)
            for at in range(held.first_slot[h], held.first_slot[h + 1]):
                block[held.row_slot[at], part] *= kept
                block[held.row_slot[at], part + 2] *= kept
            slope = held.v_weight[h] * node.v[i] if part else one_if(replaced) * angle_error(ws, h).real
            block[node.diagonal[i], 3 * part] += slope


@helper
def replace_derivatives(ws: Ws) -> None:
    for h in range(len(HeldBus(ws))):
        _replace_blocks(ws, h)


@helper
def replace_row_derivatives(ws: Ws, i: int) -> None:
    if HeldNode(ws).held[i] >= 0:
        _replace_blocks(ws, HeldNode(ws).held[i])


@helper
def replace_rows(ws: Ws) -> None:
    held, lanes = HeldBus(ws), Lane(ws).starting
    for h in range(len(held)):
        angle_differs = ~held.holds_angle[h] if held.base_holds_angle[h] else held.holds_angle[h]
        v_differs = ~held.holds_v[h] if held.base_holds_v[h] else held.holds_v[h]
        if any_lane(angle_differs | v_differs):
            for part in range(2):
                replaced_rows.replace(ws, held.node[h], part, lanes & (v_differs if part else angle_differs))


@helper
def clear_replaced(ws: Ws) -> None:
    held, rhs = HeldBus(ws), Node(ws).rhs
    for h in range(len(held)):
        rhs[held.node[h], 0] *= one_if(~held.holds_angle[h])
        rhs[held.node[h], 1] *= one_if(~held.holds_v[h])


@helper
def raise_setpoints(ws: Ws) -> None:
    held, rhs = HeldBus(ws), Node(ws).rhs
    for h in range(len(held)):
        rhs[held.node[h], 1] += one_if(held.holds_v[h]) * held.v_set[h]
        if held.own[h] >= 0:
            rhs[held.own[h], 0] = one_if(held.regulating[h]) * held.v_set[h]


@helper
def discount_falls(ws: Ws) -> None:
    """A remote regulator's own bus goes wherever that takes: far down, if a stronger one holds a bus close by."""
    remote, regulator, rhs = HeldBus(ws).remote, Regulator(ws), Node(ws).rhs
    for at in range(len(remote)):
        i = regulator.node[remote[at]]
        rhs[i, 1] = where(free_weight(ws, remote[at]) > 0.0, larger(rhs[i, 1], 0.0), rhs[i, 1])


@helper
def mark_far_side(ws: Ws) -> None:
    """A held angle's equation is also met half a turn away."""
    held = HeldBus(ws)
    for h in range(len(held)):
        has_angle = held.anchored[h] | (held.slack_weight[h] > 0.0)
        if any_lane(has_angle):
            Lane(ws).lower_branch |= has_angle & (angle_error(ws, h).real < 0.0)


@helper
def _absorb_surplus(ws: Ws) -> None:
    """Work out `q_per_weight` where it was eliminated. `configure` must follow before the next evaluation."""
    held = HeldBus(ws)
    for h in range(len(held)):
        if held.own[h] < 0:
            absorbs = (Lane(ws).status == SOLVED) & held.regulating[h]
            held.q_per_weight[h] -= where(absorbs, held.surplus[h].imag / held.free_weight[h], 0.0)
            held.surplus[h, 1] = where(absorbs, 0.0, held.surplus[h].imag)


@helper
def settle(ws: Ws) -> None:
    held, regulator, node = HeldBus(ws), Regulator(ws), Node(ws)
    _absorb_surplus(ws)
    for h in range(len(held)):
        i = held.node[h]
        all_at_limits = ~held.regulating[h] & ~held.anchored[h] & (held.v_set[h] > 0.0)
        held.v_frozen[h] = where(all_at_limits, held.v_set[h], node.v[i])
        held.turn_frozen[h] = node.u[i] / node.v[i]
    for r in range(len(regulator)):
        regulator.switches[r] = 0.0

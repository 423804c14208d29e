"""Who holds which voltage and angle, and the reactive limits of those who do.

The generators and VSCs that regulate one bus are its *members*. Each injects q_base + weight·level,
or sits at a limit. While one is free, V = set-point fixes the level.
Where all members are generators on that very bus, the level is eliminated: the bus's Q row becomes
its V row. Otherwise the level is the unknown of a regulator node. A source that holds the bus comes
first, and the members then stay at level 0.
"""

from qss.old_engine.jit.lanes import any_lane, conj, cplx, larger, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.arithmetic import size
from qss.old_engine.kernels.codes import MOST_SWITCHES, NO_LIMIT, SWITCH_TOLERANCE
from qss.old_engine.kernels.network import gather_loads, machines_are_emfs


@helper
def member_order(ws: Ws, m: int) -> Lanes:
    """The reactive power asked of a member, before limits."""
    member = ws.member
    return member.q_base[m] + member.active[m] * member.weight[m] * ws.hold.level[member.hold[m]]


@helper
def generator_q(ws: Ws, m: int) -> Lanes:
    member = ws.member
    limit = member.limit[m]
    return where(limit > 0.0, member.high[m], where(limit < 0.0, member.low[m], member_order(ws, m)))


@helper
def _activate_members(ws: Ws) -> None:
    member, generators = ws.member, len(ws.generator)
    machines = 0.0 if machines_are_emfs(ws) else 1.0
    for m in range(generators):
        active = member.regulates[m] * member.able[m] * machines
        limited = (active > 0.0) & (ws.generator.slack[m] == 0.0) & (ws.run.limits[0] > 0.0)
        member.active[m] = active
        member.low[m] = where(limited, member.q_min[m], -NO_LIMIT)
        member.high[m] = where(limited, member.q_max[m], NO_LIMIT)
        member.limit[m] = where(limited, where(member.q_min[m] >= member.q_max[m], 1.0, member.limit[m]), 0.0)
    for m in range(generators, len(member)):
        member.active[m] = member.regulates[m] * member.able[m] * ws.vsc.on[m - generators]


@helper
def _find_holders(ws: Ws) -> None:
    hold, member, source, generator = ws.hold, ws.member, ws.source, ws.generator
    frozen = ws.run.frozen[0] > 0.0
    for h in range(len(hold)):
        weight = v_set = hold.level[h] * 0.0
        for at in range(hold.first[h], hold.first[h + 1]):
            m = hold.member[at]
            weight += where(member.limit[m] == 0.0, member.active[m] * member.weight[m], 0.0)
            v_set = where(member.active[m] > 0.0, member.v_set[m], v_set)
        hold.free_weight[h], hold.v_set[h], hold.turn[h] = weight, v_set, 1.0
        hold.by_source[h], hold.slack_weight[h] = 0.0, 0.0
    if not machines_are_emfs(ws):
        for k in range(len(generator)):
            weight, h = generator.on[k] * generator.slack[k] * generator.rating[k], generator.hold[k]
            hold.slack_weight[h] += weight
            hold.turn[h] = where(weight > 0.0, generator.turn[k], hold.turn[h])
    for k in range(len(source)):
        h = source.hold[k]
        rank = source.on[k] * larger(2.0 * source.ideal[k], where(frozen, 0.0, source.sets_bus[k]))
        holds = (rank > 0.0) & (rank >= hold.by_source[h])
        v_set = size(source.setpoint[k])
        hold.v_set[h] = where(holds, v_set, hold.v_set[h])
        hold.turn[h] = where(holds, source.setpoint[k] / v_set, hold.turn[h])
        hold.by_source[h] = where(holds, rank, hold.by_source[h])


@stage
def configure(ws: Ws) -> None:
    """Derive, from the parameters and the present modes, all that stays fixed during Newton steps."""
    hold, generator, balance = ws.hold, ws.generator, ws.balance
    gather_loads(ws)
    _activate_members(ws)
    _find_holders(ws)
    for h in range(len(hold)):
        if ws.run.frozen[0] > 0.0:
            hold.v_set[h], hold.turn[h] = hold.v_frozen[h], hold.turn_frozen[h]
        by_source = hold.by_source[h] > 0.0
        regulating = ~by_source & (hold.free_weight[h] > 0.0) & (hold.released[h] == 0.0)
        hold.regulating[h] = where(regulating, 1.0, 0.0)
        hold.level[h] = where(by_source, 0.0, hold.level[h])
        hold.holds_v[h] = where(by_source | (regulating & (hold.own[h] < 0)), 1.0, 0.0)
        hold.holds_angle[h] = where(by_source | (hold.slack_weight[h] > 0.0), 1.0, 0.0)
    for b in range(len(balance)):
        h = balance.hold[b]
        balance.active[b] = where((hold.slack_weight[h] > 0.0) & (hold.by_source[h] == 0.0), balance.on[b], 0.0)
        hold.holds_angle[h] -= balance.active[b]
    if not machines_are_emfs(ws):
        for k in range(len(generator)):
            # On a regulator node the level moves with every step, so `regulator_equations` adds that part.
            fixed = (hold.own[ws.member.hold[k]] >= 0) & (ws.member.limit[k] == 0.0)
            q = where(fixed, ws.member.q_base[k], generator_q(ws, k))
            ws.node.injection[generator.node[k]] += cplx(generator.p[k], q) * generator.on[k]


@helper
def angle_error(ws: Ws, i: int, turn: Lanes) -> Lanes:
    """cos + j·sin of the angle by which node i leads `turn`."""
    return ws.node.u[i] * conj(turn) / ws.node.v[i]


@helper
def share_weight(ws: Ws, k: int) -> Lanes:
    share = ws.share
    return share.on[k] * ws.generator.slack_share[share.generator[k]] * ws.balance.active[share.balance[k]]


@helper
def regulator_equations(ws: Ws) -> None:
    """Generators whose Q or P follows an unknown level, and the equations of distributed slacks."""
    remote, member, balance, share, rhs = ws.remote, ws.member, ws.balance, ws.share, ws.node.rhs
    for k in range(len(remote)):
        m = remote.member[k]
        weight = where(member.limit[m] == 0.0, member.active[m] * member.weight[m], 0.0)
        rhs[remote.node[k], 1] += weight * ws.hold.level[member.hold[m]]
        remote.node_own[k] = (cplx(0.0, -weight), 0j)
    for b in range(len(balance)):
        active = balance.active[b]
        error = angle_error(ws, balance.node[b], ws.hold.turn[balance.hold[b]]) * active
        rhs[balance.own[b]] = -error.imag
        balance.own_node[b] = (cplx(error.real, 0.0), 0j)
        balance.own_own[b] = (cplx(1.0 - active, 0.0), 1j)
    for k in range(len(share)):
        rhs[share.node[k], 0] += share_weight(ws, k) * balance.extra[share.balance[k]]
        share.node_own[k] = (cplx(-share_weight(ws, k), 0.0), 0j)


@helper
def hold_equations(ws: Ws) -> None:
    """Put the held rows in place. `hold.surplus` keeps the balance that they replace."""
    hold, node = ws.hold, ws.node
    for h in range(len(hold)):
        i = hold.node[h]
        surplus, gap = node.rhs[i], hold.v_set[h] - node.v[i]
        hold.surplus[h] = surplus
        node.rhs[i, 1] = where(hold.holds_v[h] > 0.0, gap, surplus.imag)
        if any_lane(hold.holds_angle[h] > 0.0):
            node.rhs[i, 0] = where(hold.holds_angle[h] > 0.0, -angle_error(ws, i, hold.turn[h]).imag, surplus.real)
        if hold.own[h] >= 0:
            regulating = hold.regulating[h]
            node.rhs[hold.own[h]] = regulating * gap
            hold.own_node[h] = (0j, cplx(regulating * node.v[i], 0.0))
            hold.own_own[h] = (cplx(1.0 - regulating, 0.0), 1j)


@helper
def differentiate_holds(ws: Ws) -> None:
    hold, block = ws.hold, ws.matrix.block
    for h in range(len(hold)):
        holds_angle, holds_v, i = hold.holds_angle[h], hold.holds_v[h], hold.node[h]
        for part in range(2):
            held = holds_v if part else holds_angle
            if any_lane(held > 0.0):
                for at in range(hold.row_first[h], hold.row_first[h + 1]):
                    block[hold.row_slot[at], part] *= 1.0 - held
                    block[hold.row_slot[at], part + 2] *= 1.0 - held
                slope = ws.node.v[i] if part else angle_error(ws, i, hold.turn[h]).real
                block[ws.matrix.diagonal[i], 3 * part] += held * slope


@helper
def clear_held_rows(ws: Ws) -> None:
    """Make `node.rhs`, a set of injections, a right-hand side: a held row takes no injection."""
    hold, rhs = ws.hold, ws.node.rhs
    for h in range(len(hold)):
        rhs[hold.node[h], 0] *= 1.0 - hold.holds_angle[h]
        rhs[hold.node[h], 1] *= 1.0 - hold.holds_v[h]


@helper
def absorb_surplus(ws: Ws, lanes: Lanes) -> None:
    """Work out the levels that were eliminated. `configure` must follow before the next evaluation."""
    hold = ws.hold
    for h in range(len(hold)):
        if hold.own[h] < 0:
            moved = lanes & (hold.regulating[h] > 0.0)
            hold.level[h] -= where(moved, hold.surplus[h].imag / hold.free_weight[h], 0.0)
            hold.surplus[h, 1] = where(moved, 0.0, hold.surplus[h].imag)


@helper
def _wanted_limit(ws: Ws, m: int) -> Lanes:
    """The state that a member should be in, and by how much its present one is broken."""
    hold, member = ws.hold, ws.member
    h, limit, low, high = member.hold[m], member.limit[m], member.low[m], member.high[m]
    q = member_order(ws, m)
    excess = larger(q - high, low - q)
    has_level = (hold.free_weight[h] > 0.0) | (hold.by_source[h] > 0.0)
    inside = where(has_level, where(limit > 0.0, high - q, q - low), limit * (ws.node.v[hold.node[h]] - hold.v_set[h]))
    breach = where(limit == 0.0, excess, where(high > low, inside, 0.0))
    breach = where((member.active[m] > 0.0) & (hold.released[h] == 0.0), breach, 0.0)
    return where(limit == 0.0, where(q > high, 1.0, -1.0), 0.0), breach


@helper
def reactive_limits(ws: Ws, lanes: Lanes) -> Lanes:
    """Engage and release the members' limits in converged lanes. Returns (changed, cycling).

    A gentle attempt moves only the worst offenders in a round.
    """
    member = ws.member
    changed = cycling = lanes & False
    threshold = where(lanes, SWITCH_TOLERANCE, NO_LIMIT)
    if ws.run.gentle[0] > 0.0:
        for m in range(len(member)):
            threshold = larger(threshold, 0.5 * _wanted_limit(ws, m)[1])
    for m in range(len(member)):
        limit, breach = _wanted_limit(ws, m)
        switch = breach > threshold
        member.limit[m] = where(switch, limit, member.limit[m])
        member.switches[m] += where(switch, 1.0, 0.0)
        changed |= switch
        cycling |= switch & (member.switches[m] > MOST_SWITCHES)
    return changed, cycling

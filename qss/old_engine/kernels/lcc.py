"""The line-commutated converter. Its node's unknowns are Id, and cos δ or, while the tap moves, 1/tap.

δ is α or γ. With Vd0 = vd0·V/tap, c = cos δ, s = sin δ, and c2, s2 the same of δ + μ:
    c2 = c − 2·rx·Id/Vd0          P = (Vd0·c − rx·Id)·Id          Vd = P/Id ± rr·Id
    Q = Vd0·Id·m,  m = (2μ + sin 2δ − sin 2(δ+μ)) / (4·(c − c2))        (Kimbark's exact form)
m is the mean of the sine over [c2, c]. With t = tan(μ/2) = (c − c2)/(s + s2) it has no 0/0 at Id = 0:
    m = (atan(t)/t − cos(2δ+μ)/(1 + t²)) / (s + s2)
    ∂Q/∂Id = Vd0·s2      ∂Q/∂ln Vd0 = Vd0·Id·(2m − s2)      ∂Q/∂c = −Vd0·Id·(c + c2)/(s + s2)
"""

from qss.old_engine.jit.lanes import any_lane, cplx, floor, larger, smaller, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels.arithmetic import atan_ratio, sine_from
from qss.old_engine.kernels.codes import (
    ANGLE,
    ANGLE_LIMIT,
    LEAST_ANGLE,
    MOST_SWITCHES,
    ORDER,
    OVERLAP,
    REVERSED,
    SWITCH_TOLERANCE,
    TAKEOVER,
    VOLTAGE,
)
from qss.old_engine.kernels.network import adjusted

_START_COS = 0.95


@helper
def no_load_voltage(ws: Ws, k: int) -> Lanes:
    return ws.lcc.vd0[k] * ws.node.v[ws.lcc.node[k]] * ws.lcc.boost[k]


@helper
def resistance(ws: Ws, k: int) -> Lanes:
    """−∂Vd/∂Id at constant angle and AC voltage."""
    return ws.lcc.rx[k] - ws.lcc.sign[k] * ws.lcc.rr[k]


@helper
def overlap_cosine(ws: Ws, k: int) -> Lanes:
    """cos(δ + μ)."""
    return ws.lcc.cos[k] - 2.0 * ws.lcc.rx[k] * ws.lcc.id[k] / no_load_voltage(ws, k)


@helper
def _reactive(vd0: Lanes, current: Lanes, rx: Lanes, cos: Lanes) -> Lanes:
    """The Q consumed, and its derivatives by ln Vd0, Id and cos δ. It stays finite for any iterate."""
    c = larger(smaller(cos, 1.0), -0.5)
    c2 = larger(smaller(c - 2.0 * rx * current / vd0, 1.0), -0.9)
    s, s2 = sine_from(c), sine_from(c2)
    over_sum = 1.0 / larger(s + s2, 1e-9)
    t = (c - c2) * over_sum
    mean = (atan_ratio(t) - (c * c2 - s * s2) / (1.0 + t * t)) * over_sum
    scale = vd0 * current
    return (
        scale * mean,
        scale * (mean + mean - s2),
        vd0 * s2,
        where(c == cos, -scale * (c + c2) * over_sum, 0.0),
    )


@helper
def _ordered_current(ws: Ws, k: int) -> Lanes:
    """The current that a networked LCC's order asks for."""
    lcc = ws.lcc
    return lcc.order[k] / where(lcc.power_order[k] > 0.0, ws.node.v[lcc.meter[k]], 1.0)


@helper
def _takeover(ws: Ws, k: int) -> Lanes:
    """The mismatch of an LCC that holds, less the margin, the orders of those at their least angle."""
    lcc, peer = ws.lcc, ws.peer
    taking = where(lcc.mode[k] == TAKEOVER, lcc.on[k], 0.0)
    mismatch = taking * 0.0
    for at in range(lcc.first_peer[k], lcc.first_peer[k + 1]):
        m = peer.lcc[at]
        weight = where(lcc.mode[m] == LEAST_ANGLE, -lcc.sign[m] * taking * peer.on[at] * lcc.on[m], 0.0)
        wanted = _ordered_current(ws, m) * (1.0 + lcc.sign[m] * lcc.margin[m])
        mismatch += weight * (wanted - lcc.id[m])
        peer.own_other[at] = (cplx(weight, 0.0), 0j)
        peer.own_meter[at] = (cplx(weight * lcc.power_order[m] * wanted / ws.node.v[lcc.meter[m]], 0.0), 0j)
    return mismatch


@stage
def lcc_equations(ws: Ws) -> None:
    lcc, node = ws.lcc, ws.node
    for k in range(len(lcc)):
        i, on, sign, current, cos = lcc.node[k], lcc.on[k], lcc.sign[k], lcc.id[k], lcc.cos[k]
        tap_free, by_power, mode = lcc.tap_free[k] > 0.0, lcc.power_order[k] > 0.0, lcc.mode[k]
        vd0, rx, r = no_load_voltage(ws, k), lcc.rx[k], resistance(ws, k)
        vd_by_v = vd0 * cos
        vd, vd_by_u = vd_by_v - r * current, where(tap_free, vd_by_v / lcc.boost[k], vd0)
        q, q_by_v, q_by_id, q_by_cos = _reactive(vd0, current, rx, cos)
        q_by_u = where(tap_free, q_by_v / lcc.boost[k], q_by_cos)
        p = sign * (vd_by_v - rx * current) * current
        lcc.vd[k], lcc.s[k] = vd, cplx(p, -q) * on

        # A compensating shunt cancels Q at the operating point, and is a fixed capacitor once frozen.
        drawn, filter_q = on, lcc.filter_b[k] * node.v[i] * node.v[i]
        if lcc.filter[k] >= 0 and ws.run.frozen[0] == 0.0:
            drawn = on * (1.0 - ws.shunt.on[lcc.filter[k]])
        node.rhs[i] += cplx(on * p, filter_q - drawn * q)
        lcc.node_node[k] = (0j, cplx(-on * sign * vd_by_v * current, drawn * q_by_v - 2.0 * filter_q))
        lcc.node_own[k] = (
            cplx(-on * sign * (vd_by_v - 2.0 * rx * current), drawn * q_by_id),
            cplx(-on * sign * vd_by_u * current, drawn * q_by_u),
        )

        compounded = lcc.vd_set[k] - lcc.compounding[k] * current
        if lcc.dc[k] < 0:
            # Alone: the order, and then the DC voltage by the tap or else the angle.
            mismatch = cplx(
                lcc.order[k] - current * where(by_power, vd, 1.0),
                where(tap_free, compounded - vd, lcc.cos_held[k] - cos),
            )
            by_v = cplx(where(by_power, vd_by_v * current, 0.0), where(tap_free, vd_by_v, 0.0))
            by_id = cplx(where(by_power, vd - r * current, 1.0), where(tap_free, lcc.compounding[k] - r, 0.0))
            by_u = cplx(where(by_power, vd_by_u * current, 0.0), where(tap_free, vd_by_u, 1.0))
        else:
            # On a network: the fast control, and then the bridge's own equation.
            terminal, metered = node.v[lcc.dc[k]], where(by_power, node.v[lcc.meter[k]], 1.0)
            ordering = mode == ORDER
            by_voltage = (mode == VOLTAGE) | ((mode == ANGLE) & tap_free)
            by_angle = (mode == LEAST_ANGLE) | ((mode == ANGLE) & ~tap_free)
            control = where(ordering, lcc.order[k] - current * metered, _takeover(ws, k))
            control = where(by_voltage, compounded - terminal, where(by_angle, lcc.cos_held[k] - cos, control))
            mismatch, by_v = cplx(control, terminal - vd), cplx(0.0, vd_by_v)
            by_id = cplx(where(ordering, metered, where(by_voltage, lcc.compounding[k], 0.0)), -r)
            by_u = cplx(where(by_angle, 1.0, 0.0), vd_by_u)
            node.rhs[lcc.dc[k], 0] -= on * sign * current
            lcc.dc_own[k] = (cplx(on * sign, 0.0), 0j)
            lcc.own_dc[k] = (cplx(where(by_voltage, on, 0.0), -on), 0j)
            lcc.own_meter[k] = (cplx(where(ordering & by_power, on * current, 0.0), 0.0), 0j)
        node.rhs[lcc.own[k]] = where(on > 0.0, mismatch, 0j)
        lcc.own_node[k] = (0j, by_v * on)
        lcc.own_own[k] = (where(on > 0.0, by_id, 1.0), where(on > 0.0, by_u, 1j))


@helper
def reset_lcc_controls(ws: Ws, lanes: Lanes, cold: bool) -> None:
    """Put each LCC in its own mode with its tap as given; `cold` also guesses the unknowns."""
    lcc = ws.lcc
    for k in range(len(lcc)):
        tap_free, tap = lcc.regulates_tap[k] > 0.0, adjusted(ws, lcc.adjuster[k], lcc.tap[k])
        lcc.boost[k] = where(lanes & (cold | ~tap_free), 1.0 / tap, lcc.boost[k])
        cos = where(lcc.cos_set[k] > 0.0, lcc.cos_set[k], where(cold, _START_COS, lcc.cos[k]))
        lcc.cos[k] = where(lanes, cos, lcc.cos[k])
        lcc.cos_held[k] = where(lanes, cos, lcc.cos_held[k])
        lcc.tap_free[k] = where(lanes, lcc.regulates_tap[k], lcc.tap_free[k])
        lcc.mode[k] = where(lanes, lcc.home[k], lcc.mode[k])
        lcc.switches[k] = where(lanes, 0.0, lcc.switches[k])
        lcc.power_order[k], lcc.filter_b[k] = lcc.by_power[k], 0.0
        if lcc.dc[k] >= 0:
            current = _ordered_current(ws, k)
        else:
            vd = where(tap_free, lcc.vd_set[k], no_load_voltage(ws, k) * lcc.cos[k])
            current = lcc.order[k] / where(lcc.by_power[k] > 0.0, vd, 1.0)
        known = cold | ((lcc.home[k] == ORDER) & (lcc.by_power[k] == 0.0))
        lcc.id[k] = where(lanes & known, current, lcc.id[k])


@helper
def _enter(ws: Ws, k: int, lanes: Lanes, mode: Lanes) -> Lanes:
    lcc = ws.lcc
    lcc.mode[k] = where(lanes, mode, lcc.mode[k])
    lcc.cos_held[k] = where(lanes, where(mode == LEAST_ANGLE, lcc.cos_max[k], lcc.cos_set[k]), lcc.cos_held[k])
    lcc.tap_free[k] = where(lanes, 0.0, lcc.tap_free[k])
    lcc.switches[k] += where(lanes, 1.0, 0.0)
    return lanes


@helper
def below_least_angle(ws: Ws, k: int) -> Lanes:
    lcc = ws.lcc
    steers = (lcc.mode[k] == ORDER) | (lcc.mode[k] == VOLTAGE) | (lcc.mode[k] == TAKEOVER)
    return steers & (lcc.tap_free[k] == 0.0) & (lcc.cos[k] > lcc.cos_max[k] + SWITCH_TOLERANCE)


@helper
def _order_modes(ws: Ws, k: int, lanes: Lanes) -> Lanes:
    """An order is given up at the least angle, and taken again when it would be exceeded."""
    lcc = ws.lcc
    exceeded = lcc.sign[k] * (_ordered_current(ws, k) - lcc.id[k]) > SWITCH_TOLERANCE
    back = lanes & (lcc.mode[k] == LEAST_ANGLE) & exceeded
    return _enter(ws, k, back | (lanes & below_least_angle(ws, k)), where(back, ORDER, LEAST_ANGLE))


@helper
def _voltage_modes(ws: Ws, k: int, lanes: Lanes) -> Lanes:
    """The LCC that sets the voltage lowers it as far as its own angle, or a limited peer's current, needs."""
    lcc, peer, mode, home = ws.lcc, ws.peer, ws.lcc.mode[k], ws.lcc.home[k]
    limited = starved = lanes & False
    for at in range(lcc.first_peer[k], lcc.first_peer[k + 1]):
        m = peer.lcc[at]
        at_limit = (lcc.mode[m] == LEAST_ANGLE) & (peer.on[at] * lcc.on[m] > 0.0)
        wanted = _ordered_current(ws, m) * (1.0 + lcc.sign[m] * lcc.margin[m])
        just_limited = lcc.cos[m] > lcc.cos_max[m] + SWITCH_TOLERANCE
        limited |= at_limit
        starved |= at_limit & (just_limited | (lcc.sign[m] * (lcc.id[m] - wanted) > SWITCH_TOLERANCE))
    compounded = lcc.vd[k] + lcc.compounding[k] * lcc.id[k]
    too_high = where(home == ANGLE, lcc.cos[k] - lcc.cos_set[k], compounded - lcc.vd_set[k]) > SWITCH_TOLERANCE
    wanted = where((mode == LEAST_ANGLE) & too_high, home, mode)
    wanted = where(below_least_angle(ws, k) & (home == VOLTAGE), LEAST_ANGLE, wanted)
    wanted = where(mode == TAKEOVER, where(too_high | ~limited, home, wanted), where(starved, TAKEOVER, wanted))
    return _enter(ws, k, lanes & (wanted != mode), wanted)


@helper
def lcc_modes(ws: Ws, lanes: Lanes) -> Lanes:
    """The outer loop of networked LCCs, in converged lanes. Returns (changed, cycling)."""
    lcc = ws.lcc
    changed = cycling = lanes & False
    for ordering in range(1, -1, -1):
        for k in range(len(lcc)):
            mine = lanes & (lcc.on[k] > 0.0) & (where(lcc.home[k] == ORDER, 1.0, 0.0) == ordering)
            if lcc.dc[k] >= 0 and any_lane(mine):
                switched = _order_modes(ws, k, mine) if ordering else _voltage_modes(ws, k, mine)
                changed |= switched
                cycling |= switched & (lcc.switches[k] > MOST_SWITCHES)
    return changed, cycling


@helper
def converter_taps(ws: Ws, lanes: Lanes, to_steps: bool) -> Lanes:
    """Fix the regulating taps that have left their range, or else at their nearest steps. Returns where one was."""
    lcc = ws.lcc
    changed = lanes & False
    for k in range(len(lcc)):
        regulating = lanes & (lcc.on[k] * lcc.regulates_tap[k] > ws.run.frozen[0])
        if any_lane(regulating):
            tap = wanted = 1.0 / lcc.boost[k]
            stepped = (lcc.tap_step[k] > 0.0) & to_steps
            tap = where(stepped, lcc.tap[k] + lcc.tap_step[k] * floor((tap - lcc.tap[k]) / lcc.tap_step[k] + 0.5), tap)
            at_end = (wanted > lcc.tap_max[k] - 1e-12) | (wanted < lcc.tap_min[k] + 1e-12)
            tap = larger(smaller(where(at_end, wanted, tap), lcc.tap_max[k]), lcc.tap_min[k])
            fixed = regulating & ((abs(tap - wanted) > 1e-12) | (stepped & (lcc.tap_free[k] > 0.0)))
            lcc.boost[k] = where(fixed, 1.0 / tap, lcc.boost[k])
            lcc.tap_free[k] = where(fixed, 0.0, lcc.tap_free[k])
            changed |= fixed
    return changed


@helper
def free_taps(ws: Ws, lanes: Lanes) -> Lanes:
    """Let a fixed tap regulate again once its target lies within its range and well over half a step away."""
    lcc = ws.lcc
    changed = lanes & False
    for k in range(len(lcc)):
        regulating = lanes & (lcc.on[k] * lcc.regulates_tap[k] > ws.run.frozen[0]) & (lcc.mode[k] == lcc.home[k])
        fixed = regulating & (lcc.tap_free[k] == 0.0) & (lcc.switches[k] < MOST_SWITCHES / 2)
        if any_lane(fixed):
            tap = 1.0 / lcc.boost[k]
            excess = (lcc.vd[k] + lcc.compounding[k] * lcc.id[k] - lcc.vd_set[k]) / no_load_voltage(ws, k)
            excess = where((lcc.dc[k] >= 0) & (lcc.home[k] == ORDER), lcc.cos_set[k] - lcc.cos[k], excess)
            wanted = larger(smaller(tap * (1.0 + excess / lcc.cos_set[k]), lcc.tap_max[k]), lcc.tap_min[k])
            freed = fixed & (abs(wanted - tap) > 0.75 * lcc.tap_step[k] + SWITCH_TOLERANCE)
            lcc.tap_free[k] = where(freed, 1.0, lcc.tap_free[k])
            lcc.cos[k] = where(freed, lcc.cos_set[k], lcc.cos[k])
            lcc.switches[k] += where(freed, 1.0, 0.0)
            changed |= freed
    return changed


@helper
def lcc_range(ws: Ws, k: int) -> Lanes:
    """The status of a converged LCC that is outside the model, or 0."""
    lcc = ws.lcc
    c, c2 = lcc.cos[k], overlap_cosine(ws, k)
    fault = where((c2 < -1.0) | (c * c2 + sine_from(c) * sine_from(c2) < 0.5), OVERLAP, 0.0)
    backwards = (lcc.id[k] < -SWITCH_TOLERANCE) | (lcc.vd[k] < 0.0) | (lcc.boost[k] < 0.0)
    fault = where((fault == 0.0) & backwards, REVERSED, fault)
    if lcc.dc[k] >= 0 and ws.run.drive_lcc[0] > 0.0:
        fault = where(below_least_angle(ws, k), ANGLE_LIMIT, fault)
    return fault * lcc.on[k]

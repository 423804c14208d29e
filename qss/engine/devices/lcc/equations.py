"""The LCC's equations and their derivatives.

δ is α or γ. With Vd0 = vd0·V/tap, c = cos δ, s = sin δ, and c2, s2 the same of δ + μ:
    c2 = c − 2·rx·Id/Vd0          P = (Vd0·c − rx·Id)·Id          Vd = P/Id ± rr·Id
    Q = Vd0·Id·m,  m = (2μ + sin 2δ − sin 2(δ+μ)) / (4·(c − c2))        (Kimbark's exact form)
m is the mean of the sine over [c2, c]. With t = tan(μ/2) = (c − c2)/(s + s2) it has no 0/0 at Id = 0:
    m = (atan(t)/t − cos(2δ+μ)/(1 + t²)) / (s + s2)
    ∂Q/∂Id = Vd0·s2      ∂Q/∂ln Vd0 = Vd0·Id·(2m − s2)      ∂Q/∂c = −Vd0·Id·(c + c2)/(s + s2)
`x_by_v`, `x_by_id` and `x_by_u` are the derivatives of x by ln V, by Id, and by the node's second unknown.
"""

from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc.tables import ANGLE, KEEPS_POWER, LEAST_ANGLE, ORDER, TAKEOVER, VOLTAGE, Handover, Lcc
from qss.engine.devices.shunt import Shunt
from qss.engine.jit import Lanes, Ws, cplx, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.jit.arithmetic import atan_ratio, sine_from, squared
from qss.engine.system.nodes import Node, add_admittance, step_of
from qss.engine.system.status import Lane, Run


@helper
def no_load_voltage(ws: Ws, k: int) -> Lanes:
    lcc = Lcc(ws)
    return lcc.vd0[k] * Node(ws).v[lcc.node[k]] * lcc.inverse_tap[k]


@helper
def resistance(ws: Ws, k: int) -> Lanes:
    """−∂Vd/∂Id at constant angle and AC voltage."""
    lcc = Lcc(ws)
    return lcc.rx[k] - lcc.sign[k] * lcc.rr[k]


@helper
def overlap_cosine(ws: Ws, k: int) -> Lanes:
    """cos(δ + μ)."""
    lcc = Lcc(ws)
    return lcc.cos[k] - 2.0 * lcc.rx[k] * lcc.current[k] / no_load_voltage(ws, k)


@helper
def present_order(ws: Ws, k: int) -> Lanes:
    """As given; or, once a power has fallen back, the current that gives it at the rated voltage."""
    lcc = Lcc(ws)
    if Run(ws).adjust:
        return lcc.order[k] * where(lcc.fallback[k] == KEEPS_POWER, 1.0, lcc.base_kv[k] / lcc.rated_kv[k])
    return lcc.order[k]


@helper
def ordered_current(ws: Ws, k: int) -> Lanes:
    """The current that a networked LCC's order asks for."""
    lcc = Lcc(ws)
    return present_order(ws, k) / where(lcc.holds_power[k], Node(ws).v[lcc.meter[k]], 1.0)


@helper
def current_after_margin(ws: Ws, k: int) -> Lanes:
    """What another LCC holds that one's current at, once it has taken its order over."""
    lcc = Lcc(ws)
    return ordered_current(ws, k) * (1.0 + lcc.sign[k] * lcc.margin[k])


@helper
def _reactive_power(vd0: Lanes, current: Lanes, rx: Lanes, cos: Lanes) -> Lanes:
    """The Q consumed, and its derivatives by ln Vd0, Id and cos δ. It stays finite for any iterate."""
    c = larger(smaller(cos, 1.0), -0.5)
    c2 = larger(smaller(c - 2.0 * rx * current / vd0, 1.0), -0.9)
    s, s2 = sine_from(c), sine_from(c2)
    over_sum = 1.0 / larger(s + s2, 1e-9)
    t = (c - c2) * over_sum
    mean = (atan_ratio(t) - (c * c2 - s * s2) / (1.0 + t * t)) * over_sum
    scale = vd0 * current
    by_cos = where(c == cos, -scale * (c + c2) * over_sum, 0.0)
    return scale * mean, scale * (mean + mean - s2), vd0 * s2, by_cos


@helper
def _takeover(ws: Ws, k: int) -> Lanes:
    """The mismatch of an LCC that holds, less the margin, the orders of those at their least angle."""
    lcc, handover = Lcc(ws), Handover(ws)
    takes_over, mismatch = lcc.on[k] & (lcc.mode[k] == TAKEOVER), spread(ws, 0.0)
    for at in range(lcc.first_handover[k], lcc.first_handover[k + 1]):
        m = handover.ordered[at]
        is_taken = takes_over & handover.connected[at] & lcc.on[m] & (lcc.mode[m] == LEAST_ANGLE)
        weight, wanted = where(is_taken, -lcc.sign[m], 0.0), current_after_margin(ws, m)
        mismatch += weight * (wanted - lcc.current[m])
        by_meter = weight * one_if(lcc.holds_power[m]) * wanted / Node(ws).v[lcc.meter[m]]
        handover.setter_ordered[at] = (cplx(weight, 0.0), 0j)
        handover.setter_meter[at] = (cplx(by_meter, 0.0), 0j)
    return mismatch


@helper
def _controls_alone(ws: Ws, k: int, vd_by_v: Lanes, vd_by_u: Lanes) -> Lanes:
    """The order; and the DC voltage by the tap, or else the angle. Returns the mismatches and their derivatives."""
    lcc = Lcc(ws)
    current, vd, r = lcc.current[k], lcc.vd[k], resistance(ws, k)
    by_power, tap_free = lcc.holds_power[k], lcc.tap_free[k]
    vd_gap = lcc.vd_set[k] - lcc.compounding[k] * current - vd
    return (
        cplx(
            present_order(ws, k) - current * where(by_power, vd, 1.0),
            where(tap_free, vd_gap, lcc.cos_held[k] - lcc.cos[k]),
        ),
        cplx(where(by_power, vd_by_v * current, 0.0), where(tap_free, vd_by_v, 0.0)),
        cplx(where(by_power, vd - r * current, 1.0), where(tap_free, lcc.compounding[k] - r, 0.0)),
        cplx(where(by_power, vd_by_u * current, 0.0), where(tap_free, vd_by_u, 1.0)),
    )


@helper
def _controls_networked(ws: Ws, k: int, vd_by_v: Lanes, vd_by_u: Lanes) -> Lanes:
    """The fast control, and then the bridge's own equation; returned likewise. It also draws its DC current."""
    lcc, node = Lcc(ws), Node(ws)
    on, current, mode, tap_free = one_if(lcc.on[k]), lcc.current[k], lcc.mode[k], lcc.tap_free[k]
    terminal, metered = node.v[lcc.dc[k]], where(lcc.holds_power[k], node.v[lcc.meter[k]], 1.0)
    holds_order = mode == ORDER
    holds_voltage = (mode == VOLTAGE) | ((mode == ANGLE) & tap_free)
    holds_angle = (mode == LEAST_ANGLE) | ((mode == ANGLE) & ~tap_free)
    control = where(holds_order, present_order(ws, k) - current * metered, _takeover(ws, k))
    control = where(holds_angle, lcc.cos_held[k] - lcc.cos[k], control)
    control = where(holds_voltage, lcc.vd_set[k] - lcc.compounding[k] * current - terminal, control)

    node.rhs[lcc.dc[k], 0] -= on * lcc.sign[k] * current
    lcc.dc_own[k] = (cplx(on * lcc.sign[k], 0.0), 0j)
    lcc.own_dc[k] = (cplx(where(holds_voltage, on, 0.0), -on), 0j)
    lcc.own_meter[k] = (cplx(where(holds_order & lcc.holds_power[k], on * current, 0.0), 0.0), 0j)
    return (
        cplx(control, terminal - lcc.vd[k]),
        cplx(0.0, vd_by_v),
        cplx(where(holds_order, metered, where(holds_voltage, lcc.compounding[k], 0.0)), -resistance(ws, k)),
        cplx(one_if(holds_angle), vd_by_u),
    )


@stage_for(Lcc)
def equations(ws: Ws) -> None:
    lcc, node = Lcc(ws), Node(ws)
    for k in range(len(lcc)):
        i, on, sign, current, rx = lcc.node[k], one_if(lcc.on[k]), lcc.sign[k], lcc.current[k], lcc.rx[k]
        vd0 = no_load_voltage(ws, k)
        vd_by_v = vd0 * lcc.cos[k]
        vd_by_u = where(lcc.tap_free[k], vd_by_v / lcc.inverse_tap[k], vd0)
        q, q_by_v, q_by_id, q_by_cos = _reactive_power(vd0, current, rx, lcc.cos[k])
        q_by_u = where(lcc.tap_free[k], q_by_v / lcc.inverse_tap[k], q_by_cos)
        p = sign * (vd_by_v - rx * current) * current
        lcc.vd[k], lcc.s[k] = vd_by_v - resistance(ws, k) * current, cplx(p, -q) * on

        # A compensating shunt cancels Q at the operating point, and is a fixed capacitor once frozen.
        draws_q, filter_q = on, lcc.filter_b[k] * node.v[i] * node.v[i]
        if lcc.filter[k] >= 0 and not Run(ws).frozen:
            draws_q = one_if(lcc.on[k] & ~Shunt(ws).on[lcc.filter[k]])
        node.rhs[i] += cplx(on * p, filter_q - draws_q * q)
        lcc.node_node[k] = (0j, cplx(-on * sign * vd_by_v * current, draws_q * q_by_v - 2.0 * filter_q))
        lcc.node_own[k] = (
            cplx(-on * sign * (vd_by_v - 2.0 * rx * current), draws_q * q_by_id),
            cplx(-on * sign * vd_by_u * current, draws_q * q_by_u),
        )

        if lcc.dc[k] < 0:
            mismatch, by_v, by_id, by_u = _controls_alone(ws, k, vd_by_v, vd_by_u)
        else:
            mismatch, by_v, by_id, by_u = _controls_networked(ws, k, vd_by_v, vd_by_u)
        node.rhs[lcc.own[k]] = where(lcc.on[k], mismatch, 0j)
        lcc.own_node[k] = (0j, by_v * on)
        lcc.own_own[k] = (where(lcc.on[k], by_id, 1.0), where(lcc.on[k], by_u, 1j))


@helper
def advance(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        step = step_of(ws, lcc.own[k], Lane(ws).scale).imag
        lcc.inverse_tap[k] += where(lcc.tap_free[k], step, 0.0)
        lcc.cos[k] += where(lcc.tap_free[k], 0.0, step)


@helper
def estimate_power(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        Node(ws).rhs[lcc.node[k], 0] += lcc.s[k].real


@stage_for(Lcc)
def settle(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        lcc.tap_free[k], lcc.switches[k] = False, 0.0
        Converter(ws).s[lcc.converter[k]] = lcc.s[k]
        if lcc.filter[k] >= 0:
            lcc.filter_b[k] = -one_if(Shunt(ws).on[lcc.filter[k]]) * lcc.s[k].imag / squared(Node(ws).u[lcc.node[k]])


@helper
def short_circuit(ws: Ws, with_shunts: int) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc) if with_shunts else 0):
        add_admittance(ws, Node(ws).diagonal[lcc.node[k]], cplx(0.0, lcc.filter_b[k]))

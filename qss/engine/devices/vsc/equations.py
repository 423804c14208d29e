"""The VSC's two equations: what it holds by active power, and what by reactive power."""

from qss.engine.devices.converter import Converter
from qss.engine.devices.voltage_control.tables import Regulator, free_weight
from qss.engine.devices.vsc.forming import active_power, keeps_angle
from qss.engine.devices.vsc.reactive import wanted_reactive
from qss.engine.devices.vsc.station import Graded, dc_current, terminal_voltage
from qss.engine.devices.vsc.tables import (
    AT_BUS,
    AT_CONVERTER,
    DC_DROOP,
    DC_VOLTAGE,
    FORMS_ISLAND,
    WITHIN,
    Vsc,
    next_segment,
)
from qss.engine.jit import Lanes, Ws, any_lane, cplx, helper, larger, one_if, smaller, spread, stage_for, where
from qss.engine.system.estimate import PINNED, pull_towards
from qss.engine.system.nodes import Node
from qss.engine.system.status import Lane, Run

# A trace of slope in the dead band keeps the DC voltage defined when every converter is in one.
# A cautious attempt takes more, to outweigh the losses, whose slope can point the wrong way. A softened lane takes
# as much as keeps a step to about the width of the band.
_TRACE, _CAUTIOUS_TRACE = 1e-8, 0.2


@helper
def _droop_order(ws: Ws, k: int, vd: Lanes) -> Lanes:
    """The active power that the VSC should meter, and its slope by the DC voltage."""
    vsc = Vsc(ws)
    band, error = vsc.dead_band[k], vd - vsc.vd_set[k]
    if Run(ws).following:
        vsc.dc_segment[k] = next_segment(vsc.dc_segment[k], error, -band, band)
    droop = where(vsc.dc_mode[k] == DC_DROOP, vsc.droop[k], 0.0)
    in_dead_band = (vsc.dc_segment[k] == WITHIN) & (band > 0.0)
    order = vsc.p_set[k] + where(in_dead_band, 0.0, droop * (error - vsc.dc_segment[k] * band))
    trace = droop * (_CAUTIOUS_TRACE if Run(ws).cautious else _TRACE)
    crosses_band = smaller(Lane(ws).mismatch / band, droop)
    trace = where(Lane(ws).softened & Run(ws).following, larger(trace, crosses_band), trace)
    return order, where(in_dead_band, trace, droop)


@helper
def _active_through_station(ws: Ws, k: int) -> Graded:
    """Draw the DC current from the DC bus. Returns the active mismatch, with the derivatives of what is metered."""
    vsc = Vsc(ws)
    on, vd = one_if(vsc.on[k]), terminal_voltage(ws, k)
    power, dc, dc_by_vd = dc_current(ws, k)
    vsc.p_dc[k] = on * vd * dc.value
    at_bus, at_converter = vsc.side[k] == AT_BUS, vsc.side[k] == AT_CONVERTER
    order, order_by_vd = _droop_order(ws, k, vd)
    holds_vd = vsc.dc_mode[k] == DC_VOLTAGE
    meters = one_if(~holds_vd & (vsc.dc_mode[k] != FORMS_ISLAND))
    if vsc.dc[k] >= 0:
        by_vd = where(at_bus | at_converter, 0.0, dc.value + vd * dc_by_vd) - order_by_vd
        Node(ws).rhs[vsc.dc[k], 0] -= on * dc.value
        vsc.own_dc[k] = (cplx(on * where(holds_vd, 1.0, by_vd * meters), 0.0), 0j)
        vsc.dc_node[k] = (0j, cplx(on * dc.by_v, 0.0))
        vsc.dc_own[k] = (cplx(on * dc.by_s.real, 0.0), cplx(on * dc.by_s.imag, 0.0))
        vsc.dc_dc[k] = (cplx(on * dc_by_vd, 0.0), 0j)
    metered = where(at_bus, vsc.s[k].real, where(at_converter, power.value, vd * dc.value))
    return Graded(
        where(holds_vd, vsc.vd_set[k] - vd, order - metered),
        where(at_bus, 1.0, where(at_converter, power.by_s, dc.by_s * vd)) * meters,
        where(at_bus, 0.0, where(at_converter, power.by_v, dc.by_v * vd)) * meters,
    )


@helper
def _follow_leader(ws: Ws, k: int, leader: int) -> None:
    """Two cannot both fix one DC voltage or one angle, so the second matches the first's DC current, or P."""
    vsc, rhs = Vsc(ws), Node(ws).rhs
    forms = vsc.dc_mode[k] == FORMS_ISLAND
    follows = vsc.on[k] & vsc.on[leader] & (forms | (vsc.vd_set[k] == vsc.vd_set[leader])) & ~keeps_angle(ws, k)
    by_p, by_dc, kept = one_if(follows & forms), one_if(follows & ~forms), one_if(~follows)
    p_gap, p_dc_gap = vsc.s[leader].real - vsc.s[k].real, vsc.p_dc[leader] - vsc.p_dc[k]
    gap = by_p * p_gap + by_dc * p_dc_gap / terminal_voltage(ws, k)
    rhs[vsc.own[k], 0] = kept * rhs[vsc.own[k], 0] + gap
    for at in range(0, 4, 2):  # the first equation's entries in a block
        vsc.own_own[k, at] = kept * vsc.own_own[k, at] + by_dc * vsc.dc_own[k, at]
        vsc.own_node[k, at] = kept * vsc.own_node[k, at] + by_dc * vsc.dc_node[k, at]
        vsc.own_leader[k, at] = -by_dc * vsc.dc_own[leader, at]
        vsc.own_leader_node[k, at] = -by_dc * vsc.dc_node[leader, at]
    vsc.own_own[k, 0] += by_p
    vsc.own_leader[k, 0] -= by_p
    vsc.own_dc[k, 0] = kept * vsc.own_dc[k, 0] + by_dc * (vsc.dc_dc[k, 0] - vsc.dc_dc[leader, 0])


@stage_for(Vsc)
def equations(ws: Ws) -> None:
    vsc, node = Vsc(ws), Node(ws)
    for k in range(len(vsc)):
        i, on, s = vsc.node[k], one_if(vsc.on[k]), vsc.s[k]
        node.rhs[i] += s * on
        vsc.node_own[k] = (cplx(-on, 0.0), cplx(0.0, -on))

        active, by_s, by_v, by_angle = vsc.p_set[k] - s.real, cplx(on, 0.0), spread(ws, 0.0), spread(ws, 0.0)
        if vsc.dc[k] >= 0 or any_lane(vsc.side[k] != AT_BUS):
            active, by_s, by_v = _active_through_station(ws, k)
        forms = vsc.dc_mode[k] == FORMS_ISLAND
        if any_lane(forms):
            turn = node.u[i] / node.v[i]
            active, by_angle = where(forms, -turn.imag, active), where(forms, on * turn.real, 0.0)
            by_s, by_v = where(forms, 0j, by_s), where(forms, 0.0, by_v)
        is_fixed = keeps_angle(ws, k)
        if any_lane(is_fixed):
            p, p_by_angle = active_power(ws, k)
            active, by_angle = where(is_fixed, p - s.real, active), where(is_fixed, -on * p_by_angle, by_angle)
            by_s, by_v = where(is_fixed, cplx(on, 0.0), by_s), where(is_fixed, -p, by_v)
            vsc.own_dc[k, 0] = where(is_fixed, 0.0, vsc.own_dc[k, 0])

        wanted = wanted_reactive(ws, k, node.v[i])
        node.rhs[vsc.own[k]] = where(vsc.on[k], cplx(active, wanted.q - s.imag), 0j)
        vsc.own_own[k] = (where(vsc.on[k], cplx(by_s.real, -wanted.by_p), 1.0), cplx(on * by_s.imag, 1.0))
        vsc.own_node[k] = (cplx(by_angle, 0.0), cplx(by_v, -wanted.by_v) * on)
        vsc.own_control[k] = (cplx(0.0, -free_weight(ws, vsc.regulator[k])), 0j)
        if vsc.leader[k] >= 0:
            _follow_leader(ws, k, vsc.leader[k])


@helper
def start(ws: Ws) -> None:
    vsc, starting = Vsc(ws), Lane(ws).starting
    for k in range(len(vsc) if Run(ws).cold else 0):
        vsc.s[k] = where(starting, cplx(vsc.p_set[k], Regulator(ws).q_base[vsc.regulator[k]]), vsc.s[k])
        vsc.segment[k] = where(starting, WITHIN, vsc.segment[k])
        vsc.dc_segment[k] = where(starting, WITHIN, vsc.dc_segment[k])


@helper
def estimate_power(ws: Ws) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc)):
        Node(ws).rhs[vsc.node[k], 0] += vsc.s[k].real * one_if(vsc.on[k])


@helper
def estimate_ties(ws: Ws) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc)):
        weight = where(vsc.on[k] & (vsc.dc_mode[k] == FORMS_ISLAND), PINNED, 0.0)
        pull_towards(ws, vsc.node[k], cplx(weight, 0.0), spread(ws, 1 + 0j), spread(ws, 1.0))


@helper
def settle(ws: Ws) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc)):
        Converter(ws).s[vsc.converter[k]] = vsc.s[k] * one_if(vsc.on[k])

"""Results in engineering units. All but the voltages follow `operating.settle`. What is dead is NaN."""

from qss.old_engine.jit.lanes import conj, cplx, larger, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.jit.view import group_count, row_group
from qss.old_engine.kernels.arithmetic import phase, sine_from, size
from qss.old_engine.kernels.codes import AC_DROOP, AC_Q, AC_VOLTAGE, DEGREES, NAN, ORDER
from qss.old_engine.kernels.lcc import overlap_cosine
from qss.old_engine.kernels.network import adjusted, branch_admittances, emf_injection, shunt_admittance
from qss.old_engine.kernels.vsc import dc_current, terminal_voltage

_ROOT_3 = 3**0.5


@stage
def bus_voltages(ws: Ws) -> None:
    bus, node = ws.bus, ws.node
    for k in range(len(bus)):
        bus.v_pu[k] = where(node.live[bus.node[k]] > 0.0, node.v[bus.node[k]], NAN)


@stage
def bus_angles(ws: Ws) -> None:
    bus, node = ws.bus, ws.node
    for group in range(group_count(bus)):
        rows = row_group(bus, group)
        nodes = bus.node[rows]
        bus.angle_deg[rows] = where(node.live[nodes] > 0.0, DEGREES * phase(node.u[nodes]), NAN)


@helper
def _book(ws: Ws, table: Ws, k: int, s: Lanes, sign: float) -> None:
    """Record an element's power, and add it to its bus: `sign` is −1 for one that consumes."""
    p_mw, q_mvar = s.real * ws.run.base_mva[0] + 0.0, s.imag * ws.run.base_mva[0] + 0.0  # no −0
    table.p_mw[k], table.q_mvar[k] = p_mw, q_mvar
    ws.bus.p_mw[table.bus[k]] += sign * p_mw
    ws.bus.q_mvar[table.bus[k]] += sign * q_mvar


@helper
def _source_powers(ws: Ws) -> None:
    source, count = ws.source, ws.node.spare
    for k in range(len(source)):
        count[source.node[k]] = 0j
    for k in range(len(source)):
        count[source.node[k], 0] += source.on[k] * source.ideal[k]
    for k in range(len(source)):
        i, on = source.node[k], source.on[k] > 0.0
        s = emf_injection(ws, i, source.y[k], source.emf[k])[0]
        s = where(source.ideal[k] > 0.0, -ws.hold.surplus[source.hold[k]] / count[i, 0], s)
        _book(ws, source, k, where(on, s, 0j), 1.0)
        source.e_pu[k] = where(on, size(source.emf[k]), NAN)
        source.angle_deg[k] = where(on, DEGREES * phase(source.emf[k]), NAN)


@stage
def injections(ws: Ws) -> None:
    """The power of every element on a bus, and each bus's net injection into its branches."""
    bus, node, load, shunt, generator = ws.bus, ws.node, ws.load, ws.shunt, ws.generator
    for k in range(len(bus)):
        bus.p_mw[k], bus.q_mvar[k] = 0.0, 0.0
        bus.v_kv[k] = where(node.live[bus.node[k]] > 0.0, node.v[bus.node[k]] * bus.kv[k], NAN)
    for k in range(len(load)):
        v = node.v[load.node[k]]
        s = cplx(load.p[k], load.q[k]) + (load.by_current[k] + load.by_impedance[k] * v) * v
        _book(ws, load, k, s * load.on[k], -1.0)
    for k in range(len(shunt)):
        y, v = shunt_admittance(ws, k), node.v[shunt.node[k]]
        if shunt.lcc[k] >= 0:
            y += cplx(0.0, ws.lcc.filter_b[shunt.lcc[k]])
        _book(ws, shunt, k, y * (v * v), 1.0)
        bus.p_mw[shunt.bus[k]] -= 2.0 * shunt.p_mw[k]  # it supplies Q but consumes P
    for k in range(len(generator)):
        _book(ws, generator, k, generator.s[k], 1.0)
    _source_powers(ws)
    for k in range(len(ws.lcc)):
        _book(ws, ws.lcc, k, ws.lcc.s[k], 1.0)
    for k in range(len(ws.vsc)):
        _book(ws, ws.vsc, k, ws.vsc.s[k] * ws.vsc.on[k], 1.0)


@helper
def _degrees_from(cosine: Lanes) -> Lanes:
    return DEGREES * phase(cplx(cosine, sine_from(cosine)))


@stage
def converter_states(ws: Ws) -> None:
    lcc, vsc, base_mva = ws.lcc, ws.vsc, ws.run.base_mva[0]
    for k in range(len(lcc)):
        on, inverter = lcc.on[k] > 0.0, lcc.sign[k] > 0.0
        delta, after = _degrees_from(lcc.cos[k]), _degrees_from(overlap_cosine(ws, k))
        lcc.p_mw[k], lcc.q_mvar[k] = lcc.s[k].real * base_mva + 0.0, lcc.s[k].imag * base_mva + 0.0
        lcc.p_dc_mw[k] = where(on, lcc.sign[k] * lcc.vd[k] * lcc.id[k] * base_mva, 0.0)
        lcc.vd_kv[k] = where(on, lcc.vd[k] * lcc.base_kv[k], 0.0)
        lcc.id_ka[k] = where(on, lcc.id[k] * lcc.base_ka[k], 0.0)
        lcc.alpha_deg[k] = where(on, where(inverter, 180.0 - after, delta), NAN)
        lcc.gamma_deg[k] = where(on, where(inverter, delta, 180.0 - after), NAN)
        lcc.mu_deg[k] = where(on, after - delta, NAN)
        lcc.tap_ratio[k] = where(on, 1.0 / lcc.boost[k], NAN)
        by_power = (lcc.mode[k] == ORDER) & (lcc.power_order[k] > 0.0)
        lcc.mode_code[k] = where(on, where(by_power, 5.0, lcc.mode[k]), 6.0)
    for k in range(len(vsc)):
        on, m, segment = vsc.on[k], len(ws.generator) + k, vsc.segment[k]
        v, vd = ws.node.v[vsc.node[k]], terminal_voltage(ws, k)
        current = on * dc_current(ws, k, v * v, vd)[1][0]
        vsc.p_mw[k], vsc.q_mvar[k] = on * vsc.s[k].real * base_mva + 0.0, on * vsc.s[k].imag * base_mva + 0.0
        vsc.p_dc_mw[k] = current * vd * base_mva + 0.0
        vsc.loss_mw[k] = vsc.p_dc_mw[k] - vsc.p_mw[k]
        vsc.i_ka[k] = on * vsc.current[k] * vsc.ac_base_ka[k]
        vsc.vd_kv[k], vsc.id_ka[k] = on * vd * vsc.base_kv[k], current * vsc.base_ka[k]
        mode = where((vsc.ac_mode[k] == AC_VOLTAGE) & (ws.member.active[m] == 0.0), AC_Q, vsc.ac_mode[k])
        mode = where((mode == AC_DROOP) & (segment != 0.0), where(segment < 0.0, 4.0, 5.0), mode)
        mode = where(ws.member.limit[m] > 0.0, 6.0, where(ws.member.limit[m] < 0.0, 7.0, mode))
        vsc.mode_code[k] = where(on > 0.0, mode, 8.0)


@stage
def branch_flows(ws: Ws) -> None:
    """A branch without impedance shows only its shunts here; the point's tables add its through flow."""
    branch, node, base_mva = ws.branch, ws.node, ws.run.base_mva[0]
    for k in range(len(branch)):
        start, end = branch.start[k], branch.end[k]
        from_from, from_to, to_from, to_to = branch_admittances(ws, k, 1.0)
        i_from, i_to = (
            from_from * node.u[start] + from_to * node.u[end],
            to_from * node.u[start] + to_to * node.u[end],
        )
        s_from, s_to = node.u[start] * conj(i_from) * base_mva + 0j, node.u[end] * conj(i_to) * base_mva + 0j
        branch.p_from_mw[k], branch.q_from_mvar[k] = s_from.real, s_from.imag
        branch.p_to_mw[k], branch.q_to_mvar[k] = s_to.real, s_to.imag
        branch.loss_mw[k] = s_from.real + s_to.real
        branch.i_from_ka[k] = size(i_from) * base_mva / (_ROOT_3 * ws.bus.kv[branch.from_bus[k]])
        branch.i_to_ka[k] = size(i_to) * base_mva / (_ROOT_3 * ws.bus.kv[branch.to_bus[k]])
        branch.loading_percent[k] = 100.0 * larger(size(s_from), size(s_to)) / branch.rating[k]
        branch.tap_ratio[k] = adjusted(ws, branch.adjuster[k], branch.ratio[k])


@stage
def dc_flows(ws: Ws) -> None:
    bus, line, converter, v, base_mva = ws.dc_bus, ws.dc_line, ws.converter, ws.node.v, ws.run.base_mva[0]
    for k in range(len(bus)):
        bus.v_kv[k] = where(ws.node.live[bus.node[k]] > 0.0, v[bus.node[k]] * bus.base_kv[k], NAN)
        bus.v_pu[k], bus.p_mw[k] = bus.v_kv[k] / bus.kv[k], 0.0
    for k in range(len(line)):
        current = line.on[k] * line.g[k] * (v[line.start[k]] - v[line.end[k]])
        line.i_ka[k] = current * line.base_ka[k] + 0.0
        line.p_from_mw[k] = current * v[line.start[k]] * base_mva + 0.0
        line.p_to_mw[k] = 0.0 - current * v[line.end[k]] * base_mva
        line.loss_mw[k] = line.p_from_mw[k] + line.p_to_mw[k]
    for k in range(len(ws.dc_load)):
        ws.dc_load.p_mw[k] = ws.dc_load.on[k] * ws.dc_load.p[k] * base_mva
        bus.p_mw[ws.dc_load.dc_bus[k]] -= ws.dc_load.p_mw[k]
    for k in range(len(ws.dc_source)):
        source = ws.dc_source
        source.p_mw[k] = source.on[k] * source.id[k] * v[source.dc[k]] * base_mva
        bus.p_mw[source.dc_bus[k]] += source.p_mw[k]
    converter_states(ws)
    for c in range(len(converter)):
        if converter.dc_bus[c] >= 0:
            drawn = ws.lcc.p_dc_mw[c] if c < len(ws.lcc) else ws.vsc.p_dc_mw[c - len(ws.lcc)]
            bus.p_mw[converter.dc_bus[c]] -= drawn

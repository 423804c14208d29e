"""Indices from the network's impedances: short-circuit ratios, overvoltage and the interaction shortcuts.

Y goes into the Jacobian's slots as real 2×2 blocks and is factored by the same LU. Generators stand
behind X″ and ideal sources are earthed. `dense` then holds Z between the *ports*, the converters' buses.
`exchange` swaps a port's voltage and current in that relation: on some ports it earths them, on all it
gives the reduced admittance matrix.
"""

from qss.old_engine.jit.lanes import any_lane, conj, cplx, larger, sqrt, where
from qss.old_engine.jit.stages import Lanes, Ws, helper, stage
from qss.old_engine.kernels import lu
from qss.old_engine.kernels.arithmetic import apply, size, squared, times_j
from qss.old_engine.kernels.codes import DC_SLACK, NAN, SERIES, WITH_SHUNTS
from qss.old_engine.kernels.lcc import no_load_voltage
from qss.old_engine.kernels.network import branch_admittances, shunt_admittance
from qss.old_engine.kernels.newton import add_stamps
from qss.old_engine.kernels.sensitivity import chosen

_INFINITE = float("inf")


@helper
def _add(ws: Ws, slot: int, y: Lanes) -> None:
    old = ws.matrix.block[slot]
    ws.matrix.block[slot] = (old[0] + y, old[1] + times_j(y))


@stage
def assemble_admittance(ws: Ws, kind: int) -> None:
    """Y without the earthing of ideal sources. Nodes that are not live AC buses get the identity."""
    matrix, branch, slot, diagonal = ws.matrix, ws.branch, ws.y.slot, ws.matrix.diagonal
    for at in range(len(matrix.block)):
        matrix.block[at] = (0j, 0j)
    for i in range(len(ws.node)):
        matrix.block[diagonal[i]] = (1.0 + 0j, 1j)
    for row in range(len(ws.ac)):
        _add(ws, diagonal[ws.ac.node[row]], cplx(-ws.node.live[ws.ac.node[row]], 0.0))
    for k in range(len(branch)):
        from_from, from_to, to_from, to_to = branch_admittances(ws, k, 1.0 if kind == WITH_SHUNTS else 0.0)
        _add(ws, slot[branch.from_from[k]], from_from)
        _add(ws, slot[branch.from_to[k]], from_to)
        _add(ws, slot[branch.to_from[k]], to_from)
        _add(ws, slot[branch.to_to[k]], to_to)
    for k in range(len(ws.source)):
        _add(ws, diagonal[ws.source.node[k]], ws.source.y[k] * ws.source.on[k])
    for k in range(len(ws.generator)):
        _add(ws, diagonal[ws.generator.node[k]], ws.generator.y[k] * ws.generator.on[k])
    for c in range(len(ws.converter)):
        # An island that only VSCs feed has no Z. Any earth keeps it solvable; its results are masked.
        _add(ws, diagonal[ws.converter.node[c]], cplx(0.0, -ws.converter.unfed[c]))
    if kind == WITH_SHUNTS:
        for k in range(len(ws.shunt)):
            _add(ws, diagonal[ws.shunt.node[k]], shunt_admittance(ws, k))
        for k in range(len(ws.lcc)):
            _add(ws, diagonal[ws.lcc.node[k]], cplx(0.0, ws.lcc.filter_b[k]))


@helper
def is_earthed(ws: Ws, i: int) -> Lanes:
    h = ws.node.hold[i]
    return ws.hold.by_source[h] > 1.0 if h >= 0 else ws.node.v[i] < 0.0


@stage
def factor_admittance(ws: Ws, kind: int) -> None:
    hold, block = ws.hold, ws.matrix.block
    assemble_admittance(ws, kind)
    for k in range(len(ws.source)):
        h, i = ws.source.hold[k], ws.source.node[k]
        kept = where(is_earthed(ws, i), 0.0, 1.0)
        for at in range(hold.row_first[h], hold.row_first[h + 1]):
            block[hold.row_slot[at]] = (
                block[hold.row_slot[at]][0] * kept,
                block[hold.row_slot[at]][1] * kept,
            )
        _add(ws, ws.matrix.diagonal[i], cplx(1.0 - kept, 0.0))
    lu.factor_checked(ws)


@stage
def port_impedances(ws: Ws, kind: int) -> None:
    """Fill `dense` with Z, and `converter.z` with its diagonal. `run.kept_z` has a bit for each kind that is known."""
    port, converter, count = ws.port, ws.converter, len(ws.port)
    kept = ws.dense.series if kind == SERIES else ws.dense.with_shunts
    if not int(ws.run.kept_z[0]) >> kind & 1:
        ws.run.kept_z[0] += 1 << kind
        factor_admittance(ws, kind)
        for a in range(count):
            lu.respond(ws, port.node[a], 0)
            for b in range(count):
                kept[b * count + a] = where(is_earthed(ws, port.node[a]), 0j, ws.node.rhs[port.node[b]])
    for at in range(count * count):
        ws.dense.z[at] = kept[at]
    for a in range(count):
        port.on[a], port.pivoted[a] = 0.0, 0.0
    for c in range(len(converter)):
        a = converter.port[c]
        converter.z[c] = ws.dense.z[a * count + a]
        port.on[a] = where((converter.on[c] > 0.0) & ~is_earthed(ws, port.node[a]), 1.0, port.on[a])


@stage
def exchange(ws: Ws) -> None:
    """Exchange the ports marked in `port.pivoted`. Doing it twice undoes it."""
    z, count = ws.dense.z, len(ws.port)
    for k in range(count):
        lanes = ws.port.pivoted[k] > 0.0
        if any_lane(lanes):
            inverse = 1.0 / z[k * count + k]
            for a in range(count):
                if a != k:
                    ratio = where(lanes, z[a * count + k] * inverse, 0j)
                    kept = where(lanes, ratio, z[a * count + k])
                    for b in range(count):
                        z[a * count + b] -= ratio * z[k * count + b]
                    z[a * count + k] = kept
            for b in range(count):
                z[k * count + b] = where(lanes, -(z[k * count + b] * inverse), z[k * count + b])
            z[k * count + k] = where(lanes, inverse, z[k * count + k])


@helper
def _exchange_held_ports(ws: Ws) -> None:
    """Earth the ports whose voltage a VSC holds."""
    port, member, lccs = ws.port, ws.member, len(ws.lcc)
    for a in range(len(port)):
        port.pivoted[a] = 0.0
    for k in range(len(ws.vsc)):
        m, a = len(ws.generator) + k, ws.converter.regulated_port[lccs + k]
        holds = (member.active[m] * ws.hold.regulating[member.hold[m]] > 0.0) & (member.limit[m] == 0.0)
        port.pivoted[a] = where(holds, 1.0, port.pivoted[a])
    exchange(ws)


@helper
def _exchange_all_ports(ws: Ws) -> None:
    for a in range(len(ws.port)):
        ws.port.pivoted[a] = ws.port.on[a]
    exchange(ws)


@helper
def _defined(ws: Ws, c: int, value: Lanes) -> Lanes:
    return where(ws.converter.on[c] > 0.0, value, NAN)


@stage
def short_circuit_ratios(ws: Ws) -> None:
    """Ssc, SCR and the ESCRs (Wu, eq. 25 and section 4.2.2; Oliveira, eq. 6)."""
    converter, count, beside = ws.converter, len(ws.port), ws.node.spare
    port_impedances(ws, SERIES)
    for at in range(count * count):
        ws.dense.coupled[at] = where(squared(ws.dense.z[at]) > 0.0, 1.0, 0.0)
    _exchange_held_ports(ws)
    for c in range(len(converter)):
        beside[converter.node[c]] = 0j  # Qc, and the rating of the VSCs on the bus
    for k in range(len(ws.shunt)):
        beside[ws.shunt.node[k], 0] += shunt_admittance(ws, k).imag
    for c in range(len(converter)):
        if c < len(ws.lcc):
            beside[converter.node[c], 0] += ws.lcc.filter_b[c]
        else:
            beside[converter.node[c], 1] += where(converter.on[c] > 0.0, converter.rated[c], 0.0)
    for c in range(len(converter)):
        a, here, fed = converter.port[c], beside[converter.node[c]], converter.unfed[c] == 0.0
        ssc, supported = where(fed, 1.0 / size(converter.z[c]), 0.0), size(ws.dense.z[a * count + a])
        supported = where(ws.port.pivoted[a] > 0.0, supported, 1.0 / supported)
        per_rating = _defined(ws, c, 1.0 / converter.rated[c])
        converter.sc_mva[c] = _defined(ws, c, ssc * ws.run.base_mva[0])
        converter.scr[c], converter.escr[c] = ssc * per_rating, (ssc - here.real) * per_rating
        converter.escr_with_vsc[c] = (where(fed, supported, NAN) - here.real) * per_rating
        converter.escr_with_vsc_rating[c] = (ssc + here.imag - here.real) * per_rating


@stage
def miescr(ws: Ws, only: int) -> None:
    """CIGRE brochure 364, over the LCCs on one AC system. It follows `short_circuit_ratios` and `interaction`."""
    converter, count = ws.converter, len(ws.converter)
    for c in chosen(count, only):
        power = converter.rated[c]
        for other in range(len(ws.lcc)):
            coupled = ws.dense.coupled[converter.port[other] * len(ws.port) + converter.port[c]]
            counts = (converter.on[other] * coupled > 0.0) & (other != c)
            power += where(counts, ws.pair.exact[other * count + c] * converter.rated[other], 0.0)
        converter.miescr[c] = converter.escr[c] * converter.rated[c] / power


@helper
def _power(ws: Ws, c: int) -> Lanes:
    return ws.lcc.s[c] if c < len(ws.lcc) else ws.vsc.s[c - len(ws.lcc)] * ws.converter.on[c]


@stage
def overvoltage_formula(ws: Ws, only: int) -> None:
    """HMIESCR and the overvoltage on blocking (Xiao, eq. 4 and 6). It follows `interaction`."""
    converter, count, ports, factor = ws.converter, len(ws.converter), len(ws.port), ws.node.spare
    port_impedances(ws, WITH_SHUNTS)
    _exchange_all_ports(ws)
    for c in chosen(count, only):
        a, v, s = converter.port[c], ws.node.v[converter.node[c]], _power(ws, c)
        for b in range(ports):
            factor[b] = 0j
        for other in range(count):
            b = converter.port[other]
            counts = converter.on[other] * ws.port.on[b] > 0.0
            factor[b] = where(counts, ws.dense.z[a * ports + b] * ws.pair.vector[other * count + c], factor[b])
        total = s * 0.0
        for b in range(ports):
            total += factor[b]
        strength = where(ws.port.on[a] > 0.0, v * v * size(total), _INFINITE)
        strength = _defined(ws, c, where(converter.unfed[c] > 0.0, NAN, strength))
        converter.hmiescr[c] = strength / where(abs(s.real) > 1e-9, abs(s.real), 0.0)
        converter.rise[c] = times_j(s) * (v / strength)
        converter.tov_formula_pu[c] = size(converter.rise[c] + v)


@stage
def critical_sag(ws: Ws) -> None:
    """The voltage at which an inverter's γ falls to its critical value, firing instant and Id fixed."""
    lcc = ws.lcc
    for k in range(len(lcc)):
        v = ws.node.v[lcc.node[k]]
        drop = 2.0 * lcc.rx[k] * lcc.id[k] / no_load_voltage(ws, k)
        critical = v * drop / (lcc.cos_critical[k] - lcc.cos[k] + drop)
        ws.converter.v_critical_pu[k] = where(
            lcc.on[k] * lcc.sign[k] > 0.0, where(critical > -1e-12, abs(critical), _INFINITE), NAN
        )


@stage
def immunity_estimate(ws: Ws) -> None:
    """CFII (Oliveira, eq. 24): the reactor b with |1 − j·b·Z| = V/V_critical."""
    converter = ws.converter
    critical_sag(ws)
    port_impedances(ws, WITH_SHUNTS)
    for k in range(len(ws.lcc)):
        v, z = ws.node.v[ws.lcc.node[k]], converter.z[k]
        ratio = v / converter.v_critical_pu[k]
        excess = larger(ratio * ratio - 1.0, 0.0)
        b = where(excess == 0.0, 0.0, excess / (z.imag + sqrt(z.imag * z.imag + squared(z) * excess)))
        b = where(excess == _INFINITE, _INFINITE, b)
        converter.cfii_percent[k] = where(converter.unfed[k] > 0.0, NAN, 100.0 * v * v * b / converter.rated[k])


@helper
def _ratios(ws: Ws, factors: Lanes, by_row: bool) -> None:
    """|V_j/V_i| from `dense`: down its columns, or for an admittance matrix along its rows."""
    converter, port, z, count, ports = ws.converter, ws.port, ws.dense.z, len(ws.converter), len(ws.port)
    for c in range(count):
        for other in range(count):
            i, j = converter.port[c], converter.port[other]
            own = size(z[j * ports + j]) if by_row else where(port.pivoted[i] > 0.0, 1.0, size(z[i * ports + i]))
            held = (port.on[j] == 0.0) | ((port.pivoted[j] > 0.0) & (not by_row))
            ratio = where(i == j, 1.0, where(held, 0.0, size(z[j * ports + i]) / own))
            defined = (converter.on[c] * converter.on[other] * port.on[i] > 0.0) & (converter.unfed[c] == 0.0)
            factors[other * count + c] = where(defined, ratio, NAN)


@stage
def impedance_ratio(ws: Ws) -> None:
    port_impedances(ws, WITH_SHUNTS)
    _ratios(ws, ws.pair.impedance, False)


@stage
def admittance_ratio(ws: Ws) -> None:
    """Zhou, eq. 11."""
    port_impedances(ws, SERIES)
    _exchange_all_ports(ws)
    _ratios(ws, ws.pair.admittance, True)


@helper
def _converter_admittances(ws: Ws) -> None:
    """YΔ = conj(dS/dV)/V − conj(S)/V², with dS/dV along the controls while all other AC voltages stand."""
    matrix, converter, lcc, x = ws.matrix, ws.converter, ws.lcc, ws.node.rhs
    for at in range(len(matrix.block)):
        matrix.block[at] = (0j, 0j)
    add_stamps(ws, False)
    for row in range(len(ws.ac)):
        _add(ws, matrix.diagonal[ws.ac.node[row]], 1.0 + 0j)
    for h in range(len(ws.hold)):
        if ws.hold.own[h] >= 0:  # levels stand still
            matrix.block[matrix.diagonal[ws.hold.own[h]]] = (1e30 + 0j, 1j)
    for b in range(len(ws.balance)):
        matrix.block[matrix.diagonal[ws.balance.own[b]]] = (1.0 + 0j, 1j)
    for k in range(len(ws.vsc)):
        matrix.block[matrix.diagonal[ws.vsc.own[k]], 0] += where(ws.vsc.dc_mode[k] == DC_SLACK, 1.0, 0.0)
    lu.factor(ws)
    for c in range(len(converter)):
        i = converter.node[c]
        lu.respond(ws, i, 1)
        slope, v2 = x[converter.own[c]], squared(ws.node.u[i])
        if c < len(lcc):
            slope = -(lcc.node_node[c][1] + apply(lcc.node_own[c], slope) + cplx(0.0, 2.0 * lcc.filter_b[c] * v2))
        converter.y_delta[c] = conj(slope - _power(ws, c)) / v2


@stage
def operating_admittance_ratio(ws: Ws) -> None:
    """Liu's HMIIF: the impedance ratio with Z = (Y − YΔ)⁻¹. A VSC that holds a voltage earths that bus."""
    converter, z, count, column = ws.converter, ws.dense.z, len(ws.port), ws.node.spare
    _converter_admittances(ws)
    port_impedances(ws, WITH_SHUNTS)
    for c in range(len(converter)):
        k = converter.port[c]
        gain = converter.y_delta[c] / (1.0 - converter.y_delta[c] * z[k * count + k])
        for b in range(count):
            column[b] = z[k * count + b] * gain
        for a in range(count):
            mutual = z[a * count + k]
            for b in range(count):
                z[a * count + b] += mutual * column[b]
    _exchange_held_ports(ws)
    _ratios(ws, ws.pair.operating_admittance, False)

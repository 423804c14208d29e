"""An LCC's results in engineering units."""

from qss.engine.devices.bus import book_injection, in_mva
from qss.engine.devices.converter import book_converter
from qss.engine.devices.lcc.equations import overlap_cosine
from qss.engine.devices.lcc.tables import BLOCKED, ORDER, POWER_ORDER, Lcc
from qss.engine.devices.shunt import Shunt
from qss.engine.jit import Lanes, Ws, cplx, helper, stage_for, where
from qss.engine.jit.arithmetic import DEGREES, NAN, phase, sine_from
from qss.engine.system.nodes import Node
from qss.engine.system.status import Run


@helper
def _degrees_from(cosine: Lanes) -> Lanes:
    return DEGREES * phase(cplx(cosine, sine_from(cosine)))


@stage_for(Lcc)
def report(ws: Ws) -> None:
    lcc = Lcc(ws)
    for k in range(len(lcc)):
        on, is_inverter = lcc.on[k], lcc.sign[k] > 0.0
        delta, after_overlap = _degrees_from(lcc.cos[k]), _degrees_from(overlap_cosine(ws, k))
        lcc.p_mw[k], lcc.q_mvar[k] = in_mva(ws, lcc.s[k])
        lcc.p_dc_mw[k] = where(on, lcc.sign[k] * lcc.vd[k] * lcc.current[k] * Run(ws).base_mva, 0.0)
        lcc.vd_kv[k] = where(on, lcc.vd[k] * lcc.base_kv[k], 0.0)
        lcc.id_ka[k] = where(on, lcc.current[k] * lcc.base_ka[k], 0.0)
        lcc.alpha_deg[k] = where(on, where(is_inverter, 180.0 - after_overlap, delta), NAN)
        lcc.gamma_deg[k] = where(on, where(is_inverter, delta, 180.0 - after_overlap), NAN)
        lcc.mu_deg[k] = where(on, after_overlap - delta, NAN)
        lcc.tap[k] = where(on, 1.0 / lcc.inverse_tap[k], NAN)
        holds_power = (lcc.mode[k] == ORDER) & lcc.holds_power[k]
        lcc.reported_mode[k] = where(on, where(holds_power, POWER_ORDER, lcc.mode[k]), BLOCKED)


@stage_for(Lcc)
def book_power(ws: Ws) -> None:
    lcc, shunt = Lcc(ws), Shunt(ws)
    report(ws)
    for k in range(len(lcc)):
        book_converter(ws, lcc.converter[k], lcc.p_mw[k], lcc.q_mvar[k], lcc.p_dc_mw[k])
        if lcc.filter[k] >= 0:
            v = Node(ws).v[lcc.node[k]]
            p_mw, q_mvar = in_mva(ws, cplx(0.0, lcc.filter_b[k] * (v * v)))
            shunt.q_mvar[lcc.filter[k]] += q_mvar
            book_injection(ws, shunt.bus[lcc.filter[k]], p_mw, q_mvar)

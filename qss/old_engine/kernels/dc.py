"""DC networks. A DC node balances current; its one unknown, the voltage, is held in `node.v`."""

from qss.old_engine.jit.lanes import cplx
from qss.old_engine.jit.stages import Ws, stage


@stage
def dc_equations(ws: Ws) -> None:
    """Start the DC nodes' balance with lines, loads and sources. Converters add theirs afterwards."""
    dc, line, load, source = ws.dc, ws.dc_line, ws.dc_load, ws.dc_source
    rhs, v = ws.node.rhs, ws.node.v
    for k in range(len(dc)):
        rhs[dc.own[k]] = 0j
        dc.own_own[k] = (cplx(1.0 - ws.node.live[dc.own[k]], 0.0), 1j)
    for k in range(len(line)):
        g, start, end = line.g[k] * line.on[k], line.start[k], line.end[k]
        current = g * (v[start] - v[end])
        rhs[start, 0] -= current
        rhs[end, 0] += current
        line.start_start[k] = line.end_end[k] = (cplx(g, 0.0), 0j)
        line.start_end[k] = line.end_start[k] = (cplx(-g, 0.0), 0j)
    for k in range(len(load)):
        current = load.on[k] * load.p[k] / v[load.dc[k]]
        rhs[load.dc[k], 0] -= current
        load.dc_dc[k] = (cplx(-current / v[load.dc[k]], 0.0), 0j)
    for k in range(len(source)):
        on = source.on[k]
        rhs[source.dc[k], 0] += on * source.id[k]
        rhs[source.own[k]] = on * (source.vd_set[k] - v[source.dc[k]])
        source.dc_own[k] = (cplx(-on, 0.0), 0j)
        source.own_dc[k] = (cplx(on, 0.0), 0j)
        source.own_own[k] = (cplx(1.0 - on, 0.0), 1j)

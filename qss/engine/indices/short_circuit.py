"""Short-circuit power, SCR and the ESCRs (Wu, eq. 25 and section 4.2.2; Oliveira, eq. 6), of stations."""

from qss.engine.devices.busbar import Busbar, BusbarNode
from qss.engine.devices.converter import Converter, poles, station_total
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.devices.shunt import Shunt, shunt_admittance
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import (
    SERIES,
    Between,
    BeyondPort,
    Exchange,
    copy_impedances,
    diagonal,
    earth_held_ports,
    if_running,
)
from qss.engine.indices.steps import FROZEN, Step
from qss.engine.jit import Lanes, Work, Ws, helper, stage, where
from qss.engine.jit.arithmetic import NAN, size, squared
from qss.engine.system.columns import Result
from qss.engine.system.status import Run


class ShortCircuit(Converter):
    sc_mva = Result("Ssc: the short-circuit power at its bus, without shunts or converters.")
    scr = Result("Ssc over its station's rating.")
    escr = Result("Ssc less Qc, the shunts on its busbar, over that rating.")
    escr_with_vsc = Result("The same with the buses earthed whose voltage a VSC holds.")
    escr_with_vsc_rating = Result("The same with the ratings of the VSCs on its bus added to Ssc instead.")


class _Beside(Busbar):
    qc = Work("What the shunts there supply at 1 pu.")
    vsc_rating = Work("Of the VSCs that run there.")


@helper
def _add_up_neighbours(ws: Ws) -> None:
    beside, busbar = _Beside(ws), BusbarNode(ws).busbar
    converter, shunt, lcc, vsc = Converter(ws), Shunt(ws), Lcc(ws), Vsc(ws)
    for b in range(len(beside)):
        beside.qc[b], beside.vsc_rating[b] = 0.0, 0.0
    for k in range(len(shunt)):
        if busbar[shunt.node[k]] >= 0:
            beside.qc[busbar[shunt.node[k]]] += shunt_admittance(ws, k).imag
    for k in range(len(lcc)):
        beside.qc[busbar[lcc.node[k]]] += lcc.filter_b[k]
    for k in range(len(vsc)):
        c = vsc.converter[k]
        beside.vsc_rating[converter.busbar[c]] += where(converter.on[c], converter.rated[c], 0.0)


@helper
def _to_weakest_pole(ws: Ws, c: int) -> Lanes:
    """The impedance from the port to the running pole of c's station at which Ssc is least."""
    converter, at_port = BeyondPort(ws), diagonal(ws, Between(ws).series, c)
    beyond = converter.z[c]
    for at in poles(ws, c):
        other = converter.pole[at]
        if other != c:
            is_weaker = converter.on[other] & (squared(at_port + converter.z[other]) > squared(at_port + beyond))
            beyond = where(is_weaker, converter.z[other], beyond)
    return beyond


@stage
def _ratios(ws: Ws) -> None:
    converter, between, beside = ShortCircuit(ws), Between(ws), _Beside(ws)
    copy_impedances(ws, with_shunts=False)
    earth_held_ports(ws)
    _add_up_neighbours(ws)
    for c in range(len(converter)):
        b, unfed, beyond = converter.busbar[c], converter.unfed[c], _to_weakest_pole(ws, c)
        ssc = where(unfed, 0.0, 1.0 / size(diagonal(ws, between.series, c) + beyond))
        own = diagonal(ws, between.z, c)  # an admittance where its own port is earthed, else an impedance
        supported_z = where(Exchange(ws).exchanged[converter.port[c]], 1.0 / own, own) + beyond
        per_rating = if_running(ws, c, 1.0 / station_total(ws, converter.rated, c))
        converter.sc_mva[c] = if_running(ws, c, ssc * Run(ws).base_mva)
        converter.scr[c], converter.escr[c] = ssc * per_rating, (ssc - beside.qc[b]) * per_rating
        converter.escr_with_vsc[c] = (where(unfed, NAN, 1.0 / size(supported_z)) - beside.qc[b]) * per_rating
        converter.escr_with_vsc_rating[c] = (ssc + beside.vsc_rating[b] - beside.qc[b]) * per_rating


RATIOS = Step((_ratios.given(),), needs=(FROZEN, SERIES))

INDICES = (
    Definition(ShortCircuit.sc_mva, RATIOS, "short-circuit power"),
    Definition(ShortCircuit.scr, RATIOS, "short-circuit ratio"),
    Definition(ShortCircuit.escr, RATIOS, "effective SCR, less the shunts"),
    Definition(ShortCircuit.escr_with_vsc, RATIOS, "with VSCs that hold voltage"),
    Definition(ShortCircuit.escr_with_vsc_rating, RATIOS, "with VSC ratings at the bus"),
)

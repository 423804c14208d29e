"""Short-circuit power, SCR and the ESCRs (Wu, eq. 25 and section 4.2.2; Oliveira, eq. 6)."""

from qss.engine.devices.converter import Converter, Port
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.devices.shunt import Shunt, shunt_admittance
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import (
    SERIES,
    Between,
    Exchange,
    copy_impedances,
    diagonal,
    earth_held_ports,
    if_running,
)
from qss.engine.indices.steps import FROZEN, Step
from qss.engine.jit import Work, Ws, helper, stage, where
from qss.engine.jit.arithmetic import NAN, size
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node
from qss.engine.system.status import Run


class ShortCircuit(Converter):
    sc_mva = Result("Ssc: the short-circuit power at its bus, without shunts or converters.")
    scr = Result("Ssc over its rating.")
    escr = Result("Ssc less Qc, the shunts on its bus, over its rating.")
    escr_with_vsc = Result("The same with the buses earthed whose voltage a VSC holds.")
    escr_with_vsc_rating = Result("The same with the ratings of the VSCs on its bus added to Ssc instead.")


class _Beside(Node):
    """Only at the converters' nodes."""

    qc = Work("What the shunts there supply at 1 pu.")
    vsc_rating = Work("Of the VSCs that run there.")


@helper
def _add_up_neighbours(ws: Ws) -> None:
    beside, converter, shunt, lcc, vsc = _Beside(ws), Converter(ws), Shunt(ws), Lcc(ws), Vsc(ws)
    for a in range(len(Port(ws))):
        beside.qc[Port(ws).node[a]], beside.vsc_rating[Port(ws).node[a]] = 0.0, 0.0
    for k in range(len(shunt)):
        beside.qc[shunt.node[k]] += shunt_admittance(ws, k).imag
    for k in range(len(lcc)):
        beside.qc[lcc.node[k]] += lcc.filter_b[k]
    for k in range(len(vsc)):
        c = vsc.converter[k]
        beside.vsc_rating[vsc.node[k]] += where(converter.on[c], converter.rated[c], 0.0)


@stage
def _ratios(ws: Ws) -> None:
    converter, between, beside = ShortCircuit(ws), Between(ws), _Beside(ws)
    copy_impedances(ws, with_shunts=False)
    earth_held_ports(ws)
    _add_up_neighbours(ws)
    for c in range(len(converter)):
        qc, vsc_rating, unfed = beside.qc[converter.node[c]], beside.vsc_rating[converter.node[c]], converter.unfed[c]
        ssc = where(unfed, 0.0, 1.0 / size(diagonal(ws, between.series, c)))
        own = size(diagonal(ws, between.z, c))  # an admittance where its own port is earthed, else an impedance
        supported_ssc = where(unfed, NAN, where(Exchange(ws).exchanged[converter.port[c]], own, 1.0 / own))
        per_rating = if_running(ws, c, 1.0 / converter.rated[c])
        converter.sc_mva[c] = if_running(ws, c, ssc * Run(ws).base_mva)
        converter.scr[c], converter.escr[c] = ssc * per_rating, (ssc - qc) * per_rating
        converter.escr_with_vsc[c] = (supported_ssc - qc) * per_rating
        converter.escr_with_vsc_rating[c] = (ssc + vsc_rating - qc) * per_rating


RATIOS = Step((_ratios.given(),), needs=(FROZEN, SERIES))

INDICES = (
    Definition(ShortCircuit.sc_mva, RATIOS, "short-circuit power"),
    Definition(ShortCircuit.scr, RATIOS, "short-circuit ratio"),
    Definition(ShortCircuit.escr, RATIOS, "effective SCR, less the shunts"),
    Definition(ShortCircuit.escr_with_vsc, RATIOS, "with VSCs that hold voltage"),
    Definition(ShortCircuit.escr_with_vsc_rating, RATIOS, "with VSC ratings at the bus"),
)

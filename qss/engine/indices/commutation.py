"""Estimates of when an inverter fails commutation."""

import math

from qss.engine.devices.converter import Converter, poles, station_total
from qss.engine.devices.lcc.equations import no_load_voltage
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import WITH_SHUNTS, Between, diagonal
from qss.engine.indices.steps import FROZEN, Step
from qss.engine.jit import Ws, larger, sqrt, stage, where
from qss.engine.jit.arithmetic import NAN, squared
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node


class Commutation(Lcc):
    v_critical_pu = Result("The voltage at which γ falls to its critical value, with firing instant and Id fixed.")
    cfii_percent = Result("The fault power of the reactor that brings its bus there, against its station's rating.")


@stage
def _critical_sag(ws: Ws) -> None:
    lcc = Commutation(ws)
    for k in range(len(lcc)):
        drop = 2.0 * lcc.rx[k] * lcc.current[k] / no_load_voltage(ws, k)
        critical = Node(ws).v[lcc.node[k]] * drop / (lcc.cos_critical[k] - lcc.cos[k] + drop)
        fails_anyway, inverts = ~(critical > -1e-12), lcc.on[k] & (lcc.sign[k] > 0.0)
        lcc.v_critical_pu[k] = where(inverts, where(fails_anyway, math.inf, abs(critical)), NAN)


@stage
def _immunity(ws: Ws) -> None:
    """Oliveira, eq. 24: the reactor b with |1 − j·b·Z| = V/V_critical, for the pole that fails first."""
    lcc, converter = Commutation(ws), Converter(ws)
    for k in range(len(lcc)):
        c, v = lcc.converter[k], Node(ws).v[lcc.node[k]]
        z, ratio = diagonal(ws, Between(ws).with_shunts, c), v / lcc.v_critical_pu[k]
        for at in poles(ws, c):
            m = converter.row[converter.pole[at]]
            if m != k:
                of_other = Node(ws).v[lcc.node[m]] / lcc.v_critical_pu[m]
                ratio = where(of_other < ratio, of_other, ratio)
        excess = larger(ratio * ratio - 1.0, 0.0)
        b = where(excess == 0.0, 0.0, excess / (z.imag + sqrt(z.imag * z.imag + squared(z) * excess)))
        b = where(excess == math.inf, math.inf, b)
        percent = 100.0 * v * v * b / station_total(ws, converter.rated, c)
        lcc.cfii_percent[k] = where(converter.unfed[c] | ~converter.on[c], NAN, percent)


_SAG = Step((_critical_sag.given(),), needs=(FROZEN,))
_IMMUNITY = Step((_immunity.given(),), needs=(_SAG, WITH_SHUNTS))

INDICES = (
    Definition(Commutation.v_critical_pu, _SAG, "commutation fails below this", high_is_bad=True),
    Definition(Commutation.cfii_percent, _IMMUNITY, "immunity to that, an estimate"),
)

"""The hybrid multi-infeed ESCR (Xiao, eq. 4)."""

import math
from functools import cache

from qss.engine.devices.converter import Converter, station_total
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import WITH_SHUNTS, Between, Exchange, copy_impedances, if_running, invert_impedances
from qss.engine.indices.interaction import Interaction, responses
from qss.engine.indices.steps import FROZEN, Step, chosen
from qss.engine.jit import COMPLEX, FLAG, Work, Ws, spread, stage, where
from qss.engine.jit.arithmetic import NAN, size
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node


class Hmiescr(Converter):
    strength = Work("V²·|Σ Yij·MIIFji|, over the ports, with the vector factors.")
    hmiescr = Result("That over its station's active power.")


class _Reduced(Between):
    y = Work("The admittances between the ports that count, with shunts.", COMPLEX)


class _Term(Exchange):
    in_sum = Work("Whether it counts.", FLAG)
    term = Work("A port's term of that sum. Converters that share a port share it.", COMPLEX)


@stage
def _reduce(ws: Ws) -> None:
    between, port = _Reduced(ws), _Term(ws)
    copy_impedances(ws, with_shunts=True)
    invert_impedances(ws)
    for at in range(len(between)):
        between.y[at] = between.z[at]
    for a in range(len(port)):
        port.in_sum[a] = port.counts[a]


@stage
def _hmiescr(ws: Ws, only: int) -> None:
    converter, port, y = Hmiescr(ws), _Term(ws), _Reduced(ws).y
    count, ports = len(converter), len(port)
    for c in chosen(count, only):
        a, v, p = converter.port[c], Node(ws).v[converter.node[c]], abs(station_total(ws, converter.s, c).real)
        for b in range(ports):
            port.term[b] = 0j
        for other in range(count):
            b = converter.port[other]
            term = y[a * ports + b] * Interaction(ws).vector[other * count + c]
            port.term[b] = where(converter.on[other] & port.in_sum[b], term, port.term[b])
        total = spread(ws, 0j)
        for b in range(ports):
            total += port.term[b]
        strength = where(port.in_sum[a], v * v * size(total), math.inf)
        converter.strength[c] = if_running(ws, c, where(converter.unfed[c], NAN, strength))
        converter.hmiescr[c] = converter.strength[c] / where(p > 1e-9, p, 0.0)


_REDUCED = Step((_reduce.given(),), needs=(FROZEN, WITH_SHUNTS))


@cache
def strengths(row: int) -> Step:
    return Step((_hmiescr.given(row),), needs=(FROZEN, responses(row), _REDUCED))


INDICES = (Definition(Hmiescr.hmiescr, strengths, "hybrid multi-infeed ESCR"),)

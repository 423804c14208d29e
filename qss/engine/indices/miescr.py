"""The multi-infeed ESCR of CIGRE brochure 364."""

from functools import cache

from qss.engine.devices.converter import Port, station_total
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import Between
from qss.engine.indices.interaction import Interaction, responses
from qss.engine.indices.short_circuit import RATIOS, ShortCircuit
from qss.engine.indices.steps import Step, chosen
from qss.engine.jit import Ws, stage, where
from qss.engine.jit.arithmetic import squared
from qss.engine.system.columns import Result


class Miescr(ShortCircuit):
    miescr = Result("Ssc less Qc, over its station's rating plus the other LCCs' on its AC system, by the MIIFs.")


@stage
def _miescr(ws: Ws, only: int) -> None:
    converter, lcc, count, ports = Miescr(ws), Lcc(ws), len(Miescr(ws)), len(Port(ws))
    for c in chosen(count, only):
        rated = power = station_total(ws, converter.rated, c)
        for k in range(len(lcc)):
            other = lcc.converter[k]
            same_system = squared(Between(ws).series[converter.port[other] * ports + converter.port[c]]) > 0.0
            counts = converter.on[other] & same_system & (converter.station[other] != converter.station[c])
            power += where(counts, abs(Interaction(ws).exact[other * count + c]) * converter.rated[other], 0.0)
        converter.miescr[c] = converter.escr[c] * rated / power


@cache
def _step(row: int) -> Step:
    return Step((_miescr.given(row),), needs=(responses(row), RATIOS))


INDICES = (Definition(Miescr.miescr, _step, "multi-infeed ESCR"),)

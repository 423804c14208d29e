"""Loads, each the sum of a constant power, a constant current and a constant impedance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qss.engine.devices.area import load_scale
from qss.engine.devices.bus import Scheduled, VoltageDependence, book_injection, in_mva
from qss.engine.jit import COMPLEX, Index, Parameter, Table, Ws, cplx, helper, one_if
from qss.engine.system.case_data import CaseData, Floats
from qss.engine.system.columns import Injection, NodeIndex, Result, Running
from qss.engine.system.device import Device, Suspect
from qss.engine.system.elements import Elements, Parameters, stated_rating
from qss.engine.system.nodes import Node
from qss.engine.system.wiring import Wiring

_VOLTAGE_DEPENDENT = ("p_current_mw", "q_current_mvar", "p_impedance_mw", "q_impedance_mvar")
_LARGEST_MW = 200_000


class Load(Table):
    node = NodeIndex("Its AC node.")
    bus = Index("Its row in `Bus`.")

    on = Running()
    p = Injection("Constant active power drawn.")
    q = Injection("Constant reactive power drawn.")
    by_current = Injection("Power drawn at 1 pu that varies as V.", COMPLEX)
    by_impedance = Injection("Power drawn at 1 pu that varies as V².", COMPLEX)
    plant_rating = Parameter("As stated, if it is a plant; 0 if none is.")

    p_mw = Result("Consumed.")
    q_mvar = Result("Consumed.")


def scale_of_loads(loads: Elements) -> Any:
    """Plants keep their power."""
    scale = load_scale(loads)
    return np.where(loads["kind"] == "load", scale, 1.0) if np.ndim(scale) else scale


def _per_unit(loads: Elements) -> Parameters:
    scale = scale_of_loads(loads) / loads.base_mva
    return {
        Load.p: loads["p_mw"] * scale,
        Load.q: loads["q_mvar"] * scale,
        Load.by_current: (loads["p_current_mw"] + 1j * loads["q_current_mvar"]) * scale,
        Load.by_impedance: (loads["p_impedance_mw"] + 1j * loads["q_impedance_mvar"]) * scale,
        Load.plant_rating: np.nan_to_num(stated_rating(loads, "p_max_mw", "rated_mva")),
        VoltageDependence.present: any(loads[field].any() for field in _VOLTAGE_DEPENDENT),
    }


def _wire(wiring: Wiring) -> None:
    wiring.fill("load", {Load.node: wiring.node_at("load", "bus"), Load.bus: wiring.case.references["load", "bus"]})


@helper
def _prepare(ws: Ws) -> None:
    load, node = Load(ws), Scheduled(ws)
    for k in range(len(load)):
        node.injection[load.node[k]] -= cplx(load.p[k], load.q[k]) * one_if(load.on[k])
    if VoltageDependence(ws).present:
        for k in range(len(load)):
            node.by_current[load.node[k]] += load.by_current[k] * one_if(load.on[k])
            node.by_impedance[load.node[k]] += load.by_impedance[k] * one_if(load.on[k])


@helper
def _book_power(ws: Ws) -> None:
    load = Load(ws)
    for k in range(len(load)):
        v = Node(ws).v[load.node[k]]
        s = cplx(load.p[k], load.q[k]) + (load.by_current[k] + load.by_impedance[k] * v) * v
        load.p_mw[k], load.q_mvar[k] = in_mva(ws, s * one_if(load.on[k]))
        book_injection(ws, load.bus[k], -load.p_mw[k], -load.q_mvar[k])


def _demand_mw(case: CaseData) -> Floats:
    """At 1 pu. One that injects makes up for no other's loss."""
    loads = Elements(case, "load")
    return np.maximum((loads["p_mw"] + loads["p_current_mw"] + loads["p_impedance_mw"]) * scale_of_loads(loads), 0.0)


def _suspects(case: CaseData) -> Iterator[Suspect]:
    yield Suspect("p_mw", np.abs(case.tables["load"]["p_mw"]) > _LARGEST_MW, "looks like kW or W")


DEVICE = Device(
    name="load",
    table=Load,
    per_unit=_per_unit,
    rests_on=lambda case: ("area",),
    omitted_at_zero=_VOLTAGE_DEPENDENT,
    wire=_wire,
    demand_mw=_demand_mw,
    prepare=_prepare,
    book_power=_book_power,
    suspects=_suspects,
)

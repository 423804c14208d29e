"""Capacitors, filters and reactors. What one supplies because it `compensates` an LCC belongs to that LCC."""

import numpy as np

from qss.engine.devices.adjuster.tables import (
    CONTINUOUS_SHUNT,
    MEASURED,
    MEASURED_SHUNT,
    STEPPED_SHUNT,
    Adjuster,
    Band,
    adjusted,
)
from qss.engine.devices.adjuster.wiring import add_adjusters
from qss.engine.devices.bus import book_injection, in_mva
from qss.engine.devices.continuous_shunt import added_susceptance
from qss.engine.jit import Baseline, Index, Lanes, Parameter, Table, Ws, any_lane, cplx, helper, one_if, stage_for
from qss.engine.system.columns import Entry, NodeIndex, Result, Running
from qss.engine.system.device import Device
from qss.engine.system.elements import Array, Elements, Parameters
from qss.engine.system.nodes import Admittance, Node, add_admittance, change_admittance
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring
from qss.model.schema import FOLLOWED


class Shunt(Table):
    node = NodeIndex("Its AC node.")
    bus = Index("Its row in `Bus`.")
    adjuster = Index("What switches it.")
    entry = Entry(node, node)

    on = Running()
    base_on = Baseline(on)
    g = Parameter("Conductance.")
    b = Parameter("Susceptance; a reactor's is negative.")

    p_mw = Result("Consumed.")
    q_mvar = Result("Supplied.")


def _follows(shunts: Elements) -> Array:
    return np.any([shunts.referenced(field) >= 0 for field in FOLLOWED], axis=0)


def _per_unit(shunts: Elements) -> Parameters:
    b, follows = shunts.value("q_mvar") / shunts.base_mva, _follows(shunts)
    return {
        Shunt.g: shunts["p_mw"] / shunts.base_mva,
        Shunt.b: b,
        Run.has_banks: (shunts.given("regulated_bus") & shunts.given("levels_mvar")).any(),
        Band.low: np.where(follows, shunts["follow_low_pu"], shunts["v_low_pu"]),
        Band.high: np.where(follows, shunts["follow_high_pu"], shunts["v_high_pu"]),
        Band.least: shunts.value("q_min_mvar") / shunts.base_mva,
        Band.most: shunts.value("q_max_mvar") / shunts.base_mva,
        Band.step: 0.0,
        Band.on_step: b,
        Band.start: b,
        Band.sense: np.where(follows, -1.0, 1.0),
    }


def _wire(wiring: Wiring) -> None:
    case, regulated = wiring.case, wiring.node_at("shunt", "regulated_bus")
    levels = [mvar and tuple(np.divide(mvar, case.base_mva)) for mvar in case.tables["shunt"]["levels_mvar"]]
    node, follows = wiring.node_at("shunt", "bus"), _follows(Elements(case, "shunt"))
    is_stepped = case.tables["shunt"].given("levels_mvar")
    kind = np.select(
        [follows & is_stepped, follows, is_stepped], [MEASURED_SHUNT, MEASURED, STEPPED_SHUNT], CONTINUOUS_SHUNT
    )
    columns = {
        Shunt.node: node,
        Shunt.bus: case.references["shunt", "bus"],
        Shunt.adjuster: add_adjusters(wiring, "shunt", kind, node, np.where(follows, node, regulated), levels),
    }
    wiring.fill("shunt", columns)


@helper
def _fixed_admittance(ws: Ws, k: int) -> Lanes:
    shunt = Shunt(ws)
    return cplx(shunt.g[k], adjusted(ws, shunt.adjuster[k], shunt.b[k])) * one_if(shunt.on[k])


@helper
def shunt_admittance(ws: Ws, k: int) -> Lanes:
    return _fixed_admittance(ws, k) + cplx(0.0, added_susceptance(ws, Shunt(ws).adjuster[k]) * one_if(Shunt(ws).on[k]))


@helper
def _admittance(ws: Ws) -> None:
    shunt = Shunt(ws)
    for k in range(len(shunt)):
        Admittance(ws).value[shunt.entry[k]] += _fixed_admittance(ws, k)


@helper
def _take_out(ws: Ws) -> None:
    shunt = Shunt(ws)
    for k in range(len(shunt)):
        if shunt.base_on[k] and any_lane(~shunt.on[k]):
            change_admittance(ws, shunt.node[k], shunt.entry[k], cplx(shunt.g[k], shunt.b[k]) * -one_if(~shunt.on[k]))


@helper
def _short_circuit(ws: Ws, with_shunts: int) -> None:
    shunt = Shunt(ws)
    for k in range(len(shunt) if with_shunts else 0):
        add_admittance(ws, Node(ws).diagonal[shunt.node[k]], shunt_admittance(ws, k))


@stage_for(Adjuster)
def _prepare(ws: Ws) -> None:
    shunt = Shunt(ws)
    for k in range(len(shunt) if Run(ws).adjust else 0):
        if shunt.adjuster[k] >= 0:
            Adjuster(ws).acts[shunt.adjuster[k]] = shunt.on[k]


@helper
def _book_power(ws: Ws) -> None:
    shunt = Shunt(ws)
    for k in range(len(shunt)):
        v = Node(ws).v[shunt.node[k]]
        shunt.p_mw[k], shunt.q_mvar[k] = in_mva(ws, shunt_admittance(ws, k) * (v * v))
        book_injection(ws, shunt.bus[k], -shunt.p_mw[k], shunt.q_mvar[k])


DEVICE = Device(
    name="shunt",
    table=Shunt,
    also_in=(Band,),
    per_unit=_per_unit,
    shape=lambda grid: [grid.case.tables["shunt"]["levels_mvar"]],
    wire=_wire,
    admittance=_admittance,
    take_out=_take_out,
    prepare=_prepare,
    short_circuit=_short_circuit,
    book_power=_book_power,
)

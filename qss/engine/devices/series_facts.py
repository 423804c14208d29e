"""The series converter of a unified power flow controller.

It delivers S at its far end, so the current through it is conj(S/U_to), and its sending bus gives T = S·U_from/U_to.
The converter adds S − T. The active part of that comes over the bridge from the same bus, which so gives Re S in all.
A shunt converter that is named carries it, as far as its rating goes.
    ∂T/∂θ_from = jT = −∂T/∂θ_to        ∂T/∂ln V_from = T = −∂T/∂ln V_to
Its orders are held whatever that takes. `loading_percent` says how that compares with its ratings.
"""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.bus import book_injection, in_mva
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.jit import (
    COMPLEX,
    Index,
    Lanes,
    Parameter,
    Table,
    Ws,
    conj,
    cplx,
    helper,
    larger,
    one_if,
    smaller,
    spread,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import NAN, size, squared
from qss.engine.sparse.graph import follow
from qss.engine.system.columns import Injection, NodeIndex, Result, Running, Stamp
from qss.engine.system.device import Device
from qss.engine.system.elements import Elements, Parameters
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import Node
from qss.engine.system.status import NO_LIMIT, Run
from qss.engine.system.wiring import Wiring
from qss.model.errors import listing

_MOST_CARRIED = 0.95  # of the shunt converter's rating; at 1 its range of Q closes with an infinite slope


class SeriesFacts(Table):
    start = NodeIndex("The node of `from_bus`.")
    end = NodeIndex("The node of `to_bus`.")
    from_bus = Index("Its row in `Bus`.")
    to_bus = Index("Its row in `Bus`.")
    vsc = Index("The row in `Vsc` of its shunt converter.")
    vsc_own = NodeIndex("That one's own node.")

    on = Running()
    s = Injection("What it delivers.", COMPLEX)
    per_voltage = Parameter("1 over its rating of voltage; 0 if it has none.")
    per_current = Parameter("The same of current.")
    per_bridge = Parameter("The same of the power over its bridge.")

    start_start = Stamp(start, start)
    start_end = Stamp(start, end)
    vsc_start = Stamp(vsc_own, start)
    vsc_end = Stamp(vsc_own, end)

    p_from_mw = Result("Into it at `from_bus`.")
    q_from_mvar = Result("The same of reactive power, without the shunt converter's.")
    p_to_mw = Result("Into it at `to_bus`.")
    q_to_mvar = Result("The same of reactive power.")
    v_series_pu = Result("The voltage across it.")
    bridge_mw = Result("From the shunt converter to the series one.")
    loading_percent = Result("The largest of that voltage, that power and its current, against their ratings.")


def _per_unit(units: Elements) -> Parameters:
    return {
        SeriesFacts.s: (units["p_mw"] + 1j * units["q_mvar"]) / units.base_mva,
        SeriesFacts.per_voltage: 1 / units.value("v_series_max_pu", np.inf),
        SeriesFacts.per_current: units.base_mva / units.value("rated_mva", np.inf),
        SeriesFacts.per_bridge: units.base_mva / units.value("bridge_max_mw", np.inf),
    }


def _wire(wiring: Wiring) -> None:
    name, unit, references = "series_facts", SeriesFacts, wiring.case.references
    wiring.fill(name, {unit.start: wiring.node_at(name, "from_bus"), unit.end: wiring.node_at(name, "to_bus")})
    wiring.fill(name, {unit.from_bus: references[name, "from_bus"], unit.to_bus: references[name, "to_bus"]})
    vsc = references[name, "shunt_vsc"]
    wiring.fill(name, {unit.vsc: vsc, unit.vsc_own: follow(wiring.index[Vsc.own], vsc)})


@helper
def powers(ws: Ws, k: int) -> Lanes:
    """S and T."""
    unit, u = SeriesFacts(ws), Node(ws).u
    s, u_to = unit.s[k] * one_if(unit.on[k]), u[unit.end[k]]
    return s, s * u[unit.start[k]] * conj(u_to) * (1.0 / squared(u_to))


@helper
def _shunt_rating(ws: Ws, k: int) -> Lanes:
    """What its shunt converter can carry, and the derivative of that by ln V; 0 if it has none that runs."""
    vsc, row = Vsc(ws), SeriesFacts(ws).vsc[k]
    if row < 0:
        return spread(ws, 0.0), spread(ws, 0.0)
    by_current, on = vsc.i_max[row] * Node(ws).v[vsc.node[row]], one_if(vsc.on[row])
    return smaller(by_current, vsc.rating[row]) * on, where(by_current < vsc.rating[row], by_current, 0.0) * on


@helper
def _carried(ws: Ws, k: int, bridge: Lanes) -> Lanes:
    most = _MOST_CARRIED * _shunt_rating(ws, k)[0]
    return larger(smaller(bridge, most), -most)


@stage_for(SeriesFacts)
def _equations(ws: Ws) -> None:
    unit, rhs = SeriesFacts(ws), Node(ws).rhs
    for k in range(len(unit)):
        s, t = powers(ws, k)
        bridge = s.real - t.real
        carried = _carried(ws, k, bridge)
        rhs[unit.start[k]] -= cplx(s.real - carried, t.imag)
        rhs[unit.end[k]] += s
        # Minus the derivatives of what is carried, by the sending bus's angle and size.
        is_all = (carried == bridge) & (unit.vsc[k] >= 0)
        by_angle, by_size = where(is_all, -t.imag, 0.0), where(is_all, t.real, 0.0)
        by_rating = where(is_all, 0.0, where(bridge > 0.0, -_MOST_CARRIED, _MOST_CARRIED) * _shunt_rating(ws, k)[1])
        unit.start_start[k] = (cplx(by_angle, t.real), cplx(by_size + by_rating, t.imag))
        unit.start_end[k] = (cplx(-by_angle, -t.real), cplx(-by_size, -t.imag))
        if unit.vsc[k] >= 0:
            rhs[unit.vsc_own[k], 0] -= carried
            unit.vsc_start[k] = (cplx(-by_angle, 0.0), cplx(-by_size - by_rating, 0.0))
            unit.vsc_end[k] = (cplx(by_angle, 0.0), cplx(by_size, 0.0))


@stage_for(SeriesFacts)
def _estimate_power(ws: Ws) -> None:
    unit, rhs = SeriesFacts(ws), Node(ws).rhs
    for k in range(len(unit)):
        rhs[unit.start[k], 0] -= powers(ws, k)[0].real
        rhs[unit.end[k], 0] += powers(ws, k)[0].real


@stage_for(SeriesFacts)
def _book_power(ws: Ws) -> None:
    unit, node = SeriesFacts(ws), Node(ws)
    for k in range(len(unit)):
        s, t = powers(ws, k)
        across, bridge = size(node.u[unit.end[k]] - node.u[unit.start[k]]), s.real - t.real
        unit.p_from_mw[k], unit.q_from_mvar[k] = in_mva(ws, cplx(s.real - _carried(ws, k, bridge), t.imag))
        unit.p_to_mw[k], unit.q_to_mvar[k] = in_mva(ws, -s)
        unit.v_series_pu[k], unit.bridge_mw[k] = where(unit.on[k], across, NAN), bridge * Run(ws).base_mva
        most = larger(across * unit.per_voltage[k], size(s) / node.v[unit.end[k]] * unit.per_current[k])
        rating = _shunt_rating(ws, k)[0]
        per_bridge = larger(unit.per_bridge[k], where((rating > 0.0) & (rating < 0.1 * NO_LIMIT), 1.0 / rating, 0.0))
        is_rated = unit.per_voltage[k] + unit.per_current[k] + per_bridge > 0.0
        most = larger(most, abs(bridge) * per_bridge) * one_if(unit.on[k])
        unit.loading_percent[k] = where(is_rated, 100.0 * most, NAN)
        book_injection(ws, unit.from_bus[k], -unit.p_from_mw[k], -unit.q_from_mvar[k])
        book_injection(ws, unit.to_bus[k], -unit.p_to_mw[k], -unit.q_to_mvar[k])


def _cautions(grid: Grid) -> Iterator[str]:
    units = grid.case.tables["series_facts"]
    if (stopped := units["in_service"] & ~grid.topology.running["series_facts"]).any():
        yield (
            f"series_facts {listing(units.ids[stopped])}: nothing else joins its ends, so it can hold no flow and is "
            "taken as open; if it is to be bypassed, put a line in its place"
        )


DEVICE = Device(
    name="series_facts",
    table=SeriesFacts,
    per_unit=_per_unit,
    wire=_wire,
    estimate_power=_estimate_power,
    equations=_equations,
    book_power=_book_power,
    cautions=_cautions,
)

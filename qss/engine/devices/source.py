"""An EMF behind an impedance: the rest of the grid.

One with `bus_v_pu` holds its bus until the point settles, and then gets the EMF that gives the same. An ideal one
always holds its bus.
"""

from collections.abc import Iterator

from qss.engine.devices.bus import book_injection, in_mva
from qss.engine.devices.emf import emf_injection
from qss.engine.devices.voltage_control.tables import Anchor, HeldBus
from qss.engine.jit import (
    COMPLEX,
    Index,
    Lanes,
    Parameter,
    State,
    Table,
    Work,
    Ws,
    conj,
    cplx,
    helper,
    one_if,
    stage_for,
    where,
)
from qss.engine.jit.arithmetic import DEGREES, NAN, phase, size, squared
from qss.engine.system.case_data import CaseData
from qss.engine.system.columns import NodeIndex, Result, Running, Stamp
from qss.engine.system.device import Device, Suspect, suspect_reactance, suspect_voltage
from qss.engine.system.elements import Elements, Parameters, admittance, turn
from qss.engine.system.estimate import pull_towards
from qss.engine.system.nodes import Node, add_admittance
from qss.engine.system.offers import Supply
from qss.engine.system.status import Lane, Run
from qss.engine.system.wiring import Wiring


class Source(Table):
    node = NodeIndex("Its AC node.")
    bus = Index("Its row in `Bus`.")
    anchor = Index("Its row in `Anchor`.")

    on = Running()
    y = Parameter("Its admittance; 0 if it is ideal.", COMPLEX)
    emf = State("As given, or as chosen.", COMPLEX)
    node_node = Stamp(node, node)

    p_mw = Result("Injected at its bus.")
    q_mvar = Result("Injected at its bus.")
    e_pu = Result("The size of the EMF.")
    angle_deg = Result("Its angle.")


class _SourcesAt(HeldBus):
    choosing_y = Work("The admittance of all that choose their EMF here.", COMPLEX)
    ideal_count = Work("How many ideal ones run here.")


def _per_unit(sources: Elements) -> Parameters:
    y, is_ideal = admittance(sources.impedance("bus"))
    return {
        Source.y: y,
        Anchor.is_ideal: is_ideal,
        Anchor.chooses_emf: sources.given("bus_v_pu"),
        Anchor.setpoint: sources.value("e_pu", sources["bus_v_pu"]) * turn(sources["angle_deg"]),
    }


def _wire(wiring: Wiring) -> None:
    node, case = wiring.node_at("source", "bus"), wiring.case
    wiring.fill("source", {Source.node: node, Source.bus: case.references["source", "bus"]})
    wiring.fill("source", {Anchor.node: node, Source.anchor: case.rows_in("source", Anchor)})


@helper
def _acting_admittance(ws: Ws, k: int) -> Lanes:
    """Zero while the source holds its bus, since its EMF is then still to be chosen."""
    source = Source(ws)
    is_choosing = Anchor(ws).chooses_emf[source.anchor[k]] & ~Run(ws).frozen
    return source.y[k] * one_if(source.on[k] & ~is_choosing)


@helper
def _start(ws: Ws) -> None:
    source = Source(ws)
    for k in range(len(source)):
        source.emf[k] = Anchor(ws).setpoint[source.anchor[k]]


@helper
def _estimate_ties(ws: Ws) -> None:
    source = Source(ws)
    for k in range(len(source)):
        y, setpoint = size(source.y[k]) * one_if(source.on[k]), Anchor(ws).setpoint[source.anchor[k]]
        pull_towards(ws, source.node[k], cplx(y, y), setpoint, size(setpoint))


@helper
def _equations(ws: Ws) -> None:
    source = Source(ws)
    for k in range(len(source)):
        s, source.node_node[k] = emf_injection(ws, source.node[k], _acting_admittance(ws, k), source.emf[k])
        Node(ws).rhs[source.node[k]] += s


@helper
def _raise_emfs(ws: Ws) -> None:
    source, node = Source(ws), Node(ws)
    for k in range(len(source)):
        i = source.node[k]
        node.rhs[i] += node.u[i] * conj(_acting_admittance(ws, k) * source.emf[k])


@helper
def _mark_far_side(ws: Ws) -> None:
    source = Source(ws)
    for k in range(len(source)):
        across = Node(ws).u[source.node[k]] * conj(source.emf[k])
        Lane(ws).lower_branch |= source.on[k] & ~Anchor(ws).chooses_emf[source.anchor[k]] & (across.real < 0.0)


@stage_for(Source)
def _settle(ws: Ws) -> None:
    """Those that choose their EMF at one bus take one that supplies, together, what the bus lacks."""
    source, anchor, bus = Source(ws), Anchor(ws), _SourcesAt(ws)
    for k in range(len(source)):
        h = anchor.held[source.anchor[k]]
        bus.choosing_y[h], bus.ideal_count[h] = 0j, 0.0
    for k in range(len(source)):
        a = source.anchor[k]
        bus.choosing_y[anchor.held[a]] += source.y[k] * one_if(source.on[k] & anchor.chooses_emf[a])
        bus.ideal_count[anchor.held[a]] += one_if(source.on[k] & anchor.is_ideal[a])
    for k in range(len(source)):
        a, u = source.anchor[k], Node(ws).u[source.node[k]]
        h = anchor.held[a]
        current = where(bus.anchored[h] & ~bus.earthed[h], conj(-bus.surplus[h] / u), 0j)
        chooses = source.on[k] & anchor.chooses_emf[a] & (squared(bus.choosing_y[h]) > 0.0)
        source.emf[k] = where(chooses, u + current / bus.choosing_y[h], source.emf[k])


@helper
def _short_circuit(ws: Ws, with_shunts: int) -> None:
    source = Source(ws)
    for k in range(len(source)):
        add_admittance(ws, Node(ws).diagonal[source.node[k]], source.y[k] * one_if(source.on[k]))


@stage_for(Source)
def _book_power(ws: Ws) -> None:
    source, anchor, bus = Source(ws), Anchor(ws), _SourcesAt(ws)
    for k in range(len(source)):
        a, on = source.anchor[k], source.on[k]
        equal_share = -bus.surplus[anchor.held[a]] / bus.ideal_count[anchor.held[a]]
        s = where(anchor.is_ideal[a], equal_share, emf_injection(ws, source.node[k], source.y[k], source.emf[k])[0])
        source.p_mw[k], source.q_mvar[k] = in_mva(ws, where(on, s, 0j))
        source.e_pu[k] = where(on, size(source.emf[k]), NAN)
        source.angle_deg[k] = where(on, DEGREES * phase(source.emf[k]), NAN)
        book_injection(ws, source.bus[k], source.p_mw[k], source.q_mvar[k])


def _suspects(case: CaseData) -> Iterator[Suspect]:
    sources = case.tables["source"]
    yield from (suspect_voltage(field, sources[field]) for field in ("e_pu", "bus_v_pu"))
    yield suspect_reactance(sources["x_pu"])


DEVICE = Device(
    name="source",
    table=Source,
    also_in=(Anchor,),
    per_unit=_per_unit,
    stiffness=Source.y,
    wire=_wire,
    supply=lambda grid: Supply(True, grid.case.tables["source"]["angle_deg"], feeds_faults=True, takes_power=True),
    start=_start,
    estimate_ties=_estimate_ties,
    equations=_equations,
    settle=_settle,
    raise_emfs=_raise_emfs,
    mark_far_side=_mark_far_side,
    short_circuit=_short_circuit,
    book_power=_book_power,
    suspects=_suspects,
)

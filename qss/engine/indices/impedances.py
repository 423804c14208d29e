"""The network's impedances between the converters' buses, on which several indices rest.

Y goes into the Jacobian's slots and is factored by the same LU. Machines and grid-forming inverters stand behind
X″, and ideal sources are earthed. `exchange` swaps a port's voltage and current in the relation V = Z·I: on some ports
that earths them, and on all it gives the reduced admittance matrix.
"""

from qss.engine.devices import DEVICES
from qss.engine.devices.converter import Converter, Port, PortPair
from qss.engine.devices.voltage_control.tables import FREE, Anchor, HeldBus, HeldNode, Regulator
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step
from qss.engine.jit import COMPLEX, FLAG, Lanes, Work, Ws, any_lane, cplx, helper, in_turn, one_if, spread, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.nodes import AcNode, Node, add_admittance

_add_admittances = in_turn(device.short_circuit for device in DEVICES)


class Between(PortPair):
    """Row b·(number of ports) + a is the voltage at port b for a current at port a."""

    series = Work("Z of series branches, sources and machines.", COMPLEX)
    with_shunts = Work("Z with shunts and line charging as well.", COMPLEX)
    z = Work("A copy of either, in which one index exchanges ports.", COMPLEX)


class BeyondPort(Converter):
    z = Work("What its own node's series impedance exceeds its port's by: that of the breakers between.", COMPLEX)


class Exchange(Port):
    counts = Work("Whether a converter runs there, and no ideal source earths it.", FLAG)
    exchanged = Work("Whether `exchange` takes it.", FLAG)


@helper
def is_earthed(ws: Ws, i: int) -> Lanes:
    h = HeldNode(ws).held[i]
    return HeldBus(ws).earthed[h] if h >= 0 else spread(ws, False)


@stage
def factor_admittance(ws: Ws, with_shunts: bool) -> None:
    """Nodes that ideal sources earth get the identity. Those that nothing feeds have it added, and no meaning."""
    node, ac, held, anchor, block = Node(ws), AcNode(ws), HeldBus(ws), Anchor(ws), Matrix(ws).block
    for slot in range(len(block)):
        block[slot] = (0j, 0j)
    for i in range(len(node)):
        block[node.diagonal[i]] = (1.0 + 0j, 1j)
    for row in range(len(ac)):
        add_admittance(ws, node.diagonal[ac.node[row]], cplx(-one_if(node.fed[ac.node[row]]), 0.0))
    _add_admittances(ws, with_shunts)
    for k in range(len(anchor)):
        h = anchor.held[k]
        kept = one_if(~held.earthed[h])
        for at in range(held.first_slot[h], held.first_slot[h + 1]):
            old = block[held.row_slot[at]]
            block[held.row_slot[at]] = (old[0] * kept, old[1] * kept)
        add_admittance(ws, node.diagonal[anchor.node[k]], cplx(1.0 - kept, 0.0))
    lu.factor_checked(ws)


@stage
def _port_impedances(ws: Ws, with_shunts: bool) -> None:
    port, count = Port(ws), len(Port(ws))
    z = Between(ws).with_shunts if with_shunts else Between(ws).series
    factor_admittance(ws, with_shunts)
    for a in range(count):
        lu.respond(ws, port.node[a], 0)
        for b in range(count):
            z[b * count + a] = where(is_earthed(ws, port.node[a]), 0j, Node(ws).rhs[port.node[b]])
    converter = BeyondPort(ws)
    for c in range(0 if with_shunts else len(converter)):
        i, converter.z[c] = converter.node[c], 0j
        if i != port.node[converter.port[c]]:
            lu.respond(ws, i, 0)
            converter.z[c] = where(is_earthed(ws, i), 0j, Node(ws).rhs[i]) - diagonal(ws, z, c)


SERIES, WITH_SHUNTS = (
    Step((_port_impedances.given(with_shunts),), needs=(FROZEN,), spoils=(JACOBIAN,), uses_reactances=True)
    for with_shunts in (False, True)
)


@stage
def copy_impedances(ws: Ws, with_shunts: bool) -> None:
    """Start `Between.z` anew, with no port exchanged."""
    port, converter, between = Exchange(ws), Converter(ws), Between(ws)
    known = between.with_shunts if with_shunts else between.series
    for at in range(len(between)):
        between.z[at] = known[at]
    for a in range(len(port)):
        port.counts[a], port.exchanged[a] = False, False
    for c in range(len(converter)):
        port.counts[converter.port[c]] |= converter.on[c] & ~is_earthed(ws, port.node[converter.port[c]])


@stage
def _exchange(ws: Ws) -> None:
    z, count = Between(ws).z, len(Port(ws))
    for k in range(count):
        lanes = Exchange(ws).exchanged[k]
        if any_lane(lanes):
            inverse = 1.0 / z[k * count + k]
            for a in range(count):
                if a != k:
                    ratio = where(lanes, z[a * count + k] * inverse, 0j)
                    kept = where(lanes, ratio, z[a * count + k])
                    for b in range(count):
                        z[a * count + b] -= ratio * z[k * count + b]
                    z[a * count + k] = kept
            for b in range(count):
                z[k * count + b] = where(lanes, -(z[k * count + b] * inverse), z[k * count + b])
            z[k * count + k] = where(lanes, inverse, z[k * count + k])


@helper
def earth_held_ports(ws: Ws) -> None:
    """Exchange the ports whose voltage a VSC holds."""
    vsc, regulator = Vsc(ws), Regulator(ws)
    for k in range(len(vsc)):
        r, a = vsc.regulator[k], Converter(ws).regulated_port[vsc.converter[k]]
        holds = regulator.active[r] & HeldBus(ws).regulating[regulator.held[r]] & (regulator.limit[r] == FREE)
        Exchange(ws).exchanged[a] |= holds
    _exchange(ws)


@helper
def invert_impedances(ws: Ws) -> None:
    """Exchange every port that counts."""
    port = Exchange(ws)
    for a in range(len(port)):
        port.exchanged[a] = port.counts[a]
    _exchange(ws)


@helper
def diagonal(ws: Ws, matrix: Lanes, c: int) -> Lanes:
    """The entry of a matrix over the ports at converter c's own."""
    return matrix[Converter(ws).port[c] * (len(Port(ws)) + 1)]


@helper
def if_running(ws: Ws, c: int, value: Lanes) -> Lanes:
    return where(Converter(ws).on[c], value, NAN)

"""The shortcuts to the interaction factor: ratios of the network's impedances or admittances."""

from qss.engine.devices.busbar import on_one_busbar
from qss.engine.devices.converter import Converter, ConverterPair
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.devices.slack_sharing import Balance
from qss.engine.devices.voltage_control.tables import HeldBus
from qss.engine.devices.vsc.tables import FORMS_ISLAND, Vsc
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import (
    SERIES,
    WITH_SHUNTS,
    Between,
    Exchange,
    copy_impedances,
    earth_held_ports,
    invert_impedances,
)
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step
from qss.engine.jit import COMPLEX, Lanes, Work, Ws, conj, cplx, helper, one_if, stage, where
from qss.engine.jit.arithmetic import NAN, apply, size, squared
from qss.engine.solver.equations import add_stamps
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Matrix, Pivot
from qss.engine.system.columns import Result
from qss.engine.system.nodes import AcNode, Node, add_admittance


class Ratios(ConverterPair):
    impedance = Result("|Zji/Zii|.")
    admittance = Result("|Yji/Yjj| of the reduced admittance matrix (Zhou, eq. 11).")
    operating_admittance = Result(
        "Liu's HMIIF: |Zji/Zii| with Z = (Y − YΔ)⁻¹. A VSC that holds a voltage earths that bus.",
        called="operating-admittance",
    )


class _Operating(Converter):
    y_delta = Work("YΔ = conj(dS/dV)/V − conj(S)/V², along its controls while all other AC voltages stand.", COMPLEX)


class _RankOne(Exchange):
    gained_row = Work("One port's row of Z, times the gain by which a converter there changes Z.", COMPLEX)


@helper
def _fill(ws: Ws, factors: Lanes, of_admittances: bool) -> None:
    """|Vj/Vi| from `Between.z`: down its columns, or for admittances along its rows."""
    converter, port, z = Converter(ws), Exchange(ws), Between(ws).z
    count, ports = len(converter), len(port)
    for c in range(count):
        for other in range(count):
            i, j = converter.port[c], converter.port[other]
            if of_admittances:
                own, j_is_held = size(z[j * ports + j]), ~port.counts[j]
            else:
                own = where(port.exchanged[i], 1.0, size(z[i * ports + i]))
                j_is_held = ~port.counts[j] | port.exchanged[j]
            ratio = where(i == j, 1.0, where(j_is_held, 0.0, size(z[j * ports + i]) / own))
            defined = converter.on[c] & converter.on[other] & port.counts[i] & ~converter.unfed[c]
            factors[other * count + c] = where(defined, ratio, NAN)


@stage
def _impedance(ws: Ws) -> None:
    copy_impedances(ws, with_shunts=True)
    _fill(ws, Ratios(ws).impedance, of_admittances=False)


@stage
def _admittance(ws: Ws) -> None:
    copy_impedances(ws, with_shunts=False)
    invert_impedances(ws)
    _fill(ws, Ratios(ws).admittance, of_admittances=True)


@helper
def _factor_converters_alone(ws: Ws) -> None:
    """The Jacobian with every AC node's voltage given, and the controls that span devices standing still."""
    block, diagonal, ac, held = Matrix(ws).block, Node(ws).diagonal, AcNode(ws), HeldBus(ws)
    for slot in range(len(block)):
        block[slot] = (0j, 0j)
    add_stamps(ws, with_ac_rows=False)
    for row in range(len(ac)):
        add_admittance(ws, diagonal[ac.node[row]], 1.0 + 0j)
    for h in range(len(held)):
        if held.own[h] >= 0:
            block[diagonal[held.own[h]]] = (1e30 + 0j, 1j)
    for b in range(len(Balance(ws))):
        block[diagonal[Balance(ws).own[b]]] = (1.0 + 0j, 1j)
    for k in range(len(Vsc(ws))):
        block[diagonal[Vsc(ws).own[k]], 0] += one_if(Vsc(ws).dc_mode[k] == FORMS_ISLAND)
    lu.factor(ws)


@stage
def _raise_busbar(ws: Ws, i: int) -> None:
    """Leave in `Node.rhs` the converters' response to a rise of node i's voltage, and so of its whole busbar's."""
    converter, node = Converter(ws), Pivot(ws)
    for at in range(len(node.reach)):
        node.rhs[node.reach[at]] = 0j
    for c in range(len(converter)):
        if on_one_busbar(ws, converter.node[c], i):
            node.rhs[converter.node[c], 1] = 1.0
    lu.substitute(ws, lu.REACH)


@helper
def _converter_admittances(ws: Ws) -> None:
    converter, lcc, vsc, node = _Operating(ws), Lcc(ws), Vsc(ws), Node(ws)
    _factor_converters_alone(ws)
    for k in range(len(lcc)):
        c, v2 = lcc.converter[k], squared(node.u[lcc.node[k]])
        _raise_busbar(ws, lcc.node[k])
        without_filter = lcc.node_node[k][1] + cplx(0.0, 2.0 * lcc.filter_b[k] * v2)
        s_by_v = -(without_filter + apply(lcc.node_own[k], node.rhs[lcc.own[k]]))
        converter.y_delta[c] = conj(s_by_v - converter.s[c]) / v2
    for k in range(len(vsc)):
        c = vsc.converter[k]
        _raise_busbar(ws, vsc.node[k])
        converter.y_delta[c] = conj(node.rhs[vsc.own[k]] - converter.s[c]) / squared(node.u[vsc.node[k]])


@stage
def _operating_admittance(ws: Ws) -> None:
    converter, port, z, count = _Operating(ws), _RankOne(ws), Between(ws).z, len(_RankOne(ws))
    _converter_admittances(ws)
    copy_impedances(ws, with_shunts=True)
    for c in range(len(converter)):
        k = converter.port[c]
        gain = converter.y_delta[c] / (1.0 - converter.y_delta[c] * z[k * count + k])
        for b in range(count):
            port.gained_row[b] = z[k * count + b] * gain
        for a in range(count):
            mutual = z[a * count + k]
            for b in range(count):
                z[a * count + b] += mutual * port.gained_row[b]
    earth_held_ports(ws)
    _fill(ws, Ratios(ws).operating_admittance, of_admittances=False)


IMPEDANCE = Definition(Ratios.impedance, Step((_impedance.given(),), needs=(FROZEN, WITH_SHUNTS)))
ADMITTANCE = Definition(Ratios.admittance, Step((_admittance.given(),), needs=(FROZEN, SERIES)))
OPERATING_ADMITTANCE = Definition(
    Ratios.operating_admittance, Step((_operating_admittance.given(),), needs=(FROZEN, WITH_SHUNTS), spoils=(JACOBIAN,))
)

"""A grid-forming VSC: an EMF E behind a reactance x, in a short circuit and with `machines="subtransient"`.

Then P = Im(E·conj(U))/x and Q = (Re(E·conj(U)) − V²)/x. One that sets a DC voltage must go on giving the P that this
takes, so only the size of its EMF stands: Q = √((|E|·V/x)² − P²) − V²/x. That form serves for both.
"""

from qss.engine.devices.vsc.tables import DC_DROOP, DC_VOLTAGE, Vsc
from qss.engine.jit import Lanes, Ws, conj, cplx, helper, spread, sqrt, stage_for, where
from qss.engine.jit.arithmetic import squared, times_j
from qss.engine.system.nodes import Node, add_admittance
from qss.engine.system.status import Run


@helper
def is_emf(ws: Ws, k: int) -> Lanes:
    return Vsc(ws).x[k] > 0.0 if Run(ws).frozen and Run(ws).subtransient else spread(ws, False)


@helper
def keeps_angle(ws: Ws, k: int) -> Lanes:
    """Whether the angle of its EMF stands too."""
    mode = Vsc(ws).dc_mode[k]
    return is_emf(ws, k) & (mode != DC_VOLTAGE) & (mode != DC_DROOP)


@helper
def active_power(ws: Ws, k: int) -> tuple[Lanes, Lanes]:
    """At a fixed EMF, and its derivative by the bus's angle. That by ln V is the power itself."""
    vsc = Vsc(ws)
    driven = vsc.emf[k] * conj(Node(ws).u[vsc.node[k]]) / vsc.x[k]
    return driven.imag, -driven.real


@helper
def reactive_power(ws: Ws, k: int) -> tuple[Lanes, Lanes, Lanes]:
    """At a fixed size of the EMF, and its derivatives by P and by ln V."""
    vsc = Vsc(ws)
    absorbed, p = squared(Node(ws).u[vsc.node[k]]) / vsc.x[k], vsc.s[k].real
    most_squared = squared(vsc.emf[k]) * absorbed / vsc.x[k]
    driven = sqrt(most_squared - p * p)
    return driven - absorbed, -p / driven, most_squared / driven - 2.0 * absorbed


@stage_for(Vsc)
def freeze(ws: Ws) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc) if Run(ws).subtransient else 0):
        u = Node(ws).u[vsc.node[k]]
        vsc.emf[k] = u + times_j(conj(vsc.s[k] / u)) * vsc.x[k]


@helper
def short_circuit(ws: Ws, with_shunts: int) -> None:
    vsc = Vsc(ws)
    for k in range(len(vsc)):
        b = where(vsc.on[k] & (vsc.x[k] > 0.0), -1.0 / vsc.x[k], 0.0)
        add_admittance(ws, Node(ws).diagonal[vsc.node[k]], cplx(0.0, b))

"""An EMF behind an admittance, as a source always is and a machine can be."""

from qss.engine.jit import Lanes, Ws, conj, helper
from qss.engine.jit.arithmetic import times_j
from qss.engine.system.nodes import Node


@helper
def emf_injection(ws: Ws, i: int, y: Lanes, emf: Lanes) -> Lanes:
    """The power that it injects at node i, and its block of the Jacobian."""
    node = Node(ws)
    driven, absorbed = node.u[i] * conj(y * emf), conj(y) * (node.v[i] * node.v[i])
    return driven - absorbed, (-times_j(driven), absorbed + absorbed - driven)

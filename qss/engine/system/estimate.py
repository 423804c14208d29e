"""What devices add to the estimate of a start: a DC power flow for the angles, and the unloaded grid for the voltages.

Both are weighted Laplacians, so they fill the two halves of each block, and one factorisation solves both. A
*weight* is a complex number: its real part is for the angle, and its imaginary part for the size.
"""

from qss.engine.jit import Lanes, Ws, conj, cplx, helper
from qss.engine.jit.arithmetic import phase
from qss.engine.sparse.matrix import Matrix
from qss.engine.system.nodes import Node

PINNED = 1e9  # the weight that holds a voltage or an angle in place


@helper
def add_weight(ws: Ws, slot: int, weight: Lanes) -> None:
    block = Matrix(ws).block
    block[slot, 0] += weight.real
    block[slot, 3] += weight.imag


@helper
def pull_towards(ws: Ws, i: int, weight: Lanes, turn: Lanes, v: Lanes) -> None:
    """Pull node i towards the angle of the phasor `turn`, and the size v."""
    node = Node(ws)
    add_weight(ws, node.diagonal[i], weight)
    node.rhs[i] += cplx(weight.real * phase(turn * conj(node.flat[i])), weight.imag * (v - 1.0))

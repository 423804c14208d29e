"""The nodes, and the admittance matrix between the AC ones."""

from qss.engine.jit import (
    COMPLEX,
    FLAG,
    Address,
    Baseline,
    Index,
    Lanes,
    Parameter,
    Shared,
    State,
    Table,
    Work,
    Ws,
    helper,
    where,
)
from qss.engine.jit.arithmetic import times_j
from qss.engine.sparse.matrix import BlockRow, Matrix
from qss.engine.system.columns import Entry, NodeIndex


class Node(BlockRow):
    """`rhs` holds the mismatch: what is injected less what is sent, or a set-point less what is measured.

    An AC node balances P + jQ against its angle and ln V. A DC node balances current against its voltage.
    Devices make further nodes for their own unknowns.
    """

    live = Parameter("Whether its island or DC network is energised.", FLAG)
    fed = Parameter("Whether it is a live AC node, and something in its island feeds a fault.", FLAG)
    u = State("The voltage phasor of an AC node.", COMPLEX)
    v = State("The size of that, or the voltage of a DC node.")
    flat = Shared("The voltages of a flat start.", COMPLEX)
    stored = Shared("The voltages that a start from stored ones takes.", COMPLEX)


class AcNode(Table):
    """In the order of elimination."""

    node = NodeIndex("The node.")
    first = Index("Where its entries start in `Admittance`, and the last one's end.")
    own_entry = Entry(node, node)
    of_node = Address("For each node: its row here, or -1. It is bound for work on single rows.")


class DcNode(Table):
    node = NodeIndex("The node.")


class Admittance(Table):
    """The entries of Y, row by row."""

    node = Index("The node of its column.")
    slot = Index("Its block of the Jacobian.")
    value = Work("Of branches and shunts.", COMPLEX)
    base_value = Baseline(value)
    differs = Address("For each node, while `Run.shares_admittance`: 1 if some lane's row is not the base's.")


@helper
def change_admittance(ws: Ws, i: int, entry: int, by: Lanes) -> None:
    """One entry of node i's row."""
    Admittance(ws).value[entry] += by
    Admittance(ws).differs[i] = 1


@helper
def step_of(ws: Ws, node: int, scale: Lanes) -> Lanes:
    """What a Newton step adds to a node's two unknowns. A scale of 0 leaves a lane as it is, even beside NaN."""
    return where(scale != 0.0, Node(ws).rhs[node] * scale, 0j)


@helper
def add_admittance(ws: Ws, slot: int, y: Lanes) -> None:
    """For a matrix of admittances in the place of the Jacobian: each is the real 2×2 block that multiplies by it."""
    block = Matrix(ws).block
    old = block[slot]
    block[slot] = (old[0] + y, old[1] + times_j(y))

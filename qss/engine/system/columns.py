"""The kinds of column by which a device takes part in the Newton system. Values are per unit unless named otherwise.

A *node* has two equations and two unknowns, so the Jacobian is made of 2×2 blocks. Its pattern follows from the
`Stamp` and `Entry` columns that devices declare.
"""

from qss.engine.jit import BLOCK, FLAG, Column, Index, Parameter, State, Work
from qss.engine.jit.columns import REAL, Item, Region


class NodeIndex(Index):
    """A node, or -1."""


class Stamp(Column):
    """The Jacobian's block for one node's equations against another's unknowns. It counts where both exist.

    The Jacobian is that of what is *sent* or *measured*, so a stamp is minus the derivative of `Node.rhs`.
    """

    region = Region.STAMP

    def __init__(self, equations: NodeIndex, unknowns: NodeIndex) -> None:
        super().__init__("A block of the Jacobian.", BLOCK)
        self.equations, self.unknowns = equations, unknowns


class Entry(Index):
    """The row of `Admittance` that joins two AC nodes."""

    def __init__(self, row: NodeIndex, column: NodeIndex) -> None:
        super().__init__("An entry of the admittance matrix.")
        self.row, self.column = row, column


class RowSlots(Index):
    """The slots of all blocks in some nodes' rows, each once. `first` says where each node's start."""

    def __init__(self, node: NodeIndex, first: Index) -> None:
        super().__init__("The slots in the rows of these nodes.")
        self.node, self.first = node, first


class Unknown(State):
    """What Newton's method solves for.

    With `at`, it is that node's first unknown, or both if it is complex. The solver then steps it, and a cold start
    sets it to 0 before the device makes its guess. Without `at`, the device steps it.
    """

    def __init__(self, meaning: str, item: Item = REAL, at: NodeIndex | None = None) -> None:
        super().__init__(meaning, item)
        self.at = at


class Running(Parameter):
    """Set by the topology: the element is in service, on a live bus, and not blocked."""

    def __init__(self) -> None:
        super().__init__("Whether it runs.", FLAG)


class Injection(Parameter):
    """A load or an order. Ramping a case up scales these."""


class Fact(Column):
    """Worked out with the parameters, for Python alone."""


class Result(Work):
    """What users get, in the unit that ends its name. With `labels`, it holds positions among those."""

    def __init__(self, meaning: str, called: str = "", labels: tuple[str, ...] = ()) -> None:
        super().__init__(meaning)
        self._called, self.labels = called, labels

    @property
    def public_name(self) -> str:
        return self._called or self.name


class Flow(Result):
    """A result that lacks what passes through a coupler, whose ends are one node."""

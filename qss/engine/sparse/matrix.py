"""The tables of one linear system and its factors."""

from qss.engine.jit import BLOCK, COMPLEX, Baseline, Index, LaneWork, OneRow, Table, Work


class BlockRow(Table):
    """A node. Nodes are numbered in the order of their elimination."""

    rhs = Work("The right-hand side of its two equations. A solve turns it into its two unknowns.", COMPLEX)
    diagonal = Index("The slot of its own block.")


class Pivot(BlockRow):
    """Pivot k's lower block i and upper block j change the slot `update[update_first[k] + j·update_stride[k] + i]`."""

    start = Index("Where its later neighbours start in `neighbour`, and the last pivot's end.")
    neighbour = Index("The later neighbours of all pivots, fill included.")
    near = Index("How many of its later rows and columns it updates itself; its panel does the rest.")
    update = Index("The slots that all pivots change.")
    update_first = Index("See above.")
    update_stride = Index("See above.")
    every_node = Index("All nodes.")
    reach = Index("The watched nodes, and all above them in the elimination tree.")


class Matrix(Table):
    """A row is a *slot*. The upper blocks come first, in the order of `Pivot.neighbour`; then lower; then diagonal."""

    block = Work("The matrix, and after factoring its factors.", BLOCK)
    base_block = Baseline(block)
    inverse = Work("The entries of the inverse that lie on the factors' pattern.", BLOCK)


class RowAddition(Table):
    """One equation added to another before factoring, so that both pivots are sound; see `lu`."""

    source = Index("The node whose equation is added.")
    source_part = Index("Which of its two.")
    target = Index("The node whose equation takes it.")
    target_part = Index("Which of its two.")
    coupling_slot = Index("The block of the source's equations against the target's unknowns.")
    first = Index("Where its blocks start in the next two.")
    source_slot = Index("The blocks of all sources' rows.")
    target_slot = Index("Where each is added.")
    gain = Work("The factor on the added equation.")
    base_gain = Baseline(gain)


class Factors(OneRow):
    error = LaneWork("The largest error of a test solve so far. It grows with poor pivots, and near a singularity.")

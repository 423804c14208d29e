"""The whole system's mismatch, Jacobian and step, from those of the devices."""

from qss.engine.devices import DEVICES
from qss.engine.jit import FLAG, LaneWork, OneRow, Setting, Ws, any_lane, helper, in_turn, larger, spread, stage, where
from qss.engine.jit.arithmetic import SMALL_ANGLE, rotation, small_rotation, unless_nan
from qss.engine.jit.layout import Buffer
from qss.engine.jit.view import group_count, row_group
from qss.engine.network.pattern import Assembly, Stepped
from qss.engine.network.rows import RowStamp
from qss.engine.solver.drive import add_bias
from qss.engine.sparse import lu
from qss.engine.sparse.matrix import Matrix
from qss.engine.sparse.replaced_rows import Row
from qss.engine.system.nodes import AcNode, DcNode, Node
from qss.engine.system.status import NOT_DRIVEN, Drive, Lane, Run

_prepare = in_turn(device.prepare for device in DEVICES)
_configure = in_turn(device.configure for device in DEVICES)
_equations = in_turn(device.equations for device in DEVICES)
_replace_equations = in_turn(device.replace_equations for device in DEVICES)
_derivatives = in_turn(device.derivatives for device in DEVICES)
_replace_derivatives = in_turn(device.replace_derivatives for device in DEVICES)
_row_derivatives = in_turn(device.row_derivatives for device in DEVICES)
_replace_row_derivatives = in_turn(device.replace_row_derivatives for device in DEVICES)
rebalance = in_turn(device.rebalance for device in DEVICES)
_advance = in_turn(device.advance for device in DEVICES)


class Newton(OneRow):
    evaluated = Setting("Whether the last evaluation was at the solution.", FLAG)
    factored = Setting("Whether this attempt has factored its Jacobian.", FLAG)
    damping = Setting("How strongly each AC node is tied to where it stands, which keeps a poor start's errors local.")
    largest_turn = LaneWork("The largest change of angle in the step.")


@stage
def configure(ws: Ws) -> None:
    """Derive, from the parameters and the present modes, all that stays fixed during Newton steps."""
    _prepare(ws)
    _configure(ws)


@stage
def evaluate(ws: Ws, follow: bool) -> None:
    """The mismatch in `Node.rhs`, its largest entry in `Lane.mismatch`, and the stamps. See `Run.following`."""
    node = Node(ws)
    Run(ws).following = follow != 0
    _equations(ws)
    largest = add_bias(ws) if Drive(ws).what != NOT_DRIVEN else spread(ws, 0.0)
    _replace_equations(ws)
    first, total = spread(ws, 0.0), largest + 0j
    for i in range(len(node)):
        error = abs(node.rhs[i])
        first, largest, total = larger(first, error.real), larger(largest, error.imag), total + error
    Lane(ws).mismatch, Lane(ws).active_mismatch = unless_nan(larger(first, largest), total.real + total.imag), first


@stage
def refresh(ws: Ws) -> None:
    """Bring all that follows from the state up to date, and change no mode."""
    configure(ws)
    evaluate(ws, follow=False)


@helper
def _add_stamp(ws: Ws, k: int, slot: int) -> None:
    old, stamp = Matrix(ws).block[slot], Buffer(ws).stamp[k]
    Matrix(ws).block[slot] = (old[0] + stamp[0], old[1] + stamp[1])


@helper
def add_stamps(ws: Ws, with_ac_rows: bool) -> None:
    assembly = Assembly(ws)
    for at in range(len(assembly.stamp)):
        if with_ac_rows or not assembly.stamp_in_ac_row[at]:
            _add_stamp(ws, assembly.stamp[at], assembly.stamp_slot[at])


@stage
def assemble(ws: Ws) -> None:
    """The Jacobian at the point last evaluated."""
    unreached, block, ac, damping = Assembly(ws).unreached_slot, Matrix(ws).block, AcNode(ws), Newton(ws).damping
    for at in range(len(unreached)):
        block[unreached[at]] = (0j, 0j)
    _derivatives(ws)
    add_stamps(ws, with_ac_rows=True)
    for row in range(len(ac) if damping > 0.0 else 0):
        slot = Node(ws).diagonal[ac.node[row]]
        block[slot, 0] += damping
        block[slot, 3] += damping
    _replace_derivatives(ws)


@stage
def assemble_row(ws: Ws, i: int) -> None:
    """The same for one node's equations, in a plain power flow."""
    row, stamps, block = Row(ws), RowStamp(ws), Matrix(ws).block
    for entry in range(row.first[i], row.first[i + 1]):
        block[row.slot[entry]] = (0j, 0j)
    _row_derivatives(ws, i)
    for at in range(stamps.first[i], stamps.first[i + 1]):
        _add_stamp(ws, stamps.stamp[at], stamps.slot[at])
    _replace_row_derivatives(ws, i)


@stage
def linearise(ws: Ws) -> None:
    """Factor the Jacobian at the point last evaluated, and test the factors."""
    assemble(ws)
    lu.factor_checked(ws)


@stage
def advance(ws: Ws) -> None:
    """Move every unknown by `Lane.scale` times the step in `Node.rhs`. A scale of 0 leaves a lane as it is."""
    node, ac, dc, stepped, scale = Node(ws), AcNode(ws), DcNode(ws), Stepped(ws), Lane(ws).scale
    moving = scale != 0.0
    turns_are_small = not any_lane(moving & ~(Newton(ws).largest_turn < SMALL_ANGLE))
    for group in range(group_count(ac)):
        nodes = ac.node[row_group(ac, group)]
        move = where(moving, node.rhs[nodes] * scale, 0j)
        turn = small_rotation(move.real) if turns_are_small else rotation(move.real)
        node.u[nodes] *= turn * (1.0 + move.imag)
        node.v[nodes] *= 1.0 + move.imag
    for k in range(len(dc)):
        node.v[dc.node[k]] += where(moving, node.rhs[dc.node[k], 0] * scale, 0.0)
    for k in range(len(stepped.cell)):
        Buffer(ws).state[stepped.cell[k]] += where(moving, node.rhs[stepped.node[k], stepped.part[k]] * scale, 0.0)
    _advance(ws)

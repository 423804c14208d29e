"""A *driven* solve is one step of a continuation.

`Drive.bias` times `Direction.direction` is added to the equations, and the bias is chosen so that it, or one
unknown, reaches `Drive.target`.
"""

from qss.engine.devices import DEVICES
from qss.engine.jit import COMPLEX, WHOLE, Lanes, LaneState, OneRow, Setting, Work, Ws, helper, in_turn
from qss.engine.jit.layout import Buffer
from qss.engine.network.pattern import Stepped
from qss.engine.sparse import lu
from qss.engine.system.nodes import Node

NOT_DRIVEN, A_VOLTAGE, AN_UNKNOWN, THE_BIAS = range(4)  # `Drive.what`

clear_replaced = in_turn(device.clear_replaced for device in DEVICES)


class Drive(OneRow):
    what = Setting("What is brought to the target.", WHOLE)
    node = Setting("The node of that voltage or unknown.", WHOLE)
    part = Setting("Which of its two unknowns that is.", WHOLE)
    cell = Setting("Where in the state an unknown is.", WHOLE)
    bias = LaneState("How far the equations have been moved along the direction.")
    target = LaneState("The value to reach.")


class Direction(Node):
    direction = Work("What a unit of bias adds to the node's equations.", COMPLEX)
    newton_step = Work("The step without a change of bias, while that change is worked out.", COMPLEX)


@helper
def _along(ws: Ws, node: int, part: int) -> None:
    nodes = Direction(ws)
    for i in range(len(nodes)):
        nodes.direction[i] = 0j
    nodes.direction[node, part] = 1.0
    Drive(ws).bias = 0.0


@helper
def aim_at_voltage(ws: Ws, i: int) -> None:
    """From now on reactive power at AC node i brings its voltage to the target."""
    drive = Drive(ws)
    _along(ws, i, 1)
    drive.what, drive.node, drive.part, drive.target = A_VOLTAGE, i, 1, Node(ws).v[i]


@helper
def aim_at_unknown(ws: Ws, node: int, lever: int) -> None:
    """From now on the first equation of `lever` gives way, to bring the first unknown of `node` to the target."""
    drive, stepped = Drive(ws), Stepped(ws)
    _along(ws, lever, 0)
    for at in range(len(stepped.cell)):
        if stepped.node[at] == node and stepped.part[at] == 0:
            drive.cell = stepped.cell[at]
    drive.what, drive.node, drive.part, drive.target = AN_UNKNOWN, node, 0, Buffer(ws).state[drive.cell]


@helper
def _gap(ws: Ws) -> Lanes:
    """What the driven value still lacks, in the terms of a step."""
    drive = Drive(ws)
    if drive.what == THE_BIAS:
        return drive.target - drive.bias
    if drive.what == AN_UNKNOWN:
        return drive.target - Buffer(ws).state[drive.cell]
    return drive.target / Node(ws).v[drive.node] - 1.0


@helper
def add_bias(ws: Ws) -> Lanes:
    """Add it to the mismatch. Returns the mismatch of the target itself."""
    node = Direction(ws)
    for i in range(len(node)):
        node.rhs[i] += node.direction[i] * Drive(ws).bias
    return abs(_gap(ws))


@helper
def driven_step(ws: Ws) -> Lanes:
    """Add to the Newton step the move along the direction that meets the target. Returns that change of bias."""
    node, drive = Direction(ws), Drive(ws)
    for i in range(len(node)):
        node.newton_step[i], node.rhs[i] = node.rhs[i], node.direction[i]
    clear_replaced(ws)
    lu.substitute(ws, lu.EVERY_NODE)
    move = _gap(ws)
    if drive.what != THE_BIAS:
        move = (move - node.newton_step[drive.node, drive.part]) / node.rhs[drive.node, drive.part]
    for i in range(len(node)):
        node.rhs[i] = node.newton_step[i] + node.rhs[i] * move
    return move

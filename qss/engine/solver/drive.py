"""A *driven* solve is one step of a continuation.

`Drive.bias` times `Direction.direction` is added to the equations, and the bias is chosen so that it, or one
voltage, reaches `Drive.target`. A station has several currents to bring there, so its device keeps a bias for each.
"""

from qss.engine.devices import DEVICES
from qss.engine.jit import COMPLEX, Lanes, Work, Ws, helper, in_turn, spread, where
from qss.engine.sparse import lu
from qss.engine.system.nodes import Node
from qss.engine.system.status import A_STATION, A_VOLTAGE, THE_BIAS, Drive, Lane

clear_replaced = in_turn(device.clear_replaced for device in DEVICES)
_add_biases = in_turn(device.add_biases for device in DEVICES)
_aim_step = in_turn(device.aim_step for device in DEVICES)
_advance_biases = in_turn(device.advance_biases for device in DEVICES)


class Direction(Node):
    direction = Work("What a unit of bias adds to the node's equations.", COMPLEX)
    newton_step = Work("The step without a change of bias, while that change is worked out.", COMPLEX)


@helper
def aim_at_voltage(ws: Ws, i: int) -> None:
    """From now on reactive power at AC node i brings its voltage to the target."""
    drive, node = Drive(ws), Direction(ws)
    for j in range(len(node)):
        node.direction[j] = 0j
    node.direction[i, 1] = 1.0
    drive.what, drive.node, drive.bias, drive.target = A_VOLTAGE, i, 0.0, node.v[i]


@helper
def _gap(ws: Ws) -> Lanes:
    """What the driven value still lacks, in the terms of a step."""
    drive = Drive(ws)
    return drive.target - drive.bias if drive.what == THE_BIAS else drive.target / Node(ws).v[drive.node] - 1.0


@helper
def add_bias(ws: Ws) -> Lanes:
    """Add it to the mismatch. Returns the mismatch of the target itself."""
    node = Direction(ws)
    if Drive(ws).what == A_STATION:
        _add_biases(ws)
        return Drive(ws).gap
    for i in range(len(node)):
        node.rhs[i] += node.direction[i] * Drive(ws).bias
    return abs(_gap(ws))


@helper
def driven_step(ws: Ws) -> Lanes:
    """Add to the Newton step the move along the direction that meets the target. Returns that change of bias."""
    node, drive = Direction(ws), Drive(ws)
    for i in range(len(node)):
        node.newton_step[i] = node.rhs[i]
    if drive.what == A_STATION:
        _aim_step(ws)
    else:
        for i in range(len(node)):
            node.rhs[i] = node.direction[i]
        clear_replaced(ws)
    lu.substitute(ws, lu.EVERY_NODE)
    move = spread(ws, 1.0) if drive.what == A_STATION else _gap(ws)
    if drive.what == A_VOLTAGE:
        move = (move - node.newton_step[drive.node, 1]) / node.rhs[drive.node, 1]
    for i in range(len(node)):
        node.rhs[i] = node.newton_step[i] + node.rhs[i] * move
    return move


@helper
def advance_bias(ws: Ws, change: Lanes) -> None:
    """By `Lane.scale` times what `driven_step` found."""
    scale = Lane(ws).scale
    if Drive(ws).what == A_STATION:
        _advance_biases(ws)
    else:
        Drive(ws).bias += where(scale != 0.0, scale * change, 0.0)

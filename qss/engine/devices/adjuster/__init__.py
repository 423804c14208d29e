"""What `adjust=True` moves until a measured value is within its band: taps, phase shifts, switched
shunts, and the slacks of areas.

They are moved between solves. Continuous shunts have a row here too, for their band and their turn, but move within
Newton's method; see `continuous_shunt`.
"""

from qss.engine.devices.adjuster import cautions, moves, support, turns, wiring
from qss.engine.devices.adjuster.tables import Adjuster
from qss.engine.system.device import Device

DEVICE = Device(
    table=Adjuster,
    connect=wiring.connect,
    flags=wiring.flags,
    start=moves.start,
    configure=turns.configure,
    equations=support.equations,
    derivatives=support.derivatives,
    move=moves.move,
    move_back=moves.move_back,
    point_cautions=cautions.point_cautions,
)

"""Holding a bus's voltage and angle, which sources, generators and VSCs share.

The *regulators* of one bus each inject q_base + weight·q_per_weight, or sit at a limit. While one is free,
V = set-point fixes q_per_weight. Where all are generators on that very bus, that unknown is eliminated: the bus's
Q equation becomes its V equation. Otherwise it belongs to a *control node*. An *anchor*, a source that fixes the
bus's phasor, comes first, and the regulators then stay at q_base.
"""

from qss.engine.devices.voltage_control import cautions, equations, limits, smoothed, ties, wiring
from qss.engine.devices.voltage_control.tables import HeldBus, Regulator
from qss.engine.system.device import Device

DEVICE = Device(
    table=HeldBus,
    shape=lambda grid: [ties.leaders(grid)],
    connect=wiring.connect,
    rewired_by=ties.rewired_by,
    flags=wiring.flags,
    start=equations.start,
    reset_modes=limits.reset_modes,
    start_voltages=equations.start_voltages,
    estimate_ties=equations.estimate_ties,
    prepare=equations.prepare,
    configure=equations.configure,
    replace_equations=equations.replace_equations,
    replace_derivatives=equations.replace_derivatives,
    replace_row_derivatives=equations.replace_row_derivatives,
    replace_rows=equations.replace_rows,
    clear_replaced=equations.clear_replaced,
    switch_limits=limits.switch_limits,
    switches=Regulator.switches,
    nudge_limited=limits.nudge_limited,
    free_contrary=limits.free_contrary,
    share_anew=smoothed.share_anew,
    smoothed_equations=smoothed.equations,
    choose_limits=smoothed.choose_limits,
    settle=equations.settle,
    raise_setpoints=equations.raise_setpoints,
    discount_falls=equations.discount_falls,
    mark_far_side=equations.mark_far_side,
    cautions=cautions.cautions,
    point_cautions=cautions.point_cautions,
    powerless=cautions.powerless,
)

"""The line-commutated converter, alone or on a DC network."""

from qss.engine.devices.adjuster.tables import Band
from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc import equations, fallback, imposed, modes, results, smoothed, taps, units, wiring
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.system.device import Device

DEVICE = Device(
    name="lcc",
    table=Lcc,
    also_in=(Converter, Band),
    per_unit=units.per_unit,
    shape=wiring.shape,
    wire=wiring.wire,
    node_names=(("control", "id_pu"), ("bridge", "cos_angle")),
    terminal=wiring.terminal,
    switching_fields=("role", "rated_mw"),
    flags=wiring.flags,
    start=fallback.start,
    reset_modes=modes.reset_modes,
    estimate_power=equations.estimate_power,
    equations=equations.equations,
    advance=equations.advance,
    keep_in_range=taps.keep_in_range,
    switch_modes=modes.switch_modes,
    check_range=modes.check_range,
    switches=Lcc.switches,
    smoothed_equations=smoothed.equations,
    choose_limits=smoothed.choose_modes,
    faults=modes.FAULTS,
    measure=taps.measure,
    move=fallback.move,
    move_back=fallback.move_back,
    give_way=fallback.give_way,
    settle=equations.settle,
    add_biases=imposed.add_biases,
    aim_step=imposed.aim_step,
    advance_biases=imposed.advance_biases,
    short_circuit=equations.short_circuit,
    report=results.report,
    book_power=results.book_power,
    point_cautions=lambda grid, state: [*taps.point_cautions(grid, state), *fallback.point_cautions(grid, state)],
    suspects=units.suspects,
)

"""The voltage-source converter with its station. Its node's unknowns are the P and Q that it injects at its AC bus."""

from qss.engine.devices.converter import Converter
from qss.engine.devices.voltage_control.tables import Regulator
from qss.engine.devices.vsc import equations, forming, reactive, results, units, wiring
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.system.device import Device, suspect_voltage

DEVICE = Device(
    name="vsc",
    table=Vsc,
    also_in=(Converter, Regulator),
    per_unit=units.per_unit,
    omitted_at_zero=("droop_mw_per_kv",),
    shape=wiring.shape,
    rewired_by=wiring.rewired_by,
    wire=wiring.wire,
    connect=wiring.connect,
    node_names=(("p_control", "p_pu"), ("q_control", "q_pu")),
    supply=wiring.supply,
    terminal=wiring.terminal,
    switching_fields=("dc_control", "droop_mw_per_kv", "rated_mva", "i_max_ka", "x_subtransient_pu"),
    start=equations.start,
    estimate_power=equations.estimate_power,
    estimate_ties=equations.estimate_ties,
    prepare=reactive.prepare,
    equations=equations.equations,
    check_range=reactive.check_range,
    faults=reactive.FAULTS,
    settle=equations.settle,
    freeze=forming.freeze,
    short_circuit=forming.short_circuit,
    report=results.report,
    book_power=results.book_power,
    refusal=units.refusal,
    suspects=lambda case: [suspect_voltage("v_pu", case.tables["vsc"]["v_pu"])],
)

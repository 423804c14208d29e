"""The devices: one module or package each, and the list that the rest of the engine walks.

A device comes after those whose nodes and tables it adds to.
"""

from qss.engine.devices import (
    adjuster,
    branch,
    bus,
    busbar,
    continuous_shunt,
    converter,
    dc_bus,
    dc_line,
    dc_load,
    dc_source,
    fault_infeeds,
    generator,
    lcc,
    line,
    load,
    plant,
    shunt,
    slack_sharing,
    source,
    transformer,
    voltage_control,
    vsc,
)

DEVICES = (
    bus.DEVICE,
    dc_bus.DEVICE,
    dc_line.DEVICE,
    branch.DEVICE,
    line.DEVICE,
    transformer.DEVICE,
    busbar.DEVICE,
    load.DEVICE,
    shunt.DEVICE,
    voltage_control.DEVICE,
    generator.DEVICE,
    plant.DEVICE,
    slack_sharing.DEVICE,
    source.DEVICE,
    converter.DEVICE,
    lcc.DEVICE,
    vsc.DEVICE,
    dc_load.DEVICE,
    dc_source.DEVICE,
    adjuster.DEVICE,
    continuous_shunt.DEVICE,
    fault_infeeds.DEVICE,
)

"""AC lines and cables."""

import numpy as np

from qss.engine.devices.branch import Branch, branch_parameters, flows, wire_ends
from qss.engine.system.device import Device, suspect_reactance
from qss.engine.system.elements import Elements, Parameters
from qss.model.schema import is_short_line


def _per_unit(lines: Elements) -> Parameters:
    z, charging = lines.impedance("from_bus"), np.zeros(())
    if lines.given("length_km").any():
        # The exact π of a long line: Z·sinh(γl)/γl, and Y/2·tanh(γl/2)/(γl/2) at each end.
        length_km, z_base = lines.value("length_km"), np.nan_to_num(lines.kv("from_bus") ** 2 / lines.base_mva, nan=1.0)
        total_z = (lines.value("r_ohm_per_km") + 1j * lines.value("x_ohm_per_km")) * (length_km / z_base)
        total_y = 1e-6j * lines.value("b_us_per_km") * length_km * z_base
        angle = np.sqrt(total_z * total_y)
        z = z + total_z * np.where(angle == 0, 1, np.sinh(angle) / angle)
        charging = total_y * np.where(angle == 0, 0.5, np.tanh(angle / 2) / angle)
    own = {Branch.ratio: 1.0, Branch.ratio_to: 1.0, Branch.turn: 1 + 0j}
    is_short = lines["shares_regulation"] & is_short_line(z, lines.base_mva)
    return branch_parameters(lines, z, charging) | own | {Branch.is_short: is_short}


DEVICE = Device(
    name="line",
    table=Branch,
    per_unit=_per_unit,
    stiffness=Branch.series,
    is_coupler=Branch.is_coupler,
    is_short=Branch.is_short,
    wire=lambda wiring: wire_ends(wiring, "line"),
    report=flows,
    suspects=lambda case: [suspect_reactance(case.tables["line"]["x_pu"])],
)

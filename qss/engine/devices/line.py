"""AC lines and cables."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.branch import Branch, branch_parameters, flows, loadings, wire_ends
from qss.engine.devices.voltage_control.cautions import active_regulators
from qss.engine.devices.voltage_control.tables import Regulator
from qss.engine.system.device import Device, suspect_reactance
from qss.engine.system.elements import Elements, Parameters
from qss.engine.system.grid import Grid
from qss.model.errors import listing
from qss.model.schema import is_short_line

_FIGHT_MVAR = 150.0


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
    is_short = is_short_line(z, lines.base_mva)
    facts = {Branch.is_short: is_short, Branch.may_tie: is_short & lines["shares_regulation"]}
    return branch_parameters(lines, z, charging) | own | facts


def _cautions(grid: Grid) -> Iterator[str]:
    """Short lines that are no ties, between set-points that are far apart for their impedance."""
    values = grid.parameters["line"]
    if not len(rows := np.flatnonzero(values[Branch.is_short] & grid.topology.running["line"])):
        return
    active, v_set = active_regulators(grid), np.full(len(grid.topology.island), np.nan)
    v_set[grid.index[Regulator.regulated][active]] = grid.parameter(Regulator.v_set)[active]
    start, end = (grid.index[side][grid.case.first_row("line", Branch) + rows] for side in (Branch.start, Branch.end))
    q_mvar = np.abs((v_set[start] - v_set[end]) * values[Branch.series][rows]) * grid.case.base_mva
    if (fought_over := q_mvar > _FIGHT_MVAR).any():
        yield (
            f"line {listing(grid.case.tables['line'].ids[rows[fought_over]])}: the regulators of the two ends may work "
            f"against each other, as their set-points could drive up to {q_mvar[fought_over].max():.0f} Mvar across so "
            "short a line; give them one regulated_bus, so that they share"
        )


DEVICE = Device(
    name="line",
    table=Branch,
    per_unit=_per_unit,
    stiffness=Branch.series,
    is_coupler=Branch.is_coupler,
    may_tie=Branch.may_tie,
    wire=lambda wiring: wire_ends(wiring, "line"),
    report=flows,
    direct_results={Branch.loading_percent: loadings},
    cautions=_cautions,
    suspects=lambda case: [suspect_reactance(case.tables["line"]["x_pu"])],
)

"""Transformers, with their taps and phase shifts.

One that holds a flow measures it over its series admittance, which a unit of its move changes by about 1 at most.
"""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.adjuster.tables import MEASURED, TAP, Adjuster, Band, adjusted
from qss.engine.devices.adjuster.wiring import add_adjusters
from qss.engine.devices.branch import Branch, branch_parameters, end_powers, flows, loadings, wire_ends
from qss.engine.devices.correction import add_corrections
from qss.engine.devices.lcc.taps import angle_to_tap_for
from qss.engine.devices.lcc.units import cosine_band
from qss.engine.jit import Index, Table, Ws, stage, stage_for
from qss.engine.jit.arithmetic import DEGREES, size
from qss.engine.system.columns import Fact, Result
from qss.engine.system.device import Device, suspect_reactance
from qss.engine.system.elements import SHORT_PU, Array, Elements, Parameters, turn
from qss.engine.system.grid import Grid
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring
from qss.model.errors import listing
from qss.model.schema import CORRECTION_FIELDS

_ASSUMED_X_PU = 1e-6  # for one without impedance that has a ratio or a shift, and so cannot be a coupler
_CONTROLS = ("regulated_bus", "q_low_mvar", "serves", "p_low_mw")
_WHOLE_STEPS = 0.02  # a range this near to whole steps fixes where they lie; otherwise the stored ratio does


class Transformer(Branch):
    x_is_assumed = Fact("Whether it has been given a reactance.")
    tap = Result("The ratio on the from side, where regulation left it.", called="ratio")
    shift_deg = Result("The phase shift, likewise.")


class FlowControl(Table):
    """The transformers that regulate something other than a voltage."""

    branch = Index("Its row in `Branch`.")
    lcc = Index("The row in `Lcc` of the converter that it serves.")


def _per_unit(units: Elements) -> Parameters:
    z = units["r_pu"] + 1j * units["x_pu"]
    transforms = (units["ratio"] != units["ratio_to"]) | (units["shift_deg"] != 0)
    x_is_assumed = (transforms | np.any([units.given(field) for field in _CONTROLS], axis=0)) & (np.abs(z) < SHORT_PU)
    z = np.where(x_is_assumed, 1j * _ASSUMED_X_PU, z)
    return (
        branch_parameters(units, z, 0.0)
        | _band(units, np.abs(z))
        | {
            Branch.ratio: units["ratio"],
            Branch.ratio_to: units["ratio_to"],
            Branch.turn: turn(units["shift_deg"]),
            Branch.shift: np.radians(units["shift_deg"]),
            Branch.corrects_by_shift: units["correction_by"] == "shift",
            Transformer.x_is_assumed: x_is_assumed,
            Run.has_taps: units.given("regulated_bus").any(),
        }
    )


def _band(units: Elements, z_pu: Array) -> Parameters:
    shifts, holds_q, serves = (units.given(field) for field in ("p_low_mw", "q_low_mvar", "serves"))
    low, high, measured_bus = units["v_low_pu"], units["v_high_pu"], units.referenced("regulated_bus")
    for rows, fields in ((shifts, ("p_low_mw", "p_high_mw")), (holds_q, ("q_low_mvar", "q_high_mvar"))):
        if rows.any():
            low, high = (
                np.where(rows, units[field] / units.base_mva * z_pu, edge)
                for field, edge in zip(fields, (low, high), strict=True)
            )
    if serves.any():
        lccs = Elements(units.case, "lcc", units.referenced("serves"), units.varied)
        low, high = (np.where(serves, cos, edge) for cos, edge in zip(cosine_band(lccs), (low, high), strict=True))
        measured_bus = np.where(serves, lccs.referenced("bus"), measured_bus)
    is_on_from_side = np.where(
        units.given("regulated_side"), units["regulated_side"] == "from", measured_bus == units.referenced("from_bus")
    )
    start, least, most, step = (
        np.where(shifts, np.radians(units[f"shift{part}_deg"]), units[f"ratio{part}"])
        if shifts.any()
        else units[f"ratio{part}"]
        for part in ("", "_min", "_max", "_step")
    )
    steps = (most - least) / step
    return {
        Band.low: low,
        Band.high: high,
        Band.least: least,
        Band.most: most,
        Band.step: step,
        Band.start: start,
        Band.on_step: np.where(np.abs(steps - np.round(steps)) < _WHOLE_STEPS, least, start),
        # A converter's cos δ falls as its voltage rises.
        Band.sense: np.where(shifts | holds_q | (is_on_from_side == serves), -1.0, 1.0),
    }


def _shape(grid: Grid) -> list[Array]:
    units = grid.case.tables["transformer"]
    return [*(units[field] for field in CORRECTION_FIELDS), units.given("p_low_mw"), units.given("q_low_mvar")]


def _wire(wiring: Wiring) -> None:
    wire_ends(wiring, "transformer")
    units, served = wiring.case.tables["transformer"], wiring.case.references["transformer", "serves"]
    at, regulated = wiring.node_at("transformer", "from_bus"), wiring.node_at("transformer", "regulated_bus")
    shifts = units.given("p_low_mw")
    on_flow = shifts | units.given("q_low_mvar") | (served >= 0)
    mover = add_adjusters(wiring, "transformer", np.where(on_flow, MEASURED, TAP), at, np.where(on_flow, at, regulated))
    columns = {Branch.adjuster: np.where(shifts, -1, mover), Branch.shifter: np.where(shifts, mover, -1)}
    wiring.fill("transformer", columns | {Branch.correction: add_corrections(wiring, "transformer")})
    rows = wiring.case.rows_in("transformer", Branch)
    wiring.add_table(FlowControl, {FlowControl.branch: rows[on_flow], FlowControl.lcc: served[on_flow]})


@stage_for(FlowControl)
def _measure(ws: Ws) -> None:
    control, branch, adjuster = FlowControl(ws), Branch(ws), Adjuster(ws)
    for at in range(len(control)):
        k = control.branch[at]
        flow = end_powers(ws, k)[0] * (1.0 / size(branch.series[k]))
        if branch.shifter[k] >= 0:
            adjuster.measured[branch.shifter[k]] = flow.real
        elif control.lcc[at] < 0:
            adjuster.measured[branch.adjuster[k]] = flow.imag
        else:
            adjuster.measured[branch.adjuster[k]], is_free = angle_to_tap_for(ws, control.lcc[at])
            adjuster.acts[branch.adjuster[k]] &= is_free


@stage_for(Adjuster)
def _prepare(ws: Ws) -> None:
    branch = Branch(ws)
    for k in range(len(branch) if Run(ws).adjust else 0):
        a = max(branch.adjuster[k], branch.shifter[k])
        if a >= 0:
            Adjuster(ws).acts[a] = branch.on[k]


@stage
def _taps(ws: Ws) -> None:
    unit = Transformer(ws)
    for k in range(len(unit)):
        unit.tap[k] = adjusted(ws, unit.adjuster[k], unit.ratio[k])
        unit.shift_deg[k] = DEGREES * adjusted(ws, unit.shifter[k], unit.shift[k])


def _cautions(grid: Grid) -> Iterator[str]:
    if (assumed := grid.parameters["transformer"][Transformer.x_is_assumed]).any():
        names = listing(grid.case.tables["transformer"].ids[assumed])
        yield f"transformer {names}: a ratio but no impedance; x_pu = {_ASSUMED_X_PU:g} is assumed"


DEVICE = Device(
    name="transformer",
    table=Transformer,
    also_in=(Band,),
    per_unit=_per_unit,
    rests_on=lambda case: ("lcc",) * bool(case.tables["transformer"].given("serves").any()),
    stiffness=Branch.series,
    is_coupler=Branch.is_coupler,
    shape=_shape,
    wire=_wire,
    prepare=_prepare,
    measure=_measure,
    report=flows,
    direct_results={Transformer.tap: _taps, Transformer.shift_deg: _taps, Branch.loading_percent: loadings},
    cautions=_cautions,
    suspects=lambda case: [suspect_reactance(case.tables["transformer"]["x_pu"])],
)

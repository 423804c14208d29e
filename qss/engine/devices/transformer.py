"""Transformers, with their taps."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.adjuster.tables import TAP, Adjuster, Band, adjusted
from qss.engine.devices.adjuster.wiring import add_adjusters
from qss.engine.devices.branch import Branch, branch_parameters, flows, loadings, wire_ends
from qss.engine.devices.correction import add_corrections
from qss.engine.jit import Ws, stage, stage_for
from qss.engine.system.columns import Fact, Result
from qss.engine.system.device import Device, suspect_reactance
from qss.engine.system.elements import SHORT_PU, Elements, Parameters, turn
from qss.engine.system.grid import Grid
from qss.engine.system.status import Run
from qss.engine.system.wiring import Wiring
from qss.model.errors import listing
from qss.model.schema import CORRECTION_FIELDS

_ASSUMED_X_PU = 1e-6  # for one without impedance that has a ratio or a shift, and so cannot be a coupler
_WHOLE_STEPS = 0.02  # a range this near to whole steps fixes where they lie; otherwise the stored ratio does


class Transformer(Branch):
    x_is_assumed = Fact("Whether it has been given a reactance.")
    tap = Result("The ratio on the from side, where regulation left it.", called="ratio")


def _per_unit(units: Elements) -> Parameters:
    z = units["r_pu"] + 1j * units["x_pu"]
    transforms = (units["ratio"] != units["ratio_to"]) | (units["shift_deg"] != 0) | units.given("regulated_bus")
    x_is_assumed = transforms & (np.abs(z) < SHORT_PU)
    regulates_from_side = np.where(
        units.given("regulated_side"),
        units["regulated_side"] == "from",
        units.referenced("regulated_bus") == units.referenced("from_bus"),
    )
    steps = (units["ratio_max"] - units["ratio_min"]) / units["ratio_step"]
    return branch_parameters(units, np.where(x_is_assumed, 1j * _ASSUMED_X_PU, z), 0.0) | {
        Branch.ratio: units["ratio"],
        Branch.ratio_to: units["ratio_to"],
        Branch.turn: turn(units["shift_deg"]),
        Transformer.x_is_assumed: x_is_assumed,
        Run.has_taps: units.given("regulated_bus").any(),
        Band.low: units["v_low_pu"],
        Band.high: units["v_high_pu"],
        Band.least: units["ratio_min"],
        Band.most: units["ratio_max"],
        Band.step: units["ratio_step"],
        Band.on_step: np.where(np.abs(steps - np.round(steps)) < _WHOLE_STEPS, units["ratio_min"], units["ratio"]),
        Band.start: units["ratio"],
        Band.sense: np.where(regulates_from_side, 1.0, -1.0),
    }


def _wire(wiring: Wiring) -> None:
    wire_ends(wiring, "transformer")
    at, regulated = wiring.node_at("transformer", "from_bus"), wiring.node_at("transformer", "regulated_bus")
    columns = {
        Branch.adjuster: add_adjusters(wiring, "transformer", TAP, at, regulated),
        Branch.correction: add_corrections(wiring, "transformer"),
    }
    wiring.fill("transformer", columns)


@stage_for(Adjuster)
def _prepare(ws: Ws) -> None:
    branch = Branch(ws)
    for k in range(len(branch) if Run(ws).adjust else 0):
        if branch.adjuster[k] >= 0:
            Adjuster(ws).acts[branch.adjuster[k]] = branch.on[k]


@stage
def _taps(ws: Ws) -> None:
    unit = Transformer(ws)
    for k in range(len(unit)):
        unit.tap[k] = adjusted(ws, unit.adjuster[k], unit.ratio[k])


def _cautions(grid: Grid) -> Iterator[str]:
    if (assumed := grid.parameters["transformer"][Transformer.x_is_assumed]).any():
        names = listing(grid.case.tables["transformer"].ids[assumed])
        yield f"transformer {names}: a ratio but no impedance; x_pu = {_ASSUMED_X_PU:g} is assumed"


DEVICE = Device(
    name="transformer",
    table=Transformer,
    also_in=(Band,),
    per_unit=_per_unit,
    stiffness=Branch.series,
    is_coupler=Branch.is_coupler,
    shape=lambda grid: [grid.case.tables["transformer"][field] for field in CORRECTION_FIELDS],
    wire=_wire,
    prepare=_prepare,
    report=flows,
    direct_results={Transformer.tap: _taps, Branch.loading_percent: loadings},
    cautions=_cautions,
    suspects=lambda case: [suspect_reactance(case.tables["transformer"]["x_pu"])],
)

"""What a short-circuit result tells its reader: what was taken to feed a fault, and what in that is doubtful."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.converter import Converter
from qss.engine.devices.generator import fault_rating_mva
from qss.engine.devices.vsc.tables import Vsc
from qss.engine.system.case_data import NO_FLAGS, Floats
from qss.engine.system.device import Device
from qss.engine.system.elements import Elements
from qss.engine.system.grid import Grid
from qss.engine.system.nodes import AcNode
from qss.model.errors import listing
from qss.model.schema import ASSUMED_X_PU, is_all_nines, is_placeholder

_UNDERRATED, _OVERRATED = 1.1, 3.0  # a machine's power against its rating, and the reverse
_LEAST_REAL_X_PU = 0.05
_NAMES_SHOWN = 3
_INVERTER_FUELS = ("wind", "solar", "pv", "battery", "ess")


def _stated(rating: Floats) -> Floats:
    return np.where(is_placeholder(rating), np.nan, rating)


def _account(grid: Grid) -> Iterator[str]:
    case, running = grid.case, grid.topology.running
    machines, loads, vscs = (case.tables[name] for name in ("generator", "load", "vsc"))
    mva = fault_rating_mva(Elements(case, "generator"))
    synchronous, following, forming = (
        running["generator"] & (machines["kind"] == kind) for kind in machines.spec.fields["kind"].choices
    )
    as_loads = running["load"] & (loads["kind"] == "grid_following")
    forming_vscs = running["vsc"] & (grid.parameters["vsc"][Vsc.x] > 0) if len(vscs) else NO_FLAGS
    if not (running["generator"].any() or as_loads.any() or forming_vscs.any()):
        return
    plant_mva = [
        np.fmax.reduce([*(_stated(table[name]) for name in ("rated_mva", "p_max_mw")), np.abs(table["p_mw"])])[chosen]
        for table, chosen in ((machines, following), (loads, as_loads))
    ]
    text = (
        f"short-circuit power: {mva[synchronous].sum():,.0f} MVA of generators count as synchronous machines, and "
        f"{sum(map(np.sum, plant_mva)):,.0f} MVA as grid-following inverters, which add none"
    )
    if forming.any() or forming_vscs.any():
        vsc_mva = grid.parameter(Converter.rated)[case.rows_in("vsc", Converter)][forming_vscs] * case.base_mva
        names = [f"generator.{name}" for name in machines.ids[forming]] + case.paths(Vsc, forming_vscs)
        text += f"; {mva[forming].sum() + vsc_mva.sum():,.0f} MVA count as grid-forming inverters: {listing(names)}"
    if synchronous.any():
        text += (
            ". If more are wind, solar or batteries, the grid is weaker than shown: "
            'set generator.kind = "grid_following" by with_values, an overlay or --inverters'
        )
    yield text


def _doubtful_machines(grid: Grid) -> Iterator[str]:
    machines = grid.case.tables["generator"]
    feeding = grid.topology.running["generator"] & (machines["kind"] != "grid_following")
    mva = fault_rating_mva(Elements(grid.case, "generator"))
    sizes = (np.abs(machines[name]) for name in ("q_min_mvar", "q_max_mvar", "p_min_mw", "p_mw"))
    most_mva = np.fmax.reduce([*sizes, machines["p_max_mw"]])
    overrated = (machines["p_max_mw"] > 0) & (mva > _OVERRATED * most_mva)
    makes_no_power = (machines["p_mw"] == 0) & (machines["p_max_mw"] == 0) & ~machines["slack"]
    burns_no_fuel = np.array([str(fuel).strip().lower() in _INVERTER_FUELS for fuel in machines["fuel"]], dtype=bool)
    doubts = (
        (
            ~machines.given("x_subtransient_pu"),
            f"no subtransient reactance is given; X″ = {ASSUMED_X_PU} pu on the machine's rating is assumed",
        ),
        (
            np.abs(machines["p_mw"]) > _UNDERRATED * mva,
            "p_mw is above the rating that X″ stands on, so the short-circuit power comes out too low; give rated_mva",
        ),
        (
            overrated,
            f"X″ stands on a rating over {_OVERRATED:g} times what the machine can give "
            f"({mva[feeding & overrated].sum():,.0f} MVA in all), so the short-circuit power may come out too high; "
            "give its real rated_mva",
        ),
        (
            is_all_nines(machines["rated_mva"]),
            "rated_mva is a placeholder, so X″ is taken to stand on base_mva; give the real rating",
        ),
        (
            is_placeholder(mva),
            "rated_mva is beyond any machine's, so it counts as a very strong grid; check it",
        ),
        (
            machines["x_subtransient_pu"] + machines["x_step_up_pu"] < _LEAST_REAL_X_PU,
            f"X″ is below {_LEAST_REAL_X_PU} pu on its rating, which no machine has, so it counts as a very strong "
            "grid; check x_subtransient_pu and rated_mva",
        ),
        (
            (machines["kind"] == "synchronous") & ~machines.given("x_subtransient_pu") & makes_no_power,
            "it gives no active power and counts as a synchronous condenser; if it is an SVC or a STATCOM, the "
            'short-circuit power comes out too high, so set kind = "grid_following"',
        ),
        (
            burns_no_fuel & (machines["kind"] == "synchronous"),
            'its fuel is that of an inverter-based plant, but it counts as synchronous; set kind = "grid_following"',
        ),
    )
    for chosen, doubt in doubts:
        if (feeding & chosen).any():
            yield f"generator {listing(machines.ids[feeding & chosen], _NAMES_SHOWN)}: {doubt}"


def _cautions(grid: Grid) -> Iterator[str]:
    yield from _doubtful_machines(grid)
    yield from _account(grid)


DEVICE = Device(table=AcNode, reactance_cautions=_cautions)

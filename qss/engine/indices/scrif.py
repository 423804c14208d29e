"""The strength at inverter-based plants, and SCRIF there and at converters (NERC's 2017 guideline on weak grids).

SCRIF_i = Ssc_i / Σ_j |Z_ji / Z_ii|·P_j, over all running plants and converters. Each takes one column of Z, solved only
on the paths of those nodes, so no matrix over the plants is ever held.
"""

import math
from functools import cache

from qss.engine.devices.converter import Port, station_total
from qss.engine.devices.plant import Plant, plant_rating
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import factor_admittance, is_earthed
from qss.engine.indices.short_circuit import RATIOS, ShortCircuit
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step, chosen
from qss.engine.jit import Lanes, LaneWork, OneRow, Work, Ws, helper, spread, stage, where
from qss.engine.jit.arithmetic import NAN, size
from qss.engine.sparse import lu
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node
from qss.engine.system.status import Run

NEAR = 0.15  # of |Z_ji / Z_ii|: a neighbour as near as this must have a rating, or SCRIF is unknown
_NO_POWER = 1e-9


class PlantStrength(Plant):
    rating = Work("What it counts with; 0 if that is unknown.")
    rated_mw = Result("Its rating: `p_max_mw`, else `rated_mva`, and at least its output.")
    sc_mva = Result("Ssc at its connection bus.")
    scr = Result("That over the rating of all the plants connected there.")
    scrif = Result("That over the ratings of all plants and converters, each weighted by how near it is.")


class NoPlant(OneRow):
    result = LaneWork("NaN, which a generator or a load that is no plant has for each of those.")


class Scrif(ShortCircuit):
    rating = Work("What it counts with: its rating, or else its power.")
    scrif = Result("Ssc over the ratings of all converters and plants, each weighted by how near it is.")


@stage
def _ratings(ws: Ws) -> None:
    plant, converter = PlantStrength(ws), Scrif(ws)
    for p in range(len(plant)):
        plant.rating[p] = rating = plant_rating(ws, p)
        plant.rated_mw[p] = where(rating > _NO_POWER, rating * Run(ws).base_mva, NAN)
    for c in range(len(converter)):
        rated = converter.rated[c]
        converter.rating[c] = where(rated == rated, rated, abs(converter.s[c].real))
    NoPlant(ws).result = NAN


@helper
def _share(ws: Ws, j: int, runs: Lanes, rating: Lanes, z_own: Lanes) -> Lanes:
    weight = size(Node(ws).rhs[j]) / z_own
    return where(runs, where((rating > _NO_POWER) | (weight < NEAR), weight * rating, NAN), 0.0)


@helper
def _burden(ws: Ws, i: int) -> Lanes:
    """Σ_j |Z_ji / Z_ii|·P_j. It leaves that column of Z in `Node.rhs`."""
    plant, converter, total = PlantStrength(ws), Scrif(ws), spread(ws, 0.0)
    lu.respond(ws, i, 0)
    z_own = size(Node(ws).rhs[i])
    for p in range(len(plant)):
        total += _share(ws, plant.connection[p], plant.connected[p], plant.rating[p], z_own)
    for c in range(len(converter)):
        total += _share(ws, Port(ws).node[converter.port[c]], converter.on[c], converter.rating[c], z_own)
    return total


@stage
def _of_plants(ws: Ws, only: int) -> None:
    plant = PlantStrength(ws)
    for p in chosen(len(plant), only):
        i, beside = plant.connection[p], spread(ws, 0.0)
        burden = _burden(ws, i)
        for other in range(len(plant)):
            if plant.busbar[other] == plant.busbar[p]:
                rating = where(plant.rating[other] > _NO_POWER, plant.rating[other], NAN)
                beside += where(plant.connected[other], rating, 0.0)
        is_fed, is_rated = plant.connected[p] & Node(ws).fed[i], plant.on[p] & (plant.rating[p] > _NO_POWER)
        ssc = where(is_fed, where(is_earthed(ws, i), math.inf, 1.0 / size(Node(ws).rhs[i])), 0.0)
        plant.sc_mva[p] = where(plant.on[p], ssc * Run(ws).base_mva, NAN)
        plant.scr[p] = where(is_rated, where(is_fed, ssc / beside, 0.0), NAN)
        plant.scrif[p] = where(is_rated, where(is_fed & ~is_earthed(ws, i), ssc / burden, ssc), NAN)


@stage
def _of_converters(ws: Ws, only: int) -> None:
    converter = Scrif(ws)
    for c in chosen(len(converter), only):
        i, ssc = Port(ws).node[converter.port[c]], converter.sc_mva[c] / Run(ws).base_mva
        rated = station_total(ws, converter.rated, c)
        burden = where(converter.unfed[c] | is_earthed(ws, i), rated, _burden(ws, i))
        converter.scrif[c] = where(rated == rated, ssc / burden, NAN)


_RATINGS = Step((_ratings.given(),), needs=(FROZEN,))
_FACTOR = factor_admittance.given(with_shunts=False)


@cache
def _plant_step(row: int) -> Step:
    return Step((_FACTOR, _of_plants.given(row)), needs=(FROZEN, _RATINGS), spoils=(JACOBIAN,), uses_reactances=True)


@cache
def _converter_step(row: int) -> Step:
    return Step((_FACTOR, _of_converters.given(row)), needs=(FROZEN, RATIOS, _RATINGS), spoils=(JACOBIAN,))


INDICES = (Definition(Scrif.scrif, _converter_step, "SCR with interaction factors"),)
PLANT_INDICES = (
    Definition(PlantStrength.rated_mw, _RATINGS, "rating"),
    Definition(PlantStrength.sc_mva, _plant_step, "short-circuit power"),
    Definition(PlantStrength.scr, _plant_step, "short-circuit ratio"),
    Definition(PlantStrength.scrif, _plant_step, "SCR with interaction factors"),
)

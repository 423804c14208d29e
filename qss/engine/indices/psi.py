"""The power stability index of an LCC station (Wu, eq. 23). On a DC network a partner drives each pole's current."""

from functools import cache
from typing import NamedTuple

import numpy as np

from qss.engine.devices.generator import Generator
from qss.engine.devices.lcc.imposed import power_slope
from qss.engine.devices.lcc.tables import Lcc
from qss.engine.indices.definition import Definition
from qss.engine.indices.levers import keep_q, linearise_released, regulate_again
from qss.engine.indices.plan import Output
from qss.engine.indices.steps import ALL, JACOBIAN, Step, chosen
from qss.engine.jit import Work, Ws, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.network.network import Network
from qss.engine.solver.equations import linearise
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node


class Psi(Lcc):
    psi = Result("dPd/dId of its station at constant angles and taps, in pu of the ratings.")
    without_plants = Work("The same while grid-following plants keep their Q.")


@stage
def compute_psi(ws: Ws, only: int) -> None:
    lcc = Psi(ws)
    for k in chosen(len(lcc), only):
        lcc.psi[k] = where(lcc.on[k], power_slope(ws, k), NAN)


@stage
def _without_plants(ws: Ws) -> None:
    """`psi` stays as it is."""
    lcc, machine = Psi(ws), Generator(ws)
    for k in range(len(machine)):
        keep_q(ws, machine.regulator[k], machine.follows[k] & Node(ws).fed[machine.node[k]])
    for k in range(len(lcc)):
        lcc.without_plants[k] = lcc.psi[k]
    linearise_released(ws)
    compute_psi(ws, ALL)
    for k in range(len(lcc)):
        lcc.psi[k], lcc.without_plants[k] = lcc.without_plants[k], lcc.psi[k]
    regulate_again(ws)
    linearise(ws)


@cache
def _step(row: int) -> Step:
    return Step((compute_psi.given(row),), needs=(JACOBIAN,))


_WITHOUT_PLANTS = Step((_without_plants.given(),), needs=(JACOBIAN,))


class PsiWithoutPlants(NamedTuple):
    """A request for every LCC's PSI while grid-following plants keep their Q, as before their slow controls act."""

    name: str = "psi without plants"

    def locate(self, network: Network) -> Output:
        return Output(np.r_[network.pattern.layout.span(Psi.without_plants)], (_WITHOUT_PLANTS,))


INDICES = (Definition(Psi.psi, _step, "power stability index, dPd/dId"),)

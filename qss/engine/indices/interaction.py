"""The response to a little reactive power at a converter's bus: dV/dQ there, and the exact interaction factors."""

from functools import cache

from qss.engine.devices.converter import Converter, ConverterPair
from qss.engine.indices.definition import Definition
from qss.engine.indices.impedances import is_earthed
from qss.engine.indices.levers import (
    busbar_is_held,
    disturb,
    has_only_own_machines,
    is_held,
    linearise_released,
    regulate_again,
    release_around,
)
from qss.engine.indices.steps import JACOBIAN, Step, chosen
from qss.engine.jit import Ws, cplx, stage, where
from qss.engine.jit.arithmetic import NAN, size
from qss.engine.solver.equations import linearise
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node


class Sensitivity(Converter):
    dv_dq = Result("At its bus, in pu, with the devices that hold that voltage released.")


class Interaction(ConverterPair):
    exact = Result("dVj/dVi: the MIIF, and for a VSC the HMIIF.")
    vector = Result("The same for the phasors: |dUj|/|dUi|.")


@stage
def _respond(ws: Ws, only: int) -> None:
    converter, pair, node, count = Sensitivity(ws), Interaction(ws), Node(ws), len(Converter(ws))
    for c in chosen(count, only):
        i = converter.node[c]
        cannot_let_go = converter.unfed[c] | has_only_own_machines(ws, i)
        can_move = converter.on[c] & ~(busbar_is_held(ws, i) & cannot_let_go) & ~is_earthed(ws, i)
        released = release_around(ws, i)
        if released:
            linearise_released(ws)
        disturb(ws, i)
        own = node.rhs[i] * node.v[i]
        converter.dv_dq[c] = where(can_move, own.imag, NAN)
        by_size, by_phasor = 1.0 / own.imag, 1.0 / size(own)
        for other in range(count):
            j = converter.node[other]
            response = node.rhs[j] * node.v[j]
            response = cplx(response.real, where(is_held(ws, j) & (j != i), 0.0, response.imag))
            both_run = converter.on[c] & converter.on[other]
            pair.exact[other * count + c] = where(both_run, response.imag * by_size + 0.0, NAN)
            pair.vector[other * count + c] = where(both_run, size(response) * by_phasor, NAN)
        if released:
            regulate_again(ws)
            linearise(ws)


@cache
def responses(disturbed: int) -> Step:
    return Step((_respond.given(disturbed),), needs=(JACOBIAN,))


INDICES = (Definition(Sensitivity.dv_dq, responses, "voltage sensitivity, in pu", high_is_bad=True),)
EXACT, VECTOR = Definition(Interaction.exact, responses), Definition(Interaction.vector, responses)

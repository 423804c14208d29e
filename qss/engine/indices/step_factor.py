"""The interaction factor by the CIGRE test: a reactor lowers one converter's voltage by 1 %, and the grid is solved."""

from functools import cache

from qss.engine.devices.converter import Converter, ConverterPair
from qss.engine.indices.definition import Definition
from qss.engine.indices.levers import drive_voltage
from qss.engine.indices.steps import FROZEN, JACOBIAN, Step, chosen
from qss.engine.jit import Work, Ws, stage, where
from qss.engine.jit.arithmetic import NAN
from qss.engine.solver.continuation import resolve, restore_point, save_point
from qss.engine.system.columns import Result
from qss.engine.system.nodes import Node
from qss.engine.system.status import SOLVED, Drive, Lane

_SAG = 0.01


class StepFactor(ConverterPair):
    step = Result("ΔVj/ΔVi.")


class _Sagged(Converter):
    v = Work("Its voltage during one test; NaN if that has no solution.")


@stage
def _test(ws: Ws, only: int) -> None:
    converter, v, count = _Sagged(ws), Node(ws).v, len(Converter(ws))
    save_point(ws)
    for c in chosen(count, only):
        drive_voltage(ws, converter.node[c])
        Drive(ws).target *= 1.0 - _SAG
        resolve(ws)
        solved = (Lane(ws).status == SOLVED) & converter.on[c]
        for other in range(count):
            converter.v[other] = where(solved, v[converter.node[other]], NAN)
        restore_point(ws)
        for other in range(count):
            drop = v[converter.node[other]] - converter.v[other]
            StepFactor(ws).step[other * count + c] = where(
                converter.on[other], drop / (_SAG * v[converter.node[c]]), NAN
            )


@cache
def _step(disturbed: int) -> Step:
    return Step((_test.given(disturbed),), needs=(FROZEN,), spoils=(JACOBIAN,))


STEP = Definition(StepFactor.step, _step)

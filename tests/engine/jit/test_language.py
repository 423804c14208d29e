"""One kernel gives NumPy's answer in one lane, in many, and in Python."""

import numpy as np
import pytest

from qss.engine.jit import (
    FLAG,
    Index,
    LaneWork,
    OneRow,
    Parameter,
    Setting,
    Table,
    Work,
    helper,
    in_turn,
    one_if,
    stage,
    stage_for,
)
from qss.engine.jit.interpreter import Interpreter
from qss.engine.jit.layout import Layout
from qss.engine.jit.points import NO_EDITS, Transfer, run_points
from qss.engine.jit.workspace import Workspace

pytestmark = pytest.mark.slow

STRETCH = np.random.default_rng(0).uniform(-1, 1, (5, 3))


class Spring(Table):
    stiffness = Index("Force for a unit of stretch.")
    stretch = Parameter("Beyond its length at rest.")


class Loaded(Spring):
    taut = Work("Whether it pulls.", FLAG)


class Damper(Table):
    pass


class Frame(OneRow):
    doubled = Setting("Whether every force counts twice.", FLAG)
    force = LaneWork("Of all springs.")


@helper
def _pull(ws, times):
    spring = Loaded(ws)
    for k in range(len(spring)):
        spring.taut[k] = spring.stretch[k] > 0.0
        Frame(ws).force += one_if(spring.taut[k]) * spring.stretch[k] * spring.stiffness[k] * times


@stage_for(Damper)
def _damp(ws, times):
    Frame(ws).force = ws.that_would_not_compile


_forces = in_turn([_pull, None, _damp])


@stage
def total(ws, offset, times):
    Frame(ws).force = offset
    _forces(ws, times)
    if Frame(ws).doubled:
        _pull(ws, times=times)


def workspace(width):
    layout = Layout({Spring: 3})
    layout.share(Spring.stiffness, np.array([2, 3, 5]))
    ws = Workspace(layout, width)
    Frame(ws).doubled = True
    return ws


EXPECTED = 7 + 2 * 3 * np.maximum(STRETCH, 0) @ [2, 3, 5]


@pytest.mark.parametrize("width", [1, 4])
def test_compiled(width):
    ws, found = workspace(width), np.zeros(len(STRETCH))
    stretch, force = ws.layout.cells(Spring.stretch, np.arange(3)), ws.layout.cells(Frame.force, np.arange(1))
    run_points(ws, [total.given(times=3, offset=7)], [Transfer(stretch, STRETCH)], [Transfer(force, found)], NO_EDITS)
    np.testing.assert_allclose(found, EXPECTED)


def test_in_python():
    ws = workspace(1)
    Spring(ws).stretch[:] = STRETCH[0]
    interpreter = Interpreter(ws)
    total(interpreter, 7, times=3)
    assert Frame(interpreter).force == pytest.approx(EXPECTED[0])

"""Letting each remote control creep in the direction of its error, as a real regulator's integrator does.

Where remote regulators steer across each other, more reactive power may for a while lower the voltage. Newton's method
turns back there, and this goes through. It is the implicit Euler method on those integrators.
"""

from qss.engine.jit import Ws, any_lane, one_if, stage, where
from qss.engine.solver.equations import Newton, advance, assemble, configure, evaluate
from qss.engine.solver.newton import step_scale, switch
from qss.engine.solver.starts import reset_modes
from qss.engine.sparse import lu
from qss.engine.system.status import DIVERGED, RUNNING, Lane, Run

_STEPS, _FIRST_JUDGED = 100, 2
_SLOWNESS_PU_PER_MVAR = 2e-4  # the error in voltage that moves a control by 1 Mvar in a step


@stage
def creep(ws: Ws) -> None:
    """Take the running lanes towards where the controls come to rest. They are left running, unless they run away."""
    run, lane = Run(ws), Lane(ws)
    chosen = running = lane.status == RUNNING
    run.slowness, lane.softened = _SLOWNESS_PU_PER_MVAR * run.base_mva, False
    configure(ws)
    for steps in range(_STEPS):
        evaluate(ws, follow=True)
        lane.judged = lane.converged = running & (steps >= _FIRST_JUDGED)
        switch(ws, False)
        configure(ws)
        evaluate(ws, follow=True)
        assemble(ws)
        lu.factor(ws)
        scale = step_scale(ws)[0]
        running &= (scale == 1.0) | (steps < 2 * _FIRST_JUDGED)
        if not any_lane(running):
            break
        lane.scale, lane.iterations = where(running, scale, 0.0), lane.iterations + one_if(running)
        advance(ws)
    run.slowness, run.cold, lane.starting, Newton(ws).factored = 0.0, False, chosen, False
    lane.status = where(chosen, where(running, RUNNING, DIVERGED), lane.status)
    reset_modes(ws)

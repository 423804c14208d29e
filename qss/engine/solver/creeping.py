"""Letting each remote control creep in the direction of its error, as a real regulator's integrator does.

Where remote regulators steer across each other, more reactive power may for a while lower the voltage. Newton's method
turns back there, and this goes through. It is the implicit Euler method on those integrators.
"""

from qss.engine.jit import Ws, any_lane, one_if, stage, where
from qss.engine.solver.attempts import check_branch
from qss.engine.solver.equations import advance, assemble, configure, evaluate
from qss.engine.solver.newton import iterate, step_scale, switch
from qss.engine.solver.starts import estimate_voltages, reset_modes, start_cold
from qss.engine.sparse import lu
from qss.engine.system.status import DIVERGED, RUNNING, Lane, Run

_STEPS, _FIRST_JUDGED = 100, 2
_SLOWNESS_PU_PER_MVAR = 2e-4  # the error in voltage that moves a control by 1 Mvar in a step


@stage
def attempt_creeping(ws: Ws) -> None:
    """Try the lanes that are not solved yet."""
    run, lane = Run(ws), Lane(ws)
    start_cold(ws, stored=False)
    estimate_voltages(ws)
    running, run.slowness, lane.softened = lane.starting, _SLOWNESS_PU_PER_MVAR * run.base_mva, False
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
    run.slowness, run.cold, lane.status = (
        0.0,
        False,
        where(lane.starting, where(running, RUNNING, DIVERGED), lane.status),
    )
    reset_modes(ws)
    iterate(ws)
    check_branch(ws, accept_lower=False)

"""Solving one case: the starts that are tried in turn, up to ramping the injections."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.errors import ConvergenceError
from qss.old_engine import diagnosis
from qss.old_engine.kernels import adjust, codes, newton, operating, sensitivity
from qss.old_engine.kernels.regulation import configure
from qss.old_engine.network import Network
from qss.old_engine.pivoted import pivoting
from qss.old_engine.solution import TRUSTED_FACTOR_ERROR, Solution
from qss.old_engine.workspace import Options, Step, Workspace, borrowed

# What a ramp scales: the load and the infeed.
INJECTIONS = (
    "load.p",
    "load.q",
    "load.by_current",
    "load.by_impedance",
    "generator.p",
    "lcc.order",
    "vsc.p_set",
    "dc_load.p",
)
_RAMP_STARTS = (0.5, 0.1, 0.0)
_RAMP_RESOLUTION = 1e-3  # relative to the share reached

_FROM_FLAT: tuple[Step, ...] = (
    (operating.attempt, codes.FLAT, 1),
    (operating.attempt, codes.ESTIMATED, 1),
    (operating.attempt, codes.DAMPED, 0),
)
_FROM_STATE: tuple[Step, ...] = ((newton.iterate,), (operating.check_branch, 1))


def sweep_steps(warm: bool, stored: bool, options: Options) -> list[Step]:
    """The attempts that each point of a sweep gets. Lanes that are solved skip the later ones."""
    return [
        *(_FROM_STATE if warm else ()),
        *([(operating.attempt, codes.STORED, 1)] if stored else ()),
        *_FROM_FLAT,
        *([(adjust.adjust_taps,)] if options.adjust else ()),
    ]


def base_solution(network: Network, options: Options) -> Solution | None:
    """The point that sweeps start from, if there is one. Raises only if no values could give a solution."""
    key = f"base {options.tol} {options.limits}"
    if key not in network.kept:
        diagnosis.check_controls(network, options._replace(limits=False))
        try:
            solution = solve(network, options._replace(adjust=False), network.stored)
            network.kept[key] = None if solution.column("lane.lower_branch")[0] else solution
        except ConvergenceError:
            network.kept[key] = None
    return network.kept[key]


def solve(
    network: Network, options: Options, start: Solution | NDArray[np.complex128] | None, insist: bool = False
) -> Solution:
    """Solve from a solution on the same pattern, from voltages, or from flat.

    A start that leads to the lower branch is given up for a flat one, unless told to `insist`.
    """
    diagnosis.check_controls(network, options)
    if options.subtransient:  # machines regulate until the point is frozen
        options = options._replace(subtransient=False)
    with borrowed(network, options) as ws:
        solved, pivoted = _attempt(ws, start, insist), False
        if (not solved or ws["lane.lower_branch"][0]) and _pivots_are_poor(ws):
            with pivoting(ws):
                pivoted, solved = True, _attempt(ws, start, insist)
        with pivoting(ws, pivoted):
            if not solved and not (start is not None and not insist and _attempt(ws, start, insist=True)):
                _ramp(ws, network)
            if options.adjust:
                ws.call(adjust.adjust_taps)
                if not _is_solved(ws):
                    raise diagnosis.adjustment_failure(ws, network)
        return Solution(network, options, ws.state[:, 0].copy(), float(ws["lane.norm"][0]), pivoted)


def _is_solved(ws: Workspace) -> bool:
    return bool(ws["lane.status"][0] == codes.SOLVED)


def _attempt(ws: Workspace, start: Solution | NDArray[np.complex128] | None, insist: bool) -> bool:
    steps: Sequence[Step] = _FROM_FLAT
    if isinstance(start, Solution):
        ws.state[:, 0] = start.state
        steps = (
            (operating.start_warm,),
            (newton.iterate,),
            (operating.check_branch, int(not insist)),
            *steps,
        )
    else:
        ws.state[:] = 0.0
        if start is not None:
            ws.bind("node.stored", start)
            steps = ((operating.attempt, codes.STORED, int(not insist)), *steps)
    ws.run(steps)
    return _is_solved(ws)


def _pivots_are_poor(ws: Workspace) -> bool:
    singular, state, norm = ws["lane.status"][0] == codes.SINGULAR, ws.state.copy(), ws["lane.norm"][0]
    ws["lane.status"][0], ws["lane.factor_error"][0] = codes.RUNNING, 0.0
    ws.run([(operating.start_cold, codes.FLAT), (configure,), (newton.evaluate, 0), (sensitivity.linearise,)])
    ws.state[:], ws["lane.norm"][0] = state, norm
    return bool(singular or not ws["lane.factor_error"][0] <= TRUSTED_FACTOR_ERROR)


def _ramp(ws: Workspace, network: Network) -> None:
    """Solve a share of the injections and raise it to the whole, or raise the error that says how far it got."""
    full: dict[str, Any] = {key: ws[key].copy() for key in INJECTIONS}
    ws.network = None

    def set_share(share: float) -> None:
        for key, values in full.items():
            ws[key][:] = values * share

    _attempt(ws, None, insist=False)
    at_full = diagnosis.Failure(ws, network)
    ws.call(operating.start_cold, codes.FLAT)
    before = ws["node.v"].copy()
    for share in _RAMP_STARTS:
        set_share(share)
        if _attempt(ws, None, insist=False) and not ws["lane.lower_branch"][0]:
            break
    else:
        raise diagnosis.explain(network, at_full)

    stride, failure = 0.25, at_full
    reached = ws.state.copy()
    while stride > _RAMP_RESOLUTION * max(share, 1e-4):
        target, voltages = min(share + stride, 1.0), ws["node.v"].copy()
        set_share(target)
        ws.run([(operating.start_warm,), *_FROM_STATE])
        if not _is_solved(ws):
            failure, stride = diagnosis.Failure(ws, network), (target - share) / 2
            ws.state[:] = reached
        elif target == 1.0:
            return
        else:
            share, reached, before = target, ws.state.copy(), voltages
    if share == 0.0:
        raise diagnosis.explain(network, at_full)
    raise diagnosis.explain(network, failure, share, before - ws["node.v"], ws["node.v"])

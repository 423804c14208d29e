"""Solving one case: the starts that are tried in turn, up to ramping the injections."""

from typing import Literal

import numpy as np

from qss.engine.jit import Call
from qss.engine.jit.columns import columns_of
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, NetworkWorkspace, Options
from qss.engine.solver import diagnosis
from qss.engine.solver.attempts import attempt, attempt_from_estimate, attempt_smoothly, check_branch
from qss.engine.solver.equations import linearise, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.slow_controls import adjust
from qss.engine.solver.solution import Solution
from qss.engine.solver.starts import start_cold, start_warm
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.sparse.pivoted import pivoting
from qss.engine.system.case_data import AC, Phasors
from qss.engine.system.columns import Injection
from qss.engine.system.nodes import Node
from qss.engine.system.status import RUNNING, SINGULAR, SOLVED, Lane
from qss.model.errors import ConvergenceError

Start = Solution | Literal["stored", "flat"]
_FirstTry = Solution | Phasors | None  # a solution on the same pattern, or voltages by node

_INJECTIONS = columns_of(Injection)
_RAMP_STARTS = (0.5, 0.1, 0.0)
_RAMP_RESOLUTION = 1e-3  # relative to the share reached

_FROM_FLAT = (
    attempt.given(stored=False, accept_lower=False),
    attempt_from_estimate.given(last_resort=False),
    attempt_smoothly.given(),
    attempt_from_estimate.given(last_resort=True),
)
_FROM_STATE = (iterate.given(), check_branch.given(accept_lower=False))


def sweep_attempts(network: Network, options: Options, has_base: bool) -> list[Call]:
    """What each point of a sweep gets. Lanes that are solved skip the later attempts."""
    return [
        *(_FROM_STATE if has_base else ()),
        *([attempt.given(stored=True, accept_lower=False)] if network.stores_voltages else ()),
        *_FROM_FLAT,
        *([adjust.given()] if options.adjust else ()),
    ]


def base_solution(network: Network, options: Options) -> Solution | None:
    """The point that sweeps start from, if there is one. Raises only if no values could give a solution."""

    def find() -> Solution | None:
        diagnosis.check_controls(network, limits=False)
        try:
            solution = solve(network, options._replace(subtransient=False))
        except ConvergenceError:
            return None
        return None if solution.on_lower_branch else solution

    return network.remember(("base", options.tol, options.limits, options.adjust), find)


def solve(network: Network, options: Options, start: Start = "stored", insist: bool = False) -> Solution:
    """Solve from another solution, from the voltages that the case stores if it does, or from flat.

    A start that leads to the lower branch is given up for a flat one, unless told to `insist`.
    """
    diagnosis.check_controls(network, options.limits)
    if options.subtransient:  # machines regulate until the point is frozen
        options = options._replace(subtransient=False)
    first = _first_try(network, start)
    with Loan(network, options) as ws:
        lane, solved, pivoted = Lane(ws), _try_starts(ws, first, insist), False
        if (not solved or lane.lower_branch) and _pivots_are_poor(ws):
            with pivoting(ws):
                pivoted, solved = True, _try_starts(ws, first, insist)
        with pivoting(ws, pivoted):
            if not solved and first is not None and not insist:  # a lower branch is better than none
                solved = _try_starts(ws, first, insist=True)
            if options.adjust:
                adjust(ws)
                if solved and lane.status != SOLVED:
                    raise diagnosis.adjustment_failure(ws, network)
            if lane.status != SOLVED:
                _ramp(ws, network)
        return Solution(network, options, ws.state[:, 0].copy(), float(lane.mismatch), pivoted)


def _first_try(network: Network, start: Start) -> _FirstTry:
    if not isinstance(start, Solution):
        return network.stored if start == "stored" else None
    if start.network.pattern is network.pattern:
        return start
    row_of, ids = start.network.case.tables[AC].row_of, network.case.tables[AC].ids
    phasors = np.append(start.bus_phasors, np.nan)[[row_of.get(bus, -1) for bus in ids]]
    voltages, found = network.flat.copy(), np.isfinite(phasors)
    voltages[network.bus_groups[found]] = phasors[found]
    return voltages


def _try_starts(ws: NetworkWorkspace, first: _FirstTry, insist: bool) -> bool:
    if isinstance(first, Solution):
        ws.state[:, 0] = first.state
        start_warm(ws)
        iterate(ws)
        check_branch(ws, accept_lower=insist)
    else:
        ws.state[:] = 0.0
        if first is not None:
            ws.bind(Node.stored, first)
            attempt(ws, stored=True, accept_lower=insist)
    lane = Lane(ws)
    for stage, numbers in _FROM_FLAT:
        if lane.status == SOLVED:
            return True
        ws.call(stage, *numbers)
    return bool(lane.status == SOLVED)


def _pivots_are_poor(ws: NetworkWorkspace) -> bool:
    lane = Lane(ws)
    singular, state, mismatch = lane.status == SINGULAR, ws.state.copy(), lane.mismatch
    lane.status, Factors(ws).error = RUNNING, 0.0
    start_cold(ws, stored=False)
    refresh(ws)
    linearise(ws)
    ws.state[:], lane.mismatch = state, mismatch
    return bool(singular or not Factors(ws).error <= TRUSTED_ERROR)


def _ramp(ws: NetworkWorkspace, network: Network) -> None:
    """Solve a share of the injections and raise it to the whole, or raise the error that says how far it got."""
    full, v = {column: ws.view(column).copy() for column in _INJECTIONS}, Node(ws).v
    ws.network = None

    def set_share(share: float) -> None:
        for column, values in full.items():
            ws.view(column)[:] = values * share

    _try_starts(ws, None, insist=False)
    at_full = diagnosis.Failure(ws, network)
    start_cold(ws, stored=False)
    v_before = v.copy()
    for share in _RAMP_STARTS:
        set_share(share)
        if _try_starts(ws, None, insist=False) and not Lane(ws).lower_branch:
            break
    else:
        raise diagnosis.explain(network, at_full)

    stride, failure, reached = 0.25, at_full, ws.state.copy()
    while stride > _RAMP_RESOLUTION * max(share, 1e-4):
        target, v_reached = min(share + stride, 1.0), v.copy()
        set_share(target)
        start_warm(ws)
        ws.run(_FROM_STATE)
        if Lane(ws).status != SOLVED:
            failure, stride = diagnosis.Failure(ws, network), (target - share) / 2
            ws.state[:] = reached
        elif target == 1.0:
            return
        else:
            share, reached, v_before = target, ws.state.copy(), v_reached
    if share == 0.0:
        raise diagnosis.explain(network, at_full)
    raise diagnosis.explain(network, failure, diagnosis.Ramp(share, v, v_before - v))

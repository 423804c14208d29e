"""Solving one case: the starts that are tried in turn, up to ramping the injections."""

from functools import partial
from typing import Literal

import numpy as np

from qss.engine.jit import Call
from qss.engine.network.network import Network
from qss.engine.network.workspace import Loan, NetworkWorkspace, Options
from qss.engine.solver import diagnosis
from qss.engine.solver.adjusting import adjust
from qss.engine.solver.attempts import (
    MANNERS,
    SMOOTHLY,
    accept_lower_branch,
    attempt,
    attempt_briefly,
    attempt_from_estimate,
    check_branch,
)
from qss.engine.solver.equations import linearise, refresh
from qss.engine.solver.newton import iterate
from qss.engine.solver.preferences import take_preferred_state
from qss.engine.solver.ramp import HIGHER_SHARES, LOWER_SHARES, ramp_load, scale_injections, withdraw_props
from qss.engine.solver.solution import Solution
from qss.engine.solver.starts import start_cold, start_warm
from qss.engine.solver.suspects import blamed_suspects
from qss.engine.sparse.lu import TRUSTED_ERROR
from qss.engine.sparse.matrix import Factors
from qss.engine.sparse.pivoted import pivoting
from qss.engine.system.case_data import AC, Phasors
from qss.engine.system.nodes import Node
from qss.engine.system.status import RUNNING, SINGULAR, SOLVED, Lane, Run
from qss.model.errors import ConvergenceError

Start = Solution | Literal["stored", "flat"]
_FirstTry = Solution | Phasors | None  # a solution on the same pattern, or voltages by node

_ANOTHER_PU = 1e-3
_FROM_FLAT = (
    attempt.given(stored=False, accept_lower=False),
    *(attempt_from_estimate.given(manner) for manner in MANNERS),
    accept_lower_branch.given(),
)
_FROM_STATE = (iterate.given(), check_branch.given(accept_lower=False))
# What follows the attempts.
_LOCKED = (take_preferred_state.given(),)
_ADJUSTING = (*_LOCKED, adjust.given())
# The attempts of a swept point that settle most: a few steps from its base, and one that shares nothing with those.
BRIEFLY = (attempt_briefly.given(), *_LOCKED)
SECOND_OPINION = (attempt_from_estimate.given(SMOOTHLY), *_LOCKED)


def sweep_attempts(network: Network, options: Options, has_base: bool, tries_once: bool = False) -> list[Call]:
    """What each point of a sweep gets. Lanes that are solved skip the later attempts."""
    from_stored = [attempt.given(stored=True, accept_lower=False)] if network.stores_voltages else []
    return [
        *(_FROM_STATE if has_base else ()),
        *(() if tries_once else (*from_stored, *_FROM_FLAT)),
        *(_ADJUSTING if options.adjust else _LOCKED),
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


def solve(
    network: Network, options: Options, start: Start = "stored", insist: bool = False, blames_data: bool = True
) -> Solution:
    """Solve from another solution, from the voltages that the case stores if it does, or from flat.

    A start that leads to the lower branch is given up for a flat one, unless told to `insist`.
    Without `blames_data` a failure is put down to no unit mistake, as for an outage of a case that solves.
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
            ws.run(_ADJUSTING if options.adjust else _LOCKED)
            if lane.status != SOLVED:
                _ramp_or_raise(ws, network, options, solved, blames_data)
        solution = Solution(network, options, ws.state[:, 0].copy(), float(lane.mismatch), pivoted)
        if ws.network is network and not pivoted:  # so that its first results need not load and evaluate it again
            ws.left_by, Factors(ws).error = (solution, False), 0.0
        return solution


def nearer_to_1_pu(solution: Solution) -> Solution:
    """Another solution, if one is reached from voltages that are drawn towards 1 pu; else the same.

    Capacitors and charging can hold a grid far up, with every machine at its lower limit, although it also has a state
    at usual voltages.
    """
    network, options = solution.network, solution.options
    with Loan(network, options) as ws, pivoting(ws, solution.pivoted):
        edge = withdraw_props(ws, network, partial(_solves_from_cold, ws), partial(_solves_from_here, ws))
        if not (edge and edge.is_solution):
            return solution
        other = Solution(network, options, ws.state[:, 0].copy(), float(Lane(ws).mismatch), solution.pivoted)
    return other if np.nanmax(other.bus_v_pu) < np.nanmax(solution.bus_v_pu) - _ANOTHER_PU else solution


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


def _solves(ws: NetworkWorkspace) -> bool:
    """After the attempts. Adjusting taps and shunts may succeed where they did not."""
    ws.run(_ADJUSTING if Run(ws).adjust else _LOCKED)
    return bool(Lane(ws).status == SOLVED)


def _solves_from_here(ws: NetworkWorkspace) -> bool:
    start_warm(ws)
    ws.run(_FROM_STATE)
    return _solves(ws)


def _solves_from_cold(ws: NetworkWorkspace) -> bool:
    _try_starts(ws, None, insist=False)
    return _solves(ws)


def _ramp_or_raise(
    ws: NetworkWorkspace, network: Network, options: Options, solves_locked: bool, blames_data: bool
) -> None:
    """Reach the solution by way of an easier case, or raise the error that says how far that got."""
    failure, solvers = diagnosis.Failure(ws, network), (partial(_solves_from_cold, ws), partial(_solves_from_here, ws))
    propped = withdraw_props(ws, network, *solvers)
    if propped and propped.is_solution:
        return
    runs_upwards = propped and propped.runs_upwards(network)
    shares = (*HIGHER_SHARES, *LOWER_SHARES) if runs_upwards else (*LOWER_SHARES, *HIGHER_SHARES)
    ramped = ramp_load(ws, network, shares, *solvers)
    if not (ramped and ramped.is_solution):
        if ramped and ramped.share and ramped.share < 1 and not runs_upwards:  # it is load that ends the solutions
            ramped = ramped._replace(may_be_surplus=False)
        share = ramped.share if ramped and ramped.share else 0.0
        suspects = blamed_suspects(network, share, partial(_has_solution, options)) if blames_data else {}
        raise diagnosis.explain(network, failure, ramped or propped, suspects, solves_locked)


def _has_solution(options: Options, network: Network, share: float) -> bool:
    """For a variant of a case that has failed, at a share of its load and infeed."""
    try:
        diagnosis.check_controls(network, options.limits)
    except ConvergenceError:
        return False
    with Loan(network, options) as ws:
        scale_injections(ws, network, share)
        _try_starts(ws, network.stored if share == 1.0 else None, insist=False)
        return _solves(ws) and not Lane(ws).lower_branch

"""Solving outages: in lanes on the intact grid's pattern where that serves, and otherwise alone.

What counts is the solution under `Rules.WITH_RESERVES`. But sharing among all machines makes the factors denser, and
changes nothing while a lone slack stays in its range. So most outages are first tried without it.
"""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qss.engine.batch.chunk import Chunk, blank_chunk, record_failure, record_solution
from qss.engine.batch.effects import Change, Effect, Element, Switching, Switchyard
from qss.engine.batch.runner import Runner, width_for
from qss.engine.batch.shortage import Shortage, shortage
from qss.engine.batch.switching import blocks_links, turning_over
from qss.engine.devices.branch import Branch, widest_angle
from qss.engine.devices.generator import Generator
from qss.engine.indices.catalogue import ColumnOf, request_at
from qss.engine.indices.plan import Plan, plan_for, results
from qss.engine.network.cache import network_of
from qss.engine.network.network import Network
from qss.engine.network.workspace import Options
from qss.engine.solver.solution import Solution
from qss.engine.solver.solving import Start, nearer_to_1_pu, solve
from qss.engine.system.case_data import AC, BRANCHES, NO_ROWS, Floats, Rules
from qss.model.case import Case
from qss.model.errors import ConvergenceError

_POWERS, _VOLTAGES = "generator.p_mw", "bus.v_pu"
_FAR_UP_PU = 0.15  # a rise of the highest voltage, beyond which another state is looked for
_SMALL_ISLANDS = 20  # times their buses are fewer than the grid's
_ROUNDING_MW, _USUAL_LOSSES_MW = 1e-4, 5.0


class Outcome(NamedTuple):
    """What is known of an outage besides its results."""

    effect: Effect
    failure: ConvergenceError | None = None  # why it has no solution
    shortage: Shortage | None = None  # where it has none, and the machines could not cover the load anyway
    island_failure: ConvergenceError | None = None  # why the islands that formed are taken as dead
    widest_angle: tuple[str, float] | None = None  # on a lower branch: the branch's path, and the degrees across it


def _severities(intact: Solution) -> Floats:
    """For each flag, about how much turning it over disturbs the grid: the MVA that its element carries."""
    network = intact.network
    found = np.zeros(len(network.values))
    for name, flag, end in (*((name, Branch.on, "_from") for name in BRANCHES[AC]), ("generator", Generator.on, "")):
        if name in network.devices:
            p_mw, q_mvar = results(intact, [ColumnOf(name, f"p{end}_mw"), ColumnOf(name, f"q{end}_mvar")])
            found[network.cells(flag, name, np.arange(len(p_mw)))] = np.hypot(p_mw, q_mvar)
    return found


class _Lanes:
    """One network of the case, ready to take outages from its intact solution."""

    def __init__(
        self, case: Case, rules: Rules, start: Solution, options: Options, paths: Sequence[str], count: int
    ) -> None:
        network = network_of(case, rules)
        self.intact, self.switchyard = solve(network, options, start, insist=True), Switchyard(case, network)
        self.plan: Plan = plan_for(network, tuple(request_at(network, path) for path in paths))
        width = width_for(network, count)
        self.runner = Runner(network, options, self.intact, self.plan, width, admittance_varies=False, tries_once=True)
        self.outputs = dict(zip(paths, self.plan.outputs, strict=True))
        self._severity = _severities(self.intact)
        self._blocks_links = blocks_links(network, self.plan)

    def switch(self, changes: Sequence[Change]) -> list[Switching]:
        return [
            item._replace(cells=None) if self._blocks_links and not item.is_plain else item
            for item in self.switchyard.switch_all(changes)
        ]

    def solve(self, switchings: dict[int, Switching], chunk: Chunk) -> set[int]:
        """Into some points of a chunk. Returns those that now have a sound solution."""
        turned = {at: item.cells for at, item in switchings.items() if item.cells is not None}
        if not turned:
            return set()
        points, edits = np.array(list(turned)), turning_over(list(turned.values()))
        part = chunk if len(points) == len(chunk["reason"]) else blank_chunk(self.outputs, len(points))
        severity = np.bincount(edits.points, self._severity[edits.cell], len(points))
        doubtful = self.runner.fill(part, [], edits, order=np.argsort(severity, kind="stable"))
        for name, values in part.items() if part is not chunk else ():
            chunk[name][points] = values
        return set(points[part["reason"] == 0].tolist()) - set(points[doubtful].tolist())


class Outages:
    """Solves about `count` outages of a case, for the results at some paths. `start` is at or near its solution."""

    def __init__(self, case: Case, start: Solution, options: Options, paths: Sequence[str], count: int) -> None:
        paths = list(dict.fromkeys([*paths, _POWERS, _VOLTAGES]))
        self._lone = lone = _Lanes(case, Rules.AFTER_OUTAGE, start, options, paths, count)
        self._case, self._options, self._paths, self._count = case, options, paths, count
        self._with_reserves: _Lanes | None = None
        self._lock = threading.Lock()
        self.outputs, self.uses_reactances = lone.outputs, lone.plan.uses_reactances
        self.width, self.work_per_point = lone.runner.width, lone.runner.work_per_point

        network, machines = lone.runner.network, lone.runner.network.case.tables["generator"]
        up_mw, down_mw, weight = (
            network.parameter(column) * case.base_mva
            for column in (Generator.room_up, Generator.room_down, Generator.reserve_weight)
        )
        running, is_lone = network.running("generator"), machines["slack_share"] == 0
        self._has_reserves = options.limits and bool((running & is_lone & ~machines["slack"] & (weight > 0)).any())
        may_run_out = options.limits and running.any()
        self._far_up_pu = np.nanmax(lone.intact.bus_v_pu) + _FAR_UP_PU if may_run_out else np.inf
        self._order_mw, self._up_mw = machines["p_mw"], np.where(is_lone & running, np.maximum(up_mw, 0.0), np.inf)
        self._down_mw = np.where(is_lone & running, np.maximum(down_mw, 0.0), np.inf)
        has_lone_slack = (running & machines["slack"]).any() and not (running & ~is_lone).any()
        self._spare_mw = self._up_mw[running & machines["slack"]].sum() if has_lone_slack else np.inf

    @property
    def intact_outcome(self) -> Outcome:
        return Outcome(self._lone.switchyard.switch(Change(())).effect._replace(stopped=NO_ROWS))

    def switch(self, changes: Sequence[Change]) -> list[Switching]:
        return self._lone.switch(changes)

    def switches_like(self, other: "Outages") -> bool:
        """For two cases that differ in their slow controls alone: whether each can run what the other has switched."""
        own, theirs = self._lone.runner.network, other._lone.runner.network
        return (
            own.pattern.layout.first_cell == theirs.pattern.layout.first_cell
            and np.array_equal(own.bus_groups, theirs.bus_groups)
            and all(
                np.array_equal(flags, theirs.topology.flags[column]) for column, flags in own.topology.flags.items()
            )
        )

    def run(self, switched: Sequence[Switching]) -> tuple[Chunk, list[Outcome]]:
        chunk, switchings = blank_chunk(self.outputs, len(switched)), dict(enumerate(switched))
        likely = {at for at, item in switchings.items() if self._will_need_reserves(item)}
        solved = self._lone.solve({at: item for at, item in switchings.items() if at not in likely}, chunk)
        if beyond := likely | self._beyond_range(chunk, switchings, solved):
            lanes = self._reserve_lanes()
            solved -= beyond
            anew = lanes.switch([switchings[at].change for at in sorted(beyond)])
            solved |= lanes.solve(dict(zip(sorted(beyond), anew, strict=True)), chunk)
        for at in solved & set(np.flatnonzero(np.fmax.reduce(chunk[_VOLTAGES], axis=1) > self._far_up_pu).tolist()):
            solved.remove(at)
            switchings[at] = switchings[at]._replace(cells=None)
        return chunk, [
            Outcome(item.effect) if at in solved else self._solve_alone(item, chunk, at)
            for at, item in switchings.items()
        ]

    def _will_need_reserves(self, switching: Switching) -> bool:
        """A guess, which decides only how long it takes."""
        if not self._has_reserves:
            return False
        stopped = switching.effect.stopped
        return bool((self._order_mw[stopped].sum() if len(stopped) else 0.0) + _USUAL_LOSSES_MW > self._spare_mw)

    def _beyond_range(self, chunk: Chunk, switchings: dict[int, Switching], solved: set[int]) -> set[int]:
        if not self._has_reserves:
            return set()
        extra_mw = chunk[_POWERS] - self._order_mw
        is_beyond = (extra_mw > self._up_mw + _ROUNDING_MW) | (-extra_mw > self._down_mw + _ROUNDING_MW)
        for at, item in switchings.items():
            if len(item.effect.stopped):
                is_beyond[at, item.effect.stopped] = False
        return solved & set(np.flatnonzero(is_beyond.any(axis=1)).tolist())

    def _reserve_lanes(self) -> _Lanes:
        with self._lock:
            self._with_reserves = self._with_reserves or _Lanes(
                self._case, Rules.WITH_RESERVES, self._lone.intact, self._options, self._paths, self._count
            )
            return self._with_reserves

    def _solve_alone(self, switching: Switching, chunk: Chunk, at: int) -> Outcome:
        """With every start and every last resort. Islands that cannot hold go dark, and do not take the rest along."""
        switchyard, network = self._lone.switchyard, self._network_after(switching)
        dead = switchyard.cut_off_buses(network) if switching.effect.splits else ()
        if failure := self._failure_of_islands(network, dead):
            outcome = Outcome(switching.effect, failure)
        else:
            outcome = self._try(switching, network, chunk, at)
        if outcome.failure and dead:
            change = switching.change._replace(out=switching.change.out + dead)
            without = switchyard.switch(change)
            rest = self._try(without, self._network_after(without), chunk, at)
            island_failure = None if rest.failure else outcome.failure
            effect = switching.effect if rest.failure else rest.effect._replace(splits=True)
            outcome = rest._replace(effect=effect, island_failure=island_failure)
        return outcome._replace(shortage=shortage(network, self._lone.intact)) if outcome.failure else outcome

    def _network_after(self, switching: Switching) -> Network:
        rules = Rules.WITH_RESERVES if self._has_reserves else Rules.AFTER_OUTAGE
        return network_of(switching.change.applied_to(self._case), rules)

    def _failure_of_islands(self, network: Network, buses: Sequence[Element]) -> ConvergenceError | None:
        """Small ones are tried by themselves: it takes hundreds of solves to be sure that there is no solution."""
        is_small = 0 < _SMALL_ISLANDS * len(buses) < network.case.count(AC)
        if is_small and not self._options.adjust and (part := network.case.part(np.array([row for _, row in buses]))):
            try:
                solve(Network(part, None, []), self._options, blames_data=False)
            except ConvergenceError as error:
                return error
        return None

    def _try(self, switching: Switching, network: Network, chunk: Chunk, at: int) -> Outcome:
        start: Start = "stored" if switching.cells is not None else self._lone.intact  # lanes have tried the latter
        try:
            solution = solve(network, self._options, start, blames_data=False)
        except ConvergenceError as error:
            record_failure(chunk, at, "no_convergence")
            return Outcome(switching.effect, error)
        if np.nanmax(solution.bus_v_pu) > self._far_up_pu:
            solution = nearer_to_1_pu(solution)
        record_solution(solution, self._options, chunk, at)
        angle = widest_angle(network, solution.bus_phasors) if solution.on_lower_branch else None
        return Outcome(switching.effect, widest_angle=angle)

"""A screening made ready: it solves and judges any range of its outages, on any thread or machine, alike."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from qss.engine import (
    ON_LOWER_BRANCH,
    Change,
    Chunk,
    Options,
    Outages,
    Outcome,
    Solution,
    blank_chunk,
    network_of,
    record_solution,
    solve,
)
from qss.model.case import Case
from qss.model.errors import ConvergenceError
from qss.studies.findings import FIELDS, INTACT, Found
from qss.studies.outage_list import in_other_case
from qss.studies.point import Point
from qss.studies.positions import before_outages, frozen_at
from qss.studies.readings import Array, Criteria, Gauges, Reading
from qss.studies.screened import Screened
from qss.sweep import chunks
from qss.sweep.journal import RAGGED

# An outage's reason, by code. The first two have a solution. Stores hold the codes: only append.
REASONS = (
    *("", "lower_branch", "no_convergence", "converter_range", "controls_cycle", "controls_conflict"),
    *("no_source", "no_dc_voltage_control", "collapse", "reactive_surplus"),
)
DETAILS = f"{RAGGED}detail"  # a line of UTF-8 for each finding
_FIGURES = ("lost_load_mw", "min_v_pu", "max_v_pu", "max_loading_percent", "served_percent")
_SEVERITIES = 6  # a chunk's outages are sorted, so that the lanes of a batch take about as many steps
_PLACES = ("min_bus", "max_branch", "gives_way")


class Question(NamedTuple):
    """All that the results depend on, besides the cases and the outages."""

    options: Options
    converters: tuple[str, ...]  # and plants, by path
    indices: tuple[str, ...]
    criteria: Criteria
    plants: tuple[str, ...] = ()  # others, which are only judged
    outputs: tuple[str, ...] = ()  # single results to keep as well


class _Solved(NamedTuple):
    chunk: Chunk
    outcomes: list[Outcome]
    loadings: Array
    readings: list[Reading]


class _Design:
    """One case in each of its states, of which the first is the settled one."""

    def __init__(self, case: Case, question: Question, count: int, as_other: bool = False) -> None:
        options, self.case = question.options, case
        self.point = Point(case, solve(network_of(case), options), ())
        self.screened = Screened(network_of(case), question.converters, question.indices, only_known=as_other)
        plants = Screened(network_of(case), question.plants, ["scrif"], only_known=as_other)
        self.gauges = Gauges(case, self.screened, plants, question.criteria, options.limits)
        paths = [*self.gauges.outputs, *(() if as_other else question.outputs)]
        settled = before_outages(self.point)
        self.states = [Outages(settled, self.point._solution, options, paths, count)]
        if frozen := frozen_at(self.point, settled):
            self.states.append(Outages(frozen, self.point._solution, options._replace(adjust=False), paths, count))
        self._switch_alike = self.states[0].switches_like(self.states[-1])
        chunk = blank_chunk(self.states[0].outputs, 1)
        record_solution(self.point._solution, options, chunk, 0)
        self.gauges.start_from(chunk)
        self.intact = self._read(chunk, [self.states[0].intact_outcome], intact=True)

    def solve(self, changes: Sequence[Change], state: int) -> _Solved:
        outages = self.states[min(state, len(self.states) - 1)]
        return self._read(*outages.run(outages.switch(changes)))

    def solve_each_state(self, changes: Sequence[Change]) -> Iterator[_Solved]:
        switched = self.states[0].switch(changes)
        for outages in self.states:
            is_alike = self._switch_alike or outages is self.states[0]
            yield self._read(*outages.run(switched if is_alike else outages.switch(changes)))

    def _read(self, chunk: Chunk, outcomes: list[Outcome], intact: bool = False) -> _Solved:
        loadings = self.gauges.loadings(chunk, outcomes)
        return _Solved(chunk, outcomes, loadings, self.gauges.read(chunk, outcomes, loadings, intact))


class OutageTask:
    """Its chunks hold outages × states, and the findings, of any number."""

    def __init__(self, case: Case, changes: Sequence[Change], question: Question, against: Case | None) -> None:
        self._arguments = (case, changes, question, against)
        self._changes, self._question, self.size = changes, question, len(changes)
        self._own = own = _Design(case, question, len(changes))
        self.screened, self.paths, self.state_count = own.screened, own.gauges.paths, len(own.states)
        self.solution: Solution = own.point._solution
        self.uses_reactances = own.states[0].uses_reactances
        try:
            self._other = None if against is None else _Design(against, question, len(changes), as_other=True)
        except ConvergenceError as error:
            message = f"the case given as `against` has {error}"
            raise ConvergenceError(message, error.kind, error.elements, error.fraction) from None
        self._intact_found = [Found(reading, None) for reading in own.intact.readings]
        if self._other:
            self._compare(self._intact_found, own.intact, self._other.intact, np.zeros(1, dtype=int))
        self._references = [found.reference() for found in self._intact_found]

    def __reduce__(self) -> tuple[Any, ...]:
        return OutageTask, self._arguments

    def blank(self, points: int) -> Chunk:
        shape, infeeds = (points, self.state_count), len(self.screened.rows)
        return {
            "reason": np.zeros(shape, np.int8),
            **{name: np.zeros(shape, np.bool_) for name in ("splits", "blocks")},
            **{name: np.full(shape, np.nan) for name in (*_FIGURES, *self._question.outputs)},
            **{name: np.full(shape, -1) for name in _PLACES},
            "running": np.zeros((*shape, infeeds), np.bool_),
            **{name: np.full((*shape, infeeds), np.nan) for name in (*self.screened.indices, "v_pu")},
            **{RAGGED + name: np.zeros(0, kind) for name, kind in FIELDS.items()},
            DETAILS: np.zeros(0, np.uint8),
        }

    @property
    def workload(self) -> chunks.Workload:
        first = self._own.states[0]
        point_bytes = sum(array.nbytes for array in self.blank(1).values())
        load = chunks.Workload(self.size, first.work_per_point * self.state_count, first.width, point_bytes)
        return load._replace(groups=_SEVERITIES, held_bytes=8 * sum(item.size for item in first.outputs.values()))

    def intact(self) -> Chunk:
        """As one outage."""
        chunk, solved = self.blank(1), self._own.intact
        for state in range(self.state_count):
            self._summarise(solved, chunk, state)
        return chunk | _ragged([(item, INTACT, 0) for item in self._intact_found])

    def run(self, first: int, last: int) -> Chunk:
        changes, chunk, every = self._changes[first:last], self.blank(last - first), []
        for state, solved in enumerate(self._own.solve_each_state(changes)):
            self._summarise(solved, chunk, state)
            found = list(map(Found, solved.readings, self._references))
            if self._other and len(points := np.unique(np.concatenate([item.points for item in found]))):
                theirs = [in_other_case(self._own.case, changes[at], self._other.case) for at in points]
                self._compare(
                    found, solved, self._other.solve(theirs, state), np.searchsorted(points, range(last - first))
                )
            every += [(item, first, state) for item in found]
        return chunk | _ragged(every)

    def _compare(self, found: list[Found], own: _Solved, other: _Solved, points: Array) -> None:
        assert self._other
        theirs = {_kind(other.readings, at): reading for at, reading in enumerate(other.readings)}
        for at, item in enumerate(found):
            item.set_against(theirs.get(_kind(own.readings, at)), points, self.paths, self._other.gauges.paths)

    def _summarise(self, solved: _Solved, chunk: Chunk, state: int) -> None:
        results, outcomes, loadings, (status, *_) = solved
        v_pu, effects, first = results["bus.v_pu"], [outcome.effect for outcome in outcomes], self.paths.first
        lowest, most = np.fmin.reduce(v_pu, axis=1), np.fmax.reduce(loadings, axis=1, initial=np.nan)
        reason = np.minimum(results["reason"], ON_LOWER_BRANCH + 1)
        for at in np.flatnonzero(reason):
            if (failure := outcomes[at].failure) and failure.kind in REASONS:
                reason[at] = REASONS.index(failure.kind)
        columns = {
            "reason": reason,
            "splits": [effect.splits for effect in effects],
            "blocks": [effect.blocks for effect in effects],
            "lost_load_mw": [effect.lost_mw for effect in effects],
            "min_v_pu": lowest,
            "min_bus": _place(v_pu, lowest, first["bus"]),
            "max_v_pu": np.fmax.reduce(v_pu, axis=1),
            "max_loading_percent": most,
            "max_branch": _place(loadings, most, first["line"]),  # the transformers come next
            "served_percent": np.where(reason > ON_LOWER_BRANCH, status.value[:, 0], np.nan),  # type: ignore[index]
            "gives_way": status.element[:, 0],
            "running": [effect.running[self.screened.rows] for effect in effects] if len(self.screened.rows) else False,
            **self.screened.columns(results),
            **{path: results[path] for path in self._question.outputs},
        }
        for name, values in columns.items():
            chunk[name][:, state] = values


def _kind(readings: list[Reading], at: int) -> tuple[str, int]:
    """Several readings may be of one quantity."""
    return readings[at].quantity, [item.quantity for item in readings[:at]].count(readings[at].quantity)


def _place(values: Array, extreme: Array, first_code: int) -> Array:
    if not values.shape[1]:
        return np.full(len(values), -1)
    return np.where(np.isnan(extreme), -1, first_code + (values == extreme[:, None]).argmax(axis=1))


def _ragged(every: list[tuple[Found, int, int]]) -> Chunk:
    """Each with the number of its first outage, and its state."""
    every = [item for item in every if len(item[0].points)]
    parts = [found.numbers(first, state) for found, first, state in every]
    text = "".join(" ".join(line.splitlines()) + "\n" for found, _, _ in every for line in found.details())
    columns = {
        RAGGED + name: np.concatenate([np.zeros(0, kind), *(part[name] for part in parts)])
        for name, kind in FIELDS.items()
    }
    return columns | {DETAILS: np.frombuffer(text.encode(), np.uint8)}

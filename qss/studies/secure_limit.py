"""The search behind `find_limit(outages=...)`: how far a field can go while every outage holds, in both its states."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from qss.engine import ON_LOWER_BRANCH, Change, Chunk
from qss.model.case import Case
from qss.model.errors import ConvergenceError
from qss.studies.findings import QUANTITIES, STATES
from qss.studies.outage_task import OutageTask, Question
from qss.sweep.journal import RAGGED

_EVERY_NTH, _HALVINGS = 4, 20  # of the values of a scan; and of the stride in which the limit lies
_AT_ONCE = 32  # outages, so that a value at which hundreds fail is given up after a few


class Probe(NamedTuple):
    """The worst that some outages give at one value. The intact grid is the outage ""."""

    value: float
    output: float = np.nan
    fault: str = ""  # "crossed", "no solution" or "finding"
    outage: str = ""
    state: str = ""
    finding: str = ""


class SecureSearch:
    """The fault is that the question's output passes `level` against `side`; or with `by_findings`, any finding."""

    def __init__(
        self,
        case: Case,
        path: str,
        listed: dict[str, Change],
        question: Question,
        against: Case | None,
        by_findings: bool,
    ) -> None:
        self._case, self._path, self._listed, self._question = case, path, listed, question
        self._against, self._by_findings = against, by_findings
        self.side, self.level = 1, -np.inf

    def task(self, value: float, names: list[str]) -> OutageTask:
        changes = [self._listed[name] for name in names]
        return OutageTask(self._case.with_values({self._path: value}), changes, self._question, self._against)

    def walk(self, values: Any) -> list[Probe]:
        """Up to the first value with a fault."""
        way: list[Probe] = []
        for value in np.append(values[:-1:_EVERY_NTH], values[-1]):
            way.append(self._probe(value, self._listed))
            if way[-1].fault:
                break
        return way

    def narrow(self, safe: Probe, beyond: Probe) -> tuple[Probe, Probe]:
        """Halve the stride with the outage that failed alone, and then see whether all the others hold there."""
        while True:
            low = safe.value
            for _ in range(_HALVINGS):
                middle = self._probe((low + beyond.value) / 2, filter(None, [beyond.outage]))
                low, beyond = (low, middle) if middle.fault else (middle.value, beyond)
            if low == safe.value or not (last := self._probe(low, self._listed)).fault:
                return safe if low == safe.value else last, beyond
            beyond = last

    def _probe(self, value: float, outages: Iterable[str]) -> Probe:
        try:
            task = self.task(value, names := list(outages))
        except ConvergenceError:
            return Probe(value, fault="no solution")
        worst = self._worst(value, task, task.intact(), [""], -1)
        for first in range(0, len(names), _AT_ONCE):
            if worst.fault:
                break
            some = names[first : first + _AT_ONCE]
            found = self._worst(value, task, task.run(first, first + len(some)), some, first)
            worst = found if found.fault or self.side * (found.output - worst.output) < 0 else worst
        return worst

    def _worst(self, value: float, task: OutageTask, chunk: Chunk, names: list[str], first: int) -> Probe:
        if self._by_findings:
            if not len(own := np.flatnonzero(~chunk[f"{RAGGED}existing"])):
                return Probe(value)
            at, state, element, kind = (
                chunk[RAGGED + name][own[0]] for name in ("outage", "state", "element", "quantity")
            )
            what = f"{task.paths[element]} {QUANTITIES[kind]}"
            return Probe(value, np.nan, "finding", names[at - first], STATES[state], what)
        output = np.zeros(chunk["reason"].shape)
        for path in self._question.outputs:  # it says nothing of a converter that is itself out
            output = np.where(chunk["running"].all(axis=2), chunk[path], self.side * np.inf)
        unsolved = (chunk["reason"] >= ON_LOWER_BRANCH) | np.isnan(output)
        margin = np.where(unsolved, -np.inf, self.side * output)
        at, state = np.unravel_index(margin.argmin(), margin.shape)
        if unsolved[at, state]:
            return Probe(value, np.nan, "no solution", names[at], STATES[state])
        fault = "crossed" if self.side * (output[at, state] - self.level) < 0 else ""
        return Probe(value, float(output[at, state]), fault, names[at], STATES[state])

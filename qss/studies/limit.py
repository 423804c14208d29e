"""The value of one field at which an output crosses a level, or the solution ends."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import network_of
from qss.model.case import Case
from qss.model.errors import CaseError, listing, no_answer, warn
from qss.model.outages import OutageList
from qss.studies.common import TableResult, assumptions, result, study_options
from qss.studies.limit_arguments import SCAN_POINTS, infeeds_in, parse_condition, ranges_to_scan, uses_reactances
from qss.studies.outage_list import Outages, list_outages
from qss.studies.screen import ask, missing_limits, screening_notes
from qss.studies.screened import DEFAULT_INDICES
from qss.studies.secure_limit import Probe, SecureSearch
from qss.sweep.run import evaluate

_REFINE_POINTS, _REFINEMENTS = 17, 8
_ADJUSTED = "taps and switched shunts regulate at each value, from their positions in the case"
_FINDINGS = "findings"


@result
class Limit(TableResult):
    """How far one field can go, from `find_limit`.

    Attributes:
        path: The field that was moved.
        value: Its last value before the limit, in its own unit.
        reason: "crossed" if the condition was met, or "no solution" if that came first. With `until="findings"` it may
            be "finding".
        output: The path of the output in the condition.
        level: The number in the condition.
        output_value: The output at `value`. It stays short of `level` where a step of a tap or a shunt takes it across.
        adjust: Whether taps and switched shunts regulated.
        outage: The outage that sets the limit, or "" for the intact grid.
        state: The state of that outage, "frozen" or "settled".
        finding: The element and the quantity of the finding that sets the limit, if one does.
        unchecked: What could not be found, or was not run.
        table (DataFrame): The way to the limit, with columns for the field, the output and `converged`.
    """

    path: str
    value: float
    reason: str
    output: str
    level: float
    output_value: float
    adjust: bool = False
    outage: str = ""
    state: str = ""
    finding: str = ""
    unchecked: tuple[str, ...] = ()


def find_limit(
    case: Case,
    vary: str | Mapping[str, Sequence[float]],
    until: str | None = None,
    *,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
    outages: Outages | bool = None,
    against: Case | None = None,
    thresholds: Mapping[str, float] | None = None,
) -> Limit:
    """Move one field until a condition first holds, or the solution ends.

    For example, `find_limit(case, "source.grid1.x_pu", "lcc.lcc1.psi < 0.4")` weakens a grid until PSI is 0.4.

    Args:
        case: The grid, which need not be solved.
        vary: `{path: (start, stop)}`, in the field's unit. A path alone goes from its present value up to about a
            thousand times that, or down towards 0 if only that way meets the condition.
        until: An output of a sweep, then `<`, `>` or `=` for a crossing either way, and a number. "findings" stops at
            the first finding of any kind, and None goes on until the solution ends.
        machines: Generators hold their voltage if "regulating", and are a fixed EMF behind X″ if "subtransient".
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets taps and switched shunts regulate at each value, always from their positions in the case.
        outages: Outages as for `screen`, or True for all. The limit is then the first value at which the condition
            holds, or the solution ends, in the intact grid or in either state of any of them.
        against: The grid without the project, as in `screen`. It goes with `until="findings"`.
        thresholds: Levels for the indices, as in `screen`. They go with `until="findings"`.

    Returns:
        The limit as `value`, and what set it as `reason`.

    Raises:
        CaseError: If `vary` or `until` cannot be understood, or names nothing in the case.
        ConvergenceError: If the start has no solution or is past the limit already, or if the range holds no limit.
    """
    if until != _FINDINGS and (against is not None or thresholds):
        raise CaseError(f'against and thresholds go with until="{_FINDINGS}"')
    if until == _FINDINGS or not (outages is None or outages is False):
        return _secure_limit(case, vary, until, outages, against, thresholds, machines, limits, adjust)
    options, _ = study_options(case, "regulating", limits)
    options = options._replace(subtransient=machines == "subtransient", adjust=bool(adjust))
    path, ranges = ranges_to_scan(case, vary)
    output, relation, level = parse_condition(until)
    network = network_of(case)
    notes = assumptions(network, machines, uses_reactances(case, output)) + ((_ADJUSTED,) if adjust else ())

    def scan(values: Any) -> tuple[Any, Any]:
        arrays = evaluate(case, {path: values}, [output] if output else [], options)
        measured = np.where(arrays["reason"] == 0, arrays[output] if output else 0.0, np.nan)
        return values, measured

    ways = [scan(tried) for tried in ranges]
    start, first = ranges[0][0], ways[0][1][0]
    if np.isnan(first):
        raise no_answer(f"at the start, {path} = {start:g}, there is no solution or no value; start elsewhere")
    side = {"<": 1, ">": -1}.get(relation, 1 if first >= level else -1)
    if output and side * (first - level) < 0:
        raise no_answer(f"at the start, {path} = {start:g}, {output} is already {first:.6g}; start elsewhere")

    def first_beyond(measured: Any) -> int:
        return int(np.argmax(np.append(np.isnan(measured) | (side * (measured - level) < 0), True)))

    def ends_first(way: tuple[Any, Any]) -> bool:
        return bool(np.isnan(way[1][first_beyond(way[1])]))

    if not (ways := [way for way in ways if first_beyond(way[1]) < len(way[0])]):
        goal = f"{until} never holds and " if output else ""
        least, most = min(map(min, ranges)), max(map(max, ranges))
        raise no_answer(f"{goal}the solution goes on for {path} from {least:g} to {most:g}")
    values, measured = min(ways, key=ends_first)
    at = first_beyond(measured)

    way = scan(np.linspace(values[0], values[at], SCAN_POINTS))
    values, measured = way
    for _ in range(_REFINEMENTS):
        at = min(max(first_beyond(measured), 1), len(values) - 1)
        values, measured = scan(np.linspace(values[at - 1], values[at], _REFINE_POINTS))
    at = min(max(first_beyond(measured), 1), len(values) - 1)
    return Limit(
        table=pd.DataFrame({path: way[0], **({output: way[1]} if output else {}), "converged": ~np.isnan(way[1])}),
        path=path,
        value=float(values[at - 1]),
        reason="no solution" if np.isnan(measured[at]) else "crossed",
        output=output,
        level=level,
        output_value=float(measured[at - 1]) if output else np.nan,
        adjust=options.adjust,
        machines=machines,
        assumptions=notes,
    )


def _secure_limit(
    case: Case,
    vary: object,
    until: str | None,
    outages: Outages | bool,
    against: Case | None,
    thresholds: Mapping[str, float] | None,
    machines: str,
    limits: bool,
    adjust: bool,
) -> Limit:
    study_options(case, "regulating", limits)
    (path, ranges), by_findings = ranges_to_scan(case, vary), until == _FINDINGS
    output, relation, level = parse_condition(None if by_findings else until)
    given = None if outages is True else outages or []
    if by_findings:
        indices = [*DEFAULT_INDICES, *(name for name in thresholds or {} if name not in (*DEFAULT_INDICES, "v_pu"))]
        question = ask(case, given, None, indices, thresholds, None, machines, limits, adjust)
    else:
        uses_reactances(case, output)
        question = ask(case, None, infeeds_in(case, output), (), None, None, machines, limits, adjust)
        question = question._replace(outputs=(output,) if output else ())
    search, start = SecureSearch(case, path, list_outages(case, given), question, against, by_findings), ranges[0][0]
    task = search.task(start, [])
    notes = screening_notes(case, task, question)
    unchecked = missing_limits(case) if by_findings else ()
    if isinstance(given, OutageList) and given.skipped:
        unchecked += (f"outage {listing(given.skipped)} could not be run, so the limit may be lower",)
        warn(unchecked[-1])
    if output:
        first = task.intact()[output][0, 0]
        search.side, search.level = {"<": 1, ">": -1}.get(relation, 1 if first >= level else -1), level
    way = next((way for way in map(search.walk, ranges) if way[-1].fault), None)
    if way is None:
        least, most = min(map(min, ranges)), max(map(max, ranges))
        raise no_answer("; ".join([f"every outage holds for {path} from {least:g} to {most:g}", *unchecked]))
    if len(way) == 1:
        raise no_answer(f"at the start, {path} = {start:g}, {_fault_in_words(way[0], output, against)}")
    last, beyond = search.narrow(way[-2], way[-1])
    way = [*way[:-1], last, beyond]
    measured = {output: [probe.output for probe in way]} if output else {}
    solves = [probe.fault != "no solution" for probe in way]
    return Limit(
        table=pd.DataFrame({path: [probe.value for probe in way], **measured, "converged": solves}),
        path=path,
        value=float(last.value),
        reason=beyond.fault,
        output=output,
        level=level,
        output_value=last.output if output else np.nan,
        adjust=bool(adjust),
        outage=beyond.outage,
        state=beyond.state if beyond.outage else "",
        finding=beyond.finding,
        unchecked=unchecked,
        machines=machines,
        assumptions=notes,
    )


def _fault_in_words(probe: Probe, output: str, against: Case | None) -> str:
    faults = {"crossed": f"{output} is already {probe.output:.6g}", "finding": f"there is a finding, {probe.finding},"}
    where = f"without {probe.outage} ({probe.state})" if probe.outage else "in the intact grid"
    remedy = "start elsewhere" + bool(probe.outage) * ", or leave that outage out"
    remedy += (probe.fault == "finding" and against is None) * ", or give the grid without the project as `against`"
    return f"{faults.get(probe.fault, 'there is no solution or no value')} {where}; {remedy}"

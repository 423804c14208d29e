"""The value of one field at which an output crosses a level, or the solution ends."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import converters_of, network_of, plan_for, plants_of, request_at
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError, no_answer
from qss.studies.common import TableResult, assumptions, finite_number, result, study_options
from qss.studies.outage_list import Outages, list_outages
from qss.studies.screen import ask, screening_notes
from qss.studies.screened import DEFAULT_INDICES
from qss.studies.secure_limit import SecureSearch
from qss.sweep.run import evaluate

_SCAN_POINTS, _REFINE_POINTS, _REFINEMENTS = 65, 17, 8
_ADJUSTED = "taps and switched shunts regulate at each value, from their positions in the case"
_FINDINGS = "findings"
_CONDITION = re.compile(r"(.+?)\s*([<>=])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


@result
class Limit(TableResult):
    """`value` is the last one before the limit; `reason` is "crossed" or "no solution". `table` is the way there.

    `output_value` is the output at `value`: short of `level` where a step of a tap or a shunt takes it across.
    `adjust` says whether taps and switched shunts regulated.
    With outages, `outage` and `state` say what sets the limit; "" is the intact grid. `reason` may then be "finding",
    and `finding` names its element and quantity.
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
    """Move one field until a condition such as "lcc.lcc1.psi < 0.4" first holds, or the solution ends.

    `vary` is `{path: (start, stop)}`, or a path alone: from its present value up to about a thousand times
    that, or down towards 0 if only that way meets the condition. `until` may use <, > or = (a crossing either way).
    With `adjust=True`, taps and switched shunts regulate at each value, always from their positions in the case.

    `outages`, as for `screen` or True for all, makes it the secure limit: the first value at which the condition holds,
    or the solution ends, in the intact grid or in either state of any of them. `until="findings"` stops at the first
    finding of any kind, with `against` and `thresholds` as in `screen`.
    """
    if until != _FINDINGS and (against is not None or thresholds):
        raise CaseError(f'against and thresholds go with until="{_FINDINGS}"')
    if until == _FINDINGS or not (outages is None or outages is False):
        return _secure_limit(case, vary, until, outages, against, thresholds, machines, limits, adjust)
    options, _ = study_options(case, "regulating", limits)
    options = options._replace(subtransient=machines == "subtransient", adjust=bool(adjust))
    path, ranges = _ranges(case, vary)
    output, relation, level = _condition(until)
    network = network_of(case)
    notes = assumptions(network, machines, _uses_reactances(case, output)) + ((_ADJUSTED,) if adjust else ())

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

    way = scan(np.linspace(values[0], values[at], _SCAN_POINTS))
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
    (path, ranges), by_findings = _ranges(case, vary), until == _FINDINGS
    output, relation, level = _condition(None if by_findings else until)
    given = None if outages is True else outages or []
    if by_findings:
        more = [name for name in thresholds or {} if name not in (*DEFAULT_INDICES, "v_pu")]
        question = ask(
            case,
            given,
            None,
            [*DEFAULT_INDICES, *more] if more else DEFAULT_INDICES,
            thresholds,
            None,
            machines,
            limits,
            adjust,
        )
    else:
        _uses_reactances(case, output)
        question = ask(case, None, _infeeds_in(case, output), (), None, None, machines, limits, adjust)
        question = question._replace(outputs=(output,) if output else ())
    search, start = SecureSearch(case, path, list_outages(case, given), question, against, by_findings), ranges[0][0]
    task = search.task(start, [])
    notes = screening_notes(case, task, question, of_findings=by_findings)
    if output:
        first = task.intact()[output][0, 0]
        search.side, search.level = {"<": 1, ">": -1}.get(relation, 1 if first >= level else -1), level
    way = next((way for way in map(search.walk, ranges) if way[-1].fault), None)
    if way is None:
        least, most = min(map(min, ranges)), max(map(max, ranges))
        raise no_answer(f"every outage holds for {path} from {least:g} to {most:g}")
    if len(way) == 1:
        (probe,) = way
        where = f"without {probe.outage} ({probe.state})" if probe.outage else "in the intact grid"
        fault = {
            "crossed": f"{output} is already {probe.output:.6g}",
            "finding": f"there is a finding, {probe.finding},",
        }
        remedy = (
            "start elsewhere, or leave that outage out"
            + by_findings * ", or give the grid without the project as `against`"
        )
        raise no_answer(
            f"at the start, {path} = {start:g}, {fault.get(probe.fault, 'there is no solution or no value')} {where}; {remedy}"
        )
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
        machines=machines,
        assumptions=notes,
    )


def _uses_reactances(case: Case, output: str) -> bool:
    """Also refuses an output that is no single number."""
    network = network_of(case)
    plan = plan_for(network, (request_at(network, output),) if output else ())
    if any(found.table or found.labels for found in plan.outputs):
        raise CaseError(f"{output!r} is not a single number; name one element's numeric result")
    return plan.uses_reactances


def _infeeds_in(case: Case, output: str) -> list[str]:
    """The converters and plants that an output is about."""
    paths = [*converters_of(network_of(case)).paths, *plants_of(network_of(case)).paths]
    if output.startswith(("interaction.", "hpvif.")):
        return [path for path in paths if f".{path.partition('.')[2]}." in f"{output}."]
    return [path for path in paths if output.rpartition(".")[0] == path]


def _condition(until: str | None) -> tuple[str, str, float]:
    if until is None:
        return "", "", np.nan
    if not isinstance(until, str) or not (match := _CONDITION.fullmatch(until.strip())):
        raise CaseError(f'until is {until!r:.80}, expected an output, <, > or =, and a number: "lcc.lcc1.psi < 0.4"')
    return match[1], match[2], float(match[3])


def _ranges(case: Case, vary: object) -> tuple[str, list[Any]]:
    """The path, and the series of values to try in turn."""
    if isinstance(vary, Mapping) and len(vary) == 1 and np.shape(next(iter(vary.values()))) == (2,):
        ((path, ends),) = vary.items()
    elif isinstance(vary, str):
        path, ends = vary, None
    else:
        raise CaseError('vary is one path, or one path with its range: {"lcc.lcc1.id_ka": (2, 4)}')
    table, row, field = parse_path(case, path)
    if row is None or field.kind != "number" or field.whole:
        raise CaseError(f"{path!r} is not one element's continuous field; write table.id.field")
    if ends is not None:
        start, stop = (finite_number("the range", end) for end in ends)
        return path, [np.linspace(start, stop, _SCAN_POINTS)]
    if np.isnan(present := tables_of(case)[table][field.name][row]):
        raise CaseError(f"{path!r} is unset, so give its range: vary={{{path!r}: (start, stop)}}")
    size = present or (case.base_mva if field.unit in ("MW", "Mvar") else 1.0)
    away = present + size * np.append(0, np.geomspace(1e-2, 1e3, _SCAN_POINTS))
    back = present * np.linspace(1, 1e-3, _SCAN_POINTS) if present else -away
    return path, [_valid_part(case, path, values) for values in (away, back)]


def _valid_part(case: Case, path: str, values: Any) -> Any:
    """The values up to the first that the case would refuse."""
    while len(values) > 1:
        try:
            case.with_values({path: values[-1]})
        except CaseError:
            values = values[:-1]
        else:
            break
    return values

"""The value of one field at which an output crosses a level, or the solution ends."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from qss.engine import network_of, plan_for, request_at
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError, no_answer
from qss.studies.common import TableResult, assumptions, finite_number, result, study_options
from qss.sweep.run import evaluate

_SCAN_POINTS, _REFINE_POINTS, _REFINEMENTS = 65, 17, 8
_ADJUSTED = "taps and switched shunts regulate at each value, from their positions in the case"
_CONDITION = re.compile(r"(.+?)\s*([<>=])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


@result
class Limit(TableResult):
    """`value` is the last one before the limit; `reason` is "crossed" or "no solution". `table` is the way there.

    `output_value` is the output at `value`: short of `level` where a step of a tap or a shunt takes it across.
    `adjust` says whether taps and switched shunts regulated.
    """

    path: str
    value: float
    reason: str
    output: str
    level: float
    output_value: float
    adjust: bool = False


def find_limit(
    case: Case,
    vary: str | Mapping[str, Sequence[float]],
    until: str | None = None,
    *,
    machines: str = "regulating",
    limits: bool = True,
    adjust: bool = False,
) -> Limit:
    """Move one field until a condition such as "lcc.lcc1.psi < 0.4" first holds, or the solution ends.

    `vary` is `{path: (start, stop)}`, or a path alone: from its present value up to about a thousand times
    that, or down towards 0 if only that way meets the condition. `until` may use <, > or = (a crossing either way).
    With `adjust=True`, taps and switched shunts regulate at each value, always from their positions in the case.
    """
    options, _ = study_options(case, "regulating", limits)
    options = options._replace(subtransient=machines == "subtransient", adjust=bool(adjust))
    path, ranges = _ranges(case, vary)
    output, relation, level = _condition(until)
    network = network_of(case)
    plan = plan_for(network, (request_at(network, output),) if output else ())
    if any(found.table or found.labels for found in plan.outputs):
        raise CaseError(f"{output!r} is not a single number; name one element's numeric result")
    notes = assumptions(network, machines, plan.uses_reactances) + ((_ADJUSTED,) if adjust else ())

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

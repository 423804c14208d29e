"""The arguments of `find_limit`: the values to try, and the condition."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qss.engine import converters_of, network_of, plan_for, plants_of, request_at
from qss.model.case import Case, parse_path, tables_of
from qss.model.errors import CaseError
from qss.studies.common import finite_number

SCAN_POINTS = 65
_CONDITION = re.compile(r"(.+?)\s*([<>=])=?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")


def uses_reactances(case: Case, output: str) -> bool:
    """Also refuses an output that is no single number."""
    network = network_of(case)
    plan = plan_for(network, (request_at(network, output),) if output else ())
    if any(found.table or found.labels for found in plan.outputs):
        raise CaseError(f"{output!r} is not a single number; name one element's numeric result")
    return plan.uses_reactances


def infeeds_in(case: Case, output: str) -> list[str]:
    """The converters and plants that an output is about."""
    paths = [*converters_of(network_of(case)).paths, *plants_of(network_of(case)).paths]
    if output.startswith(("interaction.", "hpvif.")):
        return [path for path in paths if f".{path.partition('.')[2]}." in f"{output}."]
    return [path for path in paths if output.rpartition(".")[0] == path]


def parse_condition(until: str | None) -> tuple[str, str, float]:
    if until is None:
        return "", "", np.nan
    if not isinstance(until, str) or not (match := _CONDITION.fullmatch(until.strip())):
        raise CaseError(f'until is {until!r:.80}, expected an output, <, > or =, and a number: "lcc.lcc1.psi < 0.4"')
    return match[1], match[2], float(match[3])


def ranges_to_scan(case: Case, vary: object) -> tuple[str, list[Any]]:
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
        return path, [np.linspace(start, stop, SCAN_POINTS)]
    if np.isnan(present := tables_of(case)[table][field.name][row]):
        raise CaseError(f"{path!r} is unset, so give its range: vary={{{path!r}: (start, stop)}}")
    size = present or (case.base_mva if field.unit in ("MW", "Mvar") else 1.0)
    away = present + size * np.append(0, np.geomspace(1e-2, 1e3, SCAN_POINTS))
    back = present * np.linspace(1, 1e-3, SCAN_POINTS) if present else -away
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

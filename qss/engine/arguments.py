"""Checks on the arguments that every study and sweep shares."""

import numbers

from qss.engine.network.workspace import Options
from qss.model.case import Case
from qss.model.errors import CaseError, suggest

MACHINES = ("regulating", "subtransient")


def require_case(case: object) -> Case:
    if not isinstance(case, Case):
        advice = "pass point.case" if hasattr(case, "case") else "get one from qss.read or qss.example"
        raise CaseError(f"expected a case, not {type(case).__name__}; {advice}")
    return case


def solve_options(tol: float, limits: bool, adjust: bool, machines: str = "regulating") -> Options:
    if not (type(tol) is float or isinstance(tol, numbers.Real)) or not 0 < tol <= 1e-2:
        raise CaseError(f"tol is {tol!r:.40}, expected a mismatch in pu above 0 and at most 0.01")
    return Options(float(tol), bool(limits), bool(adjust), is_subtransient(machines))


def is_subtransient(machines: str) -> bool:
    if machines not in MACHINES:
        raise CaseError(f"machines is {machines!r:.40}; {suggest(machines, MACHINES)}")
    return machines == "subtransient"

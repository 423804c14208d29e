"""The errors and the warning that qss raises, and the wording they share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Sequence

_PACKAGE_DIR = os.path.dirname(os.path.dirname(__file__)) + os.sep
_FAULTS_SHOWN = 20


class Error(Exception):
    """The base of every error that qss raises on purpose, so `except qss.Error` catches them all."""


class CaseError(Error):
    """The input is at fault: a file, a field of the case or an argument.

    Attributes:
        faults (tuple[str, ...]): Every fault that was found, with one message for each.
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        hidden = len(self.faults) - _FAULTS_SHOWN
        return "\n".join([*self.faults[:_FAULTS_SHOWN], *([f"... and {hidden} more"] if hidden > 0 else [])])


class ConvergenceError(Error):
    """The case, or the question asked of it, has no solution.

    Attributes:
        kind (str): The kind of failure, such as "collapse". It is "no_answer" if the case solves, but the question has
            no answer.
        elements (tuple[str, ...]): The paths of the elements involved, such as "bus.2".
        fraction (float | None): The share of the load and infeed that does solve, where 1 is all of it. It is None
            where that is not known.
    """

    def __init__(
        self,
        message: str,
        kind: str = "no_convergence",
        elements: Sequence[str] = (),
        fraction: float | None = None,
    ) -> None:
        super().__init__(message)
        self.kind = kind
        self.elements = tuple(elements)
        self.fraction = fraction


def no_answer(message: str, *elements: str) -> ConvergenceError:
    """The case solves, but the question asked of it has no answer."""
    return ConvergenceError(message, "no_answer", elements)


class DataWarning(UserWarning):
    """Something in the input was assumed or ignored, or a result needs care."""


def warn(message: str) -> None:
    """Issue a DataWarning that points at the caller's line, not at ours."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_DIR):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 6) -> str:
    """'a', 'b', 'c' and 40 more."""
    every = list(names)
    more = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(repr(str(name)) for name in every[:most]) + more


def suggest(word: object, known: Iterable[str]) -> str:
    """The remedy for a mistyped word: the nearest known one, or some of the choices."""
    choices = list(known)
    by_lower = {choice.lower(): choice for choice in choices[:20_000]}
    near = difflib.get_close_matches(str(word).lower()[:200], by_lower, n=1, cutoff=0.6)
    if near:
        return f"did you mean {by_lower[near[0]]!r}?"
    return f"choose from {listing(choices, 12)}" if choices else "the case has none"

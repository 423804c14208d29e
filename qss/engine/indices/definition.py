"""How a result or an index is declared."""

from collections.abc import Callable
from typing import NamedTuple

from qss.engine.indices.steps import Step
from qss.engine.system.columns import Result


class Definition(NamedTuple):
    """Its column gives its name, unit and meaning, and the tables whose elements have it.

    `step` fills that column: whole, or as a function of one row or ALL. Such a function must be cached.
    """

    column: Result
    step: Step | Callable[[int], Step]
    caption: str = ""  # beside it in a printed table
    row_by_row: bool = False  # the function does not take ALL
    high_is_bad: bool = False
    in_strength: bool = True  # an index is among the columns of `qss.strength`

    def step_for(self, row: int) -> Step:
        return self.step if isinstance(self.step, Step) else self.step(row)

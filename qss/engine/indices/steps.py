"""The pieces of work behind every result, and their order, which follows from what each needs and spoils."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from graphlib import TopologicalSorter

from qss.engine.jit import Call, helper
from qss.engine.jit.points import swap_cells
from qss.engine.network.network import Network
from qss.engine.solver.equations import linearise
from qss.engine.solver.slow_controls import book_powers, freeze, settle
from qss.engine.sparse.graph import Ints

ALL = -1  # in the place of a row
TURN_FLAGS = swap_cells.given(0, 0)  # among a step's calls: turn over its `flags`. The second time undoes the first


@dataclass(frozen=True, eq=False)
class Step:
    """Once it has run it *stands*, until a step that spoils it runs. Steps are told apart by their identity."""

    calls: tuple[Call, ...]
    needs: tuple["Step", ...] = ()
    spoils: tuple["Step", ...] = ()
    flags: Callable[[Network], Ints] | None = None  # the cells for TURN_FLAGS
    solves: int = 0  # about how often it solves the system again
    uses_reactances: bool = False  # whether it rests on the machines' X″


# The point passes through these. It cannot be solved by a step: a workspace is loaded with it.
SOLVED = Step(())
SETTLED = Step((settle.given(),), needs=(SOLVED,), spoils=(SOLVED,))
FROZEN = Step((freeze.given(),), needs=(SETTLED,), spoils=(SETTLED,))
JACOBIAN = Step((linearise.given(),), needs=(FROZEN,))  # whatever else uses the matrix spoils it
LOST_BY_LOADING = frozenset({SETTLED, FROZEN, JACOBIAN})

POWERS = Step((book_powers.given(),), needs=(SETTLED,))


def in_order(wanted: Iterable[Step]) -> list[Step]:
    """These steps and all that they need, each once, after what it needs and before what spoils that."""
    before: dict[Step, list[Step]] = {}
    users: dict[Step, list[Step]] = {}
    waiting = list(wanted)
    for step in waiting:
        if step not in before:
            before[step] = list(step.needs)
            waiting += step.needs
            for need in step.needs:
                users.setdefault(need, []).append(step)
    for step, earlier in before.items():
        earlier += [user for spoilt in step.spoils for user in users.get(spoilt, ()) if user is not step]
    return list(TopologicalSorter(before).static_order())


@helper
def chosen(count: int, only: int) -> range:
    """One row, or ALL."""
    return range(0 if only < 0 else only, count if only < 0 else only + 1)

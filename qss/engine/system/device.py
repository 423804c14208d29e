"""All that the engine asks of a device. A device gives only what applies to it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit import Column, Stage, Table, Ws
from qss.engine.sparse.graph import Ints
from qss.engine.system.case_data import CaseData, Floats, Mask
from qss.engine.system.columns import Fact, Result
from qss.engine.system.elements import Elements, Parameters
from qss.engine.system.grid import Grid, Topology
from qss.engine.system.offers import Supply, Terminal
from qss.engine.system.wiring import Wiring
from qss.model.errors import ConvergenceError

Kernel = Callable[[Ws], None]
StateOf = Callable[[Column], Floats]  # a real column of a solved point

_MOST_SUSPECTS = 20  # for one field
_LARGEST_X_PU, _LARGEST_V_PU = 5.0, 3.0


class Suspect(NamedTuple):
    """Elements whose value of a field is far from any real one's."""

    field: str
    rows: Mask
    looks_like: str
    only_after_failure: bool = False  # real files hold a few such


def suspect_reactance(x_pu: Floats) -> Suspect:
    return Suspect("x_pu", x_pu > _LARGEST_X_PU, "looks like ohms or percent", only_after_failure=True)


def suspect_voltage(field: str, v_pu: Floats) -> Suspect:
    return Suspect(field, v_pu > _LARGEST_V_PU, "looks like kV or percent, not pu")


@dataclass(frozen=True, eq=False, kw_only=True)
class Device:
    """Whatever is asked of all devices is asked in the order of their list.

    A device without a `name` has no case table. It is a control that spans other devices, or what they share.
    """

    name: str = ""  # of its case table
    table: type[Table]  # its columns, its results among them
    also_in: tuple[type[Table], ...] = ()  # other devices' tables in which each of its elements has a row

    # Its units
    per_unit: Callable[[Elements], Parameters] | None = None
    rests_on: Callable[[CaseData], tuple[str, ...]] | None = None  # other tables that this takes fields from
    omitted_at_zero: tuple[str, ...] = ()  # fields that leave a part of the model out where they are 0
    stiffness: Column | None = None  # its series admittance, beside which rounding limits the tolerance
    is_coupler: Fact | None = None  # for a branch: it has no impedance
    may_tie: Fact | None = None  # for an AC branch: it has so little that it may be a tie; see `network.ties`

    # Its wiring
    shape: Callable[[Grid], Sequence[NDArray[Any]]] | None = None  # what the wiring rests on, besides references
    wire: Callable[[Wiring], None] | None = None
    connect: Callable[[Wiring], None] | None = None  # once every device is wired
    node_names: tuple[tuple[str, str], ...] = ()  # each equation of an element's node, with its unknown
    rewired_by: Callable[[Grid], Mapping[str, Mask]] | None = None  # elements whose outage changes `shape`
    rewire: Callable[[Grid, Topology], Ints | None] | None = None  # for `Grid.learnt`, if the wiring does not serve

    # What it means to the topology
    supply: Callable[[Grid], Supply] | None = None
    terminal: Callable[[Grid], Terminal] | None = None
    demand_mw: Callable[[CaseData], Floats] | None = None  # what is lost where its bus is dead
    switching_fields: tuple[str, ...] = ()  # those that the topology rests on, besides `in_service`
    flags: Callable[[Grid, Topology], Mapping[Column, NDArray[Any]]] | None = None  # besides its `Running` ones

    # Its start, in the lanes of `Lane.starting`
    start: Kernel | None = None  # hand its slow controls back to the case; if `Run.cold`, also guess its unknowns
    reset_modes: Kernel | None = None  # after `start`, and after each move of the slow controls
    start_voltages: Kernel | None = None  # put the voltages that it holds at their set-points
    estimate_power: Kernel | None = None  # add the active power that it is expected to inject; see `estimate`
    rebalance: Kernel | None = None  # if `Run.shares_slack`: hand out the power that `Node.rhs` says is lacking
    estimate_ties: Kernel | None = None  # add its weights

    # Its equations
    admittance: Kernel | None = None  # add itself to `Admittance.value`
    prepare: Kernel | None = None  # work out what stays fixed during Newton steps, as far as it alone decides that
    configure: Kernel | None = None  # the rest of that, once every device has prepared
    equations: Kernel | None = None  # add its mismatches to `Node.rhs`, and write its stamps
    derivatives: Kernel | None = None  # write the blocks that are no stamps
    advance: Kernel | None = None  # step the unknowns that name no node

    # Its equations that take the place of a bus's balance
    replace_equations: Kernel | None = None
    replace_derivatives: Kernel | None = None
    clear_replaced: Kernel | None = None  # make `Node.rhs`, a set of injections, a right-hand side

    # Its part in chord steps; see `solver.chord`
    note_base: Kernel | None = None  # fill the columns that only their `Baseline` twins are read of
    take_out: Kernel | None = None  # by `change_admittance`, those of its elements that ran at the base and do not now
    row_derivatives: Callable[[Ws, int], None] | None = None  # `derivatives` for one node's row
    replace_row_derivatives: Callable[[Ws, int], None] | None = None  # likewise `replace_derivatives`
    replace_rows: Kernel | None = None  # in `Lane.starting`: those that are not the base's, if no stamp shows that

    # Its limits and modes, which are judged between Newton steps. Each of the first three calls `note_switches`
    switch_limits: Kernel | None = None  # in the lanes of `Lane.judged`
    keep_in_range: Kernel | None = None  # in those of `Lane.unchanged`
    switch_modes: Kernel | None = None  # likewise, after that
    check_range: Kernel | None = None  # give solved lanes in which it is outside its model a status that says so
    switches: Column | None = None  # how often each has switched
    paths: Callable[[Grid, Mask], list[str]] | None = None  # of some of those, if they are no case table's rows
    fault: Column | None = None  # the status that `check_range` found for each
    faults: Mapping[int, str] = field(default_factory=dict)  # those in words

    # The test for a limit that need not have been reached. Each marks the lanes that it acts in, in `Lane.starting`
    nudge_limited: Kernel | None = None  # add to `Node.rhs` more reactive power from those that have run out
    free_contrary: Kernel | None = None  # free those whose voltage falls in response

    # Its limits as smooth equations; see `smoothed`
    share_anew: Kernel | None = None  # before each evaluation
    smoothed_equations: Kernel | None = None  # after it: put these in the place of the exact ones
    choose_limits: Kernel | None = None  # at the end: take the limits that the point is at

    # Its slow controls
    measure: Kernel | None = None  # what they regulate, where that is no voltage
    move: Kernel | None = None  # move them once, and mark the lanes that moved in `Lane.starting`
    move_back: Kernel | None = None  # undo that in the lanes of `Lane.starting`
    give_way: Kernel | None = None  # give up an order in lanes that have failed, and mark them in `Lane.starting`
    settle: Kernel | None = None  # work out where they stand at the solution
    freeze: Kernel | None = None  # and what stands still from then on

    # A driven solve that imposes the currents of one of its stations; see `solver.drive`
    add_biases: Kernel | None = None  # to `Node.rhs`, and set `Drive.gap`
    aim_step: Kernel | None = None  # in the place of the Newton step, put the change of bias that closes that gap
    advance_biases: Kernel | None = None  # by `Lane.scale` times that

    # The test for a lower branch: the right-hand side for raising every voltage source by its own size
    raise_emfs: Kernel | None = None
    raise_setpoints: Kernel | None = None
    discount_falls: Kernel | None = None  # in the response, where a falling voltage is only a control at work
    mark_far_side: Kernel | None = None  # set `Lane.lower_branch` where it carries power at more than 90°

    # Its part in a short circuit, by `add_admittance`. The number says whether shunts and charging count
    short_circuit: Callable[[Ws, int], None] | None = None

    # Its results
    report: Stage[[]] | None = None  # fills them, at a settled point
    book_power: Kernel | None = None  # adds its power to its bus's; without a `report`, also fills its results
    direct_results: Mapping[Result, Stage[[]]] = field(default_factory=dict)  # with stages of their own, unsettled

    # What it tells the user
    refusal: Callable[[Grid, bool], ConvergenceError | None] | None = None  # with limits or not, no start can help
    cautions: Callable[[Grid], Iterable[str]] | None = None  # what was assumed or ignored
    reactance_cautions: Callable[[Grid], Iterable[str]] | None = None  # the same for its part in a short circuit
    point_cautions: Callable[[Grid, StateOf], Iterable[str]] | None = None  # of a solved point
    suspects: Callable[[CaseData], Iterable[Suspect]] | None = None
    powerless: Callable[[Grid, bool], list[str]] | None = None  # with limits or not: controls that move nothing

    def switching(self, grid: Grid, chosen: Mask) -> list[str]:
        """The paths of some of the rows that `switches` counts for."""
        assert self.switches
        return self.paths(grid, chosen) if self.paths else grid.case.paths(self.switches.table, chosen)

    def suspicions(self, case: CaseData, after_failure: bool) -> Iterator[tuple[str, str]]:
        """The path of each suspect element, and its likely mistake."""
        for field_name, rows, looks_like, only_after_failure in self.suspects(case) if self.suspects else ():
            table = case.tables[self.name]
            if only_after_failure == after_failure:
                for row in np.flatnonzero(rows & table["in_service"])[:_MOST_SUSPECTS]:
                    fact = f"{table.label(row)} has {field_name} = {table[field_name][row]:g}"
                    yield f"{self.name}.{table.ids[row]}", f"{fact}, which {looks_like}"

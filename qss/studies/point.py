"""The operating point: `solve`, and its result tables."""

import html
from functools import cache
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss import engine
from qss.engine import (
    BRANCHES,
    STATE_RESULTS,
    ColumnOf,
    Network,
    Solution,
    left_solution,
    network_of,
    require_case,
    results,
    solve_options,
)
from qss.model import plugins
from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, listing, warn
from qss.model.schema import TABLES
from qss.studies import couplers

_WHOLE_TABLES = {table: [ColumnOf(table, name) for name in names] for table, names in STATE_RESULTS.items()}
_PLACES = {
    table: [key for key, field in spec.fields.items() if field.required and field.target]
    for table, spec in TABLES.items()
}
_BRANCH_TABLES = {table for tables in BRANCHES.values() for table in tables}


@cache
def _header(table: str) -> pd.Index:
    """Its names are read-only, so that all tables may share them."""
    names = np.array(list(STATE_RESULTS[table]), dtype=object)
    names.flags.writeable = False
    return pd.Index(names, dtype=object, copy=False)


class _Results:
    """`point.bus` and the like, worked out on first use. The table is then the user's; qss itself uses `table_of`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, point: "Point | None", owner: type) -> pd.DataFrame:
        if point is None:
            return self
        frame = point.__dict__[self.name] = table_of(point, self.name)
        return frame


def table_of(point: "Point", name: str) -> pd.DataFrame:
    """A table of results made anew from the solution, so that no edit of `point.bus` or the like is in it."""
    table = tables_of(point.case)[name]
    if not _PLACES[name]:  # all numbers, so one block; that takes a fifth of the time
        values = np.array(results(point._solution, _WHOLE_TABLES[name]))
        return pd.DataFrame(values.T, table.index(), _header(name).view(), copy=False)
    columns = {place: table[place] for place in _PLACES[name]} | point._columns(name)
    if name in _BRANCH_TABLES:
        couplers.add_through_flows(point, name, columns)
    return pd.DataFrame(columns, table.index())


class Point:
    """A solved case, as `solve` returns it.

    Each table of the case has a table of results here, with a row for each element, by id. Converters, generators and
    sources give their injections into the AC grid, and loads give what they consume. Beside the buses that an element
    is on, the main tables have these columns:

    - `bus` has `v_pu`, `v_kv`, `angle_deg`, `p_mw` and `q_mvar`.
    - `generator`, `source`, `load` and `shunt` have `p_mw` and `q_mvar`. A generator also has its `mode`, and a source
    its EMF as `e_pu` and `angle_deg`.
    - `line` and `transformer` have `p_from_mw`, `q_from_mvar`, `p_to_mw`, `q_to_mvar`, `loss_mw`, `i_from_ka`,
    `i_to_ka` and `loading_percent`. A transformer also has its `ratio`.
    - `lcc` and `vsc` have `p_mw`, `q_mvar`, `p_dc_mw`, `vd_kv`, `id_ka` and `mode`. An LCC also has `alpha_deg`,
    `gamma_deg`, `mu_deg` and `tap`, and a VSC has `loss_mw` and `i_ka`.
    - `dc_bus` has `v_kv`, `v_pu` and `p_mw`, and `dc_line` has `i_ka`, `p_from_mw`, `p_to_mw` and `loss_mw`.

    The others are `dc_load`, `dc_source`, `induction_machine`, `series_facts` and `area`.
    """

    bus, source, generator, line, transformer = _Results(), _Results(), _Results(), _Results(), _Results()
    load, shunt, lcc, vsc = _Results(), _Results(), _Results(), _Results()
    dc_bus, dc_line, dc_load, dc_source = _Results(), _Results(), _Results(), _Results()
    induction_machine, series_facts, area = _Results(), _Results(), _Results()

    def __init__(self, case: Case, solution: Solution, notes: tuple[str, ...]) -> None:
        self._case, self._solution, self._notes = case, solution, notes

    @property
    def case(self) -> Case:
        """The case that was solved."""
        return self._case

    @property
    def iterations(self) -> int:
        """Newton steps, over all attempts and all moves of taps and shunts."""
        return self._solution.iterations

    @property
    def mismatch_pu(self) -> float:
        """The largest error left in any equation."""
        return self._solution.mismatch_pu

    @property
    def notes(self) -> tuple[str, ...]:
        """What the solve warned of."""
        return self._notes

    def to_case(self) -> Case:
        """Turn the solution into a case, as in `point.to_case().write("solved.raw")`.

        Returns:
            The case with the solved voltages stored, and every tap, shift, shunt and machine where it now stands.
        """
        return plugins.call("to_case", self)

    def _columns(self, table: str, *names: str) -> dict[str, NDArray[Any]]:
        """Some results of a table, by default all, without the flows through couplers."""
        requests = [ColumnOf(table, name) for name in names] or _WHOLE_TABLES[table]
        columns = {}
        for request, values in zip(requests, results(self._solution, requests), strict=True):
            labels = STATE_RESULTS[table][request.name].column.labels
            columns[request.name] = np.array(labels, dtype=object)[values.astype(int)] if labels else values
        return columns

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        tables = {name: table_of(self, name) for name in ("bus", "lcc", "vsc") if len(tables_of(self.case)[name])}
        v_pu = tables["bus"]["v_pu"]
        title = (
            f"{self.case.name or 'Case'}: solved in {self.iterations} iteration{'s' * (self.iterations != 1)}, "
            f"voltages {v_pu.min():.4f} to {v_pu.max():.4f} pu"
        )
        return title, tables

    def __repr__(self) -> str:
        title, tables = self._summary()
        shown = (
            f"{name}\n{table.to_string(max_rows=12, float_format='{:z.4f}'.format)}" for name, table in tables.items()
        )
        return "\n\n".join([title, *shown])

    def _repr_html_(self) -> str:
        title, tables = self._summary()
        shown = (f"<b>{name}</b>{table.to_html(max_rows=12)}" for name, table in tables.items())
        return f"<p>{html.escape(title)}</p>{''.join(shown)}"

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self.case, self._solution.packed(), self._notes)


def _overloaded_facts(point: Point) -> list[str]:
    if not len(units := tables_of(point.case)["series_facts"]):
        return []
    is_past = point._columns("series_facts", "loading_percent")["loading_percent"] > 100.0001
    words = "it is past a rating, where a real one would give up a part of its order; see its loading_percent"
    return [f"series_facts {listing(units.ids[is_past])}: {words}"] * bool(is_past.any())


def _restored(case: Case, packed: tuple[Any, ...], notes: tuple[str, ...]) -> Point:
    return Point(case, Solution.unpacked(network_of(case), packed), notes)


def solve(
    case: Case, tol: float = 1e-8, start: "str | Point" = "auto", limits: bool = True, *, adjust: bool = False
) -> Point:
    """Solve the AC and DC power flow of a case.

    Args:
        case: The grid.
        tol: The largest mismatch to accept, in pu. It may be at most 0.01.
        start: "flat", "stored" for the buses' `v_pu` and `angle_deg`, or another point. "auto" takes the stored
            voltages if there are any. Where a start fails, others are tried.
        limits: False turns off the reactive limits of generators and VSCs.
        adjust: True lets transformer taps and switched shunts regulate.

    Returns:
        The operating point, with a table of results for each table of the case.

    Raises:
        ConvergenceError: If there is no solution. It gives the reason, and the elements involved.
        CaseError: If `case` is no case, or `tol` or `start` is not valid.
    """
    network = network_of(require_case(case))
    options = solve_options(tol, limits, adjust)
    solution = engine.solve(
        network, options, _start(network, start), insist=isinstance(start, Point) or start == "stored"
    )
    notes = (
        *network.cautions,
        *solution.cautions(),
        *left_solution(solution),
        *_overloaded_facts(Point(case, solution, ())),
    )
    for note in notes:
        warn(note)
    return Point(case, solution, notes)


def as_point(point: object) -> Point:
    if not isinstance(point, Point):
        advice = "; solve the case first, with qss.solve(case)" if isinstance(point, Case) else ""
        raise CaseError(f"expected a solved point, not {type(point).__name__}{advice}")
    return point


def _start(network: Network, start: object) -> Solution | Literal["stored", "flat"]:
    if isinstance(start, Point):
        return start._solution
    if not isinstance(start, str) or start not in ("auto", "flat", "stored"):
        raise CaseError(f'start is {start!r:.40}, expected "auto", "flat", "stored" or a solved point')
    if start == "stored" and not network.stores_voltages:
        warn("the case stores no voltages, so the start is flat")
    return "flat" if start == "flat" else "stored"

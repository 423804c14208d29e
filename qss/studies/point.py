"""The operating point: `solve`, and its result tables."""

import html
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qss.model.case import Case, tables_of
from qss.model.errors import CaseError, listing, warn
from qss.model.schema import TABLES
from qss.old_engine import cautions, solving
from qss.old_engine.kernels import codes
from qss.old_engine.network import Network, network_of
from qss.old_engine.outputs import STATE_RESULTS, table_plan
from qss.old_engine.settings import require_case, solve_options
from qss.old_engine.solution import Solution
from qss.studies import couplers


class _Results:
    """`point.bus` and the like, worked out on first use."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name, self.header = name, pd.Index(list(STATE_RESULTS[name]))
        self.places = [key for key, field in TABLES[name].fields.items() if field.required and field.target]

    def __get__(self, point: "Point | None", owner: type) -> pd.DataFrame:
        if point is None:
            return self
        table = tables_of(point.case)[self.name]
        columns = {name: table[name] for name in self.places} | point._columns(self.name)
        if self.name in ("line", "transformer", "dc_line"):
            couplers.add_through_flows(point, self.name, columns)
        if self.places:
            frame = pd.DataFrame(columns, table.index())
        else:  # all numbers, so one block; that takes a fifth of the time
            frame = pd.DataFrame(np.array(list(columns.values())).T, table.index(), self.header.view(), copy=False)
        point.__dict__[self.name] = frame
        return frame


class Point:
    """A solved case. Each table of the case has a table of results here, indexed by id."""

    bus, source, generator, line, transformer = _Results(), _Results(), _Results(), _Results(), _Results()
    load, shunt, lcc, vsc = _Results(), _Results(), _Results(), _Results()
    dc_bus, dc_line, dc_load, dc_source = _Results(), _Results(), _Results(), _Results()

    def __init__(self, solution: Solution, notes: tuple[str, ...]) -> None:
        self._solution, self._notes = solution, notes

    @property
    def case(self) -> Case:
        return self._solution.network.case

    @property
    def iterations(self) -> int:
        """Newton steps, over all rounds of the outer loops."""
        return int(self._solution.column("lane.iterations")[0])

    @property
    def mismatch_pu(self) -> float:
        """The largest error left in any equation."""
        return self._solution.mismatch_pu

    @property
    def notes(self) -> tuple[str, ...]:
        """What the solve warned of."""
        return self._notes

    def _columns(self, table: str, *names: str) -> dict[str, NDArray[Any]]:
        plan, outputs = table_plan(self._solution.network, table, names)
        values = self._solution.compute(plan, list(outputs.values()))
        return {
            name: np.array(output.labels, dtype=object)[column.astype(int)] if output.labels else column
            for (name, output), column in zip(outputs.items(), values, strict=True)
        }

    def _summary(self) -> tuple[str, dict[str, pd.DataFrame]]:
        v_pu = self.bus["v_pu"]
        title = (
            f"{self.case.name or 'Case'}: solved in {self.iterations} iteration{'s' * (self.iterations != 1)}, "
            f"voltages {v_pu.min():.4f} to {v_pu.max():.4f} pu"
        )
        return title, {name: getattr(self, name) for name in ("bus", "lcc", "vsc") if len(tables_of(self.case)[name])}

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
        solution = self._solution
        return _restored, (
            self.case,
            solution.options,
            solution.state,
            solution.mismatch_pu,
            solution.pivoted,
            self._notes,
        )


def _restored(case: Case, options: Any, state: Any, mismatch_pu: float, pivoted: bool, notes: tuple[str, ...]) -> Point:
    return Point(Solution(network_of(case), options, state, mismatch_pu, pivoted), notes)


def solve(
    case: Case, tol: float = 1e-8, start: "str | Point" = "auto", limits: bool = True, *, adjust: bool = False
) -> Point:
    """Find the operating point, or raise `ConvergenceError` with the reason.

    `tol` is the largest mismatch, in pu. `start` is "flat", "stored" (the buses' `v_pu` and `angle_deg`),
    another point, or "auto": stored voltages if there are any. Where a start fails, others are tried.
    `limits=False` turns off reactive limits. `adjust=True` lets taps and switched shunts regulate.
    """
    network = network_of(require_case(case))
    options = solve_options(tol, limits, adjust)
    solution = solving.solve(
        network, options, _start(network, start), insist=not isinstance(start, str) or start == "stored"
    )
    notes = [*cautions.about_network(network), *_about_point(solution)]
    for note in notes:
        warn(note)
    return Point(solution, tuple(notes))


def as_point(point: object) -> Point:
    if not isinstance(point, Point):
        advice = "; solve the case first, with qss.solve(case)" if isinstance(point, Case) else ""
        raise CaseError(f"expected a solved point, not {type(point).__name__}{advice}")
    return point


def _start(network: Network, start: object) -> Solution | NDArray[np.complex128] | None:
    if isinstance(start, Point):
        return start._solution if start._solution.network.pattern is network.pattern else _voltages(network, start)
    if not isinstance(start, str) or start not in ("auto", "flat", "stored"):
        raise CaseError(f'start is {start!r:.40}, expected "auto", "flat", "stored" or a solved point')
    if start == "stored" and network.stored is None:
        warn("the case stores no voltages, so the start is flat")
    return None if start == "flat" else network.stored


def _voltages(network: Network, point: Point) -> NDArray[np.complex128]:
    """Another grid's voltages, matched by bus id."""
    columns = pd.DataFrame(point._columns("bus", "v_pu", "angle_deg"), index=tables_of(point.case)["bus"].ids)
    known = columns.reindex(tables_of(network.case)["bus"].ids)
    phasors = known["v_pu"].to_numpy() * np.exp(1j * np.radians(known["angle_deg"].to_numpy()))
    start, found = network.flat.copy(), np.isfinite(phasors)
    start[network.pattern.index["bus.node"][found]] = phasors[found]
    return start


def _about_point(solution: Solution) -> list[str]:
    network, notes = solution.network, []
    tables, index = tables_of(network.case), network.pattern.index
    if solution.column("lane.lower_branch")[0]:
        lowest = tables["bus"].ids[solution.column("node.v")[index["bus.node"]].argmin()]
        notes.append(
            f"this solution lies on the lower branch of the P-V curve (lowest at bus {lowest!r}): "
            "more reactive support would lower the voltage, and a real grid would not stay here"
        )
    if network.has_tap_range:
        lcc, tap = network.parameters["lcc"], 1 / solution.column("lcc.boost")
        stopped = (
            lcc["lcc.regulates_tap"]
            & network.topology.on["lcc"]
            & ((tap <= lcc["lcc.tap_min"] + 1e-12) | (tap >= lcc["lcc.tap_max"] - 1e-12))
        )
        if stopped.any():
            notes.append(
                f"lcc {listing(tables['lcc'].ids[stopped])}: the tap is at the end of its range, short of its target"
            )
    if solution.options.adjust:
        for kind, name in (
            (codes.TRANSFORMER_TAP, "transformer"),
            (codes.SWITCHED_SHUNT, "shunt"),
            (codes.LCC_TAP, "lcc"),
        ):
            rows = index["adjuster.element"][
                (index["adjuster.kind"] == kind) & (solution.column("adjuster.unmet") != 0)
            ]
            if len(rows):
                ids = tables[name].ids[rows - (len(tables["line"]) if name == "transformer" else 0)]
                notes.append(
                    f"{name} {listing(ids)}: the band cannot be met, for the end of the range or the size of a step"
                )
    return notes

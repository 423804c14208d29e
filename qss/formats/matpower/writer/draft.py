"""What the parts of the writer share: the case, its bus numbers, its solved point if one is needed, and the notes."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.matpower.graph import Rows
from qss.formats.matpower.sheets import Floats, Mask
from qss.formats.matpower.writer.original import Original
from qss.model import plugins
from qss.model.case import Case, references_of, tables_of
from qss.model.errors import CaseError, ConvergenceError, DataWarning, listing

Phasors = NDArray[Any]

_NUMBER = re.compile(r"[1-9][0-9]{0,8}")
_SAME_PU, _NEAR_PU = 1e-9, 1e-6


def as_numbers(ids: Iterable[str | None]) -> Rows:
    """The number that each id spells, or 0."""
    return np.array([int(text) if text and _NUMBER.fullmatch(text) else 0 for text in ids], dtype=np.int64)


def numbered(ids: Iterable[str | None]) -> Rows:
    """The same with new numbers, after the highest, in place of 0."""
    numbers = as_numbers(ids)
    lacking = numbers == 0
    numbers[lacking] = numbers.max(initial=0) + 1 + np.arange(lacking.sum())
    return numbers


def given_or(values: Floats, default: Floats | float) -> Floats:
    return np.where(np.isnan(values), default, values)


class Draft:
    """The file's buses are the case's, and then one for the EMF of each source behind an impedance."""

    def __init__(self, case: Case, path: Path) -> None:
        self.case, self.tables, self.path = case, tables_of(case), path
        self.original = Original(case)
        self.notes: list[str] = []
        self._point: Any = None
        self.has_emf_bus: Mask = self.impedance_pu("source", "bus") != 0
        self.emf_at: Rows = len(self.tables["bus"]) + np.arange(self.has_emf_bus.sum())
        self.bus_numbers = numbered([*self.tables["bus"].ids, *[None] * len(self.emf_at)])
        self.bus_on: Mask = np.append(self.tables["bus"]["in_service"], self.running("source")[self.has_emf_bus])

    def at(self, table: str, field: str = "bus") -> Rows:
        return references_of(self.case)[table, field]

    def running(self, name: str) -> Mask:
        """Which elements are in service, with all the buses that they are connected to."""
        table = self.tables[name]
        running = table["in_service"]
        for field in ("bus", "from_bus", "to_bus"):
            if field in table.spec.fields:
                buses = self.tables[table.spec.fields[field].target]
                running = running & buses["in_service"][self.at(name, field)]
        return running

    def impedance_pu(self, name: str, bus: str) -> Phasors:
        """Of sources or lines, in any form but that per km."""
        table, base_mva = self.tables[name], self.case.base_mva
        r_pu, x_pu, r_ohm, x_ohm = (given_or(table[field], 0.0) for field in ("r_pu", "x_pu", "r_ohm", "x_ohm"))
        per_ohm = given_or(base_mva / self.tables["bus"]["kv"][self.at(name, bus)] ** 2, 0.0)
        size_pu = given_or(table["z_pu"], given_or(base_mva / table["sc_mva"], 0.0))
        polar = size_pu * np.exp(1j * np.radians(given_or(table["z_deg"], 0.0)))
        return r_pu + 1j * x_pu + (r_ohm + 1j * x_ohm) * per_ohm + polar

    def sum_by_bus(self, at: Rows, values: Phasors) -> Phasors:
        sums = np.zeros(len(self.bus_numbers), dtype=complex)
        np.add.at(sums, at, values)
        return sums

    def note(self, table: str, rows: Mask, message: str) -> None:
        if rows.any():
            self.notes.append(f"{table} {listing(self.tables[table].ids[rows])}: {message}")

    def note_solved(self, table: str, rows: Mask, message: str) -> None:
        """The same for elements that are written from the solved point, which `result` then has."""
        self.note(table, rows, message)
        if rows.any() and not self.is_solved:
            try:
                with warnings.catch_warnings(action="ignore", category=DataWarning):
                    self._point = self._solve()
            except ConvergenceError as error:
                raise CaseError(
                    f"cannot write {self.path}: MATPOWER's format can hold {table} "
                    f"{listing(self.tables[table].ids[rows])} only at a solved point, and the case has none: {error}"
                ) from error
            self.notes += [f"at the solved point, {note}" for note in self._point.notes]

    @property
    def is_solved(self) -> bool:
        return self._point is not None

    def _solve(self) -> Any:
        """With reactive limits, unless the stored voltages are the solution without them."""
        try:
            limited = plugins.call("solve", self.case)
        except ConvergenceError:
            if (free := self._stored_without_limits(_NEAR_PU)) is None:
                raise
            return free
        distance_pu = self._distance_pu(limited)
        if distance_pu < _SAME_PU:
            return limited
        return self._stored_without_limits(min(distance_pu / 2, _NEAR_PU)) or limited

    def _stored_without_limits(self, within_pu: float) -> Any:
        if not self.tables["bus"].given("v_pu").any():
            return None
        try:
            point = plugins.call("solve", self.case, limits=False)
        except ConvergenceError:
            return None
        return point if self._distance_pu(point) < within_pu else None

    def _distance_pu(self, point: Any) -> float:
        """From the stored voltages."""
        solved, stored = (
            np.asarray(bus["v_pu"]) * np.exp(1j * np.radians(np.asarray(bus["angle_deg"])))
            for bus in (point.bus, self.tables["bus"])
        )
        return float(given_or(np.abs(solved - stored), np.inf)[~np.isnan(solved)].max(initial=0))

    def result(self, table: str, name: str, otherwise: Any = np.nan) -> Any:
        """A column of results. It is `otherwise` where the element is dead, and if nothing needed a solution."""
        if not self.is_solved:
            return np.full(len(self.tables[table]), otherwise)
        values = getattr(self._point, table)[name].to_numpy()
        return values if values.dtype == object else given_or(values, otherwise)

    def result_mva(self, table: str, end: str = "") -> Phasors:
        return self.result(table, f"p{end}_mw", 0.0) + 1j * self.result(table, f"q{end}_mvar", 0.0)

"""What the .m file that a case came from holds beyond the case. Only its values are taken over, never its text."""

from typing import Any

import numpy as np

from qss.formats.matpower.dc import BRANCH_NAMES, BUS_NAMES, CONVERTER_NAMES
from qss.formats.matpower.expressions import Variable
from qss.formats.matpower.scanner import Fault
from qss.formats.matpower.script import case_variables
from qss.formats.matpower.sheets import Floats
from qss.formats.matpower.writer.text import Fields, Matrix
from qss.model.case import Case, lineage_of
from qss.model.errors import listing

# The case holds these, so they are written from it or not at all.
_READ = (
    "version basemva bus gen branch dcline bus_name genfuel gentype dcpol pol basemvaac basemvadc "
    f"{BUS_NAMES} {CONVERTER_NAMES} {BRANCH_NAMES}"
)
_RESULTS = ("f", "et", "success", "iterations")  # of a run that the case may have left behind
_BUS_COLUMNS = {"bus": 1, "gen": 1, "branch": 2, "dcline": 2}  # how many lead each table
_GOES_BY = {"gencost": ("gen",), "dclinecost": ("dcline",), "areas": ("bus",)}  # any other field, by all tables


class Original:
    """It is empty for a case that came from elsewhere."""

    def __init__(self, case: Case) -> None:
        source = lineage_of(case).source
        self.exists = source is not None and source.format == "matpower"
        variables: dict[str, Variable] = {}
        data: dict[str, Variable] = {}
        if source is not None and self.exists:
            try:
                variables, data = case_variables(source.text, with_costs=True)
            except Fault:  # the costs used up what a file may compute
                variables, data = case_variables(source.text)
        is_data = {id(variable) for variable in data.values()}
        self._variables = {name.lower(): variable for name, variable in variables.items()}
        self._further = {
            name: variable
            for name, variable in variables.items()
            if id(variable) in is_data and not variable.used and name.lower() not in (*_READ.split(), *_RESULTS)
        }

    def _matrix(self, name: str) -> Floats:
        value = self._variables[name].value if name in self._variables else None
        return value.astype(float) if isinstance(value, np.ndarray) else np.empty((0, 0))

    def rows(self, name: str, numbers: Any, *buses: Any) -> Any:
        """The row that each of these row numbers stands for, if it has the same buses; or else -1."""
        matrix = self._matrix(name)
        if not matrix.size:
            return np.full(len(numbers), -1)
        rows = np.where(numbers <= len(matrix), numbers - 1, -1)
        return np.where((matrix[rows, : len(buses)] == np.column_stack(buses)).all(axis=1), rows, -1)

    def column(self, name: str, rows: Any, number: int, default: Any) -> Floats:
        """The column with this number, counted from 1."""
        matrix = self._matrix(name)
        if matrix.shape[1] < number or not len(matrix):
            return np.full(len(rows), default, dtype=float)
        values = matrix[rows, number - 1]
        return np.where((rows >= 0) & ~np.isnan(values), values, default)

    def dc_column(self, names: str, heading: str, numbers: Any, default: Any) -> Floats:
        """A column of a DC table that names its columns, by row number, or in busdc by bus number."""
        for name in filter(self._variables.__contains__, names.split()):
            headings, matrix = [word.lower() for word in self._variables[name].heading], self._matrix(name)
            if heading.lower() in headings and len(matrix):
                keys = matrix[:, headings.index("busdc_i")] if names == BUS_NAMES else np.arange(1, len(matrix) + 1)
                row_of = {key: row for row, key in enumerate(keys.tolist())}
                rows = np.array([row_of.get(number, -1) for number in numbers.tolist()], dtype=np.int64)
                return self.column(name, rows, headings.index(heading.lower()) + 1, default)
        return np.full(len(numbers), default, dtype=float)

    def labels(self, name: str, rows: Any) -> list[str]:
        """Of generators; empty where there is none."""
        value = self._variables[name].value if name in self._variables else None
        if isinstance(value, str):
            value = [value]
        if not isinstance(value, list) or len(value) != len(self._matrix("gen")):
            return [""] * len(rows)
        return [value[row] if row >= 0 else "" for row in rows.tolist()]

    def further_fields(self, written: Fields, notes: list[str]) -> Fields:
        """Costs and the like, as long as the tables that they refer to have the rows that they had."""
        same = {table: self._has_same_rows(table, written.get(table)) for table in _BUS_COLUMNS}
        lengths = {len(self._matrix(table)) for table in _BUS_COLUMNS}  # a list of another length had several columns
        fields: Fields = {}
        for name, variable in self._further.items():
            value = variable.value
            if not all(same[table] for table in _GOES_BY.get(name.lower(), same)) or variable.lost_texts:
                continue
            if isinstance(value, np.ndarray):
                is_number = value.size == 1 and not variable.heading
                heading = " ".join(variable.heading)
                fields[name] = float(value.item()) if is_number else Matrix(value.astype(float), heading, True)
            elif isinstance(value, str):
                fields[name] = value.replace("''", "'")
            elif isinstance(value, list) and not variable.heading and len(value) in lengths:
                fields[name] = value
        if lost := [name for name in self._further if name not in fields]:
            notes.append(
                f"{listing(lost, 20)} of the file that the case came from: left out, as the rows that it refers to "
                "have changed, or as it is no plain table"
            )
        return fields

    def _has_same_rows(self, table: str, written: object) -> bool:
        before, width = self._matrix(table), _BUS_COLUMNS[table]
        after = written.values if isinstance(written, Matrix) else np.empty((0, 0))
        return not (before.size or after.size) or np.array_equal(before[:, :width], after[:, :width])

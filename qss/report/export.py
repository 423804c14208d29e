"""Summaries as CSV, JSON and Excel files: every row, at full precision, with text that stays text."""

import datetime
import json
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd

from qss.model.errors import CaseError
from qss.model.files import whole_file
from qss.report.characters import readable
from qss.report.summaries import Table, parts, row_count

EXCEL_ROWS, _EXCEL_COLUMNS = 1_048_575, 16_384  # below the line of headings
_FRONT = "summary"
_LEAST_WIDTH, _DATE_WIDTH = 14, 26  # a date that does not fit shows as ####
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")


def save(path: Path, about: Mapping[str, Any], tables: Mapping[str, Table], front: pd.DataFrame | None = None) -> None:
    """Write by the suffix, whole or not at all. CSV holds only the first table, and a workbook opens at `front`."""
    suffix = path.suffix.lower()
    with whole_file(path) as draft:
        if suffix == ".xlsx":
            _write_excel(draft, about, tables, front)
            return
        with open(draft, "w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            if suffix == ".json":
                write_json(file, about, tables)
            else:
                _write_csv(file, next(iter(tables.values())))


def check_fits_excel(rows: int, columns: int = 0) -> None:
    if rows > EXCEL_ROWS or columns > _EXCEL_COLUMNS:
        count, most, kind = (rows, EXCEL_ROWS, "rows") if rows > EXCEL_ROWS else (columns, _EXCEL_COLUMNS, "columns")
        raise CaseError(f"the table has {count:,} {kind}, and an Excel sheet holds {most:,}; write a .csv file")


def write_json(file: TextIO, about: Mapping[str, Any], tables: Mapping[str, Table]) -> None:
    """One object: `about`, then each table as a list of rows. It is ASCII, which any stream can carry."""
    encode = json.JSONEncoder(allow_nan=False).encode
    file.write("{\n" + ",\n".join(f"  {encode(name)}: {encode(_plain(value))}" for name, value in about.items()))
    for name, table in tables.items():
        file.write(f",\n  {encode(name)}: [")
        separator = "\n"
        for frame in _flat(table):
            for row in frame.itertuples(index=False, name=None):
                file.write(f"{separator}    {encode(dict(zip(frame.columns, map(_plain, row), strict=True)))}")
                separator = ",\n"
        file.write("\n  ]" if row_count(table) else "]")
    file.write("\n}\n")


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) + 0.0 if math.isfinite(value) else None
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta | pd.Period | pd.Interval):
        return str(value)
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _flat(table: Table) -> Iterator[pd.DataFrame]:
    """The parts, with the rows' labels as their first columns."""
    for frame in parts(table):
        if frame.index.names[0] is None:
            yield frame
            continue
        names = list(frame.index.names)
        while not set(names).isdisjoint(frame.columns):  # the columns of a matrix are users' ids
            names = [f"{name}_" for name in names]
        yield frame.reset_index(names=names)


def _inert(value: Any) -> Any:
    """Spreadsheets run a CSV field that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value


def _write_csv(file: TextIO, table: Table) -> None:
    for at, frame in enumerate(_flat(table)):
        columns = {
            name: values + 0.0
            if values.dtype.kind == "f"
            else values
            if values.dtype.kind in "iubMm"
            else values.map(_inert)
            for name, values in frame.items()
        }
        header = [_inert(name) for name in columns] if at == 0 else False
        pd.DataFrame(columns).to_csv(file, header=header, index=False, lineterminator="\r\n")


def _write_excel(path: Path, about: Mapping[str, Any], tables: Mapping[str, Table], front: pd.DataFrame | None) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any, heading: bool = False) -> Any:
        if isinstance(value, float) and math.isinf(value):
            value = str(value)
        if isinstance(value, datetime.date) and _is_date_in_excel(value):
            return value
        if isinstance(value, tuple):
            value = ", ".join(map(str, value))
        if not isinstance(value := _plain(value), str):
            return value
        text = WriteOnlyCell(sheet, readable(value))
        text.data_type = "s"  # else a leading = makes a formula
        if heading:
            text.font = Font(bold=True)
        return text

    sheets = {**tables, **({} if front is None else {_FRONT: front})}
    sheets |= {"about": pd.DataFrame(_listed(about), columns=["name", "value"], dtype=object)}
    for table in sheets.values():
        check_fits_excel(row_count(table), next(_flat(table)).shape[1])
    book = Workbook(write_only=True)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for at, frame in enumerate(_flat(table)):
            if at == 0:
                sheet.freeze_panes = "B2"
                for place, (heading, values) in enumerate(frame.items(), 1):
                    least = _DATE_WIDTH if values.dtype.kind == "M" or heading.endswith("hour") else _LEAST_WIDTH
                    sheet.column_dimensions[get_column_letter(place)].width = min(max(len(heading) + 3, least), 50)
                if table is front:
                    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 45, 170
                sheet.append([cell(sheet, heading, True) for heading in frame.columns])
            for row in frame.itertuples(index=False, name=None):
                sheet.append([cell(sheet, value) for value in row])
    if front is not None:
        book.active = list(sheets).index(_FRONT)
    book.save(path)


def _is_date_in_excel(value: datetime.date) -> bool:
    """It knows no time zone and nothing before 1900, so other dates go in as text."""
    return value is not pd.NaT and getattr(value, "tzinfo", None) is None and value.year > 1900


def _listed(about: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """Names and single values: a list takes a row for each item."""
    for name, value in about.items():
        if isinstance(value, Mapping):
            yield from _listed({f"{name}.{key}": item for key, item in value.items()})
        elif isinstance(value, list | tuple):
            yield from ((name, ", ".join(map(str, item)) if isinstance(item, list) else item) for item in value)
        else:
            yield name, value

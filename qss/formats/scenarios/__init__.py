"""Tables of scenarios, as people save them.

`delimited` and `workbook` give a file's cells as a `sheet`. `header` and `layout` find the table in it. `numbers`
reads its values, and `labels` its index, with the help of `dates`.
"""

import os
from pathlib import Path

import pandas as pd

from qss.formats.scenarios.delimited import read_delimited
from qss.formats.scenarios.labels import read_labels
from qss.formats.scenarios.layout import Layout
from qss.formats.scenarios.numbers import Numbers
from qss.formats.scenarios.places import FilePlaces
from qss.formats.scenarios.sheet import Sheet
from qss.formats.scenarios.workbook import read_workbook
from qss.formats.text import decoding
from qss.model.case import Case
from qss.model.errors import CaseError, warn
from qss.model.scenarios import checked_scenarios

_WORKBOOKS = (".xlsx", ".xlsm")
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".parquet", ".zip", ".gz")


def read_scenarios(
    path: str | os.PathLike[str],
    case: Case,
    *,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV or `.xlsx` table with a row for each scenario and a column for each path, for `sweep` or `year`.

    The keywords are needed only where the file cannot tell. Warnings name what was ignored or assumed.

    Args:
        path: The file.
        case: The grid whose fields the columns name.
        sheet: The name of the sheet to read, in a workbook that has several.
        dayfirst: True if 01/02/2030 is in February, and False if it is in January.
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a text file that is not in UTF-8.

    Returns:
        A table with a column for each path, in the unit of that field. A column of dates, hours or names becomes its
        index.

    Raises:
        CaseError: If the file cannot be read, a column names no field of the case, or a cell is not a valid value.
    """
    _check_arguments(path, case, dayfirst, decimal)
    cells = _read_cells(Path(path), case, sheet, encoding)
    try:
        layout = Layout(cells, case)
        numbers = Numbers(layout, decimal)
        frame = pd.DataFrame(numbers.values(), index=read_labels(layout, dayfirst), columns=layout.titles(), copy=False)
    finally:  # what was assumed may be the cause of a fault
        for note in cells.notes:
            warn(f"{cells.origin}: {note}")
    # The copy joins the columns into few blocks, without which pandas warns of whoever adds one.
    return checked_scenarios(case, frame, FilePlaces(layout, numbers.complaint)).copy()


def _check_arguments(path: object, case: object, dayfirst: object, decimal: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise CaseError(f"read_scenarios takes the name of a file and then a case, not a {type(path).__name__} first")
    if not isinstance(case, Case):
        raise CaseError(
            f"read_scenarios takes a file and then a case, not a {type(case).__name__}; get one from qss.read"
        )
    if dayfirst is not None and not isinstance(dayfirst, bool):
        raise CaseError(f"dayfirst is {dayfirst!r:.40}, expected True or False")
    if decimal not in (None, ".", ","):
        raise CaseError(f'decimal is {decimal!r:.40}, expected "." or ","')


def _read_cells(path: Path, case: Case, sheet: str | None, encoding: str | None) -> Sheet:
    suffix = path.suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise CaseError(f"{path}: scenarios cannot be read from a {suffix} file; save the table as .xlsx or CSV")
    if suffix in _WORKBOOKS:
        cells = read_workbook(path, case, sheet)
        if encoding is not None:
            cells.notes.append("the encoding is ignored, since a workbook states its own")
        return cells
    with decoding(encoding, path):
        cells = read_delimited(path, case)
    if sheet is not None:
        cells.notes.append(f"the sheet {sheet!r:.60} is ignored, since a text file has none")
    return cells

"""The cells of one sheet of an Excel workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qss.formats.scenarios.header import ROWS_SEARCHED, find_header
from qss.formats.scenarios.sheet import WORDING, Cell, Sheet, check_size
from qss.formats.text import read_bytes
from qss.model.case import Case
from qss.model.errors import CaseError, listing, suggest
from qss.model.headers import Headers
from qss.model.limits import MAX_WORKBOOK_BYTES

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_BLOCK_BYTES = 1 << 22
_FIRST_DAY = datetime.datetime(1899, 12, 31)  # Excel's day 0, from which a time of 24:00 or more counts


def read_workbook(path: Path, case: Case, name: str | None) -> Sheet:
    data = read_bytes(path, WORDING)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which hold no values
            return _read(path, data, case, name)
    except (CaseError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise
        raise CaseError(
            f"{path}: this is no .xlsx workbook, or it is damaged or has a password ({str(error)[:80]}); "
            "save it again as .xlsx or CSV"
        ) from None


def _read(path: Path, data: bytes, case: Case, name: str | None) -> Sheet:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if (size := sum(part.file_size for part in archive.infolist())) > MAX_WORKBOOK_BYTES:
        raise CaseError(
            f"{path}: the workbook unpacks to {size:,} bytes; the limit is {MAX_WORKBOOK_BYTES:,}, "
            "so save the sheet as CSV"
        )
    pages = _pages(data, results=True)
    notes: list[str] = []
    title = _only_table(path, pages, case, notes) if name is None else _named(path, pages, str(name))
    sheet = _cells(f"{path}: sheet {title!r}", pages[title])
    sheet.notes += notes
    if _holds(archive, "worksheets/", _FORMULA):
        # A program that cannot calculate stores no result or 0, and asks Excel to calculate on opening.
        zero_is_none = _holds(archive, "workbook.xml", _NEVER_CALCULATED)
        _refuse_bare_formulas(sheet, pages[title], _pages(data, results=False)[title], zero_is_none)
    return sheet


def _pages(data: bytes, results: bool) -> dict[str, Any]:
    """The sheets by name, with the formulas' results or with the formulas themselves."""
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)
    for page in book.worksheets:
        page.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return {page.title: page for page in book.worksheets}


def _named(path: Path, pages: dict[str, Any], name: str) -> str:
    alike = [title for title in pages if title.strip().casefold() == name.strip().casefold()]
    if name not in pages and len(alike) != 1:
        raise CaseError(f"{path}: there is no sheet {name!r:.60}; {suggest(name, pages)}")
    return name if name in pages else alike[0]


def _only_table(path: Path, pages: dict[str, Any], case: Case, notes: list[str]) -> str:
    if len(pages) == 1:
        return next(iter(pages))
    heads = {title: _cells(str(path), page, ROWS_SEARCHED) for title, page in pages.items()}
    used = [title for title, head in heads.items() if head.rows]
    headers = Headers(case)
    tables = [title for title in used if find_header(heads[title], headers) is not None]
    if len(tables) > 1:
        raise CaseError(f"{path}: the sheets {listing(tables)} all have paths; name one with sheet= or --sheet")
    if not tables and len(used) > 1:
        raise CaseError(f"{path}: none of the sheets {listing(used)} has a header of paths, such as load.town.p_mw")
    chosen = (tables or used or list(pages))[0]
    if others := [title for title in used if title != chosen]:
        notes.append(f"these sheets have no header of paths, and are ignored: {listing(others)}")
    return chosen


def _cells(origin: str, page: Any, most_rows: int | None = None) -> Sheet:
    sheet, count = Sheet(origin), 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        count += len(values)
        check_size(origin, line, count)
        cells = [_cell(value) for value in values]
        while cells and isinstance(cells[-1], str) and not cells[-1].strip():
            cells.pop()
        if cells:
            sheet.add(line, cells)
        if len(sheet.rows) == most_rows:
            break
    return sheet


def _cell(value: Any) -> Cell:
    """Dates and times become text, so that one reader serves them in both kinds of file."""
    if isinstance(value, str | float | int):
        return value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_FIRST_DAY, value) - _FIRST_DAY
    elif isinstance(value, datetime.datetime) and value.year <= 1900:
        value -= _FIRST_DAY
    # Filling a column by adding 1/24 leaves times such as 00:59:59.997.
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
    if isinstance(value, datetime.datetime):
        return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)


def _holds(archive: zipfile.ZipFile, part_name: str, pattern: re.Pattern[bytes]) -> bool:
    parts = [name for name in archive.namelist() if part_name in name]
    return any(pattern.search(block) for name in parts for block in _blocks(archive, name))


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """They overlap, so that no tag is cut in two."""
    with archive.open(name) as part:
        tail = b""
        while block := part.read(_BLOCK_BYTES):
            yield tail + block
            tail = block[-100:]


def _refuse_bare_formulas(sheet: Sheet, results: Any, formulas: Any, zero_is_none: bool) -> None:
    """A row of them would otherwise pass for an empty one."""
    for result_row, formula_row in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        for result, formula in zip(result_row, formula_row, strict=True):
            is_bare = result.data_type == "n" and (result.value is None or (zero_is_none and result.value == 0))
            if is_bare and formula.data_type == "f":
                raise CaseError(
                    f"{sheet.origin}: cell {formula.coordinate}: the formula has no stored result; "
                    "open the workbook in Excel or LibreOffice, let it calculate, and save it"
                )

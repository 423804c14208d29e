"""Where the table lies in a sheet: its header, the rows that are scenarios, and the columns of labels and of values."""

import re
from collections.abc import Sequence

from qss.formats.scenarios.header import find_header, is_label_title, is_like_value, is_remark_title, resembles_path
from qss.formats.scenarios.sheet import Cell, Sheet, check_size, text_of
from qss.model.case import Case
from qss.model.errors import CaseError, listing
from qss.model.headers import Headers, as_name, is_unit_of
from qss.model.scenarios import checked_columns

_UNIT = re.compile(r"(?i)[kmg]?(wh?|var|va|v|a)|p\.?u\.?|%|percent|deg|°|ohm|Ω|km")
_TOTAL = re.compile(r"(?i)\W*((grand|sub) ?)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|ergebnis)\W*")
_STATISTIC = re.compile(r"(?i)\W*(average|avg|mean|median|min|max|minimum|maximum|count|mittel\w*|moyenne)\W*")
_DIGIT = re.compile(r"\d")


class Layout:
    """`rows`, `label_columns` and `value_columns` count in the sheet, and `columns` say what the last of them set.

    `labels` has the texts of each label column.
    """

    def __init__(self, sheet: Sheet, case: Case) -> None:
        self.sheet = sheet
        headers = Headers(case)
        self.header = self._header(headers)
        self._titles = sheet.texts(self.header)
        self.width = len(self._titles)
        check_size(sheet.origin, len(sheet.rows), len(sheet.rows) * self.width)
        self._sort_columns()
        self.columns = checked_columns(headers, self.titles(), sheet.origin, self.column_place)
        self._sort_rows()

    def title(self, column: int) -> str:
        return self._titles[column]

    def titles(self) -> list[str]:
        return [self._titles[at] for at in self.value_columns]

    def column_place(self, value_column: int) -> str:
        at = self.value_columns[value_column]
        return f"{self.sheet.place(self.header, at)} ({self._titles[at]!r:.120})"

    def _header(self, headers: Headers) -> int:
        sheet = self.sheet
        if not sheet.rows:
            raise CaseError(f"{sheet.origin}: there is nothing in it; check that it is the right one")
        if (header := find_header(sheet, headers)) is None:
            raise CaseError(
                f"{sheet.origin}: no header of paths is found, and {sheet.line(0)} is {sheet.start_of(0)!r}; "
                "head each column with table.id.field, such as load.town.p_mw"
            )
        if self._is_transposed(header, headers):
            message = "the paths run down a column, but a row is a scenario and a column a path; transpose the table"
            raise sheet.fault(header, 0, message)
        sheet.note_rows(range(header), "this stands above the header, and is ignored")
        return header

    def _is_transposed(self, header: int, headers: Headers) -> bool:
        first, *others = self.sheet.texts(header)
        if not resembles_path(first) or any(map(resembles_path, others)):
            return False
        has_path_below = header + 1 < len(self.sheet.rows) and headers.is_path(self.sheet.texts(header + 1)[0])
        return has_path_below or (any(others) and not any(map(str.isalpha, "".join(others))))

    def _sort_columns(self) -> None:
        titles = self._titles
        first_path = next(at for at, title in enumerate(titles) if resembles_path(title))
        self.label_columns: list[int] = []
        self.value_columns: list[int] = []
        self._untitled: list[int] = []
        remarks = []
        for at, title in enumerate(titles):
            if is_remark_title(title):
                remarks.append(title)
            elif not resembles_path(title) and (at < first_path or is_label_title(title)):
                self.label_columns.append(at)
            else:
                (self.value_columns if title else self._untitled).append(at)
        if remarks:
            self.sheet.notes.append(f"{self.sheet.line(self.header)}: these columns are ignored: {listing(remarks)}")

    def _sort_rows(self) -> None:
        sheet = self.sheet
        start = self.header + 1
        if start < len(sheet.rows) and self._is_units_row(start):
            self._check_units(start)
            start += 1
        labels: dict[int, list[str]] = {}
        repeats, valueless = [], set()
        for row in range(start, len(sheet.rows)):
            cells = sheet.cells(row, self.width)
            if self._repeats_header(cells):
                repeats.append(row)
                continue
            labels[row] = [text_of(cells[at]) for at in self.label_columns]
            if self._holds_only_text(cells):
                valueless.add(row)
            else:
                self._refuse_strays(row, cells)
        sheet.note_rows(repeats, "this repeats the header, and is ignored")
        ignored = self._other_rows(labels, valueless)
        self.rows = [row for row in labels if row not in ignored]
        if not self.rows:
            raise CaseError(
                f"{sheet.origin}: no row follows the header in {sheet.line(self.header)}; add the scenarios"
            )
        by_column = zip(self.label_columns, zip(*(labels[row] for row in self.rows), strict=True), strict=True)
        self.labels = {at: list(texts) for at, texts in by_column if any(texts) or self._titles[at]}
        if not self.labels:
            self._note_gaps()

    def _repeats_header(self, cells: Sequence[Cell]) -> bool:
        return all(text_of(cells[at]) == self._titles[at] for at in self.value_columns)

    def _holds_only_text(self, cells: Sequence[Cell]) -> bool:
        """Whether a row is a comment, or has nothing under the paths."""
        texts = (text_of(cells[at]) for at in self.value_columns)
        if text_of(cells[0]).startswith(("# ", "```")):
            return not any(map(is_like_value, texts))
        return not any(texts)

    def _other_rows(self, labels: dict[int, list[str]], valueless: set[int]) -> set[int]:
        """Totals and remarks. Where scenarios have names, "max" may be one, and a name alone lacks its values."""
        shown = {row: " ".join(texts).strip() for row, texts in labels.items()}
        numbered = sum(text[:1].isdigit() for text in shown.values())
        are_named = bool(self.label_columns) and 2 * numbered < len(shown) - len(valueless)
        totals, remarks = [], []
        for row, text in shown.items():
            first = next(filter(None, labels[row]), "")  # a column of hours beside it may be summed too
            if _TOTAL.fullmatch(first) or (not are_named and _STATISTIC.fullmatch(first)):
                totals.append(row)
            elif row in valueless and (text.startswith(("#", "```")) or not (are_named or text[:1].isdigit())):
                remarks.append(row)
        self.sheet.note_rows(totals, "this sums up other rows, and is ignored")
        self.sheet.note_rows(remarks, "this has no values, and is ignored")
        return {*totals, *remarks}

    def _refuse_strays(self, row: int, cells: Sequence[Cell]) -> None:
        for at in (*self._untitled, *range(self.width, len(cells))):
            if text := text_of(cells[at]):
                remedy = "give the column a path, or remove it"
                if self.sheet.separator == ",":
                    remedy += "; if numbers hold commas, put them in quotes or separate the cells with semicolons"
                raise self.sheet.fault(row, at, f"{text!r:.60} stands under no header; {remedy}")

    def _is_units_row(self, row: int) -> bool:
        texts = self.sheet.texts(row, self.width)
        units = [texts[at].strip("()[] ") for at in self.value_columns]
        has_numbers = any(_DIGIT.search(unit) and unit not in ("0/1", "1/0") for unit in units)
        # Dashes alone stand for "no unit" in a row without a label, and for missing values in a scenario.
        are_dashes = not any(text.strip("()[]-– ") for text in texts) and (self.label_columns or len(units) > 1)
        return bool(are_dashes) or (any(map(_UNIT.fullmatch, units)) and not has_numbers)

    def _check_units(self, row: int) -> None:
        texts = self.sheet.texts(row, self.width)
        for at, column in zip(self.value_columns, self.columns, strict=True):
            field, unit = column.field, texts[at].strip("()[] ")
            if field.kind == "number" and as_name(unit) and not is_unit_of(field, unit):
                expected = f"is in {field.unit}" if field.unit else "has no unit"
                message = f"{column.path} {expected}, but the row of units says {unit!r:.20}; convert the values"
                raise self.sheet.fault(row, at, message)
        self.sheet.note_rows([row], "this is taken as a row of units, and is ignored")

    def _note_gaps(self) -> None:
        """Without labels, a row that is passed over changes the number of every later one."""
        sheet = self.sheet
        gaps = [row for row in self.rows[1:] if sheet.lines[row] > sheet.lines[row - 1] + 1]
        if gaps and len(self.value_columns) == 1:
            place = f"{sheet.origin}: {sheet.line(gaps[0])}"
            raise CaseError(f"{place}: the cell above it is empty; fill it in, or remove the row")
        sheet.note_rows(gaps, "the empty row above is not counted, and the scenarios are numbered without it")

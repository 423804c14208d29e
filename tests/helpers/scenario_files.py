"""A small case with awkward ids, and ways to write and read tables of scenarios for it."""

import warnings

import openpyxl

import qss

LOADS = ("town", "Süd 2", "a.b/c", "Mill", "MILL")
CASE = qss.Case.from_dict(
    {
        "base_mva": 100,
        "bus": [{"id": "b", "area": "1"}],
        "area": [{"id": "1"}],
        "source": [{"id": "grid", "bus": "b", "x_pu": 0.1, "e_pu": 1}],
        "generator": [{"id": "g1", "bus": "b", "p_mw": 10}],
        "load": [{"id": name, "bus": "b", "p_mw": 1} for name in LOADS],
        "dc_bus": [{"id": "d", "kv": 500}],
    }
)


def read_file(path, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", qss.DataWarning)
        frame = qss.read_scenarios(path, CASE, **options)
    return frame, "\n".join(str(warning.message) for warning in caught)


def read_csv(folder, content, name="year.csv", **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(folder / name, **options)


def write_workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(folder / "year.xlsx")
    return folder / "year.xlsx"

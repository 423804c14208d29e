"""MATPOWER, MatACDC and PowerModelsACDC `.m` files.

The text goes through `scanner`, `script` and `expressions` to variables, through `sheets` to named columns,
and through `ac` and `dc` to a case.
"""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from qss.formats.matpower.ac import AcGrid
from qss.formats.matpower.dc import DcGrid, has_dc_grid
from qss.formats.matpower.sheets import CaseFile
from qss.model.case import Case, Source, build_case, lineage_of
from qss.model.errors import CaseError
from qss.model.table import Table


def read(path: Path, dc: Path | None = None) -> Case:
    """The case in one file, or in an AC file and its DC file."""
    notes: list[str] = []
    files = [CaseFile(path, notes)] + ([] if dc is None else [CaseFile(dc, notes, second=True)])
    _check_roles(*files)
    with np.errstate(all="ignore"):  # validation refuses whatever overflows
        ac = AcGrid(files[0])
        tables = [*ac.tables(), ac.link_ends()]
        if has_dc_grid(files[-1]):
            grid = DcGrid(files[-1], ac)
            tables += [*grid.tables(), grid.converters()]
            grid.note_generator_voltages()
    for file in files:
        _check_version(file)
        file.note_unused()
    case = build_case(path.stem, ac.base_mva, _joined(tables), str(path), notes)
    lineage_of(case).source = Source("matpower", files[0].text)
    return case


def _check_roles(ac: CaseFile, dc: CaseFile | None = None) -> None:
    if has_dc_grid(ac) and ac.find("bus") is None:
        raise CaseError(
            f"{ac.path}: this is only the DC part of a case; name its AC file first: "
            f'qss.read("ac.m", dc="{ac.path.name}"), or on the command line ac.m --dc {ac.path.name}'
        )
    if dc is not None and not has_dc_grid(dc):
        raise CaseError(f"{dc.path}: busdc is missing; name a MatACDC DC file, or leave the DC file out")
    if dc is not None and has_dc_grid(ac):
        raise CaseError(f"{ac.path}: this file has a DC grid of its own; leave the DC file out")


def _check_version(file: CaseFile) -> None:
    """Versions 1 and 2 differ only in columns that a power flow does not read."""
    if (version := file.find("version")) is not None:
        value = version.value
        if isinstance(value, np.ndarray) and value.size == 1:
            value = f"{value.item():g}"
        if not isinstance(value, str) or value.strip() not in ("1", "2"):
            raise file.error(version.line, "version must be '1' or '2', the MATPOWER formats that qss reads")


def _joined(tables: list[Table]) -> Iterable[Table]:
    """One table of each kind."""
    by_name: dict[str, Table] = {}
    for table in tables:
        earlier = by_name.get(table.spec.name)
        if earlier is None or not len(earlier):
            by_name[table.spec.name] = table
        elif len(table):
            columns = {name: np.concatenate([earlier[name], table[name]]) for name in table.spec.fields}
            lines = [line for part in (earlier, table) if part.lines is not None for line in part.lines]
            by_name[table.spec.name] = Table(table.spec, [*earlier.ids, *table.ids], columns, lines)
    return by_name.values()

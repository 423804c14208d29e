"""A case as a MATPOWER file of version 2, with its DC networks in the tables of PowerModelsACDC.

What the format cannot hold is written as what it does at the solved point, and named in a warning.
"""

import os

import numpy as np

from qss.formats.matpower.writer.branches import branch_rows
from qss.formats.matpower.writer.buses import bus_fields
from qss.formats.matpower.writer.dc_grid import dc_fields, exact_networks
from qss.formats.matpower.writer.demand import bus_demand
from qss.formats.matpower.writer.draft import Draft
from qss.formats.matpower.writer.links import link_ends, link_rows
from qss.formats.matpower.writer.machines import gen_fields, machines_of
from qss.formats.matpower.writer.omissions import note_omissions
from qss.formats.matpower.writer.regulation import bus_controls
from qss.formats.matpower.writer.text import Fields, Matrix, file_text, function_name
from qss.model.case import Case
from qss.model.errors import CaseError, warn
from qss.model.files import check_writable, whole_file


def write(case: Case, path: str | os.PathLike[str]) -> None:
    """Write the whole file, or nothing."""
    target = check_writable(path)
    with np.errstate(all="ignore"):  # an unset figure is NaN until it is written
        draft = Draft(case, target)
        fields = _fields(draft)
    if (name := function_name(target.stem)) != target.stem:
        draft.notes.append(f"MATLAB cannot call a file of this name; rename it, such as to {name}.m")
    with whole_file(path) as file:
        file.write_text(file_text(name, case.name, draft.notes, fields), encoding="utf-8", newline="\n")
    for note in draft.notes:
        warn(f"{target}: {note}")


def _fields(draft: Draft) -> Fields:
    branches, demand = branch_rows(draft), bus_demand(draft)
    dc_grid, ends = exact_networks(draft), link_ends(draft)
    machines = machines_of(draft, dc_grid.converters, ends)
    controls = bus_controls(draft, branches, machines, dc_grid.converters)
    note_omissions(draft)
    fields: Fields = {
        "version": "2",
        "baseMVA": draft.case.base_mva,
        **bus_fields(draft, demand + branches.end_shunts, controls),
        **gen_fields(draft, machines, controls.held_v_pu),
        "branch": branches.rows,
        **link_rows(draft, ends, controls.held_v_pu),
        **dc_fields(draft, dc_grid),
    }
    _check_numbers(draft, fields)
    return fields | draft.original.further_fields(fields, draft.notes)


def _check_numbers(draft: Draft, fields: Fields) -> None:
    for name, table in fields.items():
        if isinstance(table, Matrix) and np.isnan(table.values).any():
            row, column = np.argwhere(np.isnan(table.values))[0]
            raise CaseError(
                f"cannot write {draft.path}: {table.heading.split()[column]} of {name} row {row + 1} is no number; "
                "check the ratios and impedances at that place"
            )

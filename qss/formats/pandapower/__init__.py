"""pandapower networks, in memory or as JSON, translated into the grid that `pandapower.runpp` solves.

pandapower is never imported: its JSON loader builds whatever class a file names.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from qss.formats.pandapower.branches import add_branches
from qss.formats.pandapower.converters import add_converters
from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.facts import add_facts
from qss.formats.pandapower.json_file import parse_json
from qss.formats.pandapower.loads import add_loads
from qss.formats.pandapower.machines import add_machines
from qss.formats.pandapower.net import Net, RawTable, is_wanted
from qss.formats.pandapower.older import modernised
from qss.formats.pandapower.transformers import add_transformers
from qss.formats.text import read_text
from qss.model.case import Case
from qss.model.errors import CaseError


def from_net(net: Any) -> Case:
    if not isinstance(net, Mapping) or not isinstance(net.get("bus"), pd.DataFrame):
        raise CaseError(
            f"from_pandapower takes a pandapower net, not this {type(net).__name__}; for a file use qss.read"
        )
    entries = {
        name: _raw_table(value) if isinstance(value, pd.DataFrame) else value
        for name, value in net.items()
        if is_wanted(name)
    }
    return _translate(entries, "", [])


def read(path: Path) -> Case:
    notes: list[str] = []
    return _translate(parse_json(read_text(path, notes), path), str(path), notes)


def _raw_table(frame: pd.DataFrame) -> RawTable:
    return RawTable(frame.index.tolist(), [(str(name), cells.tolist()) for name, cells in frame.items()])


def _translate(entries: Mapping[str, Any], origin: str, notes: list[str]) -> Case:
    # A figure that is not finite is reported by the draft, with its element.
    with np.errstate(all="ignore"):
        net = Net(modernised(entries), origin, notes)
        draft = Draft(net)
        # Machines come last: they need the islands that all the rest forms.
        for add in (add_branches, add_transformers, add_loads, add_converters, add_facts, add_machines):
            add(net, draft)
        net.note_unread()
    return draft.build()

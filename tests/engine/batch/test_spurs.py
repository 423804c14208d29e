"""Spurs that are cut off in one topology must each come out as when it is cut off alone."""

import numpy as np
import pytest
from support import matpower_file, public_file

import qss
from qss.engine import Change, network_of
from qss.engine.batch.effects import Switchyard
from qss.engine.system.case_data import Rules

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")

GRIDS = {
    "pegase": lambda: matpower_file("case1354pegase"),
    "with plants and idle machines": lambda: matpower_file("case_ACTIVSg500"),
    "with remote regulators": lambda: public_file("raw/wecc240_v32.raw"),
}


@pytest.mark.parametrize("find", GRIDS.values(), ids=GRIDS)
def test_together_as_alone(find, monkeypatch):
    case = qss.read(find())
    switchyard = Switchyard(case, network_of(case, Rules.AFTER_OUTAGE))
    changes = [Change(((name, row),)) for name in ("line", "transformer") for row in range(len(getattr(case, name)))]
    alone, singly = list(map(switchyard.switch, changes)), []
    monkeypatch.setattr(switchyard, "switch", lambda change: singly.append(change) or alone[changes.index(change)])
    together = switchyard.switch_all(changes)
    assert len(singly) < len(changes) - 3
    for own, expected in zip(together, alone, strict=True):
        np.testing.assert_equal(tuple(own.effect), tuple(expected.effect), own.change)
        assert own.change == expected.change
        assert own.cells is expected.cells or sorted(own.cells) == sorted(expected.cells)

"""A result that the user edits changes no later study."""

import contextlib
import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import qss
from qss.cli import main
from qss.model.schema import TABLES
from qss.studies.positions import with_positions

pytestmark = pytest.mark.filterwarnings("ignore::qss.DataWarning")


def drawing(point):
    ax = qss.plot(point, Figure().subplots())
    return [text.get_text() for text in ax.texts]


STUDIES = {
    "case": lambda point: [point.case.to_dict(), *(getattr(point.case, name) for name in TABLES)],
    "warm start": lambda point: [getattr(qss.solve(point.case, start=point), name) for name in TABLES],
    "pickled": lambda point: pickle.loads(pickle.dumps(point)).bus,
    "shown": lambda point: [repr(point), point._repr_html_()],
    "drawn": drawing,
    "positions": lambda point: with_positions(point).to_dict(),
    "strength": qss.strength,
    "map": qss.strength_map,
    "group": qss.group_strength,
    "interaction": lambda point: [qss.interaction(point), qss.compare_interaction(point), qss.failure_sag(point)],
    "groups": qss.converter_groups,
    "jacobian": lambda point: [qss.reduced_jacobian(point), qss.qv_modes(point)],
    "overvoltage": lambda point: qss.overvoltage(point, "lcc1"),
    "curves": lambda point: [qss.power_curve(point, "lcc1"), qss.pv_curve(point, "b1"), qss.qv_curve(point, "b1")],
    "psi curve": lambda point: qss.psi_curve(point.case, "lcc1"),
    "surface": lambda point: qss.hpvif_surface(point.case, "lcc1", "vsc2", p_mw=[0, 9], q_mvar=[0, 9]),
    "limit": lambda point: qss.find_limit(point.case, "source.grid1.x_pu", "lcc.lcc1.psi < 0.4"),
    "screen": lambda point: qss.screen(point.case),
    "sweep": lambda point: qss.sweep(point.case, {"source.x_pu": [[0.3, 0.4]]}, ["bus.v_pu", "vsc.mode"]),
}


def parts(result):
    """The tables, arrays and containers within a result, and itself."""
    if dataclasses.is_dataclass(result):
        inner = [getattr(result, field.name) for field in dataclasses.fields(result)]
    elif isinstance(result, pd.DataFrame):
        inner = [*(column.values for _, column in result.items()), result.index, result.columns, result.attrs]
    elif isinstance(result, xr.Dataset):
        inner = [result.attrs, *(part for item in result.variables.values() for part in (item.values, item.attrs))]
    elif isinstance(result, pd.Index):
        inner = [result.values]
    else:
        inner = list(result.values()) if isinstance(result, dict) else result if isinstance(result, list) else []
    return [*(part for item in inner for part in parts(item)), result]


def vandalise(result):
    for part in parts(result):
        if isinstance(part, np.ndarray | pd.api.extensions.ExtensionArray):
            with contextlib.suppress(ValueError):  # read-only
                part[...] = "x" if part.dtype.kind == "O" else 7
        elif isinstance(part, pd.Index):
            part.names = [f"vandal {at}" for at in range(part.nlevels)]
        elif isinstance(part, dict | list):
            part.clear()


def contents(result):
    plain = (part for part in parts(result) if not isinstance(part, pd.DataFrame | xr.Dataset | list | dict))
    return [repr(part.tolist() if isinstance(part, np.ndarray) else part) for part in plain]


def vandalised_point(case):
    point = qss.solve(case)
    vandalise([getattr(point, name) for name in TABLES])
    return point


@pytest.mark.parametrize("obtain", [lambda case: case, copy.deepcopy], ids=["read", "copied"])
def test_no_study_sees_an_edit(obtain):
    untouched = qss.solve(qss.example("wu2021"))
    expected = {name: contents(study(untouched)) for name, study in STUDIES.items()}
    point = vandalised_point(obtain(qss.example("wu2021")))
    for study in STUDIES.values():
        vandalise(study(point))
    for name, study in STUDIES.items():
        assert contents(study(point)) == expected[name], name


def test_nor_does_the_equivalent():
    case = qss.example("wu2021")
    assert qss.equivalent(vandalised_point(case)).case == qss.equivalent(qss.solve(case)).case


def test_a_points_table_keeps_the_users_edits():
    point = qss.solve(qss.example("wu2021"))
    point.bus["mine"] = 1
    assert point.bus["mine"].tolist() == [1, 1]


@pytest.mark.parametrize("command", ["report wu2021 --out r.html", "solve wu2021 --out p.xlsx --out p.svg"])
def test_reports_and_exports_never_read_the_users_tables(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    for name in TABLES:
        monkeypatch.setattr(qss.Point, name, property(lambda point: pytest.fail("use table_of")))
    assert main(command.split()) == 0

"""Every row of the two reference tables, through the studies and through sweeps.

published.csv holds the papers' printed figures. reference/independent.csv holds those of a separate dense
implementation of the same model, which takes its derivatives by finite differences.
"""

import json

import pandas as pd
import pytest
from support import ROOT

import qss
from qss.report.papers import published

PUBLISHED = list(published.rows().itertuples())
INDEPENDENT = list(pd.read_csv(ROOT / "tests/validation/independent.csv", keep_default_na=False).itertuples())
SEARCHES = ("critical_escr", "best_dispatch")  # these solve many points for one figure, so no sweep has them


def each(rows, scalar=False):
    rows = [row for row in rows if not (scalar and row.quantity.startswith(SEARCHES))]
    return pytest.mark.parametrize("row", rows, ids=lambda row: f"{row.Index + 2}-{row.case}-{row.quantity}")


def from_study(row):
    case = published.case_of(row.case, row.changes)
    match row.quantity.split():
        case ["v_pu", bus]:
            return qss.solve(case).bus.loc[bus, "v_pu"]
        case ["p_mw" | "q_mvar" as name, lcc]:
            return qss.solve(case).lcc.loc[lcc, name]
        case ["max_p_mw", lcc]:
            return qss.power_curve(qss.solve(case), lcc).max_p_mw
        case ["best_dispatch", lcc, vsc]:
            return qss.best_dispatch(case, lcc, vsc).p_mw
    return published.value_of(case, row.quantity)


def from_sweep(row):
    """The sweep makes the row's numeric changes itself, and reaches them from a neighbouring point."""
    name, *arguments = row.quantity.split()
    if name in ("interaction", "hpvif"):
        output = ".".join([name, *arguments])
    else:
        output = f"{'bus' if name == 'v_pu' else 'lcc'}.{arguments[0]}.{name}"
    case, changes = qss.example(row.case), json.loads(row.changes or "{}")
    choices = {path: value for path, value in changes.items() if isinstance(value, str)}
    numbers = {path: value for path, value in changes.items() if path not in choices}
    numbers["lcc.lcc1.id_ka"] = case.lcc.loc["lcc1", "id_ka"]
    vary = {path: [0.98 * value, value] for path, value in numbers.items()}
    return qss.sweep(case.with_values(choices), vary, [output], "zip")[output].values[1]


def independent_value(row):
    tolerance = 0.2 if row.quantity.startswith("best_dispatch") else 1e-5 * abs(row.value) + 1e-6
    return pytest.approx(row.value, abs=tolerance)


def test_no_row_is_lost():
    assert (len(PUBLISHED), len(INDEPENDENT)) == (98, 193)


@each(PUBLISHED)
def test_studies_give_the_published_value(row):
    assert from_study(row) == pytest.approx(row.published, abs=row.tolerance)


@each(PUBLISHED, scalar=True)
def test_sweeps_give_the_published_value(row):
    assert from_sweep(row) == pytest.approx(row.published, abs=row.tolerance)


@each(INDEPENDENT)
def test_studies_give_the_independent_value(row):
    assert from_study(row) == independent_value(row)


@each(INDEPENDENT, scalar=True)
def test_sweeps_give_the_independent_value(row):
    assert from_sweep(row) == independent_value(row)

"""Xiao, Duan, Zhang and Li (2021), doi:10.1109/TPEL.2021.3112606: overvoltage against HMIESCR."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import qss
from qss.report.papers import published
from qss.report.papers.output import Output, draw_lines
from qss.report.plots import style

_OHM_PER_PU = 13.3152 / 0.18  # the benchmark's transformer has 18 % leakage
_IMPEDANCES_PU = np.geomspace(0.2, 0.8, 80)
# By the paper's table: the field that varies, its symbol, and its size in the field's unit.
_TABLES = {"I": ("gamma_deg", "γ = {:g}°", 1.0), "II": ("xc_ohm", "Leakage {:.2f} pu", _OHM_PER_PU)}
# The paper's hardware-in-the-loop results, in the order of its calculated ones.
_MEASURED_PU = {
    "I": [
        *(1.293, 1.174, 1.124, 1.073, 1.324, 1.189, 1.117, 1.075),
        *(1.321, 1.186, 1.133, 1.093, 1.348, 1.198, 1.136, 1.090),
    ],
    "II": [
        *(1.284, 1.149, 1.091, 1.070, 1.309, 1.162, 1.095, 1.068),
        *(1.302, 1.182, 1.118, 1.082, 1.314, 1.182, 1.109, 1.079),
    ],
}


def write(output: Output) -> None:
    tables = {number: overvoltages(number) for number in _TABLES}
    with output.figure("figure3", 2) as panels:
        for at, (ax, number) in enumerate(zip(panels, _TABLES, strict=True)):
            output.table(f"table{at + 1}", tables[number])
            _draw(ax, number, tables[number])


def overvoltages(number: str) -> pd.DataFrame:
    """Table "I" or "II", with the solved overvoltage beside the formula's."""
    field, rows = _TABLES[number][0], []
    printed = published.rows("xiao2021")
    for row in printed[printed["where"].str.startswith(f"table {number},")].itertuples():
        case = published.case_of(row.case, row.changes)
        ours = qss.strength(qss.solve(case)).loc["lcc1", ["hmiescr", "tov_formula_pu", "tov_solved_pu"]]
        rows.append({field: case.lcc.loc["lcc1", field], **ours, "published_formula_pu": row.published})
    return pd.DataFrame(rows).assign(published_measured_pu=_MEASURED_PU[number])


def _draw(ax: Axes, number: str, table: pd.DataFrame) -> None:
    field, label, size = _TABLES[number]
    vary = {f"lcc.lcc1.{field}": table[field].unique(), "source.grid1.z_pu": _IMPEDANCES_PU}
    swept = qss.sweep(qss.example("xiao2021"), vary, ["lcc.lcc1.hmiescr", "lcc.lcc1.tov_formula_pu"])
    curves = zip(table[field].unique(), swept["lcc.lcc1.tov_formula_pu"], swept["lcc.lcc1.hmiescr"], strict=True)
    draw_lines(ax, {label.format(value / size): pd.Series(tov, ratio.values) for value, tov, ratio in curves})
    ax.plot(table["hmiescr"], table["published_formula_pu"], ".", color=style.INK, label="Paper, calculated")
    ax.plot(table["hmiescr"], table["published_measured_pu"], "x", color=style.GREY, label="Paper, measured")
    ax.set_xlim(1.8, 5.2)
    style.finish(ax, "Xiao, figure 3: overvoltage on blocking lcc1, by formula", "HMIESCR", "Overvoltage (pu)")

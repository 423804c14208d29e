"""Wu, Xu and Zhang (2021), doi:10.3390/app11135847: power curves, and PSI against ESCR."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

import qss
from qss.report.papers import published
from qss.report.papers.output import Output
from qss.report.plots import style
from qss.studies.common import PSI_MARGIN

_POWER, _CONTROL = "vsc.vsc2.p_mw", "vsc.vsc2.ac_control"
_POWERS_MW = [0, 800, 1600, 2400]
_MODES = {"LCC alone": {_POWER: 0}, "VSC at constant Q": {}, "VSC holding its voltage": {_CONTROL: "voltage"}}
# By the paper's figure: what is set, and what differs from curve to curve.
FAMILIES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "figure6": ({}, {_POWER: _POWERS_MW}),
    "figure7": ({_POWER: 800}, {"source.grid2.x_pu": [0.2, 0.35, 0.55, 0.75]}),
    "figure8": ({_POWER: 800}, {"line.tie.x_pu": [0.15, 0.3, 0.5, 0.7]}),
    "figure9": ({_POWER: 800, _CONTROL: "voltage"}, {"line.tie.x_pu": [0.6, 0.8, 1.0, 1.2]}),
}


def write(output: Output) -> None:
    case = qss.example("wu2021")
    with output.figure("figure2") as (ax,):
        _rated_curve(ax, case)
    with output.figure("figure3") as (ax,):
        output.table("table1", _power_curves(ax, case, _MODES, "Wu, figure 3: power curves by control mode"))
    with output.figure("figure4", 2) as panels:
        for ax, control, title in zip(panels, ("q", "voltage"), list(_MODES)[1:], strict=True):
            powers = {f"VSC {p_mw} MW": {_POWER: p_mw, _CONTROL: control} for p_mw in _POWERS_MW}
            _power_curves(ax, case, powers, f"Wu, figure 4: {title}")
    output.table("table2", _table2())
    members = []
    for name, (changes, family) in FAMILIES.items():
        with output.figure(name) as (ax,):
            members += [{"figure": name} | row for row in _family(ax, case.with_values(changes), family)]
    output.table("critical_escr", pd.DataFrame(members))


def _rated_curve(ax: Axes, case: qss.Case) -> None:
    curve = qss.power_curve(qss.solve(case), "lcc1")
    table, id_pu = curve.table, curve.table["id_ka"] / curve.id_ka
    lines = {
        "DC power": table["p_mw"] / curve.p_mw,
        "DC voltage": table["vd_kv"] / case.lcc.loc["lcc1", "rated_kv"],
        "AC voltage": table["v_pu"],
    }
    for at, (label, values) in enumerate(lines.items()):
        ax.plot(id_pu, values, label=label, **style.series(at))
    ax.plot(1, 1, label="Rated point", **style.OPERATING)
    top = (curve.max_id_ka / curve.id_ka, curve.max_p_mw / curve.p_mw)
    ax.plot(*top, label="Maximum available power", **style.EXTREME)
    style.finish(ax, "Wu, figure 2: the LCC along its power curve", "DC current (pu)", "pu")


def _power_curves(ax: Axes, case: qss.Case, variants: dict[str, Any], title: str) -> pd.DataFrame:
    rows = []
    for at, (label, changes) in enumerate(variants.items()):
        point = qss.solve(case.with_values(changes))
        curve, psi = qss.power_curve(point, "lcc1"), qss.strength(point).loc["lcc1", "psi"]
        id_pu, p_pu = curve.table["id_ka"] / curve.id_ka, curve.table["p_mw"] / curve.p_mw
        ax.plot(id_pu, p_pu, label=f"{label}: PSI {psi:.3f}", **style.series(at))
        rows.append({"mode": label, "psi": psi, "max_p_mw": curve.max_p_mw, "max_id_ka": curve.max_id_ka})
    ax.plot(1, 1, label="Rated point", **style.OPERATING)
    style.finish(ax, title, "DC current (pu)", "DC power (pu)")
    return pd.DataFrame(rows)


def _table2() -> pd.DataFrame:
    rows = []
    for row in published.rows("wu2021").query("where.str.startswith('table 2')").itertuples():
        case = published.case_of(row.case, row.changes)
        ours = qss.strength(qss.solve(case)).loc["lcc1", ["escr_with_vsc", "psi", "verdict"]]
        rows.append({"ac_control": case.vsc.loc["vsc2", "ac_control"], **ours, "published_psi": row.published})
    return pd.DataFrame(rows)


def _family(ax: Axes, case: qss.Case, family: dict[str, Any]) -> list[dict[str, Any]]:
    qss.psi_curve(case, "lcc1", "grid1", family=family).plot(ax)
    ((path, values),) = family.items()
    return [
        {"field": path, "value": value}
        | {
            name: qss.critical_escr(case.with_values({path: value}), "lcc1", "grid1", psi)
            for name, psi in (("critical_escr", 0.0), ("escr_for_high_margin", PSI_MARGIN))
        }
        for value in values
    ]

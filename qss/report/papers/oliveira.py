"""Oliveira et al. (2023), doi:10.3390/en16010532: how a VSC's dispatch and distance serve an LCC.

The paper gives no data for its tie or for the grid at the VSC, so its tables are matched in shape only.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import qss
from qss.report.papers.output import Output, draw_lines
from qss.report.plots import style

_LENGTH, _POWER = "line.tie.length_km", "vsc.vsc2.p_mw"
_POWERS_MW = np.linspace(50, 750, 71)
_REAL_KM, _APPARENT_KM = 225, 175
_VOLTAGE, _ACTIVE = "Voltage at the LCC (pu)", "Active power of the VSC (MW)"
# Some rows of the paper's tables 4 and 5, by the tie's length in km.
_AT_700_MW = pd.DataFrame(
    {
        "v_pu": [0.9798, 0.9704, 0.9607, 0.9534, 0.9489, 0.9439],
        "cfii_percent": [23.666, 23.258, 22.436, 22.054, 21.883, 21.355],
        "icfii_mva": [31.939, 27.853, 19.640, 15.820, 14.101, 8.828],
    },
    [25, 50, 100, 175, 250, 350],
)
_AT_BEST = pd.DataFrame(
    {
        "p_mw": [340.6, 333.4, 346.2, 371.2, 368.6, 337.9],
        "v_pu": [0.9821, 0.9745, 0.9683, 0.9653, 0.9646, 0.9650],
        "cfii_percent": [23.716, 23.306, 22.739, 22.332, 22.112, 21.812],
        "icfii_mva": [32.439, 28.336, 22.670, 18.599, 16.399, 13.392],
    },
    _AT_700_MW.index,
)


def write(output: Output) -> None:
    case = qss.example("oliveira2023")
    tables = {"at 700 MW": by_length(case, best=False), "at the best dispatch": by_length(case, best=True)}
    for name, table in zip(("table4", "table5"), tables.values(), strict=True):
        output.table(name, table)
    with output.figure("figures6and7", 2) as panels:
        _along_the_dispatch(panels, case)
    with output.figure("figure8", 2) as (over_q, over_length):
        q_mvar = np.linspace(-200, 400, 61)
        qss.hpvif_surface(case, "lcc1", "vsc2", p_mw=np.linspace(0, 1000, 61), q_mvar=q_mvar).plot(over_q)
        lengths = {_LENGTH: np.linspace(25, 350, 66)}
        qss.hpvif_surface(case, "lcc1", "vsc2", p_mw=_POWERS_MW, over=lengths).plot(over_length)
    with output.figure("figure10", 2) as panels:
        for ax, name, label in zip(
            panels, ("v_pu", "cfii_percent"), (_VOLTAGE, "CFII (%); ours an estimate"), strict=True
        ):
            _against_length(ax, tables, name)
            style.finish(ax, "Oliveira, figure 10: support against distance", "Length of the tie (km)", label)
    with output.figure("figure11", 2) as panels:
        output.table("table6", _apparent_length(panels, case))


def by_length(case: qss.Case, best: bool) -> pd.DataFrame:
    """Table 4, or with the best dispatch table 5. CFII and iCFII are estimates."""
    rows = {}
    for length_km in range(25, 351, 25):
        variant = case.with_values({_LENGTH: length_km})
        if best:
            variant = variant.with_values({_POWER: qss.best_dispatch(variant, "lcc1", "vsc2").p_mw})
        point = qss.solve(variant)
        factors = qss.hpvif(point, "lcc1", "vsc2")
        rows[length_km] = {
            **point.vsc.loc["vsc2", ["p_mw", "q_mvar"]],
            **qss.strength(point, solved_overvoltage=False).loc["lcc1", ["v_pu", "cfii_percent"]],
            "icfii_mva": _icfii_mva(variant),
            "hpvif_p": factors.p,
            "hpvif_q": factors.q,
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.join((_AT_BEST if best else _AT_700_MW).add_prefix("published_")).rename_axis("length_km")


def _icfii_mva(case: qss.Case) -> float:
    try:
        return qss.icfii(case, "lcc1", "vsc2").icfii_mva
    except qss.ConvergenceError:  # at the end of a long tie the load collapses without the VSC
        return np.nan


def _swept(case: qss.Case, *outputs: str) -> pd.DataFrame:
    return qss.sweep(case, {_POWER: _POWERS_MW}, outputs).to_dataframe()


def _along_the_dispatch(panels: list[Axes], case: qss.Case) -> None:
    table = _swept(case, "bus.b1.v_pu", "lcc.lcc1.vd_kv", "lcc.lcc1.id_ka", "lcc.lcc1.p_mw")
    best, (rated_mw, rated_kv) = (
        qss.best_dispatch(case, "lcc1", "vsc2"),
        case.lcc.loc["lcc1", ["rated_mw", "rated_kv"]],
    )
    draw_lines(panels[0], {"AC voltage": table["bus.b1.v_pu"]})
    panels[0].plot(best.p_mw, best.v_pu, label=f"Best dispatch: {best.p_mw:.0f} MW", **style.EXTREME)
    style.finish(panels[0], "Oliveira, figure 6: the LCC's bus", _ACTIVE, _VOLTAGE)
    per_unit = {
        "DC voltage": table["lcc.lcc1.vd_kv"] / rated_kv,
        "DC power": table["lcc.lcc1.p_mw"] / rated_mw,
        "DC current": table["lcc.lcc1.id_ka"] * rated_kv / rated_mw,
    }
    draw_lines(panels[1], per_unit)
    style.finish(panels[1], "Oliveira, figure 7: the LCC's DC side", _ACTIVE, "pu")


def _against_length(ax: Axes, tables: dict[str, pd.DataFrame], name: str) -> None:
    draw_lines(ax, {f"qss, {label}": table[name] for label, table in tables.items()})
    for at, (label, table) in enumerate(tables.items()):
        colour = style.series(at)["color"]
        ax.plot(table[f"published_{name}"], style.MARKERS[at], color=colour, label=f"Paper, {label}")


def _apparent_length(panels: list[Axes], case: qss.Case) -> pd.DataFrame:
    found = qss.apparent_line_length(case.with_values({_LENGTH: _REAL_KM}), "lcc1", "vsc2", "tie", _APPARENT_KM)
    table = found.table.assign(v_pu=found.v_pu)
    curves = {
        f"{length_km} km": _swept(case.with_values({_LENGTH: length_km}), "vsc.vsc2.q_mvar", "bus.b1.v_pu")
        for length_km in (_APPARENT_KM, _REAL_KM)
    }
    shown = (("vsc.vsc2", "q_mvar", "Reactive power of the VSC (Mvar)"), ("bus.b1", "v_pu", _VOLTAGE))
    for ax, (element, name, label) in zip(panels, shown, strict=True):
        draw_lines(ax, {length: curve[f"{element}.{name}"] for length, curve in curves.items()})
        remark = f"{_REAL_KM} km acts as {_APPARENT_KM} km does at 700 MW"
        ax.plot(table["p_mw"], table[name], label=remark, **style.EXTREME)
        style.finish(ax, "Oliveira, figure 11: apparent line length", _ACTIVE, label)
    return table

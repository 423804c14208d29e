"""Liu et al. (2024), doi:10.32604/ee.2024.049861: HMIIF beside a VSC with a dead-band Q–V droop."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import qss
from qss.report.papers import published
from qss.report.papers.output import Output, draw_lines
from qss.report.plots import style

_PAIRS = {"HMIIF12": ("lcc1", "vsc2"), "HMIIF21": ("vsc2", "lcc1")}  # responds, disturbed
_METHODS = ("operating-admittance", "exact", "impedance")
_EMF = "source.grid2.e_pu"
_FACTORS = np.linspace(0.5, 2, 31)  # the ranges of figure 9 are ours
_IMPEDANCES = {"source.grid1": "the LCC's grid", "source.grid2": "the VSC's grid", "line.tie": "the tie"}


def write(output: Output) -> None:
    case, table = qss.example("liu2024"), table4()
    output.table("table4", table)
    droop = _sweep(case, {_EMF: np.linspace(0.78, 1.17, 391)}, "bus.b2.v_pu", "vsc.vsc2.q_mvar").set_index(
        "bus.b2.v_pu"
    )
    with output.figure("figure3") as (ax,):
        draw_lines(ax, {"Solved as the EMF of the VSC's grid varies": droop["vsc.vsc2.q_mvar"]})
        points = table.drop_duplicates("mode")
        ax.plot(points["v_pu"], points["q_mvar"], label="The points of table 4", **style.OPERATING)
        style.finish(ax, "Liu, figure 3: the VSC's droop", "Voltage at the VSC (pu)", "Reactive power (Mvar)")
    with output.figure("figures6to8", 2) as panels:
        for ax, name in zip(panels, _PAIRS, strict=True):
            _across_the_droop(ax, name, droop, table)
    with output.figure("figure9", 4) as panels:
        for ax, (label, lines) in zip(panels, figure9(case).items(), strict=True):
            draw_lines(ax, dict(lines.items()))
            style.finish(ax, "Liu, figure 9: HMIIF by operating admittance", label, "Interaction factor")


def table4() -> pd.DataFrame:
    """The whole link in both pairings, in the dead band and on both slopes."""
    rows = []
    for row in published.rows("liu2024_link").itertuples():
        point, pair = qss.solve(published.case_of(row.case, row.changes)), tuple(row.quantity.split()[2:])
        rows.append(
            {
                "pairing": row.where.rpartition(" ")[2],
                **point.vsc.loc["vsc2", ["mode", "q_mvar"]],
                "v_pu": point.bus.loc["b2", "v_pu"],
                "factor": next(name for name in _PAIRS if _PAIRS[name] == pair),
                "published_proposed": row.published,
                **{method: qss.interaction(point, method).loc[pair] for method in (*_METHODS, "step")},
            }
        )
    return pd.DataFrame(rows)


def figure9(case: qss.Case) -> dict[str, pd.DataFrame]:
    """Both factors against the VSC's reactive order, and against each impedance at its own X/R."""
    q_mvar = np.linspace(-150, 150, 31)
    frames = {"Reactive power of the VSC (Mvar)": _sweep(case, {"vsc.vsc2.q_mvar": q_mvar}).set_axis(q_mvar)}
    for element, name in _IMPEDANCES.items():
        table, element_id = element.split(".")
        r_ohm, x_ohm = getattr(case, table).loc[element_id, ["r_ohm", "x_ohm"]]
        frame = _sweep(case, {f"{element}.r_ohm": r_ohm * _FACTORS, f"{element}.x_ohm": x_ohm * _FACTORS})
        frames[f"Impedance of {name} (Ω)"] = frame.set_axis(np.hypot(r_ohm, x_ohm) * _FACTORS)
    return {
        label: pd.DataFrame({name: frame[_path(_METHODS[0], name)] for name in _PAIRS})
        for label, frame in frames.items()
    }


def _path(method: str, name: str) -> str:
    return ".".join(["interaction", method, *_PAIRS[name]])


def _sweep(case: qss.Case, vary: dict[str, np.ndarray], *more: str) -> pd.DataFrame:
    outputs = [_path(method, name) for method in _METHODS for name in _PAIRS]
    return qss.sweep(case, vary, [*outputs, *more], "zip").to_dataframe()


def _across_the_droop(ax: Axes, name: str, droop: pd.DataFrame, table: pd.DataFrame) -> None:
    """The paper shows three transients. What they measure is here at every voltage."""
    draw_lines(ax, {f"qss, {method}": droop[_path(method, name)] for method in _METHODS})
    points = table[(table["factor"] == name) & (table["pairing"] == "CP-CV")]
    printed = published.rows("liu2024")
    simulated = printed[printed["quantity"] == " ".join(["interaction exact", *_PAIRS[name]])]
    ax.plot(points["v_pu"], points["published_proposed"], "o", color=style.BLUE, label="Paper, proposed")
    ax.plot(points["v_pu"], simulated["published"], "D", color=style.ORANGE, label="Paper, simulated")
    ax.set_ylim(0.24, 0.37)
    title = "Liu, figures 6 to 8: {}, response at {} to a sag at {}".format(name, *_PAIRS[name])
    style.finish(ax, title, "Voltage at the VSC (pu)", "Interaction factor")

"""Zhou et al. (2015): the interaction factor of two LCC infeeds, by formula and by the 1 % step."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import qss
from qss.report.papers import published
from qss.report.papers.output import Output
from qss.report.plots import style

_VARIANTS = ("Like grids", "Grid 2 stronger", "Longer tie")  # the rows of both tables
_TABLES = {1: ("lcc2", "lcc1"), 2: ("lcc1", "lcc2")}  # responds, disturbed
_STEP_PU = 0.01


def write(output: Output) -> None:
    with output.figure("tables", 2) as panels:
        for ax, (number, pair) in zip(panels, _TABLES.items(), strict=True):
            table = _table(number, pair)
            output.table(f"table{number}", table)
            _draw(ax, table, f"Zhou, table {number}: response at {pair[0]} to a sag at {pair[1]}")


def _table(number: int, pair: tuple[str, str]) -> pd.DataFrame:
    """Every method, and the two voltages before and after the step, which the paper's figures 4 to 7 show."""
    printed = published.rows("zhou2015").set_index(["where", "changes"])["published"]
    rows = []
    for changes, analytic in printed[f"table {number}, analytic"].items():
        point = qss.solve(published.case_of("zhou2015", changes))
        factors = qss.compare_interaction(point).loc[pair]
        responds_pu, disturbed_pu = point.bus.loc[point.lcc.loc[list(pair), "bus"], "v_pu"]
        rows.append(
            {
                "published_simulated": printed[f"table {number}, simulated"][changes],
                "published_analytic": analytic,
                **factors,
                "disturbed_before_pu": disturbed_pu,
                "disturbed_after_pu": disturbed_pu * (1 - _STEP_PU),
                "responds_before_pu": responds_pu,
                "responds_after_pu": responds_pu - factors["step"] * _STEP_PU * disturbed_pu,
            }
        )
    return pd.DataFrame(rows, pd.Index(_VARIANTS, name="variant"))


def _draw(ax: Axes, table: pd.DataFrame, title: str) -> None:
    places = np.arange(len(table))
    for shift, method, theirs, colour in (
        (-0.18, "exact", "simulated", style.SKY),
        (0.18, "admittance", "analytic", style.ORANGE),
    ):
        ax.bar(places + shift, table[method], 0.34, color=colour, label=f"qss, {method}")
        marker = "D" if theirs == "simulated" else "o"
        ax.plot(places + shift, table[f"published_{theirs}"], marker, color=style.INK, label=f"Paper, {theirs}")
    ax.set_xticks(places, table.index)
    ax.set_ylim(0, 1)
    style.finish(ax, title, "", "Interaction factor", grid="y")

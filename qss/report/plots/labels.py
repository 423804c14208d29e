"""An axis along the rows of a table of scenarios. Rows keep their order, since labels may repeat or leave gaps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from qss.report.plots import style
from qss.report.summaries import spaced
from qss.studies.row_times import label_text

_MOST_TICKS, _MOST_MONTHS = 5, 13
_FEW_MONTHS = 4


def along_rows(ax: Axes, labels: pd.Index) -> None:
    """Label x = 0, 1, ... by the months of a long table, or else by some of the labels."""
    rows = spaced(len(labels), _MOST_TICKS)
    texts = [style.shown(label_text(label), 16) for label in labels[rows]]
    if isinstance(labels, pd.DatetimeIndex) and not labels.hasnans:
        starts = np.flatnonzero(np.diff(labels.year * 12 + labels.month, prepend=0))
        starts = starts[np.diff(starts, append=len(labels)) >= len(labels) / (3 * _MOST_MONTHS)]  # room for its name
        if _FEW_MONTHS <= len(starts) <= _MOST_MONTHS:
            rows, texts = starts, list(labels[starts].strftime("%b"))
            texts[0] += f"\n{labels[rows[0]].year}"
        else:
            texts = list(labels[rows].strftime("%Y-%m-%d" + "\n%H:%M" * (not labels.is_normalized)))
    ax.set_xticks(rows, texts, fontsize=style.SMALL_PT, **style.PLAIN)


def name_of(labels: pd.Index) -> str:
    """Dates need no name, and take its room."""
    return "" if isinstance(labels, pd.DatetimeIndex) else "Scenario"

"""People know a bus by its name and its voltage level, which results do not carry."""

import numpy as np
import pandas as pd

from qss.model.case import Case, tables_of


def located(case: Case, frame: pd.DataFrame) -> pd.DataFrame:
    """With the name and the kV of each row's `bus`, right after that column."""
    buses, frame = tables_of(case)["bus"], frame.copy()
    rows = buses.index("bus").get_indexer(frame["bus"])
    after = frame.columns.get_loc("bus") + 1
    frame.insert(after, "bus_name", bus_names(case)[rows])
    frame.insert(after + 1, "kv", buses["kv"][rows])
    return frame


def bus_names(case: Case) -> np.ndarray:
    """Of every bus, and "" for one without."""
    return np.array([name or "" for name in tables_of(case)["bus"]["name"]], dtype=object)

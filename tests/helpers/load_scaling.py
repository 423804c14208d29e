"""A case with all its load and generation scaled together."""

import numpy as np

SCALED = {
    "load": ("p_mw", "q_mvar", "p_current_mw", "q_current_mvar", "p_impedance_mw", "q_impedance_mvar"),
    "generator": ("p_mw",),
}


def scaled_values(case, shares):
    """For `with_values`, given one share of the case's own load; for a sweep with `mode="zip"`, given several."""
    return {
        f"{table}.{field}": np.multiply.outer(shares, column.to_numpy())
        for table, fields in SCALED.items()
        for field, column in getattr(case, table)[list(fields)].items()
        if column.any()
    }


def scaled(case, share):
    return case.with_values(scaled_values(case, share))

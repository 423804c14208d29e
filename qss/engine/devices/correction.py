"""Impedance correction: a table of the factor on a transformer's series impedance, against its ratio."""

import numpy as np

from qss.engine.jit import Index, Lanes, Shared, Table, Ws, cplx, helper, larger, smaller, spread
from qss.engine.sparse.graph import Ints
from qss.engine.system.wiring import Wiring
from qss.model.schema import CORRECTION_FIELDS


class Correction(Table):
    first_point = Index("Where its points start in the other columns, and the last one's end.")
    ratio = Shared("The ratios of all tables, each one's rising.")
    real = Shared("The factor there.")
    imag = Shared("Its imaginary part.")


def add_corrections(wiring: Wiring, name: str) -> Ints:
    """Returns each element's row in `Correction`, or -1."""
    table = wiring.case.tables[name]
    chosen = table.given(CORRECTION_FIELDS[0])
    if chosen.any():
        ratios, reals, given = (table[field][chosen] for field in CORRECTION_FIELDS)
        wiring.add_table(Correction, {Correction.first_point: np.cumsum([0, *map(len, ratios)])})
        imags = [imag or (0.0,) * len(real) for real, imag in zip(reals, given, strict=True)]
        for column, values in ((Correction.ratio, ratios), (Correction.real, reals), (Correction.imag, imags)):
            wiring.shared[column] = np.concatenate(list(values))
    return np.where(chosen, np.cumsum(chosen) - 1, -1)


@helper
def correction_factor(ws: Ws, c: int, ratio: Lanes) -> Lanes:
    """Straight between the table's points, and constant beyond its ends."""
    table, first = Correction(ws), Correction(ws).first_point[c]
    factor = cplx(spread(ws, table.real[first]), table.imag[first])
    for at in range(first + 1, table.first_point[c + 1]):
        along = larger(smaller((ratio - table.ratio[at - 1]) / (table.ratio[at] - table.ratio[at - 1]), 1.0), 0.0)
        factor += cplx(along * (table.real[at] - table.real[at - 1]), along * (table.imag[at] - table.imag[at - 1]))
    return factor

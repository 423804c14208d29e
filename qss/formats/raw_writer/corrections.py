"""Impedance correction tables."""

import numpy as np

from qss.formats.raw_writer.document import Document
from qss.formats.raw_writer.grid import Grid, Row
from qss.formats.raw_writer.versions import MOST_POINTS_IN_33

Points = tuple[float, ...]  # T, and the real and imaginary parts of F, for each point in turn

_RATIOS = (0.5, 1.5)  # a table goes by angle if it reaches beyond these


def correction(grid: Grid, winding: Row) -> tuple[complex, Points | int]:
    """A factor on the impedance, and the table that gives the rest, or 0.

    The table is 1 at the nominal tap, so that it is the same wherever the tap is stored.
    """
    if winding.correction_ratios is None:
        return 1, 0
    by_shift, places = winding.correction_by == "shift", list(winding.correction_ratios)
    factors = np.array(winding.correction_factors) + 1j * np.array(winding.correction_factors_imag or 0)

    def at(place: float) -> complex:
        return complex(np.interp(place, winding.correction_ratios, factors))

    looks_like_ratios = _RATIOS[0] <= places[0] and places[-1] <= _RATIOS[1]
    if by_shift and looks_like_ratios:
        places.insert(0, 0.0)
    elif not by_shift and not looks_like_ratios:
        places = sorted({min(max(place, _RATIOS[0]), _RATIOS[1]) for place in places})
    nominal = at(0.0 if by_shift else 1.0)
    relative = [at(place) / nominal for place in places]
    if grid.version < 34 and (len(places) > MOST_POINTS_IN_33 or any(abs(value.imag) > 1e-12 for value in relative)):
        message = "version 33 cannot hold its correction table; the impedance is written as it is at the stored tap"
        grid.notes.add("transformer", winding.id, message)
        return at(winding.shift_deg if by_shift else winding.ratio), 0
    points = zip(places, relative, strict=True)
    return nominal, tuple(round(part, 13) for place, value in points for part in (place, value.real, value.imag))


def number_tables(document: Document) -> None:
    """Moves the tables that transformers hold to their own section."""
    units, fields = document["transformer"].values(), ("tab1", "tab2", "tab3")
    named = [unit[field] for unit in units for field in fields if isinstance(unit.get(field), int)]
    last = max([0, *named, *(point["itable"] for point in document["impcor"].values())])
    numbers: dict[Points, int] = {}
    for unit in units:
        for field in fields:
            if isinstance(unit.get(field), tuple):
                unit[field] = numbers.setdefault(unit[field], last + len(numbers) + 1)
    for points, number in numbers.items():
        for start in range(0, len(points), 3):
            point = dict(zip(("tap", "refact", "imfact"), points[start : start + 3], strict=True))
            document["impcor"][f"table {number} {start}"] = {"itable": number, **point}

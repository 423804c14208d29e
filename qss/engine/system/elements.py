"""A device's fields, as its conversion to per unit gets them.

A conversion is plain array arithmetic, so a sweep runs it too, on fields that have leading axes of points.

A DC network's voltage base is the kv of its first bus, and its current base is base_mva / (poles·kv).
So power is V·I in per unit, whatever the number of poles.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.engine.jit.columns import Declared
from qss.engine.sparse import graph
from qss.engine.system.case_data import AC, DC, CaseData
from qss.model.schema import is_placeholder

Array = NDArray[Any]
# By (table, field): sorted rows, and values whose last axis is those rows.
Varied = Mapping[tuple[str, str], tuple[Array, Array]]
# For a block, the value is a tuple of its four reals.
Parameters = dict[Declared, Any]

BASE_FIELDS = ("kv", "poles")  # of buses; the conversion of any table may use them
SHORT_PU = 1e-7  # below this an impedance is none: its admittance would drown the tolerance in rounding


class Elements:
    """Some rows of one table, by default all, with a sweep's values in place of those that it varies."""

    def __init__(self, case: CaseData, name: str, rows: Array | None = None, varied: Varied | None = None) -> None:
        self.case, self._name, self._rows, self.varied = case, name, rows, varied or {}
        self.base_mva = case.base_mva

    def __len__(self) -> int:
        return self.case.count(self._name) if self._rows is None else len(self._rows)

    def __getitem__(self, field: str) -> Array:
        return self._take(self._name, field, self._rows)

    def _take(self, name: str, field: str, rows: Array | None) -> Array:
        column = self.case.tables[name][field]
        if rows is None:
            return column
        if (name, field) not in self.varied:
            return column[rows]
        varied_rows, values = self.varied[name, field]
        if np.array_equal(rows, varied_rows):
            return values
        at = np.minimum(np.searchsorted(varied_rows, rows), len(varied_rows) - 1)
        return np.where(varied_rows[at] == rows, values[..., at], column[rows])

    def _own_rows(self, column: Array) -> Array:
        return column if self._rows is None else column[self._rows]

    @property
    def rows(self) -> Array:
        return np.arange(len(self)) if self._rows is None else self._rows

    def given(self, field: str) -> Array:
        return self._own_rows(self.case.tables[self._name].given(field))

    def referenced(self, field: str) -> Array:
        """The row that each one's reference names, or -1."""
        return self._own_rows(self.case.references[self._name, field])

    def value(self, field: str, unset: Any = 0.0) -> Array:
        return np.where(np.isnan(self[field]), unset, self[field])

    def choice(self, field: str) -> Array:
        """The position of each row's value among the field's choices."""
        choices = self.case.tables[self._name].spec.fields[field].choices
        return sum((at * (self[field] == choice) for at, choice in enumerate(choices)), np.zeros(()))

    def kv(self, field: str) -> Array:
        """Of the AC bus that a field names."""
        return self._take(AC, "kv", self.referenced(field))

    def dc_bases(self, buses: Array, alone_kv: Any = np.nan) -> tuple[Array, Array]:
        """The kV and kA bases at some DC buses; -1 is a converter that stands alone."""
        if not (buses >= 0).any():
            return np.ones(len(buses)) * alone_kv, np.ones(len(buses)) * self.base_mva / alone_kv
        network = self.case.dc_network
        first_bus = graph.first_of(network, len(network))[network[buses]]
        kv = np.where(buses >= 0, self._take(DC, "kv", first_bus), alone_kv)
        return kv, self.base_mva / kv / np.where(buses >= 0, self._take(DC, "poles", buses), 1)

    def impedance(self, bus: str) -> Array:
        """In whichever form it is given; the others add nothing. Ohms are at the voltage of this bus."""
        z = self.value("r_pu") + 1j * self.value("x_pu")
        if self.given("r_ohm").any() or self.given("x_ohm").any():
            z_ohm = self.value("r_ohm") + 1j * self.value("x_ohm")
            z = z + np.nan_to_num(z_ohm * (self.base_mva / self.kv(bus) ** 2))
        if self.given("z_deg").any():
            z = z + (self.value("z_pu") + self.base_mva / self.value("sc_mva", np.inf)) * turn(self.value("z_deg"))
        return z


def stated_rating(elements: Elements, *fields: str) -> Array:
    """The first of some fields that is above 0 and no placeholder, in per unit; NaN where none is."""
    rating = np.full(len(elements), np.nan)
    for field in reversed(fields):
        rating = np.where((elements[field] > 0) & ~is_placeholder(elements[field]), elements[field], rating)
    return rating / elements.base_mva


def turn(degrees: Array) -> Array:
    """The phasor of size 1 at an angle."""
    return np.exp(1j * np.radians(degrees))


def admittance(z: Array) -> tuple[Array, Array]:
    """1/z, or 0 where z counts as none; and where that is."""
    square = z.real**2 + z.imag**2
    is_short = square < SHORT_PU**2
    return np.conj(z) * np.where(is_short, 0.0, 1 / square), is_short


def real_parts(value: Any, parts: int) -> tuple[Array, ...]:
    """A parameter as the reals that its column holds."""
    return value if parts == 4 else (value.real, value.imag) if parts == 2 else (value,)

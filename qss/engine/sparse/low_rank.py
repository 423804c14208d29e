"""The largest that each diagonal entry of A⁻¹ becomes under any one of many low-rank changes, from one factorisation.

A *change* takes U·Vᵀ from A. Each pair of columns u and v is a *term*, and has two entries each. By Woodbury's formula,
with X = A⁻¹U and W = A⁻ᵀV, the inverse then grows by X·(I − VᵀX)⁻¹·Wᵀ. A 0 in that I makes its term infinitely large.

Each lane takes one change, so the factors are read once for all lanes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from qss.engine.jit import (
    COMPLEX,
    Index,
    LaneWork,
    OneRow,
    Shared,
    Table,
    Work,
    Ws,
    any_lane,
    cplx,
    spread,
    stage,
    stopping,
    where,
)
from qss.engine.jit.arithmetic import squared
from qss.engine.jit.layout import Layout
from qss.engine.jit.workspace import Workspace
from qss.engine.sparse.graph import Ints
from qss.engine.sparse.ordering import elimination_places

Complexes = NDArray[np.complex128]

LANES = 16
_DIRECT, _TRANSPOSED = 0, 1


class Terms(NamedTuple):
    """Each has a row for each term, in the order of `change`. The places and values of u and v have two columns."""

    change: Ints
    u_at: Ints
    u: Complexes
    v_at: Ints
    v: Complexes
    one: NDArray[np.float64]  # its entry of that I

    def only(self, rows: Ints) -> "Terms":
        columns: list[Any] = [column[rows] for column in self]
        return Terms(*columns)


class _Factor(Table):
    """The rows of the system with A, and then those of the system with Aᵀ. Each is lower·upper, in its own order."""

    lower_first = Index("Where its column of the lower factor starts, below the diagonal.")
    lower_row = Index("The rows of all those entries.")
    lower = Shared("Their values. The diagonal is 1.", COMPLEX)
    upper_first = Index("Where its row of the upper factor starts, beyond the diagonal.")
    upper_column = Index("The columns of all those entries.")
    upper = Shared("Their values.", COMPLEX)
    inverse_pivot = Shared("One over the diagonal of the upper factor.", COMPLEX)
    reached = Shared("1 where the right side is not 0 in every lane. Solving clears it.")

    right_side = Work("Solving clears it.", COMPLEX)
    solution = Work("Of the last solve of its system.", COMPLEX)


class _Entry(Table):
    """Of the diagonal of A⁻¹."""

    x_row = Index("Its row of the first system's solution.")
    w_row = Index("The same of the second's.")
    before = Shared("Without a change.", COMPLEX)
    so_far = Work("With the terms that have been added.", COMPLEX)
    largest = Work("Its largest squared size after this lane's changes.")
    worst = Work("The change that gave that.")


class _Change(OneRow):
    number = LaneWork("Of this lane's change.")
    gain_real = LaneWork("The factor on the term that is added.")
    gain_imag = LaneWork("Its imaginary part.")


@stage
def _solve(ws: Ws, first: int, last: int) -> None:
    """The system in these rows. The right side reaches few of them."""
    factor = _Factor(ws)
    y, x = factor.right_side, factor.solution
    for k in range(first, last):
        if factor.reached[k] > 0.0:
            for p in range(factor.lower_first[k], factor.lower_first[k + 1]):
                factor.reached[factor.lower_row[p]] = 1.0
                y[factor.lower_row[p]] -= y[k] * factor.lower[p]
    for k in range(last - 1, first - 1, -1):
        total = spread(ws, 0j)
        if factor.reached[k] > 0.0:
            total, y[k], factor.reached[k] = y[k], 0j, 0.0
        for p in range(factor.upper_first[k], factor.upper_first[k + 1]):
            total -= x[factor.upper_column[p]] * factor.upper[p]
        x[k] = total * factor.inverse_pivot[k]


@stage
def _add_term(ws: Ws, is_first: bool, is_last: bool) -> None:
    """A change that leaves no inverse counts as infinite."""
    entry, x, change = _Entry(ws), _Factor(ws).solution, _Change(ws)
    gain = cplx(change.gain_real, change.gain_imag)
    for i in range(len(entry)):
        grown = x[entry.x_row[i]] * x[entry.w_row[i]] * gain
        grown = grown + entry.before[i] if is_first else grown + entry.so_far[i]
        if not is_last:
            entry.so_far[i] = grown
        elif any_lane(~(squared(grown) <= entry.largest[i])):
            size = squared(grown)
            entry.worst[i] = where(size <= entry.largest[i], entry.worst[i], change.number)
            entry.largest[i] = where(size <= entry.largest[i], entry.largest[i], where(size == size, size, math.inf))


class _Solver:
    def __init__(self, matrix: Any, entries: Ints, diagonal: Complexes) -> None:
        self.size = matrix.shape[0]
        place = elimination_places(self.size, matrix.row, matrix.col, (), entries[:0])
        ordered = sparse.csc_array((matrix.data, (place[matrix.row], place[matrix.col])), matrix.shape)
        factors = splu(ordered, "NATURAL", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
        pivots, row_place, column_place = factors.U.diagonal(), factors.perm_r[place], factors.perm_c[place]
        # Aᵀ = Uᵀ·Lᵀ, with the pivots moved so that the first factor's diagonal is 1 again.
        scale = sparse.diags_array(pivots)
        lower = sparse.tril(sparse.block_diag([factors.L, factors.U.T @ scale.power(-1)]), -1, "csc")
        upper = sparse.triu(sparse.block_diag([factors.U, scale @ factors.L.T]), 1, "csr")
        self._row_in = np.array([row_place, self.size + column_place], dtype=np.int64)
        self._row_out = np.array([column_place, self.size + row_place], dtype=np.int64)
        layout, self._reached = Layout({_Factor: 2 * self.size, _Entry: len(diagonal)}), np.zeros(2 * self.size)
        self.ws = Workspace(layout, LANES)
        indices = {
            _Factor.lower_first: lower.indptr,
            _Factor.lower_row: lower.indices,
            _Factor.upper_first: upper.indptr,
            _Factor.upper_column: upper.indices,
            _Entry.x_row: self._row_out[_DIRECT, entries],
            _Entry.w_row: self._row_out[_TRANSPOSED, entries],
        }
        values = {_Factor.lower: lower.data, _Factor.upper: upper.data, _Factor.inverse_pivot: np.tile(1 / pivots, 2)}
        for column, rows in indices.items():
            self.ws.bind(column, rows.astype(np.int32))
        for shared, array in (values | {_Factor.reached: self._reached, _Entry.before: diagonal}).items():
            self.ws.bind(shared, np.ascontiguousarray(array))
        self._right_side, self._solution = (
            self.lanes(column).reshape(-1, 2, LANES) for column in (_Factor.right_side, _Factor.solution)
        )

    def lanes(self, column: Any) -> NDArray[np.float64]:
        return self.ws.cell[self.ws.layout.span(column)]

    def solve(self, system: int, at: Ints, values: Complexes) -> None:
        """Both are lanes × entries."""
        rows, lanes = self._row_in[system, at], np.arange(len(at))[:, None]
        np.add.at(self._right_side[:, 0], (rows, lanes), values.real)
        np.add.at(self._right_side[:, 1], (rows, lanes), values.imag)
        self._reached[rows] = 1.0
        _solve(self.ws, system * self.size, (system + 1) * self.size)

    def entries(self, at: Ints) -> Complexes:
        """Of the last solution with A, where the first axis is the lanes."""
        parts = self._solution[self._row_out[_DIRECT, at], :, np.arange(len(at))[:, None, None]]
        return parts[..., 0] + 1j * parts[..., 1]

    def try_changes(self, terms: Terms) -> None:
        """Their first axis is the lanes, and their second the terms of each one's change."""
        count, rank = terms.change.shape
        coupling = np.empty((count, rank, rank), dtype=complex)
        for term in range(rank):
            self.solve(_DIRECT, terms.u_at[:, term], terms.u[:, term])
            coupling[..., term] = (terms.v * self.entries(terms.v_at)).sum(axis=-1)
        gains = _inverses(terms.one[..., None] * np.eye(rank) - coupling)
        gain = gains[:, 0, 0] if rank == 1 else np.ones(count)
        self.lanes(_Change.number)[:] = terms.change[:, 0]
        self.lanes(_Change.gain_real)[:], self.lanes(_Change.gain_imag)[:] = gain.real, gain.imag
        for term in range(rank):
            if rank > 1:  # X times this column of the gains
                mixed = terms.u * gains[..., term, None]
                self.solve(_DIRECT, terms.u_at.reshape(count, -1), mixed.reshape(count, -1))
            self.solve(_TRANSPOSED, terms.v_at[:, term], terms.v[:, term])
            _add_term(self.ws, term == 0, term == rank - 1)


def _inverses(matrices: NDArray[Any]) -> Complexes:
    """NaN where there is none."""
    try:
        return np.linalg.inv(matrices).astype(complex)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.det(matrices) == 0)[:, None, None]
        return np.where(is_singular, np.nan, np.linalg.inv(np.where(is_singular, np.eye(matrices.shape[1]), matrices)))


def largest_diagonal(
    matrix: sparse.coo_array, entries: Ints, diagonal: Complexes, terms: Terms
) -> tuple[NDArray[np.float64], Ints]:
    """The largest size of some entries, which are `diagonal` now; and the change that gives it, or -1."""
    solver = _Solver(matrix, entries, diagonal)
    largest, worst = solver.lanes(_Entry.largest), solver.lanes(_Entry.worst)
    largest[:], worst[:] = (diagonal.real**2 + diagonal.imag**2)[:, None], -1
    _, first, ranks = np.unique(terms.change, return_index=True, return_counts=True)
    for rank in np.unique(ranks):
        starts = first[ranks == rank]
        for at in range(0, len(starts), LANES):
            stopping.check()
            solver.try_changes(terms.only(np.resize(starts[at : at + LANES], LANES)[:, None] + np.arange(rank)))
    most = largest.max(axis=1)
    return np.sqrt(most), np.where(largest == most[:, None], worst, np.inf).min(axis=1).astype(np.int64)

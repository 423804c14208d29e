"""The largest that each diagonal entry of A⁻¹ becomes under any one of many low-rank changes, from one factorisation.

A *change* takes U·Vᵀ from A. Each pair of columns u and v is a *term*, and has two entries each. By Woodbury's formula,
with X = A⁻¹U and W = A⁻ᵀV, the inverse then grows by X·(I − VᵀX)⁻¹·Wᵀ. A 0 in that I makes its term infinitely large.

The terms are solved for in blocks, side by side, so that the factors are read once for a block.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from qss.engine.jit import stopping
from qss.engine.jit.compiling import array_kernel
from qss.engine.sparse.graph import Ints

Complexes = NDArray[np.complex128]

_BLOCK = 16


class Terms(NamedTuple):
    """Each has a row for each term, in the order of `change`. The places and values of u and v have two columns."""

    change: Ints
    u_at: Ints
    u: Complexes
    v_at: Ints
    v: Complexes
    one: NDArray[np.float64]  # its entry of that I

    def only(self, rows: Ints | slice) -> "Terms":
        return Terms._make(column[rows] for column in self)


class _Triangles:
    """For solving with lower·upper, where the rows of the right side and of the solution have these places."""

    def __init__(self, lower: Any, upper: Any, place_in: Ints, place_out: Ints) -> None:
        self._arrays = [*self._without_diagonal(lower.tocsc()), *self._without_diagonal(upper.tocsr())]
        self.place_in, self.place_out = place_in.astype(np.int64), place_out.astype(np.int64)

    @staticmethod
    def _without_diagonal(matrix: Any) -> tuple[Any, ...]:
        inverse_diagonal, matrix = 1 / matrix.diagonal(), matrix.copy()
        matrix.setdiag(0)
        matrix.eliminate_zeros()
        return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data, inverse_diagonal

    def solve(self, at: Ints, values: Complexes, x: NDArray[np.float64]) -> None:
        """Into `x`, which is rows × (real, imaginary) × terms."""
        array_kernel(_solve, _SOLVE)(*self._arrays, self.place_in[at], np.ascontiguousarray(values), x)

    def entries(self, x: NDArray[np.float64], at: Ints) -> Complexes:
        """Some rows of a solution."""
        rows = x[self.place_out[at]]
        return rows[..., 0, :] + 1j * rows[..., 1, :]


def largest_diagonal(matrix: Any, diagonal: Complexes, terms: Terms) -> tuple[NDArray[np.float64], Ints]:
    """The largest size of each of the first entries, which are `diagonal` now; and the change that gives it, or -1."""
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    direct = _Triangles(factors.L, factors.U, factors.perm_r, factors.perm_c)
    transposed = _Triangles(factors.U.T, factors.L.T, factors.perm_c, factors.perm_r)
    largest, worst = diagonal.real**2 + diagonal.imag**2, np.full(len(diagonal), -1)
    x = w = np.empty((0, 2, 0))
    for rows in _blocks(terms.change):
        stopping.check()
        block = terms.only(rows)
        if len(block.change) > x.shape[2]:
            x, w = np.empty((2, matrix.shape[0], 2, _BLOCK * -(-len(block.change) // _BLOCK)))
        direct.solve(block.u_at, block.u, x)
        transposed.solve(block.v_at, block.v, w)
        coupling = np.einsum("jk,jkl->jl", block.v, direct.entries(x, block.v_at))[:, : len(block.change)]
        gains = _gains(np.diag(block.one) - coupling, block.change, x.shape[2])
        places = direct.place_out, transposed.place_out
        array_kernel(_keep_largest, _KEEP)(x, w, *places, *gains, block.change, diagonal, largest, worst)
    return np.sqrt(largest), worst


def _gains(matrix: Complexes, change: Ints, width: int) -> tuple[NDArray[np.float64], Ints, Complexes]:
    """The inverse of each change's block of I − VᵀX; NaN where there is none.

    Those of single terms are as (real, imaginary) × terms. The others are a list of (first term, row, column).
    """
    together = change[:, None] == change
    is_single, inverse = together.sum(axis=1) == 1, np.zeros_like(matrix)
    single = np.zeros(width, dtype=complex)
    with np.errstate(all="ignore"):
        single[: len(change)] = np.where(is_single, 1 / matrix.diagonal(), 0)
    for number in np.unique(change[~is_single]):
        own = np.ix_(change == number, change == number)
        try:
            inverse[own] = np.linalg.inv(matrix[own])
        except np.linalg.LinAlgError:
            inverse[own] = np.nan
    row, column = np.nonzero(together & ~is_single)
    return (
        np.array([single.real, single.imag]),
        np.array([together.argmax(axis=1)[row], row, column]),
        inverse[row, column],
    )


def _blocks(change: Ints) -> list[slice]:
    """Of about `_BLOCK` terms, with each change whole."""
    ends = [*(np.flatnonzero(np.diff(change)) + 1).tolist(), len(change)]
    blocks, first, last = [], 0, 0
    for end in ends:
        if end - first > _BLOCK and last > first:
            blocks.append(slice(first, first := last))
        last = end
    return [*blocks, slice(first, last)] if last > first else blocks


_TRIANGLE = "int64[::1], int64[::1], complex128[::1], complex128[::1]"
_SOLVE = f"void({_TRIANGLE}, {_TRIANGLE}, int64[:, ::1], complex128[:, ::1], float64[:, :, ::1])"


def _solve(
    lower_first: Any,
    lower_row: Any,
    lower: Any,
    lower_inverse: Any,
    upper_first: Any,
    upper_column: Any,
    upper: Any,
    upper_inverse: Any,
    at: Any,
    values: Any,
    x: Any,
) -> None:
    """The lower factor is stored by columns, and reaches few rows. The upper one is stored by rows."""
    size, _, width = x.shape
    reached, total = np.zeros(size, dtype=np.bool_), np.empty((2, width))
    x[:] = 0.0
    for term in range(len(at)):
        for entry in range(2):
            x[at[term, entry], 0, term] += values[term, entry].real
            x[at[term, entry], 1, term] += values[term, entry].imag
            reached[at[term, entry]] = True
    for k in range(size):
        if reached[k]:
            a = lower_inverse[k]
            for term in range(width):
                real, imag = x[k, 0, term], x[k, 1, term]
                x[k, 0, term], x[k, 1, term] = a.real * real - a.imag * imag, a.real * imag + a.imag * real
            for p in range(lower_first[k], lower_first[k + 1]):
                i, a = lower_row[p], lower[p]
                reached[i] = True
                for term in range(width):
                    x[i, 0, term] -= a.real * x[k, 0, term] - a.imag * x[k, 1, term]
                    x[i, 1, term] -= a.real * x[k, 1, term] + a.imag * x[k, 0, term]
    for k in range(size - 1, -1, -1):
        for term in range(width):
            total[0, term], total[1, term] = x[k, 0, term], x[k, 1, term]
        for p in range(upper_first[k], upper_first[k + 1]):
            j, a = upper_column[p], upper[p]
            for term in range(width):
                total[0, term] -= a.real * x[j, 0, term] - a.imag * x[j, 1, term]
                total[1, term] -= a.real * x[j, 1, term] + a.imag * x[j, 0, term]
        a = upper_inverse[k]
        for term in range(width):
            x[k, 0, term] = a.real * total[0, term] - a.imag * total[1, term]
            x[k, 1, term] = a.real * total[1, term] + a.imag * total[0, term]


_KEEP = (
    "void(float64[:, :, ::1], float64[:, :, ::1], int64[::1], int64[::1], float64[:, ::1], int64[:, ::1], "
    "complex128[::1], int64[::1], complex128[::1], float64[::1], int64[::1])"
)


def _keep_largest(
    x: Any,
    w: Any,
    x_place: Any,
    w_place: Any,
    single: Any,
    listed_at: Any,
    listed: Any,
    change: Any,
    diagonal: Any,
    largest: Any,
    worst: Any,
) -> None:
    """`largest` is squared. A change that leaves no inverse counts as infinite."""
    width = x.shape[2]
    after = np.empty((2, width))
    for i in range(len(diagonal)):
        a, b, before, most = x_place[i], w_place[i], diagonal[i], largest[i]
        for term in range(width):
            real = x[a, 0, term] * w[b, 0, term] - x[a, 1, term] * w[b, 1, term]
            imag = x[a, 0, term] * w[b, 1, term] + x[a, 1, term] * w[b, 0, term]
            after[0, term] = before.real + real * single[0, term] - imag * single[1, term]
            after[1, term] = before.imag + real * single[1, term] + imag * single[0, term]
        for p in range(len(listed)):
            first, row, column = listed_at[0, p], listed_at[1, p], listed_at[2, p]
            growth = complex(x[a, 0, row], x[a, 1, row]) * listed[p] * complex(w[b, 0, column], w[b, 1, column])
            after[0, first] += growth.real
            after[1, first] += growth.imag
        for term in range(len(change)):
            size = after[0, term] * after[0, term] + after[1, term] * after[1, term]
            if not size <= most:
                most, worst[i] = size if size == size else np.inf, change[term]
        largest[i] = most

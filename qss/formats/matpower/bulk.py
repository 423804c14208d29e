"""A compiled pass over a large table of plain numbers, several times faster than `numpy.loadtxt`.

It declines anything unusual, and the general reader then gives the result or the message.
"""

import contextlib

import numba
import numpy as np
from numpy.typing import NDArray

# A whole number below 2**53, times or over one of these, is correctly rounded (Clinger's fast path).
_POWERS = np.array([float(10**exponent) for exponent in range(23)])
_TAB, _NEWLINE, _BLANK, _PERCENT, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SEMICOLON, _E = b"\t\n %+-.09;e"
_LOWER_CASE = 0x20


def read_numbers(body: str) -> tuple[NDArray[np.float64], NDArray[np.int64]] | None:
    """The matrix, and the number of line ends before each of its rows; or None."""
    data = (body + "\n").encode(errors="replace")
    most = len(data) // 2 + 1  # only the pages that get used take memory
    values, lines, odd = np.empty(most), np.empty(most, dtype=np.int64), np.empty((most, 3), dtype=np.int32)
    rows, width, odd_count = _scan(np.frombuffer(data, dtype=np.uint8), values, lines, odd)
    if rows == 0:
        return None
    try:
        for place, start, end in odd[:odd_count].tolist():
            values[place] = float(data[start:end].replace(b"_", b"?"))
    except ValueError:
        return None
    return values[: rows * width].reshape(rows, width).copy(), lines[:rows].copy()


@numba.njit(nogil=True)
def _scan(data: NDArray, values: NDArray, lines: NDArray, odd: NDArray) -> tuple[int, int, int]:
    """Rows (0 if they differ in width), width, and how many words were left in `odd`, such as Inf.

    `data` ends with a line end, which stops every inner loop.
    """
    at = line = rows = width = count = odd_count = 0
    while at < len(data):
        byte = data[at]
        if byte in (_TAB, _BLANK):
            at += 1
        elif byte == _PERCENT:
            while data[at] != _NEWLINE:
                at += 1
        elif byte in (_NEWLINE, _SEMICOLON):
            if count > rows * width:
                width = width or count
                lines[rows] = line
                rows += 1
                if count != rows * width:
                    return 0, 0, 0
            line += byte == _NEWLINE
            at += 1
        else:
            start = at
            at += byte == _MINUS
            mantissa = digits = exponent = 0
            point = -1
            while _ZERO <= data[at] <= _NINE or (data[at] == _POINT and point < 0):
                if data[at] == _POINT:
                    point = digits
                else:
                    mantissa = 10 * mantissa + (data[at] - _ZERO)
                    digits += 1
                at += 1
            exact = 0 < digits <= 15
            if data[at] | _LOWER_CASE == _E:
                negative = data[at + 1] == _MINUS
                at += 1 + (negative or data[at + 1] == _PLUS)
                exact = exact and _ZERO <= data[at] <= _NINE
                while _ZERO <= data[at] <= _NINE and exponent < 100:
                    exponent = 10 * exponent + (data[at] - _ZERO)
                    at += 1
                exponent = -exponent if negative else exponent
            exponent -= digits - point if point >= 0 else 0
            while data[at] not in (_TAB, _BLANK, _NEWLINE, _SEMICOLON, _PERCENT):
                exact = False
                at += 1
            if exact and abs(exponent) < len(_POWERS):
                size = mantissa * _POWERS[exponent] if exponent >= 0 else mantissa / _POWERS[-exponent]
                values[count] = -size if byte == _MINUS else size
            else:
                odd[odd_count, 0], odd[odd_count, 1], odd[odd_count, 2] = count, start, at
                odd_count += 1
            count += 1
    return rows, width, odd_count


with contextlib.suppress(RuntimeError):  # no folder is writable: compile each time
    _scan.enable_caching()

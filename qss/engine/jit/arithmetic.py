"""Small functions on lanes. A 2×2 block is its two columns, each held as a complex number."""

import math

from qss.engine.jit.columns import Lanes
from qss.engine.jit.kernels import helper
from qss.engine.jit.lanes import cplx, larger, smaller, sqrt, where

NAN = math.nan
DEGREES = 180 / math.pi
SMALL_ANGLE = 0.04
_TAN_1_16, _TAN_1_8, _TAN_3_16 = (math.tan(math.pi * part / 16) for part in (1, 2, 3))


@helper
def unless_nan(largest: Lanes, total: Lanes) -> Lanes:
    """`larger` drops a NaN, and the sum of the same values keeps it."""
    return where(total < math.inf, largest, math.nan)


@helper
def by_sign(x: Lanes, if_negative: Lanes, if_zero: Lanes, if_positive: Lanes) -> Lanes:
    return where(x > 0.0, if_positive, where(x < 0.0, if_negative, if_zero))


@helper
def squared(z: Lanes) -> Lanes:
    return z.real * z.real + z.imag * z.imag


@helper
def size(z: Lanes) -> Lanes:
    return sqrt(z.real * z.real + z.imag * z.imag)


@helper
def times_j(z: Lanes) -> Lanes:
    return cplx(-z.imag, z.real)


@helper
def apply(block: Lanes, x: Lanes) -> Lanes:
    return block[0] * x.real + block[1] * x.imag


@helper
def minus_applied(y: Lanes, block: Lanes, x: Lanes) -> Lanes:
    return y - block[0] * x.real - block[1] * x.imag


@helper
def inverted(block: Lanes) -> Lanes:
    left, right = block
    scale = 1.0 / (left.real * right.imag - right.real * left.imag)
    return cplx(right.imag, -left.imag) * scale, cplx(-right.real, left.real) * scale


@helper
def _atan_series(t: Lanes) -> Lanes:
    """atan(t)/t to rounding, for |t| up to tan(π/16). The two half series run side by side."""
    square = t * t
    fourth = square * square
    even = odd = square * 0.0
    for power in range(21, 0, -4):
        even, odd = 1.0 / power + fourth * even, 1.0 / (power + 2) + fourth * odd
    return even - square * odd


@helper
def _first_octant(x: Lanes, y: Lanes) -> Lanes:
    """atan(y/x) for 0 ≤ y ≤ x: turn back by the nearest multiple of π/8, then sum the series."""
    one, two = y > _TAN_1_16 * x, y > _TAN_3_16 * x
    back = where(two, 1.0, where(one, _TAN_1_8, 0.0))
    t = (y - back * x) / larger(x + back * y, 1e-300)
    return where(two, math.pi / 4, where(one, math.pi / 8, 0.0)) + t * _atan_series(t)


@helper
def phase(z: Lanes) -> Lanes:
    """The angle of z in radians; no library offers one for vectors."""
    x, y = abs(z.real), abs(z.imag)
    angle = _first_octant(larger(x, y), smaller(y, x))
    angle = where(y > x, math.pi / 2 - angle, angle)
    angle = where(z.real < 0.0, math.pi - angle, angle)
    return where(z.imag < 0.0, -angle, angle)


@helper
def atan_ratio(t: Lanes) -> Lanes:
    """atan(t)/t, which is 1 at t = 0."""
    return where(abs(t) < 1e-8, 1.0, phase(cplx(1.0, t)) / t)


@helper
def sine_from(cosine: Lanes) -> Lanes:
    return sqrt(larger((1.0 - cosine) * (1.0 + cosine), 0.0))


@helper
def rotation(angle: Lanes) -> Lanes:
    """e^(j·angle): of size 1 to rounding, and in phase within 1e-3 for a whole turn."""
    h = angle * 0.125
    z = cplx(1.0 - h * h * 0.4, h * (1.0 - h * h * (1.0 / 15.0)))  # the Padé form of tan h, as a phasor
    z = z * z / squared(z)
    z = z * z
    return z * z


@helper
def small_rotation(angle: Lanes) -> Lanes:
    """The same to rounding, without a division, for angles up to SMALL_ANGLE."""
    square = angle * angle
    series = cplx(-1.0 / 720.0, -1.0 / 5040.0) * square + cplx(1.0 / 24.0, 1.0 / 120.0)
    series = (series * square + cplx(-0.5, -1.0 / 6.0)) * square
    return cplx(1.0 + series.real, angle + angle * series.imag)

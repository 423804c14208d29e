"""Small functions on lanes. A 2×2 block is its two columns, each held as a complex number."""

import math

from qss.engine.jit.lanes import cplx, larger, smaller, sqrt, where
from qss.engine.jit.stages import Lanes, helper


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
def atan_ratio(t: Lanes) -> Lanes:
    """atan(t)/t for |t| up to 1, to rounding: halve the angle twice, then sum the series."""
    first = 1.0 / (1.0 + sqrt(1.0 + t * t))
    t = t * first
    second = 1.0 / (1.0 + sqrt(1.0 + t * t))
    square = t * t * second * second
    series = square * 0.0
    for power in range(21, 0, -2):
        series = 1.0 / power - square * series
    return 4.0 * first * second * series


@helper
def phase(z: Lanes) -> Lanes:
    """The angle of z in radians; no library offers one for vectors."""
    x, y = abs(z.real), abs(z.imag)
    t = smaller(x, y) / larger(larger(x, y), 1e-300)
    angle = t * atan_ratio(t)
    angle = where(y > x, math.pi / 2 - angle, angle)
    angle = where(z.real < 0.0, math.pi - angle, angle)
    return where(z.imag < 0.0, -angle, angle)


@helper
def sine_from(cosine: Lanes) -> Lanes:
    return sqrt(larger((1.0 - cosine) * (1.0 + cosine), 0.0))


@helper
def rotation(angle: Lanes) -> Lanes:
    """e^(j·angle): of size 1 to rounding, and in phase within 1e-3 for a whole turn."""
    h = angle * 0.125
    h2 = h * h
    t = h * (1.0 - h2 * (1.0 / 15.0)) / (1.0 - h2 * 0.4)  # Padé form of tan h
    z = cplx(1.0 - t * t, t + t) / (1.0 + t * t)
    z = z * z
    return z * z

"""The dual infeeds of `wu2021` and `oliveira2023` as a plain SciPy script: fsolve, point by point.

Closed forms are used where the model has them, and each derivative costs one more warm-started solve.
All is in pu, with powers as injections.
"""

from cmath import cosh, rect, sinh, sqrt
from math import acos, cos, pi, radians, sin

from scipy.optimize import fsolve

_STEP, _XTOL = 1e-5, 1e-10  # finite differences need the solves this tight


def inverter(vd0, rc, current, gamma):
    """The complex power of an LCC inverter."""
    end = acos(cos(gamma) - 2 * rc * current / vd0)
    p = (vd0 * cos(gamma) - rc * current) * current
    ratio = (2 * (end - gamma) + sin(2 * gamma) - sin(2 * end)) / (cos(2 * gamma) - cos(2 * end))
    return complex(p, -p * ratio)


def balance(y, fed, lcc, s2, v1, angle1, v2, angle2):
    """Two buses: admittances `y` (own, own, mutual), source currents `fed`, an LCC at 1, `s2` at 2."""
    u1, u2 = rect(v1, angle1), rect(v2, angle2)
    first = u1 * (y[0] * u1 + y[2] * u2 - fed[0]).conjugate() - lcc(v1)
    second = u2 * (y[1] * u2 + y[2] * u1 - fed[1]).conjugate() - s2
    return first.real, first.imag, second.real, second.imag


def wu_point(x_pu, p_mw):
    """PSI and ESCR, for the reactance of grid1 and the power of vsc2. The EMFs put both buses at 1 pu."""
    gamma, rc, s2 = radians(18), 2 * 3 / pi * 8.5512 / (500**2 / 1600), complex(p_mw / 1600)
    vd0 = (1 + rc) / cos(gamma)
    s1 = inverter(vd0, rc, 1, gamma)
    tie, own1, own2 = 1 / 0.3j, 1 / (1j * x_pu), 1 / 0.35j
    y = (own1 + tie - 1j * s1.imag, own2 + tie, -tie)
    fed = (own1 - s1.real, own2 - s2)

    def lcc(v):
        return inverter(vd0 * v, rc, 1 + _STEP, gamma)

    v1 = fsolve(lambda x: balance(y, fed, lcc, s2, *x.tolist()), [1, 0, 1, 0], xtol=_XTOL)[0]
    return (lcc(v1).real - s1.real) / _STEP, 1 / x_pu + 1 / (0.3 + 0.35) + s1.imag


def oliveira_point(p_mw, q_mvar):
    """The LCC's voltage, and the hPVIFs p, dv_dp and dv_dq, for the powers of vsc2."""
    gamma, rc, vd0 = radians(15), 2 * 3 / pi * 13.3152 / 250, 2 * 3 * 2**0.5 / pi * 209.2288 / 500
    series, shunt = complex(0.04, 0.419) * 175 / 52.9, 3.42e-6j * 175 * 52.9
    length, surge = sqrt(series * shunt), sqrt(series / shunt)
    line, mutual = cosh(length) / (surge * sinh(length)), -1 / (surge * sinh(length))
    own1, own2 = rect(1.75, radians(-75)), rect(1 / 1.2, radians(-75))
    y, fed = (own1 + line + 0.626j, own2 + line, mutual), (0.935 * own1, 0.935 * own2)

    def lcc(v):
        return inverter(vd0 * v, rc, 1, gamma)

    def solve(s2, start):
        return fsolve(lambda x: balance(y, fed, lcc, s2, *x.tolist()), start, xtol=_XTOL)

    s2 = complex(p_mw - 450, q_mvar) / 1000
    state = solve(s2, [1, 0.5, 1, 0.5])
    by_p, by_q = ((solve(s2 + step, state) - state) / _STEP for step in (_STEP, 1j * _STEP))
    return state[0], by_p[0] - by_q[0] * by_p[2] / by_q[2], by_p[0], by_q[0]

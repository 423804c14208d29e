"""The closed form of a load that is fed through one impedance. All is in pu."""

import numpy as np


def far_voltage(z, s=0, e=1.0, b=0.0):
    """The upper root for the load `s` beside a capacitor `b`, behind `z` from the voltage `e`; NaN past the nose."""
    divider = 1 + 1j * b * z
    drop = z / divider * np.conj(s)
    half = np.abs(e / divider) ** 2 / 2 - drop.real
    with np.errstate(invalid="ignore"):
        return np.sqrt(half + np.sqrt(half**2 - np.abs(drop) ** 2))


def needed_q(x, v, s=0, e=1.0):
    """The reactive injection that holds `v` at the load `s`, behind the reactance `x`."""
    return np.imag(s) + (v**2 - np.sqrt((e * v) ** 2 - (np.real(s) * x) ** 2)) / x


def off_band(v, low, high):
    return np.abs(v - np.clip(v, low, high))

"""The model's formulas, written apart from the engine. Powers are in MW and Mvar, DC figures in kV and kA."""

import cmath
import math
from types import SimpleNamespace

import numpy as np

TOLERANCE_PU = 1e-6
SWITCH_PU, SHORT_LINE_PU = 0.0001, 0.0005  # on 100 MVA; regulators work as one across the first, and may the second
LEAST_ANGLE_DEG = {"rectifier": 5.0, "inverter": 15.0}


def phasor(size, degrees):
    return cmath.rect(size, math.radians(degrees))


def given(*values):
    """The first value that is set."""
    return next(value for value in values if value is not None)


def rows(frame):
    """A table as records by id, with None for what is unset."""
    names = frame.columns.tolist()
    return {
        name: SimpleNamespace(id=name, **{k: None if v != v else v for k, v in zip(names, row, strict=True)})
        for name, row in zip(frame.index.tolist(), frame.to_numpy(object).tolist(), strict=True)
    }


def impedance(e, kv, base_mva):
    """The series impedance of a source or line in pu, and the charging at each end of a long line."""
    if getattr(e, "length_km", None) is not None:
        z, y = complex(given(e.r_ohm_per_km, 0), e.x_ohm_per_km), 1e-6j * given(e.b_us_per_km, 0)
        ohms = kv**2 / base_mva
        if not y:
            return z * e.length_km / ohms, 0
        surge, angle = cmath.sqrt(z / y) / ohms, cmath.sqrt(z * y) * e.length_km
        return surge * cmath.sinh(angle), cmath.tanh(angle / 2) / surge
    if e.z_deg is not None:
        return phasor(e.z_pu if e.z_pu is not None else base_mva / e.sc_mva, e.z_deg), 0
    if e.x_ohm is not None or e.r_ohm is not None:
        return complex(given(e.r_ohm, 0), given(e.x_ohm, 0)) * base_mva / kv**2, 0
    return complex(given(e.r_pu, 0), given(e.x_pu, 0)), 0


def two_port(z, charging=0, ratio=1, ratio_to=1):
    """The admittance matrix of an ideal ratio : 1, a π, and an ideal 1 : ratio_to."""
    turns = np.array([1 / ratio, 1 / ratio_to])
    return np.outer(turns.conj(), turns) * (np.array([[1, -1], [-1, 1]]) / z + charging * np.eye(2))


def q_over_p(delta, mu):
    """Of an LCC, with its angles in radians."""
    after = 2 * (delta + mu)
    return (2 * mu + math.sin(2 * delta) - math.sin(after)) / (math.cos(2 * delta) - math.cos(after))


def station(e, v_pu, s_mva, kv, base_mva):
    """Walk from a VSC's bus to its converter: the power there in MW, and the current in kA."""
    u, i = v_pu / e.transformer_ratio, (s_mva / base_mva / v_pu).conjugate() * e.transformer_ratio
    u += complex(e.transformer_r_pu, e.transformer_x_pu) * i
    i += 1j * e.filter_b_pu * u
    u += complex(e.reactor_r_pu, e.reactor_x_pu) * i
    return (u * i.conjugate()).real * base_mva, abs(i) * base_mva / (3**0.5 * given(e.converter_kv, kv, 1))


def converter_loss_mw(e, converter_mw, i_ka, kv, id_ka, poles):
    """The rectifier's resistance takes over from the inverter's in the first 0.1 % of rectifying."""
    blend_mw = 1e-3 * 3**0.5 * given(e.converter_kv, kv, 1) * i_ka
    ohm = np.interp(converter_mw, [-blend_mw, 0], [e.loss_rectifier_ohm, e.loss_inverter_ohm])
    on_dc = poles * (e.loss_dc_kv * abs(id_ka) + e.loss_dc_ohm * id_ka**2)
    return max(e.loss_mw + e.loss_kv * i_ka + ohm * i_ka**2 + on_dc, e.loss_min_mw)


def corrected_impedance(e, solved):
    """Of a transformer, in pu: its table's factor is linear between the ratios, and constant beyond them."""
    z, ratios = complex(e.r_pu, e.x_pu), getattr(e, "correction_ratios", None)
    if not ratios:
        return z
    ratio = solved.shift_deg if e.correction_by == "shift" else solved.ratio
    imaginary = getattr(e, "correction_factors_imag", None) or [0.0] * len(ratios)
    return z * complex(np.interp(ratio, ratios, e.correction_factors), np.interp(ratio, ratios, imaginary))


def groups(names, links):
    """For each name, one name that stands for all that the `links` join to it."""
    parent = {name: name for name in names}

    def root(name):
        while parent[name] != name:
            parent[name] = parent[parent[name]]
            name = parent[name]
        return name

    for e in links:
        parent[root(e.from_bus)] = root(e.to_bus)
    return {name: root(name) for name in parent}

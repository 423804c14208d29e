"""From a VSC's AC bus to its DC terminal: transformer, filter, reactor and losses.

The station is linear, so the converter's squared current and its power are each of the form
    a·(P² + Q²)/V² + b·V² + c·P + d·Q
The DC current Id, drawn from the DC bus, solves Vd·Id = Pc + loss(|I|) + loss_dc·|Id| + loss_dc2·Id²,
plus what leaks across the terminal.
"""

from typing import NamedTuple

from qss.engine.devices.vsc.tables import Vsc
from qss.engine.jit import Lanes, Ws, helper, larger, smaller, spread, sqrt, where
from qss.engine.system.elements import Array, Elements, Parameters
from qss.engine.system.nodes import Node

_RAMP = 1e-3  # of the current: the rectified power over which the loss coefficient changes
_NO_CURRENT = 1e-7


class Graded(NamedTuple):
    """A value with its derivatives."""

    value: Lanes
    by_s: Lanes  # ∂/∂P + j·∂/∂Q
    by_v: Lanes  # ∂/∂ln V


def station_forms(vscs: Elements) -> Parameters:
    """The converter's current is a·I + b·V and its voltage c·I + d·V, where I = (P − jQ)/V at the bus."""
    ratio, filter_y = vscs["transformer_ratio"], 1j * vscs["filter_b_pu"]
    z_transformer = vscs["transformer_r_pu"] + 1j * vscs["transformer_x_pu"]
    z_reactor = vscs["reactor_r_pu"] + 1j * vscs["reactor_x_pu"]
    a, b = ratio * (1 + filter_y * z_transformer), filter_y / ratio
    c, d = ratio * z_transformer + z_reactor * a, 1 / ratio + z_reactor * b

    def form(c: Array, d: Array) -> tuple[Array, ...]:
        """Re((c·I + d·V)·conj(a·I + b·V)) as the coefficients of (P² + Q²)/V², V², P and Q."""
        mixed = c * b.conj() + a * d.conj()
        return (c * a.conj()).real, (d * b.conj()).real, mixed.real, mixed.imag

    return {Vsc.current_form: form(a, b), Vsc.power_form: form(c, d)}


@helper
def _quadratic(form: Lanes, s: Lanes, v2: Lanes) -> Graded:
    a, b, linear = form[0].real / v2, form[0].imag * v2, form[1]
    series = a * (s.real * s.real + s.imag * s.imag)
    return Graded(series + b + linear.real * s.real + linear.imag * s.imag, s * (a + a) + linear, 2.0 * (b - series))


@helper
def terminal_voltage(ws: Ws, k: int) -> Lanes:
    """1 for a VSC that stands alone, whose DC current is then its DC power."""
    dc = Vsc(ws).dc[k]
    return Node(ws).v[dc] if dc >= 0 else spread(ws, 1.0)


@helper
def dc_current(ws: Ws, k: int) -> tuple[Graded, Graded, Lanes]:
    """The converter's power, its DC current, and ∂Id/∂Vd. It also notes the AC current."""
    vsc = Vsc(ws)
    v, vd = Node(ws).v[vsc.node[k]], terminal_voltage(ws, k)
    power, i2 = _quadratic(vsc.power_form[k], vsc.s[k], v * v), _quadratic(vsc.current_form[k], vsc.s[k], v * v)
    current = sqrt(larger(i2.value, 0.0))
    vsc.current[k] = current

    # A jump between the two coefficients would leave some DC powers without a solution, so it is a steep ramp.
    jump, place = vsc.loss_inverter[k] - vsc.loss_rectifier[k], power.value / (_RAMP * larger(current, _NO_CURRENT))
    on_ramp = (place < 0.0) & (place > -1.0)
    ohmic = vsc.loss_inverter[k] + jump * larger(smaller(place, 0.0), -1.0)
    drawn = power.value + vsc.loss[k] + vsc.loss_i[k] * current + ohmic * i2.value
    by_power = 1.0 + where(on_ramp, jump * current / _RAMP, 0.0)
    linear_by_i2 = where(current > _NO_CURRENT, 0.5 * vsc.loss_i[k] / current, 0.0)
    by_i2 = ohmic - where(on_ramp, 0.5 * jump * place, 0.0) + linear_by_i2

    behind_loss = vd - where(drawn > 0.0, vsc.loss_dc[k], -vsc.loss_dc[k])
    root = sqrt(behind_loss * behind_loss - 4.0 * vsc.loss_dc2[k] * drawn)
    dc, least = 2.0 * drawn / (behind_loss + root), (power.value + vsc.loss_min[k]) / vd
    at_least_loss = (vsc.loss_min[k] > 0.0) & (least > dc)
    dc, slope = where(at_least_loss, least, dc), 1.0 / where(at_least_loss, vd, root)
    by_power, by_i2 = where(at_least_loss, 1.0, by_power), where(at_least_loss, 0.0, by_i2)
    by_s, by_v = power.by_s * by_power + i2.by_s * by_i2, power.by_v * by_power + i2.by_v * by_i2
    return power, Graded(dc + vsc.leak[k] * vd, by_s * slope, by_v * slope), vsc.leak[k] - dc * slope

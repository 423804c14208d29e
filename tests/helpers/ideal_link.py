"""A two-terminal LCC link between ideal AC sources, in closed form. Taps are fixed, and the rectifier has the order.

Seen at the inverter's DC terminal, each end is a straight line in the current I:

    the most that the rectifier gives    Vd0r·cos(least α) − (Rcr + R)·I
    the inverter, at constant γ          Vd0i·cos γ − Rci·I
    the inverter, holding its voltage    the lower of vd_kv − compounding_ohm·I and its line at the least γ

The link meets its order on the inverter's line, if the rectifier reaches that. Or else it runs where the lines
cross, if that is within the margin. Or else the inverter holds the order less the margin, on the rectifier's line.
"""

import math
from typing import NamedTuple

from formulas import LEAST_ANGLE_DEG


class State(NamedTuple):
    """`name` is "order", "between" or "margin". Pairs are of the rectifier and the inverter."""

    name: str
    id_ka: float
    vd_kv: tuple
    angles_deg: tuple
    modes: tuple


class _Line(NamedTuple):
    mode: str
    open_kv: float
    ohm: float

    def kv(self, id_ka):
        return self.open_kv - self.ohm * id_ka


def link_states(rectifier, inverter, r_ohm, v_pu, poles=1):
    """Every state that fits, the preferred one first. The ends are records of a case, and `v_pu` their AC voltages."""
    ends = rectifier, inverter
    vd0_kv = [
        e["bridges"] * 3 * 2**0.5 / math.pi * e["valve_kv"] * v / e["tap"] for e, v in zip(ends, v_pu, strict=True)
    ]
    rc_ohm = [e["bridges"] * 3 / math.pi * e["xc_ohm"] for e in ends]
    ceiling = _Line("current_margin", vd0_kv[0] * _cos(LEAST_ANGLE_DEG["rectifier"]), rc_ohm[0] + r_ohm)
    if "gamma_deg" in inverter:
        lines = [_Line("angle", vd0_kv[1] * _cos(inverter["gamma_deg"]), rc_ohm[1])]
    else:
        at_least_angle = _Line("least_angle", vd0_kv[1] * _cos(LEAST_ANGLE_DEG["inverter"]), rc_ohm[1])
        lines = [_Line("voltage", inverter["vd_kv"], inverter["compounding_ohm"]), at_least_angle]

    def current_ka(line, share):
        """Where a line carries a share of the order."""
        if "id_ka" in rectifier:
            return share * rectifier["id_ka"]
        metered_ohm = line.ohm - (0 if "order_dc_bus" in rectifier else r_ohm)
        pole_mw = share * rectifier["p_mw"] / poles
        return 2 * pole_mw / (line.open_kv + math.sqrt(line.open_kv**2 - 4 * metered_ohm * pole_mw))

    def lowest(id_ka):
        return min(lines, key=lambda line: line.kv(id_ka))

    def state(name, line, id_ka):
        vd_kv = line.kv(id_ka) + r_ohm * id_ka, line.kv(id_ka)
        angles_deg = tuple(math.degrees(math.acos((vd_kv[k] + rc_ohm[k] * id_ka) / vd0_kv[k])) for k in (0, 1))
        ordered = "current" if "id_ka" in rectifier else "power"
        return State(name, id_ka, vd_kv, angles_deg, (ordered if name == "order" else "least_angle", line.mode))

    states = []
    order_ka = max(current_ka(line, 1) for line in lines)
    if lowest(order_ka).kv(order_ka) <= ceiling.kv(order_ka):
        states.append(state("order", lowest(order_ka), order_ka))
    margin_ka = current_ka(ceiling, 1 - rectifier["margin_pu"])
    for line in lines:
        crossing_ka = (ceiling.open_kv - line.open_kv) / (ceiling.ohm - line.ohm)
        if margin_ka < crossing_ka < current_ka(ceiling, 1) and lowest(crossing_ka) is line:
            states.append(state("between", line, crossing_ka))
    if ceiling.kv(margin_ka) <= lowest(margin_ka).kv(margin_ka):
        states.append(state("margin", ceiling, margin_ka))
    return states


def _cos(degrees):
    return math.cos(math.radians(degrees))

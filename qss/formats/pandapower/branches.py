"""Lines and series impedances."""

from typing import Any

import numpy as np

from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.net import Floats, Frame, Net
from qss.formats.pandapower.switches import add_couplers, switched_ends
from qss.model.limits import MAX_MAGNITUDE

_ALPHA_PER_K = 4e-3  # pandapower's, for a table without the column


def add_branches(net: Net, draft: Draft) -> None:
    _add_lines(net, draft)
    _add_impedances(net, draft)
    add_couplers(net, draft)


def resistance_ohm(net: Net, line: Frame) -> Floats:
    """Of an AC or a DC line, all its parallel systems together."""
    r_ohm = line.number("r_ohm_per_km") * line.number("length_km") / line.positive("parallel")
    if not net.option("consider_line_temperature"):
        return r_ohm
    alpha = line.optional("alpha", 0 if "alpha" in line else _ALPHA_PER_K)
    return r_ohm * (1 + alpha * (line.number("temperature_degree_celsius") - 20))


def rating(mva: Floats) -> Floats:
    """Nets mark an unknown rating with 0, NaN, infinity or a number that stands for it."""
    return np.where((mva > 0) & (mva <= MAX_MAGNITUDE), mva, np.nan)


def current_ratings(frame: Frame, mva: Floats) -> dict[str, Any]:
    """The fields of a branch that runpp shows at 100 % with the current of `mva` at 1 pu.

    pandapower's limits on that percentage scale only the emergency rating, so that the loadings stay its own.
    """
    rated_mva = rating(mva)
    always, after_outage = (rating(frame.rating(f"max_loading_percent{end}")) for end in ("", "_nminus1"))
    frame.note(
        frame.in_service & (always < 100) & (rated_mva > 0),
        "max_loading_percent is below 100, but the intact grid is judged against the full rating",
    )
    percent = np.where(np.isnan(after_outage) & (always < 100), always, after_outage)
    emergency_mva = rated_mva * percent / 100
    return {
        "rated_mva": rated_mva,
        "emergency_mva": np.where(emergency_mva <= MAX_MAGNITUDE, emergency_mva, np.nan),
        "rating_of": np.full(len(frame), "current", dtype=object),
    }


def _add_lines(net: Net, draft: Draft) -> None:
    """The nominal π, as in pandapower, and not the long-line π of our figures per km."""
    line = net["line"]
    start = net.terminal(line, "from_bus")
    ohm_base, length_km, parallel = net.ohm_base(start), line.number("length_km"), line.positive("parallel")
    (from_bus, from_on), (to_bus, to_on) = switched_ends(net, draft, line, "from", "to").values()
    kv = np.minimum(start.kv, net.terminal(line, "to_bus").kv)  # a pu of current is the most kA at the lower one
    draft.add(
        "line",
        line,
        line.ids,
        from_bus=from_bus,
        to_bus=to_bus,
        r_pu=resistance_ohm(net, line) / ohm_base,
        x_pu=line.number("x_ohm_per_km") * length_km / parallel / ohm_base,
        g_pu=1e-6 * line.optional("g_us_per_km", 0) * length_km * parallel * ohm_base,
        b_pu=2e-9 * np.pi * net.f_hz * line.number("c_nf_per_km") * length_km * parallel * ohm_base,
        **current_ratings(line, np.sqrt(3) * kv * line.spare("max_i_ka") * line.spare("df", 1) * parallel),
        in_service=line.in_service & from_on & to_on,
    )


def _add_impedances(net: Net, draft: Draft) -> None:
    impedance = net["impedance"]
    scale = net.base_mva / impedance.positive("sn_mva")
    forward, backward = (impedance.number(f"r{way}_pu") + 1j * impedance.number(f"x{way}_pu") for way in ("ft", "tf"))
    impedance.note(
        impedance.in_service & ~np.isclose(forward, backward, rtol=1e-9, atol=0),
        "an impedance that depends on the direction is not modelled; rft_pu and xft_pu are used both ways",
    )
    draft.add(
        "line",
        impedance,
        impedance.tagged(),
        from_bus=net.terminal(impedance, "from_bus").id,
        to_bus=net.terminal(impedance, "to_bus").id,
        r_pu=forward.real * scale,
        x_pu=forward.imag * scale,
        g_from_pu=impedance.optional("gf_pu", 0) / scale,
        b_from_pu=impedance.optional("bf_pu", 0) / scale,
        g_to_pu=impedance.optional("gt_pu", 0) / scale,
        b_to_pu=impedance.optional("bt_pu", 0) / scale,
    )

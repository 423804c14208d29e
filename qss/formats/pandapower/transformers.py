"""Two and three-winding transformers.

pandapower puts the ideal ratio on the high-voltage side, as our from side, and refers the impedance to the
tapped low-voltage winding. Its T of za, y and zb is exactly the π with z = za + zb + za·zb·y in series,
y·zb/z on the high side and y·za/z on the low side.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.formats.pandapower.branches import current_ratings
from qss.formats.pandapower.characteristics import at_tap
from qss.formats.pandapower.draft import Draft
from qss.formats.pandapower.net import Floats, Frame, Mask, Net
from qss.formats.pandapower.switches import switched_ends
from qss.formats.pandapower.taps import StepTable, Tap, read_tap, tap_table

Phasors = NDArray[Any]
_SIDES = ("hv", "mv", "lv")
_UNLIKE_TURNS = 1.01


@dataclass
class _Windings:
    """Two windings. `high` and `low` are their voltages over those of their buses; `z_pu` and `y_pu` stand
    on the net's power and the low winding's voltage."""

    high: Floats
    low: Floats
    shift_deg: Floats
    z_pu: Phasors
    y_pu: Phasors

    def move(self, tap: Tap, side: str, on_high: bool, at_star: Mask) -> None:
        """Apply the taps on `side`. One at the star point scales the opposite winding the opposite way."""
        here = tap.side == side
        own, opposite = np.where(here & ~at_star, tap.ratio, 1), np.where(here & at_star, 1 / tap.ratio, 1)
        self.high = self.high * (own if on_high else opposite)
        self.low = self.low * (opposite if on_high else own)
        self.shift_deg = self.shift_deg + np.where(here, tap.angle_deg if on_high else -tap.angle_deg, 0)

    def columns(self, net: Net, r_share: Floats | float = 0.5, x_share: Floats | float = 0.5) -> dict[str, Any]:
        """The shares are those of the leakage impedance that lie on the high side of the T."""
        z, y = self.z_pu * self.low**2, self.y_pu / self.low**2
        y_high = y_low = y / 2
        if net.option("trafo_model") == "t":
            za = z.real * r_share + 1j * z.imag * x_share
            zb = z - za
            z = z + za * zb * y
            y_high, y_low = (np.where(z == 0, y / 2, y * part / z) for part in (zb, za))
        return {
            "r_pu": z.real,
            "x_pu": z.imag,
            "ratio": self.high / self.low,
            "shift_deg": self.shift_deg,
            "g_pu": 2 * y_high.real,
            "b_pu": 2 * y_high.imag,
            "g_to_pu": (y_low - y_high).real,
            "b_to_pu": (y_low - y_high).imag,
        }


def add_transformers(net: Net, draft: Draft) -> None:
    _add_two_winding(net, draft)
    _add_three_winding(net, draft)


def _leakage_pu(trafo: Frame, table: StepTable, pair: str = "") -> Phasors:
    """On the rating. A negative vk marks a negative reactance, but runpp drops the sign of a `pair` of windings."""
    vk, vkr = (
        table.value(column, at_tap(trafo.net, trafo, column, trafo.number(column, ~table.used))) / 100
        for column in (f"vk{pair}_percent", f"vkr{pair}_percent")
    )
    trafo.fault(np.abs(vkr) > np.abs(vk), f"vkr{pair}_percent is above vk{pair}_percent; correct one")
    if pair:
        trafo.note((vk < 0) & trafo.in_service, f"the sign of vk{pair}_percent is ignored, as in runpp")
        vk = np.abs(vk)
    return vkr + 1j * np.sign(vk) * np.sqrt(vk**2 - vkr**2)


def _magnetising_mva(trafo: Frame, rated_mva: Floats) -> Phasors:
    """The admittance, as power at rated voltage."""
    iron_mw, total_mva = trafo.number("pfe_kw") / 1000, trafo.number("i0_percent") / 100 * rated_mva
    return iron_mw - 1j * np.sqrt(np.maximum(total_mva**2 - iron_mw**2, 0))


def _add_two_winding(net: Net, draft: Draft) -> None:
    trafo = net["trafo"]
    table = tap_table(net, trafo)
    rated_mva, parallel = trafo.positive("sn_mva"), trafo.positive("parallel")
    windings = _Windings(
        high=trafo.positive("vn_hv_kv") / net.terminal(trafo, "hv_bus").kv,
        low=trafo.positive("vn_lv_kv") / net.terminal(trafo, "lv_bus").kv,
        shift_deg=net.angle_deg(trafo, "shift_degree"),
        z_pu=_leakage_pu(trafo, table) * net.base_mva / (rated_mva * parallel),
        y_pu=_magnetising_mva(trafo, rated_mva) * parallel / net.base_mva,
    )
    # runpp rates each winding's current at that winding's own voltage. One rating must serve both ends here.
    most_turns = np.maximum(windings.high, windings.low)
    trafo.note(
        trafo.in_service & (most_turns > _UNLIKE_TURNS * np.minimum(windings.high, windings.low)),
        "vn_hv_kv to vn_lv_kv is not the ratio of its buses, so loading_percent can exceed runpp's by that difference",
    )
    no_star = np.zeros(len(trafo), dtype=bool)
    for prefix, steps in (("tap", table), ("tap2", None)):
        tap = read_tap(trafo, prefix, ("hv", "lv"), steps, no_star)
        windings.move(tap, "hv", True, no_star)
        windings.move(tap, "lv", False, no_star)
    shares = (trafo.optional(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance"))
    (from_bus, from_on), (to_bus, to_on) = switched_ends(net, draft, trafo, "hv", "lv").values()
    draft.add(
        "transformer",
        trafo,
        trafo.ids,
        from_bus=from_bus,
        to_bus=to_bus,
        **windings.columns(net, *shares),
        **current_ratings(trafo, rated_mva * parallel * trafo.spare("df", 1) / most_turns),
        in_service=trafo.in_service & from_on & to_on,
    )


def _star_pu(net: Net, trafo: Frame, table: StepTable, rated_mva: dict[str, Floats]) -> dict[str, Phasors]:
    """vk_hv is measured from hv to mv, vk_mv from mv to lv, vk_lv from lv to hv, on the smaller rating."""
    hv_mv, mv_lv, lv_hv = (
        _leakage_pu(trafo, table, f"_{one}") * net.base_mva / np.minimum(rated_mva[one], rated_mva[other])
        for one, other in (("hv", "mv"), ("mv", "lv"), ("lv", "hv"))
    )
    half_sum = (hv_mv + mv_lv + lv_hv) / 2
    return {"hv": half_sum - mv_lv, "mv": half_sum - lv_hv, "lv": half_sum - hv_mv}


def _add_three_winding(net: Net, draft: Draft) -> None:
    """Three legs around a star bus, which has the nominal voltage of the high-voltage bus."""
    trafo = net["trafo3w"]
    table = tap_table(net, trafo)
    rated_mva = {side: trafo.positive(f"sn_{side}_mva") for side in _SIDES}
    bus = {side: net.terminal(trafo, f"{side}_bus") for side in _SIDES}
    turns = {side: trafo.positive(f"vn_{side}_kv") / bus[side].kv for side in _SIDES}
    z_pu = _star_pu(net, trafo, table, rated_mva)
    at_star = trafo.flag("tap_at_star_point", False)
    tap = read_tap(trafo, "tap", _SIDES, table, at_star)
    star = trafo.tagged("star")
    draft.add("bus", trafo, star, kv=bus["hv"].kv, zone=bus["hv"].zone, area=bus["hv"].area)

    losses = net.option("trafo3w_losses")
    loss_side = np.full(len(trafo), losses, dtype=object)
    if "loss_side" in trafo:
        loss_side = trafo.choice("loss_side", (*_SIDES, "star"), needed=False)
    at_bus = _magnetising_mva(trafo, rated_mva["hv"]) / turns["hv"] ** 2
    if losses == "star":
        draft.add("shunt", trafo, star, bus=star, p_mw=at_bus.real, q_mvar=at_bus.imag)
    else:
        trafo.note(
            ~np.isin(loss_side, _SIDES) & (at_bus != 0) & trafo.in_service,
            "loss_side names no winding, so the no-load losses are ignored, as in runpp",
        )

    for side, (end, end_on) in switched_ends(net, draft, trafo, *_SIDES).items():
        is_high = side == "hv"
        windings = _Windings(
            high=turns["hv"],
            low=turns[side],
            shift_deg=np.zeros(len(trafo)) if is_high else net.angle_deg(trafo, f"shift_{side}_degree"),
            z_pu=z_pu[side],
            y_pu=np.where(loss_side == side, _magnetising_mva(trafo, rated_mva[side]), 0) / net.base_mva,
        )
        windings.move(tap, side, is_high, at_star)
        draft.add(
            "transformer",
            trafo,
            trafo.tagged(side),
            from_bus=end if is_high else star,
            to_bus=star if is_high else end,
            **windings.columns(net),
            **current_ratings(trafo, rated_mva[side] / turns[side]),
            outage_group=trafo.tagged(),
            in_service=trafo.in_service & end_on,
        )

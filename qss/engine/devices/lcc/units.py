"""An LCC's fields in per unit, and those that look like another unit."""

from collections.abc import Iterator

import numpy as np

from qss.engine.devices.adjuster.tables import Band
from qss.engine.devices.converter import Converter
from qss.engine.devices.lcc.tables import ANGLE, ORDER, VOLTAGE, Lcc
from qss.engine.system.case_data import CaseData
from qss.engine.system.device import Suspect
from qss.engine.system.elements import Array, Elements, Parameters

_LEAST_ALPHA_DEG, _LEAST_GAMMA_DEG = 5.0, 15.0
_LARGEST_KA = 50


def cosine_band(lccs: Elements) -> tuple[Array, Array]:
    """cos δ at the largest angle that taps allow, and at the least."""
    least_deg = lccs.value("angle_min_deg", np.where(lccs["role"] == "inverter", _LEAST_GAMMA_DEG, _LEAST_ALPHA_DEG))
    cos_max = np.cos(np.radians(least_deg))
    return np.minimum(np.cos(np.radians(lccs.value("angle_max_deg", 90.0))), cos_max), cos_max


def per_unit(lccs: Elements) -> Parameters:
    is_networked, is_inverter = lccs.referenced("dc_bus") >= 0, lccs["role"] == "inverter"
    kv, ka = lccs.dc_bases(lccs.referenced("dc_bus"), lccs["rated_kv"])
    angle_deg = np.where(is_inverter, lccs["gamma_deg"], lccs["alpha_deg"])
    has_angle = np.where(is_inverter, lccs.given("gamma_deg"), lccs.given("alpha_deg"))
    has_order = lccs.given("id_ka") | lccs.given("p_mw")
    cos_min, cos_max = cosine_band(lccs)
    return {
        Lcc.sign: np.where(is_inverter, 1.0, -1.0),
        Lcc.vd0: lccs["bridges"] * (3 * np.sqrt(2) / np.pi) * lccs["valve_kv"] / kv,
        Lcc.rx: lccs["bridges"] * (3 / np.pi) * (lccs["xc_ohm"] - lccs["xcap_ohm"]) * ka / kv,
        Lcc.rr: lccs["bridges"] * 2 * lccs["rc_ohm"] * ka / kv,
        Lcc.normal_mode: np.where(has_order, ORDER, np.where(has_angle, ANGLE, VOLTAGE)),
        Lcc.order: lccs.value("id_ka") / ka + np.abs(lccs.value("p_mw")) / lccs.base_mva,
        Lcc.orders_power: lccs.given("p_mw"),
        Lcc.margin: lccs["margin_pu"],
        Lcc.cos_set: np.where(has_angle, np.cos(np.radians(angle_deg)), 0.0),
        Lcc.cos_max: cos_max,
        Lcc.cos_critical: np.cos(np.radians(lccs["gamma_critical_deg"])),
        Lcc.vd_set: lccs.value("vd_kv") / kv,
        Lcc.vd_switch: np.where(lccs.given("p_mw"), lccs.value("vd_switch_kv") / kv, 0.0),
        Lcc.compounding: lccs["compounding_ohm"] * ka / kv,
        Lcc.tap_regulates: has_angle & (lccs.given("vd_kv") | (is_networked & has_order)),
        Lcc.tap_given: lccs["tap"],
        Lcc.tap_min: lccs.value("tap_min", 1e-3),
        Lcc.tap_max: lccs.value("tap_max", 1e3),
        Lcc.tap_step: lccs["tap_step"],
        Lcc.base_kv: kv,
        Lcc.base_ka: ka,
        Lcc.rated_kv: lccs["rated_kv"],
        Converter.rated: lccs["rated_mw"] / lccs.base_mva,
        # Its band is one of cos δ, which rises with the tap.
        Band.low: cos_min,
        Band.high: cos_max,
        Band.least: lccs.value("tap_min", 0.5),
        Band.most: lccs.value("tap_max", 1.5),
        Band.step: lccs["tap_step"],
        Band.on_step: lccs["tap"],
        Band.start: lccs["tap"],
        Band.sense: 1.0,
    }


def suspects(case: CaseData) -> Iterator[Suspect]:
    lccs = case.tables["lcc"]
    no_load_to_rated = lccs["bridges"] * 1.35 * lccs["valve_kv"] / lccs["rated_kv"]
    yield Suspect("id_ka", lccs["id_ka"] > _LARGEST_KA, "looks like amperes")
    yield Suspect("p_mw", np.abs(lccs["p_mw"]) > 100 * lccs["rated_mw"], "looks like kW or W")
    yield Suspect("valve_kv", np.abs(np.log(no_load_to_rated)) > np.log(3), "is far from what rated_kv needs")
    yield Suspect("gamma_deg", (lccs["gamma_deg"] > 0) & (lccs["gamma_deg"] < 1), "looks like radians")

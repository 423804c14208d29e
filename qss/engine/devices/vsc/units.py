"""A VSC's fields in per unit, and what they alone show to be wrong."""

import numpy as np

from qss.engine.devices.converter import Converter
from qss.engine.devices.voltage_control.tables import regulator_parameters
from qss.engine.devices.vsc.station import station_forms
from qss.engine.devices.vsc.tables import AC_DROOP, AC_POWER_FACTOR, AC_VOLTAGE, Vsc
from qss.engine.system.elements import Elements, Parameters, stated_rating
from qss.engine.system.grid import Grid
from qss.engine.system.status import NO_LIMIT
from qss.model.errors import ConvergenceError
from qss.model.schema import is_placeholder


def per_unit(vscs: Elements) -> Parameters:
    base_mva, (kv, ka) = vscs.base_mva, vscs.dc_bases(vscs.referenced("dc_bus"))
    ac_ka = base_mva / (np.sqrt(3) * vscs.value("converter_kv", vscs.kv("bus")))
    ac_mode, factor = vscs.choice("ac_control"), vscs.value("power_factor", 1.0)
    droops, holds_factor = ac_mode == AC_DROOP, ac_mode == AC_POWER_FACTOR
    slope_low = (vscs["q_mvar"] - vscs["q_max_mvar"]) / (vscs["v_low_pu"] - vscs["v_min_pu"])
    slope_high = (vscs["q_min_mvar"] - vscs["q_mvar"]) / (vscs["v_max_pu"] - vscs["v_high_pu"])
    # These are NaN where a base is unknown, which validation allows only where they are not used.
    scaled = {
        Vsc.vd_set: vscs["vd_kv"] / kv,
        Vsc.droop: vscs["droop_mw_per_kv"] * kv / base_mva,
        Vsc.dead_band: vscs["dead_band_kv"] / kv,
        Vsc.loss_i: vscs["loss_kv"] * ac_ka / base_mva,
        Vsc.loss_rectifier: vscs["loss_rectifier_ohm"] * ac_ka**2 / base_mva,
        Vsc.loss_inverter: vscs["loss_inverter_ohm"] * ac_ka**2 / base_mva,
        Vsc.loss_dc: vscs["loss_dc_kv"] / kv,
        Vsc.loss_dc2: vscs["loss_dc_ohm"] * ka / kv,
        Vsc.leak: vscs["loss_dc_us"] * 1e-6 * kv / ka,
    }
    rated_by_current = np.where(is_placeholder(base_mva * vscs["i_max_ka"] / ac_ka), np.nan, vscs["i_max_ka"] / ac_ka)
    rated = stated_rating(vscs, "rated_mva")
    rated = np.where(np.isnan(rated), rated_by_current, rated)
    return {
        **regulator_parameters(vscs, ac_mode == AC_VOLTAGE, np.where(holds_factor, 0.0, vscs["q_mvar"])),
        **station_forms(vscs),
        **{column: np.where(np.isnan(value), 0.0, value) for column, value in scaled.items()},
        Vsc.dc_mode: vscs.choice("dc_control"),
        Vsc.ac_mode: ac_mode,
        Vsc.side: vscs.choice("p_side"),
        Vsc.p_set: vscs["p_mw"] / base_mva,
        Vsc.tan_phi: np.where(holds_factor, np.sqrt(1 - factor**2) / factor, 0.0),
        Vsc.rating: vscs.value("rated_mva", NO_LIMIT * base_mva) / base_mva,
        Vsc.i_max: np.where(vscs.given("i_max_ka"), vscs["i_max_ka"] / ac_ka, 1e3 * NO_LIMIT),
        Vsc.v_low: vscs.value("v_low_pu", 1.0),
        Vsc.v_high: vscs.value("v_high_pu", 1.0),
        Vsc.slope_low: np.where(droops, slope_low / base_mva, 0.0),
        Vsc.slope_high: np.where(droops, slope_high / base_mva, 0.0),
        Vsc.loss: vscs["loss_mw"] / base_mva,
        Vsc.loss_min: vscs["loss_min_mw"] / base_mva,
        Vsc.base_kv: kv,
        Vsc.base_ka: ka,
        Vsc.ac_base_ka: ac_ka,
        Vsc.x: np.nan_to_num(vscs["x_subtransient_pu"] / rated),
        Converter.rated: rated,
    }


def refusal(grid: Grid, limits: bool) -> ConvergenceError | None:
    vscs = grid.case.tables["vsc"]
    ordered_at_bus = grid.topology.running["vsc"] & (vscs["dc_control"] == "power") & (vscs["p_side"] == "ac")
    for row in np.flatnonzero(limits & ordered_at_bus & (np.abs(vscs["p_mw"]) > vscs["rated_mva"] * (1 + 1e-9))):
        fault = f"p_mw is {vscs['p_mw'][row]:g}, beyond rated_mva = {vscs['rated_mva'][row]:g}"
        message = f"no solution: {vscs.label(row)}: {fault}; lower it or raise the rating"
        return ConvergenceError(message, "converter_range", [f"vsc.{vscs.ids[row]}"])
    return None

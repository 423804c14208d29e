"""From a case's fields to the kernels' parameters.

Each function gets one table's columns and returns parameters by their name in `layout`. It is plain
array arithmetic, so a sweep runs the same function on columns that have leading axes of points.

A DC network's voltage base is the kv of its first bus, and its current base is base_mva / (poles·kv).
So power is V·I in per unit, whatever the number of poles.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qss.model.case import Case
from qss.old_engine.kernels import codes
from qss.old_engine.kernels.codes import NO_LIMIT

Array = NDArray[Any]
# By (table, field): sorted rows, and values whose last axis is those rows.
Varied = Mapping[tuple[str, str], tuple[Array, Array]]
Parameters = dict[str, Any]

ASSUMED_X_PU = 0.2
SHORT_PU = 1e-7  # below this an impedance is none: its admittance would drown the tolerance in rounding
COUPLING_X_PU = 1e-6  # for a transformer without impedance that has a ratio or a shift
_LEAST_ALPHA_DEG, _LEAST_GAMMA_DEG = 5.0, 15.0


class Columns:
    """Some rows of one table, with a sweep's values in place of those that it varies."""

    def __init__(
        self, case: Case, table: str, dc_base: Array, rows: Array | None = None, varied: Varied | None = None
    ) -> None:
        self.case, self.table, self.base_mva = case, table, case.base_mva
        self.dc_base = dc_base  # for each DC bus, the row of the one that gives its voltage base
        self.rows = rows
        self.varied = varied or {}

    def __getitem__(self, field: str) -> Array:
        return self._take(self.table, field, self.rows)

    def _take(self, table: str, field: str, rows: Array | None) -> Array:
        column = self.case._tables[table][field]
        if rows is None:
            return column
        if (table, field) not in self.varied:
            return column[rows]
        varied_rows, values = self.varied[table, field]
        if np.array_equal(rows, varied_rows):
            return values
        at = np.minimum(np.searchsorted(varied_rows, rows), len(varied_rows) - 1)
        return np.where(varied_rows[at] == rows, values[..., at], column[rows])

    def given(self, field: str) -> Array:
        return self.own_rows(self.case._tables[self.table].given(field))

    def own_rows(self, column: Array) -> Array:
        return column if self.rows is None else column[self.rows]

    def referenced(self, field: str) -> Array:
        return self.own_rows(self.case._references[self.table, field])

    def value(self, field: str, unset: Any = 0.0) -> Array:
        return np.where(np.isnan(self[field]), unset, self[field])

    def choice(self, field: str) -> Array:
        """The position of each row's value among the field's choices."""
        choices = self.case._tables[self.table].spec.fields[field].choices
        return sum((at * (self[field] == choice) for at, choice in enumerate(choices)), np.zeros(()))

    def kv(self, field: str) -> Array:
        return self._take("bus", "kv", self.referenced(field))

    def dc_bases(self, buses: Array, alone_kv: Any = np.nan) -> tuple[Array, Array]:
        """The kV and kA bases at some DC buses; -1 is a converter that stands alone."""
        if not (buses >= 0).any():
            return np.ones(len(buses)) * alone_kv, np.ones(len(buses)) * self.base_mva / alone_kv
        kv = np.where(buses >= 0, self._take("dc_bus", "kv", self.dc_base[buses]), alone_kv)
        return kv, self.base_mva / kv / np.where(buses >= 0, self._take("dc_bus", "poles", buses), 1)


def _turn(degrees: Array) -> Array:
    return np.exp(1j * np.radians(degrees))


def _impedance(t: Columns, bus: str) -> Array:
    """Whichever form is given; the others add nothing."""
    z = t.value("r_pu") + 1j * t.value("x_pu")
    if t.given("r_ohm").any() or t.given("x_ohm").any():
        z = z + np.nan_to_num((t.value("r_ohm") + 1j * t.value("x_ohm")) * (t.base_mva / t.kv(bus) ** 2))
    if t.given("z_deg").any():
        z = z + (t.value("z_pu") + t.base_mva / t.value("sc_mva", np.inf)) * _turn(t.value("z_deg"))
    return z


def _admittance(z: Array) -> tuple[Array, Array]:
    """1/z, or 0 where z counts as none; and where that is."""
    square = z.real**2 + z.imag**2
    short = square < SHORT_PU**2
    return np.conj(z) * np.where(short, 0.0, 1 / square), short


def _branch(t: Columns, z: Array, charging: Any) -> Parameters:
    series, short = _admittance(z)
    return {
        "branch.series": series,
        "branch.charging": charging + (t["g_pu"] + 1j * t["b_pu"]) / 2,
        "branch.at_from": t["g_from_pu"] + 1j * t["b_from_pu"],
        "branch.at_to": t["g_to_pu"] + 1j * t["b_to_pu"],
        "branch.rating": t["rated_mva"],
        "short": short,
    }


def _line(t: Columns) -> Parameters:
    z, charging = _impedance(t, "from_bus"), np.zeros(())
    if t.given("length_km").any():
        # The exact π of a long line: Z·sinh(γl)/γl, and Y/2·tanh(γl/2)/(γl/2) at each end.
        z_base = np.nan_to_num(t.kv("from_bus") ** 2 / t.base_mva, nan=1.0)
        total_z = (t.value("r_ohm_per_km") + 1j * t.value("x_ohm_per_km")) * (t.value("length_km") / z_base)
        total_y = 1e-6j * t.value("b_us_per_km") * t.value("length_km") * z_base
        angle = np.sqrt(total_z * total_y)
        z = z + total_z * np.where(angle == 0, 1, np.sinh(angle) / angle)
        charging = total_y * np.where(angle == 0, 0.5, np.tanh(angle / 2) / angle)
    one = np.ones(len(t.referenced("from_bus")))
    return _branch(t, z, charging) | {"branch.ratio": one, "branch.ratio_to": one, "branch.turn": one + 0j}


def _band(low: Array, high: Array, least: Array, most: Array, step: Any, start: Array, sense: Any) -> Parameters:
    names = ("low", "high", "least", "most", "step", "start", "sense")
    return {
        f"band.{name}": value for name, value in zip(names, (low, high, least, most, step, start, sense), strict=True)
    }


def _transformer(t: Columns) -> Parameters:
    z = t["r_pu"] + 1j * t["x_pu"]
    transforms = (t["ratio"] != t["ratio_to"]) | (t["shift_deg"] != 0) | t.given("regulated_bus")
    assumed = transforms & (np.abs(z) < SHORT_PU)
    from_side = np.where(
        t.given("regulated_side"),
        t["regulated_side"] == "from",
        t.referenced("regulated_bus") == t.referenced("from_bus"),
    )
    return {
        **_branch(t, np.where(assumed, 1j * COUPLING_X_PU, z), 0.0),
        "branch.ratio": t["ratio"],
        "branch.ratio_to": t["ratio_to"],
        "branch.turn": _turn(t["shift_deg"]),
        **_band(
            t["v_low_pu"],
            t["v_high_pu"],
            t["ratio_min"],
            t["ratio_max"],
            t["ratio_step"],
            t["ratio"],
            np.where(from_side, 1.0, -1.0),
        ),
        "assumed": assumed,
    }


def _source(t: Columns) -> Parameters:
    y, ideal = _admittance(_impedance(t, "bus"))
    return {
        "source.y": y,
        "source.ideal": ideal,
        "source.sets_bus": t.given("bus_v_pu"),
        "source.setpoint": t.value("e_pu", t["bus_v_pu"]) * _turn(t["angle_deg"]),
    }


def _member(t: Columns, regulates: Array, q_base_mvar: Array) -> Parameters:
    return {
        "member.regulates": regulates,
        "member.v_set": t["v_pu"],
        "member.weight": t.value("q_share", t.value("rated_mva", t.base_mva)) / t.base_mva,
        "member.q_base": q_base_mvar / t.base_mva,
        "member.q_min": t.value("q_min_mvar", -NO_LIMIT * t.base_mva) / t.base_mva,
        "member.q_max": t.value("q_max_mvar", NO_LIMIT * t.base_mva) / t.base_mva,
    }


def _generator(t: Columns) -> Parameters:
    regulates, rating = t["control"] == "voltage", t.value("rated_mva", t.base_mva) / t.base_mva
    return {
        **_member(t, regulates, np.where(regulates, 0.0, t["q_mvar"])),
        "generator.p": t["p_mw"] / t.base_mva,
        "generator.turn": _turn(t["angle_deg"]),
        "generator.rating": rating,
        "generator.y": rating / (t["r_subtransient_pu"] + 1j * t.value("x_subtransient_pu", ASSUMED_X_PU)),
        "generator.slack_share": t["slack_share"],
    }


def _load(t: Columns) -> Parameters:
    scale = 1 / t.base_mva
    return {
        "load.p": t["p_mw"] * scale,
        "load.q": t["q_mvar"] * scale,
        "load.by_current": (t["p_current_mw"] + 1j * t["q_current_mvar"]) * scale,
        "load.by_impedance": (t["p_impedance_mw"] + 1j * t["q_impedance_mvar"]) * scale,
    }


def _shunt(t: Columns) -> Parameters:
    b, least, most = (t.value(name) / t.base_mva for name in ("q_mvar", "q_min_mvar", "q_max_mvar"))
    one = np.ones(len(t.referenced("bus")))
    band = _band(t["v_low_pu"], t["v_high_pu"], least, most, 0 * one, b, one)
    return {"shunt.g": t["p_mw"] / t.base_mva, "shunt.b": b, **band}


def _lcc(t: Columns) -> Parameters:
    networked, inverter = t.referenced("dc_bus") >= 0, t["role"] == "inverter"
    kv, ka = t.dc_bases(t.referenced("dc_bus"), t["rated_kv"])
    angle_deg = np.where(inverter, t["gamma_deg"], t["alpha_deg"])
    has_angle = np.where(inverter, t.given("gamma_deg"), t.given("alpha_deg"))
    has_order = t.given("id_ka") | t.given("p_mw")
    least_deg = t.value("angle_min_deg", np.where(inverter, _LEAST_GAMMA_DEG, _LEAST_ALPHA_DEG))
    cos_max, tap_min, tap_max = (
        np.cos(np.radians(least_deg)),
        t.value("tap_min", 1e-3),
        t.value("tap_max", 1e3),
    )
    return {
        "lcc.sign": np.where(inverter, 1.0, -1.0),
        "lcc.vd0": t["bridges"] * (3 * np.sqrt(2) / np.pi) * t["valve_kv"] / kv,
        "lcc.rx": t["bridges"] * (3 / np.pi) * t["xc_ohm"] * ka / kv,
        "lcc.rr": t["bridges"] * 2 * t["rc_ohm"] * ka / kv,
        "lcc.home": np.where(has_order, codes.ORDER, np.where(has_angle, codes.ANGLE, codes.VOLTAGE)),
        "lcc.order": t.value("id_ka") / ka + np.abs(t.value("p_mw")) / t.base_mva,
        "lcc.by_power": t.given("p_mw"),
        "lcc.margin": t["margin_pu"],
        "lcc.cos_set": np.where(has_angle, np.cos(np.radians(angle_deg)), 0.0),
        "lcc.vd_set": t.value("vd_kv") / kv,
        "lcc.compounding": t["compounding_ohm"] * ka / kv,
        "lcc.regulates_tap": has_angle & (t.given("vd_kv") | (networked & has_order)),
        "lcc.cos_max": cos_max,
        "lcc.cos_critical": np.cos(np.radians(t["gamma_critical_deg"])),
        "lcc.tap": t["tap"],
        "lcc.tap_min": tap_min,
        "lcc.tap_max": tap_max,
        "lcc.tap_step": t["tap_step"],
        "lcc.base_kv": kv,
        "lcc.base_ka": ka,
        "lcc.rated_kv": t["rated_kv"],
        "converter.rated": t["rated_mw"] / t.base_mva,
        **_band(
            np.minimum(np.cos(np.radians(t["angle_max_deg"])), cos_max),
            cos_max,
            t.value("tap_min", 0.5),
            t.value("tap_max", 1.5),
            t["tap_step"],
            t["tap"],
            np.ones(len(inverter)),
        ),
    }


def _station(t: Columns) -> Parameters:
    """The converter's current is a·I + b·V and its voltage c·I + d·V, where I = (P − jQ)/V at the bus."""
    ratio, filter_y = t["transformer_ratio"], 1j * t["filter_b_pu"]
    z_transformer = t["transformer_r_pu"] + 1j * t["transformer_x_pu"]
    z_reactor = t["reactor_r_pu"] + 1j * t["reactor_x_pu"]
    a, b = ratio * (1 + filter_y * z_transformer), filter_y / ratio
    c, d = ratio * z_transformer + z_reactor * a, 1 / ratio + z_reactor * b

    def form(c: Array, d: Array) -> tuple[Array, ...]:
        """Re((c·I + d·V)·conj(a·I + b·V)) as the coefficients of (P² + Q²)/V², V², P and Q."""
        mixed = c * b.conj() + a * d.conj()
        return (c * a.conj()).real, (d * b.conj()).real, mixed.real, mixed.imag

    return {"vsc.current_form": form(a, b), "vsc.power_form": form(c, d)}


def _vsc(t: Columns) -> Parameters:
    kv, ka = t.dc_bases(t.referenced("dc_bus"))
    ac_ka = t.base_mva / (np.sqrt(3) * t.value("converter_kv", t.kv("bus")))
    dc_mode, ac_mode, base = t.choice("dc_control"), t.choice("ac_control"), t.base_mva
    droop, factor = ac_mode == codes.AC_DROOP, t.value("power_factor", 1.0)
    slope_low = (t["q_mvar"] - t["q_max_mvar"]) / (t["v_low_pu"] - t["v_min_pu"])
    slope_high = (t["q_min_mvar"] - t["q_mvar"]) / (t["v_max_pu"] - t["v_high_pu"])
    # These are NaN where a base is unknown, which validation allows only where they are not used.
    scaled = {
        "vd_set": t["vd_kv"] / kv,
        "droop": t["droop_mw_per_kv"] * kv / base,
        "band": t["dead_band_kv"] / kv,
        "loss_i": t["loss_kv"] * ac_ka / base,
        "loss_rectifier": t["loss_rectifier_ohm"] * ac_ka**2 / base,
        "loss_inverter": t["loss_inverter_ohm"] * ac_ka**2 / base,
        "loss_dc": t["loss_dc_kv"] / kv,
        "loss_dc2": t["loss_dc_ohm"] * ka / kv,
        "leak": t["loss_dc_us"] * 1e-6 * kv / ka,
    }
    return {
        **_member(t, ac_mode == codes.AC_VOLTAGE, np.where(ac_mode == codes.AC_POWER_FACTOR, 0.0, t["q_mvar"])),
        **_station(t),
        **{f"vsc.{name}": np.where(np.isnan(value), 0.0, value) for name, value in scaled.items()},
        "vsc.dc_mode": dc_mode,
        "vsc.ac_mode": ac_mode,
        "vsc.side": t.choice("p_side"),
        "vsc.p_set": t["p_mw"] / base,
        "vsc.tan_phi": np.where(ac_mode == codes.AC_POWER_FACTOR, np.sqrt(1 - factor**2) / factor, 0.0),
        "vsc.rating": t.value("rated_mva", NO_LIMIT * base) / base,
        "vsc.i_max": np.where(t.given("i_max_ka"), t["i_max_ka"] / ac_ka, 1e3 * NO_LIMIT),
        "vsc.v_low": t.value("v_low_pu", 1.0),
        "vsc.v_high": t.value("v_high_pu", 1.0),
        "vsc.slope_low": np.where(droop, slope_low / base, 0.0),
        "vsc.slope_high": np.where(droop, slope_high / base, 0.0),
        "vsc.loss": t["loss_mw"] / base,
        "vsc.loss_min": t["loss_min_mw"] / base,
        "vsc.base_kv": kv,
        "vsc.base_ka": ka,
        "vsc.ac_base_ka": ac_ka,
        "converter.rated": t.value("rated_mva", base * t["i_max_ka"] / ac_ka) / base,
    }


def _dc_bus(t: Columns) -> Parameters:
    return {"dc_bus.base_kv": t.dc_bases(t.own_rows(np.arange(len(t.dc_base))))[0], "dc_bus.kv": t["kv"]}


def _dc_line(t: Columns) -> Parameters:
    kv, ka = t.dc_bases(t.referenced("from_bus"))
    g, short = _admittance(t["r_ohm"] * ka / kv)
    return {"dc_line.g": g, "dc_line.base_ka": ka, "short": short}


_CONVERSIONS: dict[str, Callable[[Columns], Parameters]] = {
    "bus": lambda t: {"bus.kv": t["kv"]},
    "source": _source,
    "generator": _generator,
    "line": _line,
    "transformer": _transformer,
    "load": _load,
    "shunt": _shunt,
    "lcc": _lcc,
    "vsc": _vsc,
    "dc_bus": _dc_bus,
    "dc_line": _dc_line,
    "dc_load": lambda t: {"dc_load.p": t["p_mw"] / t.base_mva},
    "dc_source": lambda t: {"dc_source.vd_set": t["vd_kv"] / t.dc_bases(t.referenced("dc_bus"))[0]},
}


def convert(columns: Columns) -> Parameters:
    """A table's parameters. Keys without a dot, such as "short", are facts for the caller."""
    with np.errstate(all="ignore"):
        return _CONVERSIONS[columns.table](columns)


def real_parts(value: Any, parts: int) -> tuple[Array, ...]:
    """A parameter as the reals that its column holds."""
    return value if parts == 4 else (value.real, value.imag) if parts == 2 else (value,)

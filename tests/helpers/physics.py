"""Check a solved point against the model's equations, controls and limits, from its public tables alone.

Nothing is imported from qss. Powers are in MW and Mvar, DC figures in kV and kA. The point is solved with limits on.
"""

import cmath
import math
from collections import defaultdict

import numpy as np
from control_rules import Adjusters, Regulators
from formulas import (
    LEAST_ANGLE_DEG,
    SHORT_LINE_PU,
    SWITCH_PU,
    TOLERANCE_PU,
    converter_loss_mw,
    corrected_impedance,
    given,
    groups,
    impedance,
    phasor,
    q_over_p,
    rows,
    station,
    two_port,
)

TABLES = (
    *("bus", "source", "generator", "line", "transformer", "load", "shunt"),
    *("lcc", "vsc", "dc_bus", "dc_line", "dc_load", "dc_source"),
)
MERGING_PU = 1e-7  # a branch of less impedance makes its buses one
RATIO_ONLY_PU = 1e-6  # the reactance of a transformer that has a ratio but no impedance


def faults(point, adjust=False, solve=None):
    """Every equation, control or limit that a point breaks, in words. `adjust` is as it was solved.

    Give `solve=qss.solve` to prove, at one solve each, that stepped devices left outside their bands are hunting.
    Without it they need only be near enough for that to be possible.
    """
    return _Audit(point, adjust, solve).found


class _Audit:
    def __init__(self, point, adjust, solve):
        self.base, self.found = point.case.base_mva, []
        self.mw = TOLERANCE_PU * self.base
        self.data, self.solved = {}, {}
        for name in TABLES:
            self.data[name] = rows(getattr(point.case, name))
            self.solved[name] = rows(getattr(point, name)) if self.data[name] else {}
        self.u = {k: phasor(r.v_pu, r.angle_deg) for k, r in self.solved["bus"].items() if r.v_pu is not None}
        self.vd = {k: r.v_kv for k, r in self.solved["dc_bus"].items() if r.v_kv is not None}
        self.injected, self.sent = defaultdict(complex), defaultdict(complex)
        self.dc_surplus = defaultdict(float)
        self.connect()
        self.regulators, self.adjusters = Regulators(self), Adjusters(self, point, adjust, solve)
        for check in (self.branches, self.sources, self.passive, self.generators, self.dc_side):
            check()
        for e, r in self.running("lcc"):
            self.bridge(e, r)
            self.lcc_control(e, r)
        for e, r in self.running("vsc"):
            self.vsc_active(e, r)
            self.vsc_reactive(e, r)
        self.regulators.check()
        self.adjusters.check()
        self.balances()

    def running(self, table):
        live = self.vd if table.startswith("dc_") else self.u
        for name, e in self.data[table].items():
            r = self.solved[table][name]
            at = [getattr(e, end) for end in ("bus", "from_bus", "to_bus") if hasattr(e, end)] or [e.dc_bus]
            if e.in_service and all(bus in live for bus in at) and getattr(r, "mode", "") != "blocked":
                self.label = f"{table} {name}"
                yield e, r

    def ties(self, lines, transformers):
        """Switches, and short lines that are twenty times shorter than all that leads away from them."""
        per_100_mva = 100 / self.base * (1 - 1e-12)
        short = {id(e): (e, z_pu) for e, z_pu in lines if z_pu * per_100_mva <= SHORT_LINE_PU and e.shares_regulation}
        cluster, beside_pu = groups(self.u, [e for e, _ in short.values()]), defaultdict(list)
        for e, z_pu in lines + transformers:
            for bus in (e.from_bus, e.to_bus) if id(e) not in short and z_pu >= MERGING_PU else ():
                beside_pu[cluster[bus]].append(z_pu)
        return [
            e
            for e, z_pu in short.values()
            if z_pu * per_100_mva <= SWITCH_PU or 20 * z_pu <= min(beside_pu[cluster[e.from_bus]], default=0)
        ]

    def connect(self):
        """Label each bus with its electrical node, its group of regulators and its island."""
        lines = [(e, abs(self.impedance(e)[0])) for e, _ in self.running("line")]
        transformers = [(e, abs(self.winding_impedance(e, r))) for e, r in self.running("transformer")]
        couplers = [e for e, z_pu in lines + transformers if z_pu < MERGING_PU]
        ties = self.ties(lines, transformers)
        self.node, self.group = groups(self.u, couplers), groups(self.u, couplers + ties)
        self.island = groups(self.u, [e for e, _ in lines + transformers])
        self.network = groups(self.data["dc_bus"], [e for e, _ in self.running("dc_line")])

    def winding_impedance(self, e, r):
        z = corrected_impedance(e, r)
        transforms = e.ratio != e.ratio_to or e.shift_deg
        return 1j * RATIO_ONLY_PU if abs(z) < MERGING_PU and transforms else z

    def impedance(self, e):
        return impedance(e, self.data["bus"][getattr(e, "bus", None) or e.from_bus].kv, self.base)

    def require(self, holds, what):
        if not holds:
            self.found.append(f"{self.label}: {what}")

    def equal(self, what, found, expected, tolerance=None):
        if found is None or not abs(found - expected) <= (self.mw if tolerance is None else tolerance):
            self.require(False, f"{what} is {found}, expected {expected}")

    def inject(self, e, r):
        self.injected[e.bus] += complex(r.p_mw, r.q_mvar)
        return complex(r.p_mw, r.q_mvar)

    def branches(self):
        for table in ("line", "transformer"):
            for e, r in self.running(table):
                u = np.array([self.u[e.from_bus], self.u[e.to_bus]])
                s = np.array([complex(r.p_from_mw, r.q_from_mvar), complex(r.p_to_mw, r.q_to_mvar)])
                z, charging = self.impedance(e) if table == "line" else (self.winding_impedance(e, r), 0)
                ratios = (phasor(r.ratio, e.shift_deg), e.ratio_to) if table == "transformer" else ()
                charging += complex(e.g_pu, e.b_pu) / 2
                ends = np.array([complex(e.g_from_pu, e.b_from_pu), complex(e.g_to_pu, e.b_to_pu)])
                if abs(z) < MERGING_PU:
                    self.equal("the voltage across it", abs(u[0] - u[1]), 0, 1e-12)
                    self.equal("its net power", s.sum(), abs(u) ** 2 @ (ends + charging).conj() * self.base)
                else:
                    expected = u * (two_port(z, charging, *ratios) @ u + ends * u).conj() * self.base
                    self.equal("the error in its flows", abs(s - expected).max(), 0)
                self.equal("loss_mw", r.loss_mw, s.sum().real)
                self.sent[e.from_bus] += s[0]
                self.sent[e.to_bus] += s[1]

    def passive(self):
        for e, r in self.running("load"):
            v = abs(self.u[e.bus])
            self.equal("p_mw", r.p_mw, e.p_mw + e.p_current_mw * v + e.p_impedance_mw * v**2)
            self.equal("q_mvar", r.q_mvar, e.q_mvar + e.q_current_mvar * v + e.q_impedance_mvar * v**2)
            self.injected[e.bus] -= complex(r.p_mw, r.q_mvar)
        for e, r in self.running("shunt"):
            v2 = abs(self.u[e.bus]) ** 2
            q_mvar = r.q_mvar if self.adjusters.switches(e) else given(e.q_mvar, 0) * v2
            if e.compensates:
                q_mvar = -self.solved["lcc"][e.compensates].q_mvar
            self.equal("its power", complex(r.p_mw, r.q_mvar), complex(e.p_mw * v2, q_mvar))
            self.injected[e.bus] += complex(-r.p_mw, r.q_mvar)

    def sources(self):
        for e, r in self.running("source"):
            u, z, emf = self.u[e.bus], self.impedance(e)[0], phasor(r.e_pu, r.angle_deg)
            self.equal("its EMF", emf, u + z * (self.inject(e, r) / self.base / u).conjugate(), TOLERANCE_PU)
            held = phasor(given(e.e_pu, e.bus_v_pu), e.angle_deg)
            self.equal("the voltage it holds", u if e.e_pu is None else emf, held, TOLERANCE_PU)
            if e.e_pu is None or z == 0:
                self.regulators.source_holds(e.bus)

    def generators(self):
        with_slack = {self.island[e.bus] for e, _ in self.running("generator") if e.slack}
        extra_mw, shares = defaultdict(float), defaultdict(float)
        for e, r in self.running("generator"):
            if e.slack_share > 0 and self.island[e.bus] in with_slack:
                extra_mw[self.island[e.bus]] += r.p_mw - e.p_mw
                shares[self.island[e.bus]] += e.slack_share
        for e, r in self.running("generator"):
            self.inject(e, r)
            island = self.island[e.bus]
            if island in shares:
                self.equal("p_mw", r.p_mw, e.p_mw + e.slack_share * extra_mw[island] / shares[island])
            elif r.mode != "slack":
                self.equal("p_mw", r.p_mw, e.p_mw)
            if e.slack:
                self.equal("its angle", cmath.phase(self.u[e.bus] / phasor(1, e.angle_deg)), 0, TOLERANCE_PU)
            if e.control == "q":
                self.equal("q_mvar", r.q_mvar, e.q_mvar)
            else:
                limits = (None, None) if r.mode == "slack" else (e.q_min_mvar, e.q_max_mvar)
                self.regulators.join(e, r, 0, given(limits[0], -np.inf), given(limits[1], np.inf))

    def poles(self, e):
        return self.data["dc_bus"][e.dc_bus].poles if e.dc_bus else 1

    def dc_side(self):
        for e, r in self.running("dc_line"):
            start, end, poles = self.vd[e.from_bus], self.vd[e.to_bus], self.data["dc_bus"][e.from_bus].poles
            self.equal("its voltage drop", start - end, e.r_ohm * r.i_ka, TOLERANCE_PU * start)
            self.equal("p_from_mw", r.p_from_mw, poles * start * r.i_ka)
            self.equal("p_to_mw", r.p_to_mw, -poles * end * r.i_ka)
            self.equal("loss_mw", r.loss_mw, poles * e.r_ohm * r.i_ka**2)
            self.dc_surplus[e.from_bus] -= r.p_from_mw
            self.dc_surplus[e.to_bus] -= r.p_to_mw
        for e, r in self.running("dc_load"):
            self.equal("p_mw", r.p_mw, e.p_mw)
            self.dc_surplus[e.dc_bus] -= r.p_mw
        for e, r in self.running("dc_source"):
            self.equal("its voltage", self.vd[e.dc_bus], e.vd_kv, TOLERANCE_PU * e.vd_kv)
            self.dc_surplus[e.dc_bus] += r.p_mw

    def terminal(self, e, r, drawn_mw):
        self.equal("p_dc_mw", r.p_dc_mw, drawn_mw)
        if e.dc_bus:
            self.equal("vd_kv", r.vd_kv, self.vd[e.dc_bus], TOLERANCE_PU * r.vd_kv)
            self.dc_surplus[e.dc_bus] -= r.p_dc_mw

    def bridge(self, e, r):
        sign, kv = (1 if e.role == "inverter" else -1), TOLERANCE_PU * e.rated_kv
        delta, mu = math.radians(r.gamma_deg if sign > 0 else r.alpha_deg), math.radians(r.mu_deg)
        vd0 = e.bridges * 3 * 2**0.5 / math.pi * e.valve_kv * abs(self.u[e.bus]) / r.tap
        drop = e.bridges * 3 / math.pi * e.xc_ohm * r.id_ka
        lossless = vd0 * math.cos(delta) - drop
        self.equal("vd_kv", r.vd_kv, lossless + sign * 2 * e.bridges * e.rc_ohm * r.id_ka, kv)
        self.equal("cos(δ + μ)", math.cos(delta + mu), math.cos(delta) - 2 * drop / vd0, TOLERANCE_PU)
        self.equal("α + μ + γ", r.alpha_deg + r.mu_deg + r.gamma_deg, 180, 1e-9)
        p_mw = self.poles(e) * lossless * r.id_ka
        ratio = q_over_p(delta, mu) if mu > 1e-6 else math.tan(delta)
        self.equal("its power", self.inject(e, r), complex(sign * p_mw, -p_mw * ratio))
        self.terminal(e, r, sign * self.poles(e) * r.vd_kv * r.id_ka)
        self.require(r.id_ka > -1e-6 and r.vd_kv > 0 and r.mu_deg <= 60, "it is outside the model's range")

    def shortfall(self, e, r):
        """The share of its order that an LCC does not carry; None if it has no order."""
        if e.id_ka is None and e.p_mw is None:
            return None
        metered_kv = self.vd[e.order_dc_bus] if e.order_dc_bus else r.vd_kv
        return 1 - r.id_ka / (e.id_ka if e.p_mw is None else abs(e.p_mw) / self.poles(e) / metered_kv)

    def lcc_control(self, e, r):
        inverter, slack, degrees = e.role == "inverter", 10 * TOLERANCE_PU, 1e-3
        angle, held = (r.gamma_deg, e.gamma_deg) if inverter else (r.alpha_deg, e.alpha_deg)
        least, short = given(e.angle_min_deg, LEAST_ANGLE_DEG[e.role]), self.shortfall(e, r)
        excess = None if e.vd_kv is None else (r.vd_kv + e.compounding_ohm * r.id_ka) / e.vd_kv - 1
        by_order = short is not None and e.dc_bus is not None

        # A tap that moves meets its target, unless it is on a step or at the end that would help.
        if held is not None and (by_order or excess is not None):
            too_low = (angle - held) / degrees if by_order else excess / slack
            at_top, at_bottom = r.tap >= given(e.tap_max, 9) - 1e-9, r.tap <= given(e.tap_min, 0) + 1e-9
            self.require(given(e.tap_min, 0) - 1e-9 <= r.tap <= given(e.tap_max, 9) + 1e-9, "tap out of range")
            if e.tap_step and not (at_top or at_bottom):
                self.equal("its tap, off a step", math.remainder(r.tap - e.tap, e.tap_step), 0, 1e-9)
                off = math.cos(math.radians(angle)) / math.cos(math.radians(held)) - 1 if by_order else excess
                self.require(abs(off) * r.tap < e.tap_step, "its tap is more than a step from its target")
            elif r.mode != "current_margin":
                self.require((too_low < 1 or at_top) and (too_low > -1 or at_bottom), "its tap could do more")
        else:
            self.adjusters.converter_tap(e, r)

        if e.dc_bus is None:
            self.equal("the shortfall from its order", short, 0, slack)
            self.equal("its angle", angle, held, degrees)
            return
        self.require(angle >= min(least, given(held, 90)) - degrees, f"its angle {angle} is below the least")
        limited = [
            # At its least angle a rectifier carries too little and an inverter too much.
            self.shortfall(m, s) * (1 if m.role == "rectifier" else -1) - m.margin_pu
            for m in self.data["lcc"].values()
            if (s := self.solved["lcc"][m.id]).mode == "least_angle"
            and self.shortfall(m, s) is not None
            and self.network[m.dc_bus] == self.network[e.dc_bus]
        ]
        if r.mode == "least_angle":
            self.equal("its angle", angle, least, degrees)
        if by_order:
            if r.mode == "least_angle":
                self.require(short * (-1 if inverter else 1) > -slack, "it could meet its order")
            else:
                self.equal("the shortfall from its order", short, 0, slack)
                self.require(r.mode == ("current" if e.p_mw is None else "power"), f"its mode is {r.mode}")
        elif r.mode == "current_margin":
            self.require(limited and min(limited) < slack > -max(limited), "it does not hold the margin")
            self.require(excess < slack if held is None else angle > held - degrees, "it took over needlessly")
        elif r.mode == "least_angle":
            self.require(held is None and excess < slack, "it could hold its voltage")
        else:
            self.require(all(gap < slack for gap in limited), "it should have taken over the current")
            if held is None:
                self.equal("the error in its DC voltage", excess, 0, slack)
            else:
                self.equal("its angle", angle, held, degrees)

    def station(self, e, s_mva):
        return station(e, abs(self.u[e.bus]), s_mva, self.data["bus"][e.bus].kv, self.base)

    def vsc_active(self, e, r):
        converter_mw, i_ka = self.station(e, self.inject(e, r))
        vd, poles = (self.vd[e.dc_bus] if e.dc_bus else 0), self.poles(e)
        leak_ka = e.loss_dc_us * 1e-6 * vd
        id_ka = r.id_ka - leak_ka if e.dc_bus else 0
        loss_mw = converter_loss_mw(e, converter_mw, i_ka, self.data["bus"][e.bus].kv, id_ka, poles)
        self.terminal(e, r, converter_mw + loss_mw + poles * vd * leak_ka)
        self.equal("loss_mw", r.loss_mw, r.p_dc_mw - r.p_mw)
        if e.dc_bus:
            self.equal("Vd·Id", poles * vd * r.id_ka, r.p_dc_mw)
        if r.i_ka is not None:
            self.equal("i_ka", r.i_ka, i_ka, TOLERANCE_PU)
        metered = {"ac": r.p_mw, "converter": converter_mw, "dc": r.p_dc_mw}[e.p_side]
        if e.dc_control == "voltage":
            self.equal("vd_kv", vd, e.vd_kv, TOLERANCE_PU * vd)
        elif e.dc_control == "slack":
            self.equal("its angle", cmath.phase(self.u[e.bus]), 0, TOLERANCE_PU)
        elif e.dc_control == "droop":
            outside = vd - np.clip(vd, e.vd_kv - e.dead_band_kv, e.vd_kv + e.dead_band_kv)
            self.equal("its metered power", metered, e.p_mw + e.droop_mw_per_kv * outside)
        else:
            self.equal("its metered power", metered, e.p_mw)

    def vsc_range(self, e, p_mw):
        """The stated limits, within what the rating and the current allow."""
        low, high = -np.inf, np.inf
        if e.rated_mva is not None:
            self.require(abs(p_mw) <= e.rated_mva + self.mw, "its active power is past its rating")
            room = math.sqrt(max(e.rated_mva**2 - p_mw**2, 0))
            low, high = max(low, -room), min(high, room)
        if e.i_max_ka is not None:
            # The squared current is a parabola in Q, so three points give it.
            below, middle, above = (self.station(e, complex(p_mw, q))[1] ** 2 for q in (-100, 0, 100))
            roots = 100 * np.roots([(above + below) / 2 - middle, (above - below) / 2, middle - e.i_max_ka**2])
            self.require(np.isreal(roots).all(), "its active power is past its current limit")
            low, high = max(low, roots.real.min()), min(high, roots.real.max())
        return np.clip([given(e.q_min_mvar, -np.inf), given(e.q_max_mvar, np.inf)], low, high)

    def vsc_reactive(self, e, r):
        low, high = (-np.inf, np.inf) if e.dc_control == "slack" else self.vsc_range(e, r.p_mw)
        if e.ac_control == "voltage":
            self.regulators.join(e, r, e.q_mvar, low, high)
            return
        order = e.q_mvar
        if e.ac_control == "power_factor":
            order = r.p_mw * math.copysign(math.tan(math.acos(abs(e.power_factor))), e.power_factor)
        elif e.ac_control == "droop":
            corners = [e.v_min_pu, e.v_low_pu, e.v_high_pu, e.v_max_pu]
            order = np.interp(abs(self.u[e.bus]), corners, [e.q_max_mvar, e.q_mvar, e.q_mvar, e.q_min_mvar])
        self.equal("q_mvar", r.q_mvar, min(max(order, low), high))

    def balances(self):
        for name in self.u:
            self.label, r = f"bus {name}", self.solved["bus"][name]
            self.equal("the power into its branches", self.sent[name], self.injected[name])
            self.equal("its net injection", complex(r.p_mw, r.q_mvar), self.injected[name])
        for name, surplus in self.dc_surplus.items():
            self.label = f"dc_bus {name}"
            self.equal("its surplus", surplus, 0)
